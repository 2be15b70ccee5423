"""One paho client, driven from the caller's thread through paho's interface for outside event loops."""

import logging
import secrets
import selectors
import socket
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from threading import Event
from time import monotonic
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from ddrf_rapp.adapters.mqtt.settings import MqttSettings

log = logging.getLogger(__name__)

Subscription = list[tuple[str, int]]

_KEEPALIVE = 15
_ANSWER_SECONDS = 10.0
_BURST = 200


class Outgoing(NamedTuple):
    payload: bytes
    qos: int = 0
    retain: bool = False


class Session:
    def __init__(self, on_message: Callable[[str, bytes, bool], None], stop: Event) -> None:
        self._deliver, self._stop, self._received = on_message, stop, 0
        self._answers: deque[Any] = deque()
        self._in_flight: deque[MQTTMessageInfo] = deque()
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
        self, settings: MqttSettings, tls: Any, password: str | None, subscriptions: Sequence[Subscription]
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
        self._await_answer("the connection")
        # One at a time: a broker drops retained messages beyond its queue, which a whole fleet's would exceed.
        for subscription in subscriptions:
            self._client.subscribe(subscription)
            self._await_answer(f"the subscription to {subscription[0][0]}")
        # A broker answers in order, so this answer follows the last retained message.
        self._client.unsubscribe("ddrf/v1")
        self._await_answer("a request")

    def read_retained(self, topics: list[str]) -> None:
        self._client.subscribe([(topic, 0) for topic in topics])
        self._await_answer(f"the subscription to {topics[0]}")
        self._client.unsubscribe(topics)
        self._await_answer("a request")

    def subscribe(self, topic: str) -> None:
        """Subscribe to a topic that the broker is free to refuse."""
        self._client.subscribe(topic)
        self._await_answer(f"the subscription to {topic}", may_refuse=True)

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)
        self._await_answer("a request")

    def publish(self, topic: str, message: Outgoing) -> None:
        self._in_flight.append(self._client.publish(topic, message.payload, message.qos, message.retain))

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

    def exchange(self) -> bool:
        """Read and write what there is, and return whether that was all. paho reads a packet at a time."""
        is_all = any(not self._read_a_packet() for _ in range(_BURST))
        self._client.loop_write()
        self._client.loop_misc()
        self._drop_the_confirmed()
        return is_all

    def _read_a_packet(self) -> bool:
        """Whether another may be waiting."""
        before = self._received, self.unconfirmed
        if self._client.loop_read():
            return False
        self._drop_the_confirmed()
        return before != (self._received, self.unconfirmed) or self._has_decrypted()

    def _drop_the_confirmed(self) -> None:
        """A broker acknowledges in the order of sending."""
        while self._in_flight and _is_confirmed(self._in_flight[0]):
            self._in_flight.popleft()

    def close(self) -> None:
        with closing(self._selector), self._alarm, self._bell:
            self._client.disconnect()

    def _await_answer(self, request: str, may_refuse: bool = False) -> None:
        deadline = monotonic() + _ANSWER_SECONDS
        while not self._answers:
            if self._stop.is_set() or monotonic() > deadline:
                raise ConnectionError(f"the broker did not answer {request}")
            self.wait(0.1)
            self.exchange()
        for code in self._answers.popleft():
            if code.is_failure and not may_refuse:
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
