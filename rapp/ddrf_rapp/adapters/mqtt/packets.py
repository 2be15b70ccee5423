"""The packets of MQTT 3.1.1 that a client sends and gets, as bytes. Section numbers are those of the OASIS standard.

A general client library reads each packet with several system calls, and gives it objects and locks of its own. For a
fleet's reports that costs more than forecasting them.
"""

from collections.abc import Iterator, Sequence

# A packet's type is the upper half of its first byte (2.2.1).
CONNECT = 0x10
CONNACK = 0x20
PUBLISH = 0x30
PUBACK = 0x40
PUBREC = 0x50
PUBREL = 0x60
PUBCOMP = 0x70
SUBSCRIBE = 0x80
SUBACK = 0x90
UNSUBSCRIBE = 0xA0
UNSUBACK = 0xB0
PINGREQ = 0xC0
PINGRESP = 0xD0
DISCONNECT = 0xE0

LAST_ID = 0xFFFF
MOST_KEPT = 2**17  # bytes of one packet: the longest topic, and more payload than any message of ours may have

_LONGEST_STRING = 0xFFFF
_PROTOCOL_LEVEL = 4
_CLEAN_SESSION = 0x02
_HAS_PASSWORD = 0x40
_HAS_USERNAME = 0x80
_REQUEST_FLAGS = 0x02  # reserved, in SUBSCRIBE and UNSUBSCRIBE
_RETAIN = 0x01
_QOS_1 = 0x02
_MORE_DIGITS = 0x80
_MOST_DIGITS = 4
_HIGHEST_QOS = 2
_REFUSALS = {
    1: "Unsupported protocol version",
    2: "Client identifier not valid",
    3: "Server unavailable",
    4: "Bad user name or password",
    5: "Not authorized",
}


class ProtocolError(ConnectionError):
    """Something that MQTT does not allow. The connection cannot go on after it."""


Packet = tuple[int, int, bytes]  # from the broker: its type, its flags, and the body that follows its fixed header


# To the broker


def packet(first_byte: int, body: bytes = b"") -> bytes:
    """A body behind its fixed header, in which the length is written seven bits at a time (2.2.3)."""
    header = bytearray([first_byte])
    length = len(body)
    while length >= _MORE_DIGITS:
        length, digit = divmod(length, _MORE_DIGITS)
        header.append(digit | _MORE_DIGITS)
    header.append(length)
    return bytes(header) + body


def connect(client_id: str, keep_alive: int, username: str | None, password: str | None) -> bytes:
    """Ask for a clean session, with no last will (3.1)."""
    flags = _CLEAN_SESSION
    payload = _string(client_id)
    if username:
        flags |= _HAS_USERNAME
        payload += _string(username)
        if password is not None:
            flags |= _HAS_PASSWORD
            payload += _string(password)
    return packet(CONNECT, _string("MQTT") + bytes([_PROTOCOL_LEVEL, flags]) + keep_alive.to_bytes(2) + payload)


def publish(topic: str, payload: bytes, retain: bool, packet_id: int | None) -> bytes:
    """A message at QoS 1 if it has a `packet_id`, and otherwise at QoS 0 (3.3)."""
    if packet_id is None:
        return packet(PUBLISH | retain, _string(topic) + payload)
    return packet(PUBLISH | _QOS_1 | retain, _string(topic) + packet_id.to_bytes(2) + payload)


def subscribe(packet_id: int, topics: Sequence[tuple[str, int]]) -> bytes:
    """Ask for these topics, each at a QoS of 0 or 1 (3.8)."""
    filters = b"".join(_string(topic) + bytes([qos]) for topic, qos in topics)
    return packet(SUBSCRIBE | _REQUEST_FLAGS, packet_id.to_bytes(2) + filters)


def unsubscribe(packet_id: int, topics: Sequence[str]) -> bytes:
    """End these subscriptions (3.10)."""
    return packet(UNSUBSCRIBE | _REQUEST_FLAGS, packet_id.to_bytes(2) + b"".join(map(_string, topics)))


def _string(text: str) -> bytes:
    encoded = text.encode()
    if len(encoded) > _LONGEST_STRING:
        raise ProtocolError(f"MQTT allows no user name, password or topic of more than {_LONGEST_STRING:,} bytes")
    return len(encoded).to_bytes(2) + encoded


# From the broker


class Splitter:
    """Finds the packets in a stream, wherever the network has cut it. A huge one is cut short at `MOST_KEPT` bytes."""

    def __init__(self) -> None:
        self._unfinished = b""
        self._to_skip = 0

    def packets(self, data: bytes) -> Iterator[Packet]:
        """The packets that these further bytes complete. All must be taken before more bytes are given."""
        stream = self._unfinished + data
        start = self._to_skip
        while header := _fixed_header(stream, start):
            body, length = header
            if (end := body + min(length, MOST_KEPT)) > len(stream):
                break
            yield stream[start] & 0xF0, stream[start] & 0x0F, stream[body:end]
            start = body + length
        self._unfinished = stream[start:]
        self._to_skip = max(start - len(stream), 0)


def publication(flags: int, body: bytes) -> tuple[str, bytes, bool, bytes]:
    """The topic and payload of a PUBLISH (3.3), whether it was retained, and the bytes that acknowledge it."""
    qos = (flags >> 1) & 3
    topic_end = 2 + int.from_bytes(body[:2])
    payload_start = topic_end + 2 if qos else topic_end
    if qos > _HIGHEST_QOS or payload_start > len(body):
        raise ProtocolError("the broker sent a message with a malformed header")
    # We never ask for QoS 2, but amqtt hands out a retained message at the QoS that it was published with.
    acknowledgement = packet(PUBACK if qos == 1 else PUBREC, body[topic_end:payload_start]) if qos else b""
    topic = body[2:topic_end].decode(errors="replace")
    return topic, body[payload_start:], bool(flags & _RETAIN), acknowledgement


def refusal(kind: int, body: bytes) -> str | None:
    """Why a CONNACK (3.2) or a SUBACK (3.9) says no, if it does."""
    if kind == CONNACK:
        if len(body) != 2:
            raise ProtocolError("the answer is not one of MQTT 3.1.1")
        code = body[1]
        return _REFUSALS.get(code, f"code {code}") if code else None
    granted = body[2:]  # a QoS for each topic
    return "its ACL may forbid that" if kind == SUBACK and not (granted and max(granted) <= _HIGHEST_QOS) else None


def _fixed_header(stream: bytes, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins, and its length; or None if more bytes must come first."""
    length = 0
    worth = 1
    position = start + 1
    while position < len(stream):
        digit = stream[position]
        position += 1
        if digit < _MORE_DIGITS:
            return position, length + digit * worth
        length += (digit - _MORE_DIGITS) * worth
        worth *= _MORE_DIGITS
        if position > start + _MOST_DIGITS:
            raise ProtocolError("the broker sent a packet with a malformed length")
    return None
