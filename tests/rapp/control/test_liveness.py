"""No eNB stays stuck, flaps, is forgotten, or loses every tie."""

import random
import signal

import numpy as np
import pytest

from ddrf_policies import Resources
from ddrf_profiling import load_model
from ddrf_rapp.control import notices, steering
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator import CpuLaw, Trace
from ddrf_simulator.hardware import Load
from tests.support.loop import Loop
from tests.support.processes import until


def run(steps, capacity, use_only=False, law=None, headroom=True, **enbs):
    """Each eNB is a function from the step to its RBs, UEs and MCS."""
    loads = np.array([[load(step) for load in enbs.values()] for step in range(steps)], dtype=float)
    trace = Trace([str(step) for step in range(steps)], list(enbs), *loads.transpose(2, 0, 1))
    settings = LoopSettings(capacity=Resources(*capacity)._asdict(), headroom=headroom)
    return run_policy(
        Experiment(trace, load_model(), law, use_only, settings=settings), settings.capacity.amounts, settings.policy
    )


def shown(loop):
    return {enb.id: enb for enb in loop.status().enbs}


@pytest.mark.parametrize("headroom", [True, False])
@pytest.mark.parametrize(
    ("capacity", "wanted", "fair"),
    [
        ((100, 600, 20), (50, 3), 50),
        ((546, 900, 20), (273, 1), 273),
        ((200, 600, 6), (60, 6), 30),
        ((200, 110, 20), (50, 3), 33),
    ],
    ids=["RBs", "many RBs", "UE slots", "CPU"],
)
def test_an_idle_enb_that_reports_only_use_reaches_its_share_within_8_periods(capacity, wanted, fair, headroom):
    def busy(step):
        return 2 * capacity[0], 6, 15 + step % 2

    outcome = run(
        60, capacity, True, None, headroom, a=lambda step: (*wanted, 15) if step >= 40 else (0, 0, 15), b=busy
    )
    assert outcome.carried[48:, 0].min() >= 0.8 * fair


def test_a_source_that_counts_only_admitted_ues_gets_its_slots_within_8_periods():
    loop = Loop(rb=200, ue=16, headroom=True)
    for step in range(28):
        budget = loop.budgets["a"].amounts if loop.budgets else Resources(0, 0, 0)
        carried = CpuLaw().carry(Load(*((80, 8) if step >= 20 else (10, 1)), 10), budget)
        loop.period(a={"rb_used": carried.rb, "ue": carried.ue}, b={"rb": 90 + step % 2, "ue": 30})
    assert CpuLaw().carry(Load(80, 8, 10), loop.budgets["a"].amounts).rb >= 0.8 * 80


def test_an_enb_whose_rbs_cost_more_than_the_model_says_is_not_stuck_at_its_cpu():
    outcome = run(30, (200, 600, 20), True, CpuLaw(per_rb=0.6), False, a=lambda step: (60 if step >= 10 else 1, 1, 15))
    assert outcome.carried[18:, 0].mean() >= 0.8 * 60


def test_no_dead_band_holds_a_small_enb_far_below_its_demand():
    loop = Loop()
    loop.period(8, a=3)
    for step in range(8):
        loop.period(a={"rb": 5, "mcs": 10 + step % 2})
    assert loop.rbs["a"] >= 4


def suspensions(outcome):
    running = outcome.budgets.any(axis=2)
    return np.flatnonzero((running[:-1] & ~running[1:]).any(axis=1))


def test_an_enb_at_the_edge_of_admission_is_stopped_once():
    outcome = run(
        240, (100, 66.5, 20), a=lambda _: (20, 1, 10), b=lambda step: (20, 1, 12 if step > 8 and step // 2 % 2 else 8)
    )
    assert len(suspensions(outcome)) == 1


@pytest.mark.parametrize("half_cycle", [3, 7, 20, 35, 50])
def test_however_its_mcs_moves_no_enb_is_suspended_three_times_in_120_periods(half_cycle):
    def moving(step):
        return 20, 1, 12 if step > 8 and step % (half_cycle + 4) < 4 else 8

    times = suspensions(run(400, (100, 66.5, 20), a=lambda _: (20, 1, 10), b=moving))
    assert len(times) >= 1
    assert (times[2:] - times[:-2] > 120).all()


@pytest.fixture
def stopped():
    """`b` was suspended when the CPU fell, and has reported nothing since."""
    loop = Loop(headroom=True)
    loop.period(3, a=20, b=20)
    loop.announce(Resources(100, 60, 50))
    assert loop.period(a=20, b=20)["b"] == 0
    return loop


def give_room(loop, periods=1):
    loop.announce(Resources(100, 600, 50))
    return loop.period(periods, a=20)["b"]


def test_it_returns_only_after_a_pause_and_says_so(stopped):
    assert give_room(stopped, 4) == 0
    assert "it fits again, and returns once it has for 5 periods" in shown(stopped)["b"].reason
    assert stopped.period(a=20)["b"] >= 20


@pytest.mark.parametrize("says_offline", [False, True])
@pytest.mark.parametrize("restart", [None, "with its store", "without"])
def test_an_enb_that_stopped_when_told_to_is_called_back(stopped, says_offline, restart):
    if says_offline:
        stopped.offline("b")
    stopped.period(30, a=20)
    assert (shown(stopped)["b"].state, shown(stopped)["b"].alerts) == ("suspended", [])
    if restart:
        stopped.saved = stopped.saved if restart == "with its store" else None
        stopped.restart()
        stopped.announce(Resources(100, 60, 50))
        for name, budget in stopped.budgets.items():
            notices.found(stopped.site, name, budget, stopped.now)
        assert stopped.period(30, a=20)["b"] == 0
    assert give_room(stopped) > 0


def test_one_that_does_not_come_back_raises_an_alert_and_can_be_released(stopped):
    stopped.period(10, a=20)
    give_room(stopped, 3)
    assert shown(stopped)["b"].alerts == []
    stopped.period(6, a=20)
    assert shown(stopped)["b"].alerts == ["silent"]
    steering.release(stopped.site, stopped.now, "b")
    assert stopped.period(10, a=20) == {"a": 100, "b": 0}
    assert list(shown(stopped)) == ["a"]


def test_a_stopped_enb_that_an_operator_releases_is_not_called_back(stopped):
    stopped.period(10, a=20)
    steering.release(stopped.site, stopped.now, "b")
    assert give_room(stopped, 20) == 0
    assert list(shown(stopped)) == ["a"]


def test_an_enb_with_nothing_is_not_overtaken_by_others_that_keep_moving():
    loop = Loop(rb=1000, cpu=200, ue=50, forecast=False, settle=15)
    loop.period(obey=False, a=600, b=10)
    for step in range(6):
        loop.period(obey=False, a=10 if step % 2 else 600, b=600 if step % 2 else 10, c=5)
    assert loop.rbs.get("c") == 5


@pytest.mark.parametrize("jitter", [0, 1])
@pytest.mark.parametrize(
    ("count", "load", "capacity"),
    [(3, (30, 2), (200, 600, 4)), (7, (30, 2), (400, 900, 10)), (3, (4, 1), (7, 600, 9)), (2, (30, 2), (200, 90, 9))],
)
def test_equals_take_slow_turns(count, load, capacity, jitter):
    draw = random.Random(0)
    enbs = {f"e{index}": lambda _: (*load, 15 + jitter * draw.random()) for index in range(count)}
    outcome = run(400, capacity, **enbs)
    assert np.ptp(outcome.by_enb()) <= 0.1
    assert np.diff(outcome.budgets[:, :, 2], axis=0).any(axis=1).sum() <= 400 / 20 + 2


def test_rbs_that_no_ue_can_use_go_to_a_neighbour():
    outcome = run(20, (40, 600, 3), a=lambda _: (30, 2, 15), b=lambda _: (30, 2, 15))
    assert outcome.summary().carried >= 0.65


MINIMUMS = "[sites.s]\ncapacity = { rb = 100, cpu = 600, ue = 50 }\n" + "".join(
    f"[sites.s.enbs.{name}]\nmin = {{ rb = {rb} }}\n" for name, rb in {"a": 70, "b": 70, "c": 500}.items()
)
SHORTFALL = "sites.s: the minimums need 640 RB (c 500, a 70, b 70), which is 540 more than the site's 100"


def test_config_check_warns_of_minimums_that_cannot_fit(ddrf, write):
    result = ddrf("config", "check", write("s.toml", MINIMUMS))
    assert (result.status, SHORTFALL in result.err) == (0, True)
    cpu = ddrf("config", "check", write("s.toml", MINIMUMS.replace("rb = 100, cpu = 600", "rb = 700, cpu = 200")))
    assert "need 298.03 CPU (c 192.51, a 52.76, b 52.76), which is 98.03 more" in cpu.err
    assert not ddrf("config", "check", write("s.toml", MINIMUMS.replace("rb = 100", "rb = 640"))).err


def test_the_start_and_a_reload_warn_of_them_too(serve):
    rapp = serve(MINIMUMS)
    assert SHORTFALL in rapp.log
    rapp.config.write_text(MINIMUMS.replace("500", "400"))
    rapp.process.send_signal(signal.SIGHUP)
    until(lambda: "the minimums need 540 RB" in rapp.log)


def test_use_is_read_against_the_budget_that_a_slow_enb_may_still_have():
    loop = Loop(forecast=False)
    loop.period(obey=False, a=17)
    loop.period(obey=False, a=25)
    loop.time += 2  # it never acknowledges, and has yet to apply the 25 RBs
    loop.report("a", rb_used=17, ue_used=2)
    assert loop.period(obey=False)["a"] > 25


def test_so_are_its_ues():
    loop = Loop(forecast=False)
    loop.period(obey=False, a={"rb": 20, "ue": 3})
    loop.period(obey=False, a={"rb": 20, "ue": 6})
    loop.time += 2
    loop.report("a", rb_used=10, ue=3)
    loop.period(obey=False)
    assert loop.budgets["a"].ue >= 6


def test_an_enb_is_not_stopped_by_a_first_budget_that_could_not_be_stored():
    loop = Loop(cpu=10)
    loop.store_works = False
    assert loop.period(a=5) == {}
    loop.store_works = True
    assert loop.period(a=5) == {"a": 0}
