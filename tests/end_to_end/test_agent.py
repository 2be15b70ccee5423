import json
import signal
import sys
from contextlib import suppress
from threading import Thread

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve as serve_websocket

from ddrf_rapp.agent.agent import Agent
from ddrf_rapp.agent.ocudu import OcuduMetrics
from ddrf_rapp.agent.settings import AgentSettings, OcuduSettings
from tests.support.processes import DDRF, Process, until

CELLS = {
    "cells": [
        {
            "cell_metrics": {"pdsch_prbs_used_per_tdd_slot_idx": [20, 18, 0]},
            "ue_list": [{"dl_mcs": 20, "dl_brate": 1e6}, {"dl_mcs": 0, "dl_brate": 0}],
        }
    ]
}


class Ocudu:
    """Answers commands, with a frame of metrics in between, and streams metrics to a subscriber."""

    def __init__(self):
        self.ratios, self.error = [], None
        self.server = serve_websocket(self.session, "127.0.0.1", 0)
        self.url = f"ws://127.0.0.1:{self.server.socket.getsockname()[1]}"
        Thread(target=self.server.serve_forever, daemon=True).start()

    def session(self, socket):
        with suppress(ConnectionClosed):
            command = json.loads(socket.recv())
            socket.send(json.dumps(CELLS))
            if command["cmd"] == "rrm_policy_ratio_set":
                self.ratios.append(command["policies"])
                socket.send(json.dumps({"cmd": command["cmd"]} | ({"error": self.error} if self.error else {})))
            while True:
                with suppress(TimeoutError):
                    socket.recv(0.05)
                socket.send(json.dumps(CELLS))


@pytest.fixture
def start_agent(broker, tmp_path, cleanup):
    def started(settings):
        (tmp_path / "agent.toml").write_text(f'site = "lab"\nenb = "a"\nperiod = 0.1\n{settings}')
        env = {"DDRF_MQTT__URL": broker.url}
        agent = Process([*DDRF, "agent", "--config", tmp_path / "agent.toml"], tmp_path / "agent.log", env)
        cleanup(agent.kill)
        return agent.start()

    return started


@pytest.fixture
def rapp_side(connect):
    """Sends budgets, and collects what the agent acknowledges."""
    enbs, applied = connect(), []
    enbs.client.message_callback_add(
        "ddrf/v1/lab/enb/a/status", lambda _c, _u, m: applied.append(json.loads(m.payload)["applied"])
    )
    enbs.client.subscribe("ddrf/v1/lab/enb/a/status")

    def send(seq, **fields):
        enbs.publish(
            "enb/a/budget", {"seq": seq, "time": 0, "state": "capped", "rb": 20, "cpu": 150, "ue": 2} | fields, True
        )

    return send, applied


def test_ocudu_and_the_rapp_close_the_loop(start_agent, serve, cleanup):
    ocudu = Ocudu()
    cleanup(ocudu.server.shutdown)
    rapp = serve("period = 0.1\n[sites.lab]\ncapacity = { rb = 30, cpu = 600, ue = 50 }")
    agent = start_agent(f'[ocudu]\nurl = "{ocudu.url}"\nprbs = 106\nsd = "00000a"')
    assert until(lambda: ocudu.ratios)[0] == {
        "resourceType": "PRB",
        "rRMPolicyMemberList": [{"plmn": "00101", "sst": 1, "sd": 10}],
        "min_prb_policy_ratio": 0,
        "max_prb_policy_ratio": 29,  # 30.7 PRBs, which the scheduler rounds down
    }
    assert rapp.metric("ddrf_enb_use", resource="rb") == 19
    ocudu.error = "no"
    rapp.config.write_text(rapp.config.read_text().replace("rb = 30", "rb = 20"))
    rapp.stop()
    rapp.start()
    until(lambda: rapp.metric("ddrf_enb_alert", alert="not_applied") and "OCUDU refused" in agent.log)
    ocudu.error = None
    until(lambda: rapp.metric("ddrf_site_held", resource="rb") == 20)
    assert agent.stop() == 0


def test_a_command_gets_the_budget_as_text_and_only_its_success_is_acknowledged(start_agent, rapp_side, tmp_path):
    send, applied = rapp_side
    script = f"import os, sys; open({str(tmp_path / 'seen')!r}, 'w').write(os.environ['DDRF_REASON'])"
    script += "; sys.exit(os.environ['DDRF_RB'] == '13')"
    agent = start_agent(f"command = {json.dumps([sys.executable, '-c', script])}")
    send(5, reason="$(echo hi); `x`")
    until(lambda: 5 in applied)
    assert (tmp_path / "seen").read_text() == "$(echo hi); `x`"
    send(6, rb=13)
    until(lambda: agent.log.count("budget 6 is not applied") >= 2)
    agent.process.send_signal(signal.SIGHUP)
    until(lambda: "SIGHUP is ignored" in agent.log)
    send(7)
    until(lambda: 7 in applied)
    assert 6 not in applied


@pytest.mark.parametrize(
    ("files", "quota", "written"),
    [
        ({"cpu.max": "max 100000"}, "cpu.max", "{} 100000\n"),
        ({"cpu.cfs_period_us": "100000"}, "cpu.cfs_quota_us", "{}\n"),
    ],
)
def test_a_quota_never_goes_below_idle_cpu(start_agent, rapp_side, write, tmp_path, files, quota, written):
    send, applied = rapp_side
    write(*files.copy().popitem())
    agent = start_agent(f'[cgroup]\nfolder = "{tmp_path}"\nidle_cpu = 40')
    send(1)
    until(lambda: 1 in applied)
    assert (tmp_path / quota).read_text() == written.format(150_000)
    send(2, state="suspended", rb=0, cpu=0, ue=0)
    until(lambda: "only a command can" in agent.log)
    until(lambda: (tmp_path / quota).read_text() == written.format(40_000))
    assert 2 not in applied


@pytest.mark.parametrize(("before", "after"), [("max", "max"), ("200000", "200000"), ("10000", "40000")])
def test_cpu_is_raised_but_not_cut_while_the_load_cannot_be_cut(start_agent, rapp_side, write, tmp_path, before, after):
    send, applied = rapp_side
    write("cpu.max", f"{before} 100000\n")
    command = json.dumps([sys.executable, "-c", "raise SystemExit(1)"])
    agent = start_agent(f'command = {command}\n[cgroup]\nfolder = "{tmp_path}"\nidle_cpu = 10')
    send(1, cpu=40)
    until(lambda: "budget 1 is not applied" in agent.log)
    assert (tmp_path / "cpu.max").read_text() == f"{after} 100000\n"
    assert 1 not in applied


def test_foreign_and_older_budgets_are_ignored():
    agent = Agent(AgentSettings(site="lab", enb="a", command=["true"]))
    for topic, seq in [("lab/enb/a", 5), ("lab/enb/b", 9), ("roof/enb/a", 9), ("lab/enb/a", 4)]:
        budget = {"seq": seq, "time": 0, "state": "full", "rb": seq, "cpu": 50, "ue": 1}
        agent.receive(f"ddrf/v1/{topic}/budget", json.dumps(budget).encode(), True)
    assert agent._newest.rb == 5


def test_the_vendors_frames_give_a_report_and_no_frame_gives_none(data, caplog):
    metrics = OcuduMetrics(OcuduSettings(prbs=51))
    for frame in (data / "oran/srsran/ocudu_ws_metrics.jsonl").read_text().splitlines():
        metrics.take(frame)
    assert metrics.report() == pytest.approx({"rb_used": 9, "ue": 1, "mcs": 27, "cpu_used": 208.733}, abs=1e-3)
    metrics.take('{"cells": [{"cell_metrics": {"pci": 1}}]}')
    assert metrics.report() is None
    assert "pdsch_prbs_used_per_tdd_slot_idx" in caplog.text
