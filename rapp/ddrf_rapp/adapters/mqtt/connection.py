"""A connection to a broker that keeps coming back, and never queues more than one message a topic.

Every attempt uses a new paho client. paho would otherwise resend old messages from its own queue, and when
that is full it drops the newest.
"""

import logging
import secrets
import selectors
import socket
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from itertools import islice
from threading import Event, Lock
from time import monotonic
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.tasks import turn

log = logging.getLogger(__name__)

Subscription = list[tuple[str, int]]

_KEEPALIVE = 15
_ANSWER_SECONDS = 10.0
_IN_FLIGHT = 100
_BURST = 200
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
        self._lock = Lock()
        self._session: _Session | None = None

    def publish(self, topic: str, message: Outgoing) -> None:
        """Replaces whatever is waiting for that topic. Without a connection it is dropped."""
        with self._lock:
            if self.problem is None and self._session:
                if not self._outbox:
                    self._session.wake()
                self._outbox[topic] = message

    def run(self, stop: Event) -> None:
        pause = 0.1
        while not stop.is_set():
            session = self._session = _Session(self._on_message)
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
            session.wait(0.0 if self._outbox and session.unconfirmed < _IN_FLIGHT else 0.1)
            with self._lock:
                topics = list(islice(self._outbox, _IN_FLIGHT - session.unconfirmed))
                batch = [(topic, self._outbox.pop(topic)) for topic in topics]
            with turn():
                for topic, message in batch:
                    session.publish(topic, message)
                session.exchange()
            if stop.is_set():
                flush_until = flush_until or monotonic() + 1.0
                if not (session.unconfirmed or self._outbox) or monotonic() > flush_until:
                    return

    def _fail(self, problem: str, stop: Event) -> None:
        with self._lock:
            before, self.problem = self.problem, problem
            self._outbox.clear()
        if problem != before and not stop.is_set():
            log.warning("%s; trying again", problem)
        if before is None:
            self._on_change(False)


class _Session:
    """One paho client, driven from the caller's thread through paho's interface for outside event loops."""

    def __init__(self, on_message: Callable[[str, bytes, bool], None]) -> None:
        self._deliver, self._received = on_message, 0
        self._answers: deque[Any] = deque()
        self._in_flight: deque[tuple[MQTTMessageInfo, Outgoing]] = deque()
        self._selector = selectors.DefaultSelector()
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._selector.register(self._alarm, selectors.EVENT_READ)
        client = Client(CallbackAPIVersion.VERSION2, f"ddrf-{secrets.token_hex(8)}", reconnect_on_failure=False)
        client.on_message = lambda _c, _u, message: self._message(message)
        client.max_inflight_messages_set(0)  # we keep the limit; paho would search its queue at each acknowledgement
        client.on_connect = lambda _c, _u, _flags, code, _p: self._answers.append([code])
        client.on_subscribe = lambda _c, _u, _mid, codes, _p: self._answers.append(codes)
        client.on_unsubscribe = lambda *_: self._answers.append([])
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
        self._socket: Any = self._client.socket()
        if self._socket is None:
            raise ConnectionError("the connection was closed")
        if isinstance(self._socket, socket.socket):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(self._socket, selectors.EVENT_READ)
        self._await_answer("the connection", stop)
        # One at a time: a broker drops retained messages beyond its queue, which a whole fleet's would exceed.
        for subscription in subscriptions:
            self._client.subscribe(subscription)
            self._await_answer(f"the subscription to {subscription[0][0]}", stop)
        # A broker answers in order, so this answer follows the last retained message.
        self._client.unsubscribe("ddrf/v1")
        self._await_answer("a request", stop)

    def publish(self, topic: str, message: Outgoing) -> None:
        self._in_flight.append((self._client.publish(topic, message.payload, message.qos, message.retain), message))

    def wake(self) -> None:
        """End a `wait`, from any thread."""
        with suppress(OSError):
            self._bell.send(b"!")

    def wait(self, seconds: float) -> None:
        if self._client.socket() is None:
            raise ConnectionError("the connection was closed")
        self._selector.modify(self._socket, selectors.EVENT_READ | selectors.EVENT_WRITE * self._client.want_write())
        for key, _ in self._selector.select(0.0 if self._has_decrypted() else seconds):
            if key.fileobj is self._alarm:
                self._alarm.recv(4096)

    def exchange(self) -> None:
        """Read and write what there is. paho reads a packet at a time."""
        client = self._client
        for _ in range(_BURST):
            received = self._received
            if client.loop_read() or (received == self._received and not self._has_decrypted()):
                break
        client.loop_write()
        client.loop_misc()
        # A broker acknowledges in the order of sending.
        while self._in_flight and _is_confirmed(self._in_flight[0][0]):
            if on_delivery := self._in_flight.popleft()[1].on_delivery:
                on_delivery()

    def close(self) -> None:
        with closing(self._selector), self._alarm, self._bell:
            self._client.disconnect()

    def _await_answer(self, request: str, stop: Event) -> None:
        deadline = monotonic() + _ANSWER_SECONDS
        while not self._answers:
            if stop.is_set() or monotonic() > deadline:
                raise ConnectionError(f"the broker did not answer {request}")
            self.wait(0.1)
            self.exchange()
        for code in self._answers.popleft():
            if code.is_failure:
                raise ConnectionError(f"the broker refused {request}: {code}")

    def _has_decrypted(self) -> bool:
        """Whether TLS holds input that a `select` on the socket would not show."""
        return isinstance(self._socket, ssl.SSLSocket) and self._socket.pending() > 0

    def _message(self, message: MQTTMessage) -> None:
        self._received += 1
        try:
            self._deliver(message.topic, bytes(message.payload), message.retain)
        except Exception:  # one message must not end the connection
            log.exception("a message could not be handled")


def _is_confirmed(sending: MQTTMessageInfo) -> bool:
    if sending.rc:
        raise ConnectionError("the connection was closed")
    return sending.is_published()
