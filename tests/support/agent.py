"""`ddrf agent` as a process, and the rApp's side of its topics."""

import json

import pytest

from tests.support.processes import DDRF, Process, until


class RappSide:
    """Sends eNB `a` its budgets, and collects its reports and what it acknowledges."""

    def __init__(self, enbs):
        self.enbs, self.applied, self.reports = enbs, [], []
        client, enbs.subscribed = enbs.client, False
        client.message_callback_add("+/+/+/+/a/status", lambda *m: self.applied.append(self._read(m)["applied"]))
        client.message_callback_add("+/+/+/+/a/report", lambda *m: self.reports.append(self._read(m)))
        client.subscribe([("ddrf/v1/lab/enb/a/status", 0), ("ddrf/v1/lab/enb/a/report", 0)])
        until(lambda: enbs.subscribed)

    def send(self, seq, **fields):
        budget = {"seq": seq, "time": 0, "state": "capped", "rb": 20, "cpu": 150, "ue": 2}
        self.enbs.publish("enb/a/budget", budget | fields, True)

    def apply(self, seq, **fields):
        self.send(seq, **fields)
        until(lambda: self.applied[-1:] == [seq])

    def report(self, condition=lambda _: True):
        """The next report that meets the condition."""
        start = len(self.reports)
        return until(lambda: next(filter(condition, self.reports[start:]), None))

    @staticmethod
    def _read(arguments):
        return json.loads(arguments[2].payload)


@pytest.fixture
def rapp_side(connect):
    return RappSide(connect())


@pytest.fixture
def start_agent(broker, tmp_path, cleanup):
    def started(settings, enb="a"):
        config = tmp_path / f"agent-{enb}.toml"
        config.write_text(f'site = "lab"\nenb = "{enb}"\nperiod = 0.1\n{settings}')
        env = {"DDRF_MQTT__URL": broker.url}
        agent = Process([*DDRF, "agent", "--config", config], config.with_suffix(".log"), env, forked=True)
        cleanup(agent.kill)
        return agent.start()

    return started


def ocudu(du, **settings):
    given = {"url": du.url, "prbs": du.setup.prbs} | settings
    return "[ocudu]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in given.items())


def cgroup(du):
    return f'[cgroup]\nfolder = "{du.cgroup}"\nidle_cpu = 10\n'
