"""Which of a budget's amounts are limits, and that each is applied by itself."""

import pytest

from tests.rapp.agent.setup import busiest_slot, quota


@pytest.mark.parametrize("restart", [False, True])
def test_shared_cores_lift_the_agents_own_quota(stand_in, host, restart):
    host.start(command=True)
    host.apply(1, rb=10)
    assert quota(stand_in) == 150
    if restart:
        host.start(command=True)
    host.apply(2, rb=10, cpu=5, limits=["rb"])  # below both idle_cpu and its use
    assert quota(stand_in) is None
    assert stand_in.max_ratio == 21
    assert host.runs == ["10 rb,cpu,ue", "10 rb"]
    assert [host.report().breach for _ in range(4)] == [None] * 4
    host.apply(3, cpu=120)
    assert quota(stand_in) == 120


@pytest.mark.parametrize("had_its_own", [False, True])
def test_shared_cores_and_their_withdrawal_leave_the_operators_quota(stand_in, host, had_its_own):
    host.start()
    if had_its_own:
        host.apply(1)
    (stand_in.cgroup / "cpu.max").write_text("300000 100000\n")
    host.start()
    host.apply(2, limits=["rb"])
    host.apply(3, withdrawn=True)
    assert quota(stand_in) == 300


def test_on_shared_cores_missed_slots_show_starvation(stand_in, host):
    host.start()
    host.apply(1, limits=["rb"])
    assert host.report().starved is False
    stand_in.crowded = True
    assert host.report(lambda report: report.starved).throttled is None


def test_the_slice_gets_its_own_ratio_back_when_rbs_are_no_limit(stand_in, host):
    host.start()
    host.apply(1, rb=10)
    host.apply(2, rb=10, limits=["cpu"])
    assert stand_in.max_ratio == 100
    assert quota(stand_in) == 150


def test_the_cap_and_the_command_do_not_wait_for_a_quota_that_cannot_be_written(stand_in, host, tmp_path, caplog):
    folder = tmp_path / "no-cpu-controller"
    folder.mkdir()
    host.start(command=True, cgroup=folder)
    host.send(1, rb=10, cpu=30)
    report = host.report(lambda report: report.breach)
    assert report.applied == 0
    assert "no cgroup with a CPU quota that can be written" in report.breach
    assert f"budget 1 is not applied: {folder} is no cgroup" in caplog.text
    assert busiest_slot(stand_in) == 10
    (folder / "cpu.max").write_text("max 100000\n")
    host.until(lambda: host.limits.applied == 1)
    assert host.runs == ["10 rb,cpu,ue"]


def test_the_command_does_not_wait_for_a_refused_cap_but_a_cut_of_cpu_does(stand_in, host, caplog):
    host.start(command=True)
    host.apply(1)
    stand_in.refusal = "RRM policy ratio remote command procedure failed to be applied by the DU"
    host.send(2, rb=10, cpu=70)
    host.until(lambda: "OCUDU refused" in caplog.text)
    assert host.runs[-1] == "10 rb,cpu,ue"
    assert quota(stand_in) == 150
    assert host.limits.applied == 1
