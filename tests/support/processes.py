"""Real programs on loopback, and waiting on conditions."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from collections import deque
from itertools import cycle, islice
from pathlib import Path
from threading import Event, Thread

import httpx
import paho.mqtt.client as mqtt
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.forking import Fork

ROOT = Path(__file__).parents[2]
DDRF = [sys.executable, "-m", "ddrf_rapp"]

_ports, _claims = cycle(range(20_000, 32_000)), deque()


def until(condition, timeout=30.0):
    """The first true value of `condition`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(0.02)
    return value


def program(name, first=None):
    folders = [first, os.environ["PATH"], str(Path(sys.executable).parent), "/usr/sbin"]
    return shutil.which(name, path=os.pathsep.join(filter(None, folders))) or pytest.skip(f"{name} is not installed")


def free_port():
    """A port that stays free until its server starts.

    It is below those that the system hands out, and a UDP socket of the same number keeps other test processes off it.
    """
    while len(_claims) > 50:
        _claims.popleft().close()
    for port in islice(_ports, 1000):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port
    raise OSError("no port is free")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def environment(**extra):
    """Ours, without settings that could point a test at somebody's real broker."""
    return {name: value for name, value in os.environ.items() if not name.startswith("DDRF_")} | extra


class Process:
    """A child whose output goes to a file. A `ddrf` command may be `forked`, which spares its imports."""

    def __init__(self, command, log, env=None, forked=False):
        self.command, self.log_path, self.env = [str(part) for part in command], log, env or {}
        self.forked = forked
        self.process = None

    def start(self):
        env = environment(**self.env)
        with self.log_path.open("ab") as log:
            if self.forked:
                self.process = Fork(self.command[len(DDRF) :], self.log_path, env)
            else:
                self.process = subprocess.Popen(self.command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=env)
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(20)

    def await_port(self, port):
        until(lambda: self.process.poll() is not None or is_listening(port))
        assert self.process.poll() is None, self.log

    @property
    def log(self):
        return self.log_path.read_text()


class Mosquitto(Process):
    """Keeps nothing on disk, so it comes back empty from a restart."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config = folder / "mosquitto.conf"
        stay = "user root\n" if os.geteuid() == 0 else ""  # or it could not read the test's files
        config.write_text(f"{stay}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{settings}\n")
        super().__init__([program("mosquitto"), "-c", config], folder / "mosquitto.log")

    def start(self):
        super().start().await_port(self.port)
        return self


class RabbitMq(Process):
    """With its MQTT plugin alone, on loopback, and with an Erlang port mapper of its own."""

    def __init__(self, folder):
        self.port, mapper = free_port(), str(free_port())
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
        )
        env = {
            "HOME": str(folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": mapper,
            "RABBITMQ_NODENAME": "rabbit@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder / "log"),
            "RABBITMQ_ALLOW_INPUT": "1",  # the script then becomes the server, so that killing it is enough
        }
        # The one in the path changes to another user, who could not read these files.
        super().__init__([program("rabbitmq-server", first="/usr/lib/rabbitmq/bin")], folder / "rabbitmq.log", env)
        self.mapper = Process([program("epmd")], folder / "epmd.log", env)

    def start(self):
        self.mapper.start().await_port(int(self.env["ERL_EPMD_PORT"]))
        super().start()
        until(lambda: is_listening(self.port), timeout=90)
        return self

    def kill(self):
        super().kill()
        self.mapper.kill()


class Rapp(Process):
    """`ddrf serve`. `settings` is TOML; the broker, the port and the state folder come from variables."""

    def __init__(self, folder, broker_url, settings, env=None, forked=False):
        folder.mkdir(exist_ok=True)
        self.port, self.config, self.state = free_port(), folder / "ddrf.toml", folder / "state"
        self.url = f"http://127.0.0.1:{self.port}"
        self.config.write_text(settings)
        given = {
            "DDRF_MQTT__URL": broker_url,
            "DDRF_HTTP__LISTEN": f"127.0.0.1:{self.port}",
            "DDRF_STATE_DIR": str(self.state),
        }
        super().__init__([*DDRF, "serve", "--config", self.config], folder / "ddrf.log", given | (env or {}), forked)
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=30)

    def start(self, ready=True):
        super().start().await_port(self.port)
        if ready:
            until(self.is_ready)
        return self

    def is_ready(self):
        return self.http.get("/readyz").status_code == 200

    def metric(self, name, **labels):
        """The sum of the matching series, or None without any."""
        lines = [line for line in self.http.get("/metrics").text.splitlines() if name in line]  # parsing all is slow
        families = text_string_to_metric_families("\n".join(lines))
        values = [s.value for f in families for s in f.samples if s.name == name and labels.items() <= s.labels.items()]
        return sum(values) if values else None

    def await_decisions(self, count, site="lab"):
        start = self.metric("ddrf_decisions_total", site=site)
        until(lambda: self.metric("ddrf_decisions_total", site=site) >= start + count)


class Enbs:
    """A plain paho client that speaks for a site's eNBs, and records the budgets that they are sent."""

    def __init__(self, port, site="lab"):
        self.site, self.budgets, self.received, self.subscribed = site, {}, [], False
        self._closed, self._reporter = Event(), None
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self.client.on_message = self._message
        self.client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        self.client.connect("127.0.0.1", port)
        self.client.subscribe(f"ddrf/v1/{site}/enb/+/budget", qos=1)
        self.client.loop_start()
        until(lambda: self.subscribed)

    def publish(self, topic, payload, retain=False):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self.client.publish(f"ddrf/v1/{self.site}/{topic}", payload, qos=1, retain=retain).wait_for_publish(10)

    def report(self, enb, rb, ue=2, mcs=10, **more):
        self.publish(f"enb/{enb}/report", {"time": time.time(), "rb": rb, "ue": ue, "mcs": mcs, **more})

    def seq(self, enb):
        return self.budgets.get(enb, {"seq": 0})["seq"]

    def rbs(self):
        return {enb: budget["rb"] for enb, budget in self.budgets.copy().items()}

    def settle_on(self, expected, **demands):
        """Report these demands, and acknowledge every budget, until the RBs are as expected."""

        def reached():
            for enb, rb in demands.items():
                self.report(enb, rb, applied=self.seq(enb))
            return self.rbs() == expected

        until(reached)
        reached()

    def keep_reporting(self, demands):
        """From now on and in the background, with each budget acknowledged. A demand may be a report's fields."""
        self._demands = demands

        def report():
            while not self._closed.wait(0.05):
                for enb, load in self._demands.items():
                    self.report(enb, **load if isinstance(load, dict) else {"rb": load}, applied=self.seq(enb))

        if self._reporter is None:
            self._reporter = Thread(target=report)
            self._reporter.start()

    def close(self):
        self._closed.set()
        if self._reporter:
            self._reporter.join()
        self.client.disconnect()
        self.client.loop_stop()

    def _message(self, _client, _userdata, message):
        if not message.payload:  # the rApp has cleared the budget of a departed eNB
            self.budgets.pop(message.topic.split("/")[4], None)
            return
        enb, budget = message.topic.split("/")[4], json.loads(message.payload)
        self.received.append((enb, budget, message.retain))
        self.budgets[enb] = budget
