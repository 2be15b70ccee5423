"""MQTT's packets, against the examples in its standard and against what paho writes."""

import socket

import paho.mqtt.client as mqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddrf_rapp.adapters.mqtt import packets
from ddrf_rapp.adapters.mqtt.packets import MOST_KEPT, ProtocolError, Splitter


@pytest.mark.parametrize(
    ("length", "digits"),
    [
        (0, "00"),
        (127, "7f"),
        (128, "8001"),
        (16_383, "ff7f"),
        (16_384, "808001"),
        (2_097_151, "ffff7f"),
        (2_097_152, "80808001"),
    ],
)
def test_lengths_are_those_of_the_standards_table(length, digits):
    written = bytes.fromhex("30" + digits) + bytes(length)
    assert packets.packet(packets.PUBLISH, bytes(length)) == written
    found = list(Splitter().packets(written + b"\xd0\0"))
    assert [(kind, len(body)) for kind, _, body in found] == [(0x30, min(length, MOST_KEPT)), (0xD0, 0)]


@pytest.mark.parametrize(("username", "password"), [(None, None), ("ddrf", None), ("ddrf", ""), ("Zoë", "pä55" * 40)])
def test_we_write_the_same_bytes_as_paho(username, password):
    with socket.create_server(("127.0.0.1", 0)) as server:
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "me")
        client.username_pw_set(username, password)
        client.connect(*server.getsockname(), keepalive=15)
        _, subscription = client.subscribe([("a/+", 0), ("b", 1)])
        client.publish("a/1", b"x" * 200)
        publication = client.publish("a/2", b"", qos=1, retain=True).mid
        _, ending = client.unsubscribe(["a/+", "b"])
        client.disconnect()
        with server.accept()[0] as peer, peer.makefile("rb") as stream:
            theirs = stream.read()
    assert theirs == (
        packets.connect("me", 15, username, password)
        + packets.subscribe(subscription, [("a/+", 0), ("b", 1)])
        + packets.publish("a/1", b"x" * 200, False, None)
        + packets.publish("a/2", b"", True, publication)
        + packets.unsubscribe(ending, ["a/+", "b"])
        + packets.packet(packets.DISCONNECT)
    )


@given(
    st.lists(st.sampled_from([0, 1, 120, 130, 20_000, MOST_KEPT, 3 * MOST_KEPT]), max_size=5),
    st.lists(st.integers(0, 300) | st.integers(0, 6 * MOST_KEPT), max_size=30),
)
def test_messages_are_the_same_wherever_the_stream_is_cut(sizes, cuts):
    payloads = [bytes([index]) * size for index, size in enumerate(sizes)]
    stream = b"".join(packets.publish("é", payload, True, 258) for payload in payloads)
    splitter = Splitter()
    bounds = [0, *sorted(cuts), None]
    pieces = map(slice, bounds, bounds[1:])
    found = [packets.publication(*each[1:]) for piece in pieces for each in splitter.packets(stream[piece])]
    # The topic with its length, and the packet's id, take six bytes.
    assert found == [("é", payload[: MOST_KEPT - 6], True, b"\x40\2\1\2") for payload in payloads]


@pytest.mark.parametrize(
    "stream",
    [b"\x30\xff\xff\xff\xff\x01", b"\x30\3\0\5a", b"\x32\3\0\1a", b"\x36\5\0\1a\0\1"],
    ids=["a length of five digits", "a topic beyond the end", "no id at QoS 1", "QoS 3"],
)
def test_a_malformed_message_is_refused(stream):
    with pytest.raises(ProtocolError, match="malformed"):
        [packets.publication(flags, body) for _, flags, body in Splitter().packets(stream)]


def test_a_password_that_mqtt_cannot_carry_is_refused_without_being_shown():
    with pytest.raises(ProtocolError, match="more than 65,535 bytes") as refused:
        packets.connect("me", 15, "ddrf", "pa55" * 20_000)
    assert "pa55" not in str(refused.value)


@pytest.mark.parametrize(("codes", "is_refused"), [(b"\0\1\2", False), (b"\0\x80", True), (b"\x87", True), (b"", True)])
def test_a_subscription_stands_only_if_each_topic_is_granted(codes, is_refused):
    assert bool(packets.refusal(packets.SUBACK, b"\0\1" + codes)) == is_refused
