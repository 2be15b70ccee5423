"""Reports through a real Mosquitto: into the running service, and into a bare paho subscriber."""

import json
import socket
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import paho.mqtt.client as mqtt

from benchmarks.measure import Figure
from ddrf_rapp.service.launch import running_service
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.tasks import Tasks
from tests.support.processes import Mosquitto, until

SITES, ENBS, REPORTS = 20, 23, 69_000


def packet(kind, body):
    """An MQTT packet of this first byte, whose body is shorter than 16 KiB."""
    length = bytes([len(body)]) if len(body) < 128 else bytes([len(body) % 128 + 128, len(body) // 128])
    return bytes([kind]) + length + body


def seconds_to_take(broker, taken, reports=REPORTS):
    """The seconds until `taken` has counted a burst of reports. It is one write, so the publisher is no bottleneck."""
    now, packets = time.time(), [packet(0x10, b"\0\4MQTT\4\2\0\x3c\0\0")]
    for index in range(reports):
        topic = f"ddrf/v1/s{index % SITES}/enb/e{index // SITES % ENBS}/report".encode()
        report = {"time": now + index * 1e-6, "rb": index % 50, "ue": 3, "mcs": 12.5, "rb_used": 9, "cpu_used": 44.2}
        packets.append(packet(0x30, len(topic).to_bytes(2) + topic + json.dumps(report).encode()))
    burst, before = b"".join(packets), taken()
    with socket.create_connection(("127.0.0.1", broker.port)) as publisher:
        start = time.perf_counter()
        publisher.sendall(burst)
        until(lambda: taken() - before == reports, timeout=120)
        return time.perf_counter() - start


def bare(broker):
    """The seconds that a subscriber which does nothing needs for the burst."""
    seen = []
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = client.on_subscribe = lambda *_: seen.append(None)
    client.connect("127.0.0.1", broker.port)
    client.subscribe("ddrf/v1/+/enb/+/report")
    client.loop_start()
    until(lambda: seen)
    seconds = seconds_to_take(broker, lambda: len(seen))
    client.disconnect()
    client.loop_stop()
    return seconds


def ours(broker, folder):
    """The seconds that the running service needs for the burst."""
    sites = {f"s{index}": {"capacity": {"rb": 300, "cpu": 1100, "ue": 60}} for index in range(SITES)}
    settings = Settings(state_dir=folder, mqtt={"url": broker.url}, http={"listen": "127.0.0.1:0"}, sites=sites)
    with running_service(settings, Tasks()) as (service, _):
        until(lambda: not service.problems())
        counts = [runner.inbox._counts for runner in service.runners.values()]

        def taken():
            return sum(each.reports.collect()[0].samples[0].value for each in counts)

        seconds_to_take(broker, taken, SITES * ENBS)  # an eNB's first report waits for a question to the broker
        seconds = seconds_to_take(broker, taken)
        until(lambda: all(len(runner.status().enbs) == ENBS for runner in service.runners.values()))
        assert not any(each.rejections() for each in counts)
    return seconds


def figures():
    with TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder), "allow_anonymous true\nmax_queued_messages 0").start()
        try:
            theirs, own = map(min, zip(*((bare(broker), ours(broker, folder)) for _ in range(3)), strict=True))
        finally:
            broker.kill()
    detail = f"{REPORTS / own:,.0f} a second against {REPORTS / theirs:,.0f}"
    yield Figure("reports taken in: part of a bare subscriber's", theirs / own, 1 / 3, at_least=True, detail=detail)
