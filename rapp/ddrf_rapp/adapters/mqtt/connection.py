"""A connection to a broker that keeps coming back, and never queues more than one message a topic.

Every attempt uses a new paho client. paho would otherwise resend old messages from its own queue, and when
that is full it drops the newest.
"""

import logging
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from threading import Event, Lock
from time import monotonic
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.secrets import reveal

log = logging.getLogger(__name__)

Subscription = list[tuple[str, int]]

_KEEPALIVE = 15
_ANSWER_SECONDS = 10.0
_IN_FLIGHT = 100
_LONGEST_PAUSE = 5.0


class Outgoing(NamedTuple):
    payload: bytes
    qos: int = 0
    retain: bool = False
    on_delivery: Callable[[], None] | None = None


class Connection:
    """`on_change(True)` comes once the retained messages of all `subscriptions` have been read."""

    def __init__(
        self,
        settings: MqttSettings,
        subscriptions: Sequence[Subscription],
        on_message: Callable[[str, bytes, bool], None],
        on_change: Callable[[bool], None] = lambda _: None,
    ) -> None:
        self.problem: str | None = f"not yet connected to {settings.url}"
        self._settings, self._subscriptions = settings, subscriptions
        self._on_message, self._on_change = on_message, on_change
        self._tls = settings.tls_context() if settings.uses_tls else None
        self._password = reveal(settings.password, settings.password_file)
        self._outbox: dict[str, Outgoing] = {}
        self._lock, self._wake = Lock(), Event()

    def publish(self, topic: str, message: Outgoing) -> None:
        """Replaces whatever is waiting for that topic. Without a connection it is dropped."""
        with self._lock:
            if self.problem is None:
                self._outbox[topic] = message
        self._wake.set()

    def run(self, stop: Event) -> None:
        pause = 0.1
        while not stop.is_set():
            session = _Session(self._on_message, self._wake)
            try:
                session.open(self._settings, self._tls, self._password, self._subscriptions, stop)
                log.info("connected to %s", self._settings.url)
                self.problem, pause = None, 0.1
                self._on_change(True)
                self._pump(session, stop)
            except (OSError, UnicodeError) as error:
                self._fail(f"no connection to {self._settings.url}: {getattr(error, 'strerror', None) or error}", stop)
            finally:
                session.close()
            stop.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _pump(self, session: "_Session", stop: Event) -> None:
        flush_until = None
        while True:
            self._wake.clear()
            session.confirm_deliveries()
            with self._lock:
                topics = [
                    topic for topic, _ in zip(self._outbox, range(_IN_FLIGHT - session.unconfirmed), strict=False)
                ]
                batch = [(topic, self._outbox.pop(topic)) for topic in topics]
            for topic, message in batch:
                session.publish(topic, message)
            if stop.is_set():
                flush_until = flush_until or monotonic() + 1.0
                if not (session.unconfirmed or self._outbox) or monotonic() > flush_until:
                    return
            self._wake.wait(0.1)

    def _fail(self, problem: str, stop: Event) -> None:
        with self._lock:
            before, self.problem = self.problem, problem
            self._outbox.clear()
        if problem != before and not stop.is_set():
            log.warning("%s; trying again", problem)
        if before is None:
            self._on_change(False)


class _Session:
    """One paho client. Its callbacks only take notes, since an exception in one would end paho's thread."""

    def __init__(self, on_message: Callable[[str, bytes, bool], None], wake: Event) -> None:
        self._deliver, self._wake = on_message, wake
        self._lost: str | None = None
        self._answers: deque[Any] = deque()
        self._published: deque[int] = deque()
        self._in_flight: dict[int, Outgoing] = {}
        client = Client(CallbackAPIVersion.VERSION2, f"ddrf-{secrets.token_hex(8)}", reconnect_on_failure=False)
        client.max_inflight_messages_set(_IN_FLIGHT)
        client.on_message = self._message
        client.on_connect = lambda _c, _u, _flags, code, _p: self._note(self._answers, [code])
        client.on_subscribe = lambda _c, _u, _mid, codes, _p: self._note(self._answers, codes)
        client.on_unsubscribe = lambda *_: self._note(self._answers, [])
        client.on_publish = lambda _c, _u, mid, _code, _p: self._note(self._published, mid)
        client.on_disconnect = self._disconnected
        self._client = client

    @property
    def unconfirmed(self) -> int:
        return len(self._in_flight)

    def open(
        self, settings: MqttSettings, tls: Any, password: str | None, subscriptions: Sequence[Subscription], stop: Event
    ) -> None:
        if tls:
            self._client.tls_set_context(tls)
        if settings.username:
            self._client.username_pw_set(settings.username, password)
        self._client.connect(*settings.address, keepalive=_KEEPALIVE)
        self._client.loop_start()
        self._await_answer("the connection", stop)
        # One at a time: a broker drops retained messages beyond its queue, which a whole fleet's would exceed.
        for subscription in subscriptions:
            self._client.subscribe(subscription)
            self._await_answer(f"the subscription to {subscription[0][0]}", stop)
        # A broker answers in order, so this answer follows the last retained message.
        self._client.unsubscribe("ddrf/v1")
        self._await_answer("a request", stop)

    def publish(self, topic: str, message: Outgoing) -> None:
        self._in_flight[self._client.publish(topic, message.payload, message.qos, message.retain).mid] = message

    def confirm_deliveries(self) -> None:
        while self._published:
            message = self._in_flight.pop(self._published.popleft(), None)
            if message and message.on_delivery:
                message.on_delivery()
        if self._lost:
            raise ConnectionError(self._lost)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _await_answer(self, request: str, stop: Event) -> None:
        deadline = monotonic() + _ANSWER_SECONDS
        while not self._answers:
            if self._lost or stop.is_set() or monotonic() > deadline:
                raise ConnectionError(self._lost or f"the broker did not answer {request}")
            self._wake.wait(0.1)
            self._wake.clear()
        for code in self._answers.popleft():
            if code.is_failure:
                raise ConnectionError(f"the broker refused {request}: {code}")

    def _note(self, notes: deque[Any], item: Any) -> None:
        notes.append(item)
        self._wake.set()

    def _disconnected(self, *_: Any) -> None:
        self._lost = "the connection was closed"
        self._wake.set()

    def _message(self, _client: Client, _userdata: Any, message: MQTTMessage) -> None:
        try:
            self._deliver(message.topic, bytes(message.payload), message.retain)
        except Exception:
            log.exception("a message could not be handled")
