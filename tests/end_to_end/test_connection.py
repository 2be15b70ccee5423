"""The connection against real brokers."""

import errno
import signal
import socket
from threading import Event

import paho.mqtt.publish
import pytest

from ddrf_rapp.adapters.mqtt.connection import Connection, Outgoing
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.demo.broker import embedded_broker
from ddrf_rapp.tasks import Tasks
from tests.support.processes import Mosquitto, until

TOPIC = "ddrf/v1/lab/enb/a/budget"


@pytest.fixture
def listen():
    """Starts a connection that subscribes to all at QoS 1, and returns it with the list of what it receives."""
    with Tasks() as tasks:

        def started(url, ready=True, **settings):
            received = []
            connection = Connection(
                MqttSettings(url=url, **settings), [[("ddrf/#", 1)]], lambda *each: received.append(each)
            )
            tasks.start("mqtt", connection.run)
            until(lambda: connection.problem is None or not ready)
            return connection, received

        yield started


def test_after_a_thousand_decisions_without_a_broker_only_the_newest_goes_out(broker, connect):
    may_return = Event()
    connection = Connection(MqttSettings(url=broker.url), [], print, lambda up: up or may_return.wait(30))
    with Tasks() as tasks:
        tasks.start("mqtt", connection.run)
        until(lambda: connection.problem is None)
        broker.kill()
        for seq in range(1000):
            connection.publish(TOPIC, Outgoing(b'{"seq": %d}' % seq, 1, True))
        until(lambda: connection.problem)
        broker.start()
        enbs = connect()
        may_return.set()
        until(lambda: connection.problem is None)
        connection.publish(TOPIC, Outgoing(b'{"seq": 1000}', 1, True))
        until(lambda: enbs.received)
    assert [budget["seq"] for _, budget, _ in enbs.received] == [1000]


def test_an_idle_connection_lasts_and_a_frozen_broker_is_noticed(tmp_path, cleanup, listen):
    broker = Mosquitto(tmp_path, "allow_anonymous true\nlog_type all")
    cleanup(broker.kill)
    connection, _ = listen(broker.start().url, keep_alive=1)
    until(lambda: broker.log.count("Received PINGREQ") + broker.log.count("Received UNSUBSCRIBE") >= 4)
    assert broker.log.count("New client connected") == 1
    broker.process.send_signal(signal.SIGSTOP)
    assert "has not answered for 1 s" in until(lambda: connection.problem)
    broker.process.send_signal(signal.SIGCONT)
    until(lambda: connection.problem is None)


def test_more_messages_than_may_be_in_flight_and_bytes_than_the_socket_takes_all_arrive(tmp_path, cleanup, listen):
    broker = Mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 0")
    cleanup(broker.kill)
    connection, received = listen(broker.start().url)
    sent = [(f"ddrf/{index}", b"%100000d" % index, False) for index in range(400)]
    for topic, payload, _ in sent:
        connection.publish(topic, Outgoing(payload, 1))
    until(lambda: len(received) == len(sent))  # Mosquitto holds back the twenty-first unless we acknowledge
    assert received == sent


def test_a_callback_that_fails_costs_no_later_message(broker, connect, caplog):
    received = []
    connection = Connection(
        MqttSettings(url=broker.url), [[("ddrf/#", 1)]], lambda _, n, __: received.append(1 / int(n))
    )
    with Tasks() as tasks:
        tasks.start("mqtt", connection.run)
        until(lambda: connection.problem is None)
        for payload in (b"0", b"\xff", b"2"):
            connect().publish("number", payload)
        assert until(lambda: received) == [0.5]
    assert "ZeroDivisionError" in caplog.text


def test_a_queue_that_outgrows_its_limit_is_dropped_with_its_connection(broker, listen, monkeypatch):
    monkeypatch.setattr("ddrf_rapp.adapters.mqtt.connection._MOST_QUEUED", 200)
    connection, _ = listen(broker.url)
    broker.process.send_signal(signal.SIGSTOP)
    for _ in range(201):
        connection.publish(TOPIC, Outgoing(b"{}", 1))
    assert "more slowly than they are made" in until(lambda: connection.problem)
    broker.process.send_signal(signal.SIGCONT)
    until(lambda: connection.problem is None)


def test_amqtts_retained_message_at_qos_2_is_taken(listen):
    with embedded_broker() as url:
        host, port = MqttSettings(url=url).address
        paho.mqtt.publish.single(TOPIC, b"kept", qos=2, retain=True, hostname=host, port=port)
        connection, received = listen(url)
        connection.publish("ddrf/next", Outgoing(b"live", 1))
        until(lambda: ("ddrf/next", b"live", False) in received)
        assert (TOPIC, b"kept", True) in received


def test_a_server_that_is_no_broker_is_named_as_such(listen):
    with socket.create_server(("127.0.0.1", 0)) as server:
        connection, _ = listen(f"mqtt://127.0.0.1:{server.getsockname()[1]}", ready=False)
        with server.accept()[0] as peer:
            peer.sendall(b"HTTP/1.1 400 Bad Request\r\n" + b"Server: some web server\r\n" * 20)
            until(lambda: "does not speak MQTT" in connection.problem)


def test_a_lack_of_file_descriptors_is_waited_out(broker, listen, monkeypatch):
    def exhausted(*_, **__):
        raise OSError(errno.EMFILE, "Too many open files")

    with monkeypatch.context() as patch:
        patch.setattr(socket, "create_connection", exhausted)
        connection, _ = listen(broker.url, ready=False)
        until(lambda: "Too many open files" in connection.problem)
    until(lambda: connection.problem is None)
