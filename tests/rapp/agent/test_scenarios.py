"""What a real DU did to the agent's word. Each scenario runs on the stand-in and on a real `odu` alike."""

import csv
import signal

import pytest

from tests.rapp.agent.setup import busiest_slot, quota, send_ratio
from tests.support.agent import cgroup, ocudu
from tests.support.processes import DDRF, Process, until


def test_a_cut_is_acknowledged_once_it_binds_and_no_report_after_it_has_older_frames(start_du, start_agent, rapp_side):
    du = start_du()
    start_agent(ocudu(du))
    assert rapp_side.report(lambda report: report["rb_used"] > 30)["prbs"] == 51
    rapp_side.apply(1, rb=10)
    assert busiest_slot(du) <= 10
    report = rapp_side.report()
    assert (report["ue"], report["mcs"], report["rb_ul"]) == (2, pytest.approx(27, abs=1), 0)
    assert report["backlog"] > 1e6
    assert max(each["rb_used"] for each in rapp_side.reports if each["applied"] == 1) <= 10


def test_a_restarted_du_gets_its_ratio_and_quota_back_and_nothing_is_claimed_meanwhile(
    start_du, start_agent, rapp_side
):
    du = start_du()
    start_agent(ocudu(du) + cgroup(du))
    rapp_side.apply(1, rb=10, cpu=150)
    du.kill()
    until(lambda: rapp_side.applied[-1] == 0)
    du.start()
    until(lambda: rapp_side.applied[-1] == 1)
    assert (busiest_slot(du) <= 10, quota(du)) == (True, 150)


def test_a_ratio_that_somebody_else_has_lifted_is_put_back(start_du, start_agent, rapp_side):
    du = start_du()
    start_agent(ocudu(du))
    rapp_side.apply(1, rb=10)
    rapp_side.report(lambda report: report["rb_used"] > 5)
    send_ratio(du, 100)
    rapp_side.report(lambda report: report["rb_used"] > 11)
    rapp_side.report(lambda report: report["rb_used"] <= 10)
    assert busiest_slot(du) <= 10


def test_a_withdrawal_lifts_the_limits_once_and_leaves_the_operators_next_ratio(start_du, start_agent, rapp_side):
    du = start_du()
    agent = start_agent(ocudu(du, max_ratio=80) + cgroup(du))
    rapp_side.apply(1, rb=10)
    rapp_side.apply(2, state="full", rb=275, withdrawn=True)
    until(lambda: 35 < busiest_slot(du) <= 40)
    assert quota(du) is None
    agent.kill()
    send_ratio(du, 50)
    agent.start()
    until(lambda: agent.log.count("applied the withdrawal") == 2)
    assert rapp_side.report()["applied"] == 2
    assert max(busiest_slot(du) for _ in range(3)) <= 25


@pytest.mark.parametrize(
    ("setup", "settings", "cause"),
    [
        ({"declares_slice": False, "capped": False}, {}, "declares no slice with plmn 00101, sst 1 and no sd"),
        ({"sd": 1, "capped": False}, {"sd": "000002"}, "declares no slice with plmn 00101, sst 1 and sd 000002"),
        ({}, {"prbs": 32}, "likely cause is that ocudu.prbs is wrong: it says 32"),
        ({"cells": 2, "capped": False}, {}, "the DU has 2 cells"),
    ],
    ids=["undeclared slice", "wrong sd", "wrong prbs", "second cell"],
)
def test_a_cap_that_does_not_bind_is_not_acknowledged(start_du, start_agent, rapp_side, setup, settings, cause):
    du = start_du(**setup)
    agent = start_agent(ocudu(du, **settings))
    rapp_side.report(lambda report: report["rb_used"] > 30)
    rapp_side.send(1, rb=10)
    until(lambda: "budget 1 is not applied" in agent.log and cause in agent.log)
    assert cause in rapp_side.report(lambda report: "breach" in report)["breach"]
    assert 1 not in rapp_side.applied


def test_a_cap_that_binds_too_low_is_named(start_du, start_agent, rapp_side):
    du = start_du()
    agent = start_agent(ocudu(du, prbs=106))
    rapp_side.apply(1, rb=40)
    until(lambda: "ocudu.prbs is wrong: it says 106" in agent.log)


def test_a_cap_below_the_operators_minimum_still_binds(start_du, start_agent, rapp_side):
    du = start_du(min_ratio=50)
    start_agent(ocudu(du, min_ratio=50))
    rapp_side.report(lambda report: report["rb_used"] > 30)
    rapp_side.apply(1, rb=10)
    assert busiest_slot(du) <= 10


def test_uplink_traffic_is_reported_and_capped(start_du, start_agent, rapp_side):
    du = start_du(traffic="ul", ues=1)
    start_agent(ocudu(du))
    report = rapp_side.report(lambda report: report["rb_used"] > 30)
    assert (report["rb_ul"], report["rb_dl"] < 5, report["backlog"] > 1e6) == (report["rb_used"], True, True)
    rapp_side.apply(1, rb=10)
    assert 5 < rapp_side.report()["rb_ul"] <= 10


def test_an_fdd_cell_reports_prbs_estimated_from_its_rates(start_du, start_agent, rapp_side):
    du = start_du(fdd=True, ues=1)
    start_agent(ocudu(du))
    rapp_side.report(lambda report: report["rb_used"] > 45)
    rapp_side.apply(1, rb=20)
    assert rapp_side.report()["rb_used"] == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize("layer", ["json", "sched", "sched_ue"])
def test_metrics_that_are_switched_off_are_named_and_give_no_report(start_du, start_agent, rapp_side, layer):
    du = start_du(off=(layer,), capped=False)
    agent = start_agent("timeout = 3\n" + ocudu(du))
    until(lambda: "no report" in agent.log and f".enable_{layer} in the DU" in agent.log)
    assert not any(report["rb_used"] for report in rapp_side.reports)


def test_cpu_that_is_not_measured_is_named_and_left_out(start_du, start_agent, rapp_side):
    du = start_du(off=("app_usage",), capped=False)
    agent = start_agent(ocudu(du))
    until(lambda: "metrics.layers.enable_app_usage" in agent.log)
    assert "cpu_used" not in rapp_side.report()


def test_no_budget_exceeds_the_cell(start_du, start_agent, serve):
    du = start_du(capped=False)
    rapp = serve("period = 0.1\n[sites.lab]\ncapacity = { rb = 100, cpu = 600, ue = 50 }")
    start_agent(ocudu(du))
    until(lambda: rapp.metric("ddrf_enb_budget", resource="rb"))
    rapp.await_decisions(10)
    assert rapp.metric("ddrf_enb_budget", resource="rb") == 51


def test_the_others_are_planned_around_a_du_whose_cap_does_not_bind(start_du, start_agent, serve):
    sound, unbound = start_du("sound"), start_du("unbound", declares_slice=False)
    rapp = serve("period = 0.5\n[sites.lab]\ncapacity = { rb = 70, cpu = 600, ue = 50 }")
    first = start_agent(ocudu(sound), "a")
    until(lambda: "applied" in first.log)  # if the other were first, it would hold all of the CPU for ever
    start_agent(ocudu(unbound), "b")
    until(lambda: rapp.metric("ddrf_enb_alert", enb="b", alert="over_budget"))
    until(lambda: 10 < busiest_slot(sound) <= 70 - 45)
    assert "declares no slice" in until(lambda: rapp.http.get("/api/v1/sites/lab/budgets").json()[1]["breach"])


def test_a_starved_du_is_shown_and_gets_cpu_until_it_stops(start_du, start_agent, rapp_side, serve, write):
    du = start_du(capped=False)
    terms = [{"coefficient": 25}, {"load": "rb", "coefficient": 0.1}]  # far too little
    model = write("low.json", {"format": 1, "form": "linear", "terms": terms})
    settings = f'period = 0.2\nheadroom = false\nmodel = "{model}"\n[sites.lab]\n'
    agent = start_agent(ocudu(du) + cgroup(du))
    # The rApp would see the true CPU of a DU that has no quota yet, and never starve it.
    rapp_side.send(1, rb=51, cpu=20)
    assert rapp_side.report(lambda report: report.get("starved"))["throttled"] > 0.1
    rapp = serve(settings + "capacity = { rb = 51, cpu = 200, ue = 9 }")

    def has_recovered():
        return not any(report["starved"] or not report["applied"] for report in rapp_side.reports[-8:])

    until(has_recovered, timeout=120)
    # The stand-in's quota is a plain file, which is empty for a moment at each write.
    assert until(lambda: quota(du)) > rapp_side.report()["cpu_used"] > 31
    assert rapp.metric("ddrf_enb_alert", alert="starved") == 0
    assert "the eNB is starved of CPU: it ran into its quota" in agent.log


def sweep(du, folder, *flags):
    (folder / "agent.toml").write_text('site = "lab"\nenb = "a"\n' + ocudu(du, max_ratio=90))
    command = [*DDRF, "profile", "sweep", "--config", folder / "agent.toml", "-o", folder / "samples.csv", *flags]
    return Process(command, folder / "sweep.log").start()


def samples(folder):
    path = folder / "samples.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def test_a_sweep_steps_the_ratio_and_gives_the_du_its_own_back(start_du, tmp_path, cleanup):
    du = start_du()
    until(lambda: busiest_slot(du) > 30)
    process = sweep(du, tmp_path, "--ratios", "20,40,60", "--seconds", "0.1")
    cleanup(process.kill)
    assert process.process.wait(60) == 0, process.log
    assert [float(row["rb"]) for row in samples(tmp_path)] == pytest.approx([10, 20, 30], rel=0.2)
    assert "ratio  40%:  2 UE" in process.log
    until(lambda: 40 <= busiest_slot(du) <= 45)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda number: number.name)
def test_an_interrupted_sweep_keeps_its_samples_and_puts_the_ratio_back(start_du, tmp_path, cleanup, number):
    du = start_du()
    process = sweep(du, tmp_path, "--ratios", ",".join(map(str, range(10, 60))), "--seconds", "0.3")
    cleanup(process.kill)
    until(lambda: samples(tmp_path))
    process.process.send_signal(number)
    assert process.process.wait(30) == 1
    assert f"has the {len(samples(tmp_path))} samples that were taken" in process.log
    until(lambda: 40 <= busiest_slot(du) <= 45)
