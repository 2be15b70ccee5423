import random
from pathlib import Path

import pytest

from ddrf_policies import Resources, allocate
from ddrf_policies.internal import capacity_of
from ddrf_profiling import CpuModel, load_model
from ddrf_rapp.control.messages import RejectedError, Report
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator import read_trace, synthetic_trace
from tests.support.loop import Loop
from tests.support.sites import enb, site


@pytest.mark.parametrize("headroom", [False, True])
def test_the_same_input_changes_nothing_after_the_first(headroom):
    loop = Loop(headroom=headroom)
    assert loop.period(100, a=80, b=70, c=5) == {"a": 48, "b": 47, "c": 5}
    assert len(loop.sent) == 3


def test_jitter_changes_few_budgets_and_steady_demand_gets_exactly_the_policys_answer():
    loop, draw = Loop(), random.Random(0)
    for _ in range(100):
        loop.period(**{name: rb + draw.randint(-1, 1) for name, rb in {"a": 80, "b": 30, "c": 9}.items()})
    assert len(loop.sent) <= 9
    loop.period(6, a=80, b=31, c=10)
    expected = allocate(site(100, 600, 50, enb("a", 80), enb("b", 31), enb("c", 10)))
    assert [budget.amounts for budget in loop.budgets.values()] == [budget.amounts for budget in expected.budgets]


@pytest.mark.parametrize(
    "glitch", [{"rb": 0}, {"rb": 0, "ue": 0, "mcs": 0}, {"rb": 1e6}, {"rb": 20, "ue": 65535}, {"rb": 20, "mcs": 31}]
)
def test_one_zero_or_wild_report_takes_nobodys_budget(glitch):
    loop = Loop(cpu=125)
    loop.period(5, a=20, b=90)
    loop.period(a=glitch, b=90)
    loop.period(5, a=20, b=90)
    assert len(loop.sent) == 2


def test_a_leap_or_a_fall_is_believed_once_confirmed():
    loop = Loop()
    loop.period(5, a=5, b=95)
    assert loop.period(2, a=400, b=95) == {"a": 50, "b": 50}
    assert loop.period(6, a=0, b=95) == {"a": 1, "b": 95}


def test_the_load_from_before_a_confirmed_leap_has_no_say_in_the_forecast():
    loop = Loop()
    loop.period(20, a=5)
    assert (loop.period(a=60), loop.period(a=60)) == ({"a": 5}, {"a": 60})


def test_an_idle_enb_keeps_its_minimum_and_is_served_within_one_decision():
    loop = Loop(enbs={"a": {"min": {"rb": 10, "ue": 2}}})
    loop.period(20, a={"rb": 0, "ue": 0}, b=200)
    assert (loop.budgets["a"].rb, loop.budgets["a"].ue) == (10, 2)
    assert loop.period(a=45, b=200)["a"] > 10


def test_headroom_goes_out_by_weight_up_to_each_maximum_with_its_cpu():
    loop = Loop(headroom=True, enbs={"a": {"max": {"rb": 10}}, "b": {"weight": 2}})
    assert loop.period(a=3, b=3, c=3) == {"a": 10, "b": 60, "c": 30}
    assert all(b.cpu >= enb("", 0).cost.of(b.rb, b.ue) for b in loop.budgets.values())
    assert sum(b.cpu for b in loop.budgets.values()) <= 600


def test_use_at_the_budget_raises_the_estimate_until_it_no_longer_is():
    loop = Loop()
    for demand in [5] * 5 + [60] * 25:
        loop.period(a={"rb_used": min(demand, loop.rbs.get("a", 5))})
    sent = len(loop.sent)
    assert 60 < loop.period(10, a={"rb_used": 60})["a"] <= 66
    assert len(loop.sent) == sent


def test_each_enb_may_have_its_own_model_and_report_both_directions():
    terms = [
        {"coefficient": 50},
        {"load": "rb_dl", "coefficient": 0.2},
        {"load": "rb_ul", "mcs": "mcs_ul", "coefficient": 0.1},
    ]
    models = {None: load_model(), Path("own"): CpuModel(format=1, form="own", terms=terms)}
    loop = Loop(rb=60, models=models, enbs={"a": {"model": "own"}})
    loop.period(a={"rb_dl": 80, "rb_ul": 20, "mcs_dl": 20, "mcs_ul": 8}, b=20)
    assert loop.budgets["a"].amounts == (40, pytest.approx(50 + 0.2 * 40 + 0.1 * 10 * 8), 2)
    assert loop.budgets["b"].cpu == pytest.approx(42.77)


def test_a_report_that_is_old_reordered_or_retained_from_long_ago_is_not_acted_on():
    loop = Loop()
    with pytest.raises(RejectedError, match="retained"):
        loop.controller.observe("a", Report(time=loop.time - 3600, rb=9, ue=1, mcs=1), loop.now, retained=True)
    loop.period(a=40)
    for age, cause in [(5, "newer report"), (3600, "3600 s old")]:
        with pytest.raises(RejectedError, match=cause):
            loop.report("a", rb=9, time=loop.time - age)
    assert loop.period() == {"a": 40}


def test_a_clock_that_stays_behind_is_believed_and_a_backlog_is_not():
    loop = Loop()
    for stamp in range(100, 300, 10):  # all at once
        with pytest.raises(RejectedError):
            loop.report("a", rb=9, time=stamp)
    with pytest.raises(RejectedError):
        loop.report("a", rb=30, time=loop.time - 500)
    assert loop.period(a={"rb": 30, "time": loop.time + 10 - 500}) == {"a": 30}


def test_one_stamp_from_the_future_does_not_block_later_reports():
    loop = Loop()
    loop.period(a={"rb": 30, "time": 1e10})
    assert loop.period(6, a=20) == {"a": 20}


@pytest.mark.parametrize(
    ("settings", "kind"), [({"max_enbs": 1}, "too_many_enbs"), ({"listed_only": True}, "unlisted")]
)
def test_membership_has_limits(settings, kind):
    loop = Loop(enbs={"a": {}}, **settings)
    loop.period(a=5)
    with pytest.raises(RejectedError) as refusal:
        loop.report("b", rb=5)
    assert refusal.value.kind == kind


def carried(trace, capacity, use_only=False, **settings):
    loop = LoopSettings(capacity=dict(zip(("rb", "cpu", "ue"), capacity, strict=True)), **settings)
    return run_policy(
        Experiment(trace, load_model(), use_only=use_only, settings=loop), loop.capacity.amounts, loop.policy
    ).summary()


@pytest.mark.parametrize(
    ("capacity", "reported", "use_only"),
    [
        ((100, 600, 50), 0.64, 0.60),
        ((200, 700, 70), 0.88, 0.84),
        ((150, 530, 50), 0.50, 0.46),
        ((700, 2000, 200), 0.99, 0.99),
    ],
)
def test_what_a_real_trace_carries(data, capacity, reported, use_only):
    trace = read_trace(data / "traces/colosseum_site.csv")
    ours, naive = carried(trace, capacity), carried(trace, capacity, forecast=False, headroom=False)
    assert ours.carried >= reported
    assert carried(trace, capacity, use_only=True).carried >= use_only
    assert ours.rb_changed_per_step <= naive.rb_changed_per_step / 2


def test_quotas_beat_a_planned_split_where_nothing_limits_the_ues(data):
    real = Experiment(read_trace(data / "traces/nokia18_hourly.csv"), load_model(), use_only=True, rigid=True)
    ours, planned = (run_policy(real, capacity_of(1500, 2600), each).summary() for each in ("ddrf-fill", "planned"))
    assert ours.on_time > planned.on_time > 0.8


def test_a_quiet_site_does_as_well_as_a_static_split():
    trace = synthetic_trace(8, 100)
    assert carried(trace, (400, 700, 80)).carried >= carried(trace, (400, 700, 80), policy="static").carried - 1e-3


def test_cpu_that_buys_no_more_units_is_shared_out():
    loop = Loop(rb=10, cpu=200, ue=4, headroom=True)
    loop.period(a=5, b=5)
    assert [budget.cpu for budget in loop.budgets.values()] == pytest.approx([100, 100], abs=0.1)


def test_a_budget_that_stays_is_shown_as_capped_when_its_cpu_falls_clearly_short():
    loop = Loop(policy="static", cpu=45)
    loop.period(a=40)
    assert loop.site.decision.targets["a"][::3] == ("capped", "This is its share under static. Gets 45 of 49 CPU.")
    loop = Loop()
    loop.period(a=40)
    loop.period(3, a={"rb": 40, "mcs": 11})
    assert (len(loop.sent), loop.site.decision.targets["a"].state) == (1, "full")


def test_a_budget_is_said_to_stay_only_where_it_is_not_its_share():
    loop = Loop(headroom=True)
    loop.period(a=80, b=70)
    loop.period(a=80, b=75)
    explained = loop.site.decision.targets["a"]
    assert explained.amounts.ue > explained.demand.ue
    assert explained.reason == "The site is short of RBs. Gets 50 of 80 RBs."

    loop = Loop()
    loop.period(a=10)
    loop.period(a=11)
    reason = loop.site.decision.targets["a"].reason
    assert reason == "Its demand has risen too little to move budgets for. Gets 10 of 11 RBs."


def test_one_more_ue_is_worth_moving_budgets_for():
    loop = Loop(cpu=900, headroom=False)
    loop.period(a=30, b=30)
    member = loop.site.members["a"]
    member.target = member.target._replace(amounts=Resources(30, 100.0, 2))  # so that CPU is not the reason
    loop.period(a={"rb": 30, "ue": 3}, b=30)
    assert loop.budgets["a"].ue == 3


def test_only_the_newest_cpu_samples_are_kept_in_order():
    loop = Loop()
    for count in range(1, 301):
        loop.period(**{name: {"rb_used": 1, "ue": 1, "cpu_used": count / 10} for name in "ab"})
    assert [each.cpu for each in loop.site.cpu_samples] == [count / 10 for count in range(51, 301) for _ in "ab"]


def test_the_dead_band_holds_back_no_cpu_because_spare_rbs_come_with_it(data):
    """Bursty eNBs on a site that has RBs to spare, and only just enough CPU."""
    assert carried(read_trace(data / "traces/colosseum_site.csv"), (700, 690, 200)).carried > 0.93


@pytest.mark.parametrize("seed", range(3))
def test_an_enb_that_lacks_only_ue_slots_is_not_kept_on_an_old_budget_of_one_rb(seed):
    """With one of its five UEs it can use 4 of the 20 RBs that it wants, however many spare RBs come with those."""
    loop, draw = Loop(rb=100, ue=2), random.Random(seed)
    loop.period(8, a={"rb": 1, "ue": 5}, b={"rb": 99, "ue": 1})
    assert loop.budgets["a"].rb == 1
    for _ in range(24):
        loop.period(a={"rb": 20 + draw.randint(0, 1), "ue": 5}, b={"rb": 10 + draw.randint(0, 1), "ue": 1})
    assert loop.budgets["a"].rb >= 4
