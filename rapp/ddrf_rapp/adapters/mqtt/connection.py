"""The connection to a broker: one paho client for each attempt, and the loop that reconnects.

Each attempt has a new paho client and a clean session. A client that reconnects by itself would first send all that
it had queued, and those budgets are out of date by then.
"""

import secrets
import socket
from collections.abc import Callable, Sequence
from contextlib import closing
from ssl import SSLContext
from threading import Condition, Event, Lock
from time import monotonic
from typing import Any, NamedTuple

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from ddrf_rapp.adapters.mqtt.settings import ROOT, MqttSettings
from ddrf_rapp.adapters.tls import with_advice
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__)

_POLL_SECONDS = 0.1
_ANSWER_SECONDS = 120.0  # a silent broker is noticed sooner, by the keep-alive; this is for one that talks on
_IN_FLIGHT = 100  # messages at QoS 1 that may await the broker's acknowledgement
_MOST_QUEUED = 50_000  # below the 65,535 ids that MQTT has for them

_TURN_SECONDS = 0.1
_TOPICS_AT_ONCE = 100
_BEHIND_MESSAGES = 1000
_FIRST_PAUSE = 0.1  # seconds before reconnecting, doubled after each failure
_LONGEST_PAUSE = 5.0
_STABLE_SECONDS = 5.0  # a connection that ends sooner has not worked

Subscription = list[tuple[str, int]]  # topic filters, each with its QoS
OnMessage = Callable[[str, bytes, bool], None]  # a topic, a payload, and whether that was retained


class Outgoing(NamedTuple):
    """A message to publish, at a `qos` of 0 or 1."""

    payload: bytes
    qos: int = 0
    retain: bool = False


class _Session:
    """One paho client, from its first packet to its last. Waiting raises `OSError` once the connection is lost.

    Its network thread takes `callbacks` for each message. Whoever else holds that lets go of it while waiting.
    """

    def __init__(self, settings: MqttSettings, on_message: OnMessage, stop: Event) -> None:
        self.callbacks = Condition()
        self._settings = settings
        self._on_message = on_message
        self._stop = stop
        self._answer: list[ReasonCode] | None = None  # to the request that is under way
        self._lost: str | None = None  # why the connection has ended
        self._socket_error: str | None = None
        self._is_accepted = False
        self._counting = Lock()
        self._published = 0
        self._confirmed = 0
        self._client = Client(
            CallbackAPIVersion.VERSION2,
            settings.client_id or f"ddrf-{secrets.token_hex(8)}",
            transport="websockets" if settings.uses_websockets else "tcp",
            reconnect_on_failure=False,
        )

    @property
    def has_published(self) -> bool:
        """Whether any message has been queued in this session."""
        return self._published > 0

    @property
    def unconfirmed(self) -> int:
        """How many messages have yet to be acknowledged, or at QoS 0 to be sent."""
        return self._published - self._confirmed

    def connect(self, tls: SSLContext | None, password: str | None) -> None:
        """Connect, and return once the broker has accepted the connection."""
        client = self._client
        client.on_socket_open = _disable_nagle
        client.on_connect = self._connected
        client.on_subscribe = client.on_unsubscribe = self._answered
        client.on_publish = self._confirm
        client.on_message = self._deliver
        client.on_disconnect = self._disconnected
        client.on_log = self._note_error
        client.max_inflight_messages = _IN_FLIGHT
        client.username_pw_set(self._settings.username, password)
        client.ws_set_options(self._settings.path)
        if tls:
            client.tls_set_context(tls)
        client.connect(*self._settings.address, self._settings.keep_alive)
        client.loop_start()
        with self.callbacks:
            (code,) = self._await_answer("the connection")
        if code.is_failure:
            raise ConnectionError(f"the broker refused the connection: {code}")

    def subscribe(self, topics: Subscription, may_refuse: bool = False) -> None:
        """Subscribe, and wait for the answer. A refusal raises `ConnectionError`, unless `may_refuse`."""
        what = f"the subscription to {topics[0][0]}"
        self._client.subscribe(topics)
        if any(code.is_failure for code in self._await_answer(what)) and not may_refuse:
            raise ConnectionError(f"the broker refused {what}: its ACL may forbid that")

    def unsubscribe(self, topics: list[str]) -> None:
        """Unsubscribe, and wait for the answer."""
        self._client.unsubscribe(topics)
        self._await_answer("a request")

    def publish(self, topic: str, message: Outgoing) -> None:
        """Queue a message."""
        with self._counting:
            self._published += 1
        self._client.publish(topic, *message)

    def wait(self, seconds: float) -> None:
        """Let messages be handled for `seconds`, or until the broker answers a request."""
        if self._lost is None and self.unconfirmed > _MOST_QUEUED:
            self._lost = "the broker takes messages more slowly than they are made"
        if self._lost:
            raise ConnectionError(self._lost)
        self.callbacks.wait(seconds)

    def close(self) -> None:
        """Disconnect, which also ends paho's thread."""
        with self.callbacks:
            self._client.disconnect()
            if self._is_accepted:
                self.callbacks.wait_for(lambda: self._lost, 1.0)
            self._lost = "the connection was closed"

    def _await_answer(self, what: str) -> list[ReasonCode]:
        deadline = monotonic() + _ANSWER_SECONDS
        while self._answer is None:
            if self._stop.is_set() or monotonic() > deadline:
                raise ConnectionError(f"the broker did not answer {what}")
            self.wait(_POLL_SECONDS)
        answer, self._answer = self._answer, None
        return answer

    # On paho's thread

    def _connected(self, client: Client, data: Any, flags: Any, code: ReasonCode, properties: Any) -> None:
        self._is_accepted = not code.is_failure
        self._answered(client, data, 0, [code], properties)

    def _answered(self, _client: Client, _data: Any, _id: int, codes: list[ReasonCode], _properties: Any) -> None:
        with self.callbacks:
            self._answer = codes
            self.callbacks.notify()

    def _confirm(self, *_: Any) -> None:
        self._confirmed += 1  # without `callbacks`, since paho holds a lock here that publishing needs

    def _deliver(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        with self.callbacks:
            try:
                if self._lost is None:
                    self._on_message(message.topic, bytes(message.payload), message.retain)
            except Exception:  # it would end paho's thread
                log.exception("a message could not be handled")

    def _note_error(self, _client: Client, _data: Any, level: int, text: str) -> None:
        """Keep the cause of a socket's failure, such as a refused certificate, which only paho's log gives."""
        if level == MQTT_LOG_ERR and "socket" in text:
            self._socket_error = text.partition(": ")[2]

    def _disconnected(self, _client: Client, _data: Any, _flags: Any, code: ReasonCode, _properties: Any) -> None:
        if code == "Keep alive timeout":
            cause = f"the link is dead, since the broker has not answered for {self._settings.keep_alive} s"
        elif self._is_accepted:
            cause = "the connection was closed"
        else:
            cause = "what answers there has hung up, or does not speak MQTT 3.1.1"
        self._lost = self._lost or self._socket_error or cause
        with self.callbacks:
            self.callbacks.notify()


class Connection:
    """Stays connected to a broker, and subscribed. `problem` says why it is not.

    `on_change(True)` comes once the retained messages have been read, and `on_turn` several times a second after that.
    The three callbacks never run at once, except that `on_message` may run while one of the others waits for the
    broker's answer.
    """

    def __init__(
        self,
        settings: MqttSettings,
        subscriptions: Sequence[Subscription],
        on_message: OnMessage,
        on_change: Callable[[bool], None] = lambda _: None,
        on_turn: Callable[[], None] = lambda: None,
    ) -> None:
        self.problem: str | None = f"not yet connected to {settings.url}"
        self._settings = settings
        self._subscriptions = subscriptions
        self._on_message = on_message
        self._on_change = on_change
        self._on_turn = on_turn
        self._tls = settings.tls_context() if settings.uses_tls else None
        self._password = reveal(settings.password, settings.password_file)
        self._session: _Session | None = None  # while it is connected
        self._hang_ups = 0  # the connections in a row that have ended as soon as they began

    @property
    def is_behind(self) -> bool:
        """Whether so many messages wait here that the last will be a while in going out."""
        session = self._session
        return session is not None and session.unconfirmed > _BEHIND_MESSAGES

    def publish(self, topic: str, message: Outgoing) -> None:
        """Send a message, from any thread. Without a connection it is dropped."""
        session = self._session
        if session:
            session.publish(topic, message)

    # For `on_change` and `on_turn` alone. Each returns once the broker has answered.

    def subscribe(self, topic: str) -> None:
        """Subscribe to a topic that the broker is free to refuse."""
        if self._session:
            self._session.subscribe([(topic, 0)], may_refuse=True)

    def unsubscribe(self, topic: str) -> None:
        """End a subscription."""
        if self._session:
            self._session.unsubscribe([topic])

    def read_retained(self, topics: Sequence[str]) -> None:
        """Have `on_message` get what is retained on these topics."""
        for start in range(0, len(topics), _TOPICS_AT_ONCE):
            some = list(topics[start : start + _TOPICS_AT_ONCE])
            if self._session:
                self._session.subscribe([(topic, 0) for topic in some])
                self._session.unsubscribe(some)

    def round_trip(self) -> None:
        """Make sure that the link works, and that all which the broker had for us has come."""
        self.unsubscribe(ROOT)

    def run(self, stop: Event) -> None:
        """Connect again and again, until `stop` is set."""
        pause = _FIRST_PAUSE
        while not stop.is_set():
            began = monotonic()
            try:
                with closing(_Session(self._settings, self._on_message, stop)) as session:
                    session.connect(self._tls, self._password)
                    with session.callbacks:
                        self._subscribe(session)
                        self._serve(session, stop)
            except (OSError, UnicodeError) as error:
                has_lasted = self._session is not None and monotonic() - began >= _STABLE_SECONDS
                pause = _FIRST_PAUSE if has_lasted else min(2 * pause, _LONGEST_PAUSE)
                self._fail(error, has_lasted, stop)
            stop.wait(pause)

    def _subscribe(self, session: _Session) -> None:
        # One at a time: a broker drops retained messages beyond its queue, which a whole fleet's would exceed.
        for subscription in self._subscriptions:
            session.subscribe(subscription)
        session.unsubscribe([ROOT])  # a broker answers in order, so this answer follows the last retained message

    def _serve(self, session: _Session, stop: Event) -> None:
        """Run the callbacks until `stop` is set, and then give queued messages a second to go out."""
        began = checked_at = monotonic()
        self._session = session
        self._note_success(has_lasted=False)
        self._on_change(True)
        while not stop.is_set():
            session.wait(_TURN_SECONDS)
            self._note_success(has_lasted=monotonic() - began >= _STABLE_SECONDS)
            self._on_turn()
            if monotonic() - checked_at > self._settings.keep_alive:  # paho's thread may have died without a word
                checked_at = monotonic()
                self.round_trip()
        flush_until = monotonic() + 1.0
        while session.unconfirmed and monotonic() < flush_until:
            session.wait(0.01)

    def _note_success(self, has_lasted: bool) -> None:
        """Clear `problem`. After repeated hang-ups a connection must first last, or readiness would flap."""
        if self.problem and (has_lasted or self._hang_ups < 2):
            log.info("connected to %s", self._settings.url)
            self.problem = None

    def _fail(self, error: Exception, has_lasted: bool, stop: Event) -> None:
        session, self._session = self._session, None
        self._hang_ups = self._hang_ups + 1 if session and not has_lasted else 0
        cause = with_advice(getattr(error, "strerror", None) or str(error))
        if session and self._hang_ups >= 2:
            cause = _why_it_hangs_up(session.has_published, self._settings.client_id)
        self.problem = f"no connection to {self._settings.url}: {cause}"
        if not stop.is_set():
            log.warning("%s; trying again", self.problem)
        if session:
            self._on_change(False)


def _disable_nagle(_client: Client, _data: Any, link: Any) -> None:
    """Have TCP send small packets at once. Waiting for the last one's acknowledgement takes up to 40 ms."""
    if isinstance(link, socket.socket):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _why_it_hangs_up(has_published: bool, client_id: str | None) -> str:
    """Guess why a broker keeps closing the connection, since MQTT 3.1.1 gives no reason."""
    causes = []
    if has_published:
        causes += ["its ACL forbids a topic that we publish on", "it has retained messages turned off"]
    if client_id:
        causes.append(f"another client has the id {client_id}")
    guess = f"; perhaps {', or '.join(causes)}" if causes else ""
    return f"the broker keeps hanging up{guess}"
