"""A DU with real-time threads, which no quota binds, and a cgroup that takes that priority away."""

import os
import subprocess

import pytest

from ddrf_rapp.agent import cgroup
from tests.rapp.agent.setup import busiest_slot

ADVICE = "set shared_cpu = true for the site, or remove [cgroup]"


@pytest.fixture
def go_real_time(stand_in, tmp_path, monkeypatch):
    """As in OCUDU, the main thread keeps the normal policy, and only a worker is SCHED_FIFO."""
    monkeypatch.setattr(cgroup, "PROC", tmp_path / "proc")

    def done():
        for thread, name, policy in [(70, "odu", os.SCHED_OTHER), (71, "pool (0) a", os.SCHED_FIFO)]:
            folder = tmp_path / f"proc/70/task/{thread}"
            folder.mkdir(parents=True)
            fields = ["S", *["0"] * 37, str(policy), *["0"] * 11]
            (folder / "stat").write_text(f"{thread} ({name}) {' '.join(fields)}\n")
        (stand_in.cgroup / "cgroup.procs").write_text("69\n70\n")  # 69 has just ended
        stand_in.real_time = True

    return done


def test_the_kernels_own_files_show_a_real_time_process_in_a_cgroup_below(tmp_path, cleanup):
    child = subprocess.Popen(["cat"], stdin=subprocess.PIPE)
    cleanup(child.communicate)
    (tmp_path / "below").mkdir()
    (tmp_path / "below/cgroup.procs").write_text(f"{child.pid}\n")
    watch = cgroup.RealTimeWatch(tmp_path)
    watch.look()
    assert not watch.found
    try:
        os.sched_setscheduler(child.pid, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        pytest.skip("this user may not grant real-time priority")
    watch.look(at_once=True)
    assert watch.found


def test_a_cpu_limit_that_cannot_bind_is_not_claimed_and_the_cap_is_still_sent(stand_in, host, go_real_time, caplog):
    go_real_time()
    host.start()
    host.send(1, rb=10, cpu=20)
    report = host.report(lambda report: report.breach)
    assert report.applied == 0
    assert ADVICE in report.breach
    assert ADVICE in caplog.text
    assert busiest_slot(stand_in) == 10
    host.apply(2, rb=10, cpu=20, limits=["rb"])
    assert host.report().breach is None
    assert caplog.text.count("a CPU quota cannot bind them") == 1


def test_a_claim_is_taken_back_when_real_time_threads_appear(host, go_real_time):
    host.start()
    host.apply(1)
    go_real_time()
    host.until(lambda: host.limits.applied == 0)


def test_a_real_time_du_is_starved_when_it_misses_slots(stand_in, host, go_real_time):
    go_real_time()
    host.start()
    assert host.report().starved is False
    stand_in.crowded = True
    assert host.report(lambda report: report.starved).throttled is None


@pytest.mark.parametrize(("runtime", "warnings"), [(0, 1), (950_000, 0)])
def test_a_cgroup_without_real_time_runtime_is_named_once(stand_in, host, caplog, runtime, warnings):
    (stand_in.cgroup / "cpu.rt_runtime_us").write_text(f"{runtime}\n")
    host.start(command=True)
    host.apply(1)
    assert caplog.text.count("cpu.rt_runtime_us is 0") == warnings
