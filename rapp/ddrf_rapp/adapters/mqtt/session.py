"""One connection to a broker, from its first packet to its last, driven from the caller's thread."""

import logging
import secrets
import selectors
import socket
import ssl
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from threading import Event
from time import monotonic
from typing import NamedTuple

from ddrf_rapp.adapters.mqtt import packets
from ddrf_rapp.adapters.mqtt.packets import ProtocolError
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.adapters.mqtt.topics import ROOT

log = logging.getLogger(__name__)

Subscription = list[tuple[str, int]]

_KEEPALIVE = 15
_CONNECT_SECONDS = 5.0
_ANSWER_SECONDS = 10.0
_READ_BYTES = 2**14  # the largest TLS record, so that TLS never holds input which the selector cannot see
_READS = 16  # in one exchange, which is about a thousand reports
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Outgoing(NamedTuple):
    """A message to publish, at a `qos` of 0 or 1."""

    payload: bytes
    qos: int = 0
    retain: bool = False


class Session:
    """Speaks MQTT over one socket, many packets to a system call. It raises `OSError` once the connection is lost.

    `on_message` gets each message's topic and payload, and whether it was retained.
    """

    def __init__(self, on_message: Callable[[str, bytes, bool], None], stop: Event) -> None:
        self._on_message = on_message
        self._stop = stop
        self._socket = socket.socket()  # until `open`
        self._splitter = packets.Splitter()
        self._awaited: int | None = None  # the kind of packet that answers our request
        self._refusal: str | None = None  # in the last answer
        self._unsent = bytearray()
        self._unsent_at_qos_0 = 0
        self._unacknowledged: set[int] = set()
        self._last_id = 0
        self._ping_at = 0.0
        self._is_heard = True  # since the last ping
        self._selector = selectors.DefaultSelector()
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._selector.register(self._alarm, selectors.EVENT_READ)

    @property
    def unconfirmed(self) -> int:
        """How many messages have yet to be acknowledged, or at QoS 0 to be sent."""
        return len(self._unacknowledged) + self._unsent_at_qos_0

    def open(
        self,
        settings: MqttSettings,
        tls: ssl.SSLContext | None,
        password: str | None,
        subscriptions: Sequence[Subscription],
    ) -> None:
        """Connect and subscribe. Returns once `on_message` has had the retained messages."""
        self._socket.close()
        self._socket = socket.create_connection(settings.address, _CONNECT_SECONDS)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self._socket = tls.wrap_socket(self._socket, server_hostname=settings.address[0])
        self._socket.setblocking(False)
        self._selector.register(self._socket, selectors.EVENT_READ)
        self._ping_at = monotonic() + _KEEPALIVE
        greeting = packets.connect(f"ddrf-{secrets.token_hex(8)}", _KEEPALIVE, settings.username, password)
        self._ask(greeting, packets.CONNACK, "the connection")
        # One at a time: a broker drops retained messages beyond its queue, which a whole fleet's would exceed.
        for subscription in subscriptions:
            self._subscribe(subscription)
        # A broker answers in order, so this answer follows the last retained message.
        self.unsubscribe(ROOT)

    def read_retained(self, topics: Sequence[str]) -> None:
        """Returns once `on_message` has had what is retained on these topics."""
        self._subscribe([(topic, 0) for topic in topics])
        self.unsubscribe(*topics)

    def subscribe(self, topic: str) -> None:
        """Subscribe to a topic that the broker is free to refuse."""
        self._subscribe([(topic, 0)], may_refuse=True)

    def unsubscribe(self, *topics: str) -> None:
        """Returns once the broker has answered."""
        self._ask(packets.unsubscribe(self._new_id(), topics), packets.UNSUBACK, "a request")

    def publish(self, topic: str, message: Outgoing) -> None:
        """Have a message go out with the next `exchange`."""
        packet_id = self._new_id() if message.qos else None
        self._unsent += packets.publish(topic, message.payload, message.retain, packet_id)
        if packet_id is None:
            self._unsent_at_qos_0 += 1
        else:
            self._unacknowledged.add(packet_id)

    def wake(self) -> None:
        """End a `wait`, from any thread."""
        with suppress(OSError):
            self._bell.send(b"!")

    def wait(self, seconds: float) -> None:
        """Wait until there is something to exchange."""
        self._selector.modify(self._socket, selectors.EVENT_READ | (selectors.EVENT_WRITE if self._unsent else 0))
        for key, _ in self._selector.select(seconds):
            if key.fileobj is self._alarm:
                self._alarm.recv(4096)

    def exchange(self) -> bool:
        """Read and write what there is, and return whether the broker has nothing further for us at present."""
        self._write()
        unsent = len(self._unsent)
        has_read_all = self._read()
        # A broker sends only a few messages at QoS 1 before it waits for their acknowledgements.
        has_acknowledged = len(self._unsent) > unsent
        self._keep_alive()
        self._write()
        return has_read_all and not has_acknowledged

    def close(self) -> None:
        """Say goodbye if that can be done at once, and free the sockets."""
        self._awaited = None
        with closing(self._selector), self._alarm, self._bell, self._socket, suppress(OSError):
            self._unsent += packets.packet(packets.DISCONNECT)
            self._write()

    def _subscribe(self, topics: Subscription, may_refuse: bool = False) -> None:
        request = packets.subscribe(self._new_id(), topics)
        self._ask(request, packets.SUBACK, f"the subscription to {topics[0][0]}", may_refuse)

    def _ask(self, request: bytes, answer_kind: int, what: str, may_refuse: bool = False) -> None:
        self._unsent += request
        self._awaited = answer_kind
        deadline = monotonic() + _ANSWER_SECONDS
        while self._awaited:
            if self._stop.is_set() or monotonic() > deadline:
                raise ConnectionError(f"the broker did not answer {what}")
            self.wait(0.1)
            self.exchange()
        if self._refusal and not may_refuse:
            raise ConnectionError(f"the broker refused {what}: {self._refusal}")

    def _new_id(self) -> int:
        while True:
            self._last_id = self._last_id % packets.LAST_ID + 1
            if self._last_id not in self._unacknowledged:
                return self._last_id

    def _read(self) -> bool:
        awaited = self._awaited
        for _ in range(_READS):
            try:
                data = self._socket.recv(_READ_BYTES)
            except _WOULD_BLOCK:
                return True
            if not data:
                raise ConnectionError("the connection was closed")
            self._is_heard = True
            for kind, flags, body in self._splitter.packets(data):
                if kind == packets.PUBLISH:
                    self._deliver(flags, body)
                else:
                    self._take_answer(kind, body)
            if awaited != self._awaited:  # a broker hangs up after a refusal, and its reason must not be lost in that
                break
        return False

    def _deliver(self, flags: int, body: bytes) -> None:
        topic, payload, retained, acknowledgement = packets.publication(flags, body)
        try:
            self._on_message(topic, payload, retained)
        except Exception:  # one message must not end the connection
            log.exception("a message could not be handled")
        self._unsent += acknowledgement

    def _take_answer(self, kind: int, body: bytes) -> None:
        match kind:
            case packets.PUBACK:
                self._unacknowledged.discard(int.from_bytes(body))
            case packets.PUBREL:
                self._unsent += packets.packet(packets.PUBCOMP, body[:2])
            case packets.PINGRESP:
                pass
            case self._awaited:
                self._awaited = None
                self._refusal = packets.refusal(kind, body)
            case _:
                raise ProtocolError("what answers there does not speak MQTT 3.1.1")

    def _keep_alive(self) -> None:
        """A broker that has vanished closes nothing, so only its silence after a ping shows that."""
        if (now := monotonic()) >= self._ping_at:
            if not self._is_heard:
                raise ConnectionError(f"the broker has not answered for {_KEEPALIVE} s")
            self._unsent += packets.packet(packets.PINGREQ)
            self._ping_at = now + _KEEPALIVE
            self._is_heard = False

    def _write(self) -> None:
        while self._unsent:
            try:
                del self._unsent[: self._socket.send(self._unsent)]
            except _WOULD_BLOCK:
                return
            except OSError:
                if self._awaited == packets.CONNACK:  # under TLS 1.3, why our certificate was refused is yet to be read
                    self._read()
                raise
        self._unsent_at_qos_0 = 0
