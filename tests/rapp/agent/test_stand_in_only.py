"""What only a stand-in lets a test see or cause: the commands themselves, refusals, and a load that changes at will."""

import csv
import json
import shlex
import sys
from threading import Thread

import pytest

from ddrf_profiling import load_model
from tests.rapp.agent.recording import recorded
from tests.rapp.agent.setup import Setup, quota
from tests.support.agent import cgroup, ocudu
from tests.support.processes import DDRF, Process, until


def python(script):
    return [sys.executable, "-c", script]


def test_ocudu_and_the_rapp_close_the_loop(stand_in, start_agent, serve):
    stand_in.setup = Setup(sd=10)
    rapp = serve("period = 0.1\n[sites.lab]\ncapacity = { rb = 30, cpu = 600, ue = 50 }")
    agent = start_agent(ocudu(stand_in, sd="00000a"))
    assert until(lambda: stand_in.commands)[0] == {
        "resourceType": "PRB",
        "rRMPolicyMemberList": [{"plmn": "00101", "sst": 1, "sd": 10}],
        "min_prb_policy_ratio": 0,
        "max_prb_policy_ratio": 60,  # 30.6 PRBs, which the scheduler rounds down
    }
    until(lambda: rapp.metric("ddrf_enb_use", resource="rb") == 30)
    stand_in.refusal = "RRM policy ratio remote command procedure failed to be applied by the DU"
    rapp.config.write_text(rapp.config.read_text().replace("rb = 30", "rb = 20"))
    rapp.stop()
    rapp.start()
    until(lambda: rapp.metric("ddrf_enb_alert", alert="not_applied") and "OCUDU refused" in agent.log)
    stand_in.refusal = None
    until(lambda: rapp.metric("ddrf_site_held", resource="rb") == 20)
    assert agent.stop() == 0


def test_the_command_is_the_one_that_a_real_du_took(stand_in, start_agent, rapp_side):
    start_agent(ocudu(stand_in))
    rapp_side.apply(1, rb=10)
    assert stand_in.commands[0] == recorded("ratio 21% (10 RB)", "policies", "to_gnb")["policies"]


def test_the_operators_own_ratios_survive_and_yield_only_to_a_lower_cap(stand_in, start_agent, rapp_side):
    start_agent(ocudu(stand_in, dedicated_ratio=25, min_ratio=30, max_ratio=80))
    sent = []
    for seq, rb in enumerate((25, 10, 51), 1):
        rapp_side.apply(seq, rb=rb)
        sent.append((stand_in.commands[-1]["dedicated_ratio"], stand_in.min_ratio, stand_in.max_ratio))
    assert sent == [(25, 30, 50), (21, 21, 21), (25, 30, 80)]
    assert rapp_side.report()["prbs"] == 40


def test_a_limit_that_held_only_while_the_cell_was_idle_is_taken_back(stand_in, start_agent, rapp_side):
    stand_in.setup = Setup(traffic=None, declares_slice=False)
    start_agent(ocudu(stand_in))
    rapp_side.apply(1, rb=10)
    assert rapp_side.report()["backlog"] == 0
    stand_in.setup = Setup(declares_slice=False)
    report = rapp_side.report(lambda report: "breach" in report)
    assert (report["applied"], report["rb_used"] > 45) == (0, True)


def test_a_lost_socket_and_a_changed_quota_are_mended(stand_in, start_agent, rapp_side):
    start_agent(ocudu(stand_in) + cgroup(stand_in))
    rapp_side.apply(1, rb=10)
    stand_in.setup, stand_in.max_ratio = Setup(traffic=None), 100
    stand_in.drop_sockets()
    until(lambda: stand_in.max_ratio == 21)
    (stand_in.cgroup / "cpu.max").write_text("900000 100000\n")
    until(lambda: quota(stand_in) == 150)


def test_an_idle_cells_ratio_is_sent_again_from_time_to_time(stand_in, start_agent, rapp_side):
    stand_in.setup = Setup(traffic=None)
    start_agent(ocudu(stand_in))
    rapp_side.apply(1, rb=10)
    stand_in.max_ratio = 100
    until(lambda: stand_in.max_ratio == 21)


def test_the_command_stops_and_starts_a_du_and_runs_again_after_a_restart(stand_in, start_agent, rapp_side, write):
    states = write("states", "")
    command = python(f"import os; open({str(states)!r}, 'a').write(os.environ['DDRF_STATE'] + ' ')")
    start_agent(f"command = {json.dumps(command)}\n" + ocudu(stand_in) + cgroup(stand_in))
    rapp_side.apply(1)
    rapp_side.apply(2, state="suspended", rb=0, cpu=0, ue=0)
    stand_in.kill()
    rapp_side.send(3, state="full")
    until(lambda: "full" in states.read_text())
    assert 3 not in rapp_side.applied
    stand_in.start()
    until(lambda: 3 in rapp_side.applied)
    assert states.read_text() == "capped suspended full "
    stand_in.kill()
    stand_in.start()
    until(lambda: states.read_text() == "capped suspended full full ")


def test_without_a_cgroup_missed_slots_show_starvation(stand_in, start_agent, rapp_side):
    start_agent(ocudu(stand_in))
    assert rapp_side.report()["starved"] is False
    (stand_in.cgroup / "cpu.max").write_text("45000 100000\n")
    rapp_side.report(lambda report: report["starved"] and report["missed_slots"] == 1166 / 2000)


def test_a_quota_that_does_not_bind_is_reported(stand_in, start_agent, rapp_side, write, tmp_path):
    write("cpu.max", "max 100000\n")
    start_agent(ocudu(stand_in) + f'[cgroup]\nfolder = "{tmp_path}"\nidle_cpu = 10')
    rapp_side.apply(1, cpu=30)
    assert "under a quota of 30" in rapp_side.report(lambda report: "breach" in report)["breach"]


def test_a_report_command_still_serves_for_a_du_without_metrics(stand_in, start_agent, rapp_side):
    stand_in.setup = Setup(off=("json",))
    command = python("""print('{"rb": 7, "ue": 1, "mcs": 9}')""")
    start_agent(f"report_command = {json.dumps(command)}\n" + ocudu(stand_in))
    rapp_side.apply(1, rb=10)
    assert (rapp_side.report()["rb"], stand_in.max_ratio) == (7, 21)


@pytest.fixture
def sweep(stand_in, write, tmp_path, cleanup):
    def ended(*flags, settings=""):
        config = write("agent.toml", 'site = "lab"\nenb = "a"\n' + ocudu(stand_in, min_ratio=10) + settings)
        command = [*DDRF, "profile", "sweep", "--config", config, "-o", tmp_path / "s.csv", "--seconds", 0.01, *flags]
        process = Process(command, tmp_path / "sweep.log").start()
        cleanup(process.kill)
        return process.process.wait(60), process.log

    return ended


def test_a_sweep_over_loads_that_restart_the_du_finds_its_cpu_model(stand_in, sweep, ddrf, tmp_path):
    asked, done = tmp_path / "asked", tmp_path / "done"
    script = f"""
import os, pathlib, time
pathlib.Path({str(asked)!r}).write_text(os.environ["DDRF_UE"] + " " + os.environ["DDRF_MCS"] + " end")
while not os.path.exists({str(done)!r}): time.sleep(0.01)
os.remove({str(done)!r})"""

    def restart_on_request():
        for _ in range(4):
            until(lambda: asked.exists() and asked.read_text().endswith("end"))
            ues, mcs, _ = asked.read_text().split()
            asked.unlink()
            stand_in.kill()
            stand_in.start(Setup(ues=int(ues), mcs=int(mcs)))
            done.touch()

    Thread(target=restart_on_request, daemon=True).start()
    flags = ["--command", shlex.join(python(script)), "--ue", "1,8", "--mcs", "9,27", "--ratios", "10,40,70"]
    assert sweep(*flags)[0] == 0
    assert ddrf("profile", "fit", "s.csv", "-o", "cpu.json").status == 0
    assert load_model(tmp_path / "cpu.json").cost(20) == pytest.approx((52.5 + 0.029 * 20, 0.135, 0.854), abs=0.03)
    assert (stand_in.min_ratio, stand_in.max_ratio) == (10, 100)


def test_a_sweep_whose_command_fails_keeps_its_samples_and_puts_the_ratio_back(stand_in, sweep, tmp_path):
    command = shlex.join(python("import os; raise SystemExit(os.environ['DDRF_UE'] == '2')"))
    status, log = sweep("--command", command, "--ue", "1,2", "--ratios", "20,40")
    assert (status, "exited with 1" in log, "has the 2 samples" in log) == (1, True, True)
    assert len(list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))) == 2
    assert stand_in.max_ratio == 100


def test_a_sweep_leaves_out_samples_that_measured_the_quota(stand_in, sweep, tmp_path):
    (stand_in.cgroup / "cpu.max").write_text("60000 100000\n")
    status, log = sweep("--ratios", "20,100", settings=cgroup(stand_in))
    assert (status, "left out a sample" in log) == (0, True)
    assert (tmp_path / "s.csv").read_text() == "run,ratio,ue,rb,mcs,cpu\n1,20,2,10,27,56.34\n"


@pytest.mark.parametrize(("off", "cause"), [("app_usage", "enable_app_usage"), ("sched_ue", "enable_sched_ue")])
def test_a_sweep_names_a_layer_that_it_needs(stand_in, sweep, off, cause):
    stand_in.setup = Setup(off=(off,))
    status, log = sweep()
    assert (status, cause in log, stand_in.max_ratio) == (1, True, 100)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--ue", "1,2"], ["--command"]),
        (["--ratios", "0,50"], ["--ratios", "1 to 100"]),
        (["--command", "no-such-program x"], ["no-such-program"]),
        (["--command", "echo 'x"], ["--command", "quotation"]),
        (["-o", "agent.toml"], ["exists already"]),
        (["-o", "nowhere/s.csv"], ["nowhere"]),
    ],
)
def test_a_sweep_refuses_bad_input_before_it_touches_the_du(stand_in, ddrf, write, flags, words):
    write("agent.toml", 'site = "lab"\nenb = "a"\n' + ocudu(stand_in))
    assert ddrf("profile", "sweep", "--config", "agent.toml", "-o", "s.csv", *flags).refused(*words)
    assert not stand_in.commands


def test_a_second_agent_for_another_slice_of_the_cell_is_refused(stand_in, start_agent):
    first = start_agent(ocudu(stand_in))
    until(lambda: "OCUDU cannot measure a slice" in first.log)
    second = start_agent(ocudu(stand_in, sst=2, url=stand_in.url.replace("127.0.0.1", "localhost")), enb="b")
    until(lambda: "a DU can have only one agent" in second.log)
    first.kill()
    successor = start_agent(ocudu(stand_in, sst=2), enb="c")
    until(lambda: "in the slice with plmn 00101, sst 2" in successor.log)
