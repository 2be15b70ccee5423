"""One connection to a broker: a paho client on its own thread, with requests that wait for their answers."""

import logging
import secrets
import socket
from collections.abc import Callable
from ssl import SSLContext
from threading import Condition, Event, Lock
from time import monotonic
from typing import Any, NamedTuple

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from ddrf_rapp.adapters.mqtt.settings import MqttSettings

log = logging.getLogger(__name__)

Subscription = list[tuple[str, int]]
OnMessage = Callable[[str, bytes, bool], None]  # a topic, a payload, and whether that was retained

_POLL_SECONDS = 0.1
_ANSWER_SECONDS = 120.0  # a silent broker is noticed sooner, by the keep-alive; this is for one that talks on
_IN_FLIGHT = 100
_MOST_QUEUED = 50_000  # below the 65,535 ids that MQTT has for them


class Outgoing(NamedTuple):
    """A message to publish, at a `qos` of 0 or 1."""

    payload: bytes
    qos: int = 0
    retain: bool = False


class Session:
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
        """Whether any message has been given to it."""
        return self._published > 0

    @property
    def unconfirmed(self) -> int:
        """How many messages have yet to be acknowledged, or at QoS 0 to be sent."""
        return self._published - self._confirmed

    def connect(self, tls: SSLContext | None, password: str | None) -> None:
        """Return once the broker has let us in."""
        client = self._client
        client.on_socket_open = _send_at_once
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
        """Return once the broker has answered."""
        what = f"the subscription to {topics[0][0]}"
        self._client.subscribe(topics)
        if any(code.is_failure for code in self._await_answer(what)) and not may_refuse:
            raise ConnectionError(f"the broker refused {what}: its ACL may forbid that")

    def unsubscribe(self, topics: list[str]) -> None:
        """Return once the broker has answered."""
        self._client.unsubscribe(topics)
        self._await_answer("a request")

    def publish(self, topic: str, message: Outgoing) -> None:
        """Queue a message."""
        with self._counting:
            self._published += 1
        self._client.publish(topic, *message)

    def wait(self, seconds: float) -> None:
        """Let messages come for so long, or until the broker answers a request."""
        if self._lost is None and self.unconfirmed > _MOST_QUEUED:
            self._lost = "the broker takes messages more slowly than they are made"
        if self._lost:
            raise ConnectionError(self._lost)
        self.callbacks.wait(seconds)

    def close(self) -> None:
        """Say goodbye, which also ends paho's thread."""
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
        """Only paho's log says why a socket has failed, such as for a certificate that the broker refuses."""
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


def _send_at_once(_client: Client, _data: Any, link: Any) -> None:
    """Without this, TCP holds a small packet back until the last one is acknowledged, which takes up to 40 ms."""
    if isinstance(link, socket.socket):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
