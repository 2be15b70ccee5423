import json
import signal
import sys

import pytest

from ddrf_rapp.agent.budget import BudgetInbox
from tests.support.processes import until


def test_a_command_gets_the_budget_as_text_and_only_its_success_is_acknowledged(start_agent, rapp_side, tmp_path):
    script = f"import os, sys; open({str(tmp_path / 'seen')!r}, 'w').write(os.environ['DDRF_REASON'])"
    script += "; sys.exit(os.environ['DDRF_RB'] == '13')"
    agent = start_agent(f"command = {json.dumps([sys.executable, '-c', script])}")
    rapp_side.send(5, reason="$(echo hi); `x`")
    until(lambda: 5 in rapp_side.applied)
    assert (tmp_path / "seen").read_text() == "$(echo hi); `x`"
    rapp_side.send(6, rb=13)
    until(lambda: "budget 6 is not applied" in agent.log)
    (tmp_path / "seen").unlink()
    until((tmp_path / "seen").exists)  # so it is tried again
    agent.process.send_signal(signal.SIGHUP)
    until(lambda: "SIGHUP is ignored" in agent.log)
    rapp_side.send(7)
    until(lambda: 7 in rapp_side.applied)
    assert 6 not in rapp_side.applied


@pytest.mark.parametrize(
    ("files", "quota", "written"),
    [
        ({"cpu.max": "max 100000"}, "cpu.max", "{} 100000\n"),
        ({"cpu.cfs_period_us": "100000"}, "cpu.cfs_quota_us", "{}\n"),
    ],
)
def test_a_quota_never_goes_below_idle_cpu(start_agent, rapp_side, write, tmp_path, files, quota, written):
    write(*files.copy().popitem())
    agent = start_agent(f'[cgroup]\nfolder = "{tmp_path}"\nidle_cpu = 40')
    rapp_side.send(1)
    until(lambda: 1 in rapp_side.applied)
    assert (tmp_path / quota).read_text() == written.format(150_000)
    rapp_side.send(2, state="suspended", rb=0, cpu=0, ue=0)
    until(lambda: "only a command can" in agent.log)
    until(lambda: (tmp_path / quota).read_text() == written.format(40_000))
    assert 2 not in rapp_side.applied


@pytest.mark.parametrize(("before", "after"), [("max", "max"), ("200000", "200000"), ("10000", "40000")])
def test_cpu_is_raised_but_not_cut_while_the_load_cannot_be_cut(start_agent, rapp_side, write, tmp_path, before, after):
    write("cpu.max", f"{before} 100000\n")
    command = json.dumps([sys.executable, "-c", "raise SystemExit(1)"])
    agent = start_agent(f'command = {command}\n[cgroup]\nfolder = "{tmp_path}"\nidle_cpu = 10')
    rapp_side.send(1, cpu=40)
    until(lambda: "budget 1 is not applied" in agent.log)
    assert (tmp_path / "cpu.max").read_text() == f"{after} 100000\n"
    assert 1 not in rapp_side.applied


def test_foreign_and_older_budgets_are_ignored():
    inbox = BudgetInbox("ddrf/v1/lab/enb/a/budget")
    for topic, seq in [("lab/enb/a", 5), ("lab/enb/b", 9), ("roof/enb/a", 9), ("lab/enb/a", 4)]:
        budget = {"seq": seq, "time": 0, "state": "full", "rb": seq, "cpu": 50, "ue": 1}
        inbox.receive(f"ddrf/v1/{topic}/budget", json.dumps(budget).encode(), True)
    assert inbox.terms().rb == 5


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("", ["no way to apply a budget"]),
        ('command = "apply --now"', ["command: should be a list"]),
        ('command = ["apply --now"]', ["command: 'apply --now' is not a program", "each argument apart"]),
        ("[ocudu]", ["ocudu.prbs: is missing"]),
        ("[ocudu]\nprb = 51", ["ocudu.prb: is not a known key", "did you mean prbs?"]),
        ('[ocudu]\nprbs = 51\nurl = "127.0.0.1:8001"', ["ocudu: url must look like ws://"]),
        ('[ocudu]\nprbs = 51\nurl = "ws://127.0.0.1:99999"', ["ocudu: url must look like ws://"]),
        ("[ocudu]\nprbs = 51\nsd = 1", ["ocudu.sd: should be six hex digits", '"000001"']),
        ("[ocudu]\nprbs = 51\nplmn = 101", ["ocudu.plmn: should be the MCC and MNC", '"00101"']),
        ("[ocudu]\nprbs = 51\nmin_ratio = 60\nmax_ratio = 50", ["min_ratio above max_ratio"]),
        ('[cgroup]\nfolder = "x"', ["cgroup.idle_cpu: is missing"]),
        ('[ocudu]\nprbs = 51\n[mqtt]\nusername = "u"\npassword_file = "gone"', ["gone"]),
    ],
)
def test_bad_settings_get_one_message(ddrf, write, settings, words):
    write("agent.toml", f'site = "lab"\nenb = "a"\n{settings}')
    assert ddrf("config", "check", "agent.toml").refused("agent.toml: ", *words)
    assert ddrf("agent", "--config", "agent.toml").refused("agent.toml: ", *words)
