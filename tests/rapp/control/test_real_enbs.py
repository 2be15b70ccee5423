"""The loop with eNBs that behave as real DUs do: a cell of some size, a backlog, limits that fail, and starvation."""

import pytest

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import UNLIMITED
from ddrf_profiling import load_model
from ddrf_rapp.control import steering
from tests.support.loop import Loop


def shown(loop, name):
    return next(enb for enb in loop.status().enbs if enb.id == name)


def test_no_budget_or_pin_exceeds_the_cell_and_the_others_get_the_rest():
    loop = Loop(headroom=True)
    assert loop.period(3, a={"rb": 10}, b=10) == {"a": 50, "b": 50}
    assert loop.period(a={"rb": 11, "prbs": 24}, b=10) == {"a": 24, "b": 76}
    with pytest.raises(InputError, match="only 24 PRBs"):
        steering.pin(loop.site, loop.now, "a", rb=25, cpu=None, ue=1, until=1e6)


def test_a_wide_cell_gets_at_least_one_percent_of_its_prbs():
    assert Loop().period(a={"rb": 0, "prbs": 273}) == {"a": 2}


@pytest.mark.parametrize(("used", "backlog", "grows"), [(20, 900, False), (20, 1e6, True), (17, 1e6, True)])
def test_the_backlog_tells_a_capped_cell_from_a_satisfied_one(used, backlog, grows):
    loop = Loop(forecast=False)
    loop.period(a=20)
    assert (loop.period(a={"rb_used": used, "ue_used": 2, "backlog": backlog})["a"] > 23) == grows


def test_the_longer_a_cell_stays_at_one_cap_the_more_it_is_taken_to_want():
    loop = Loop(headroom=True)
    wanted = []
    for _ in range(2):
        loop.period(15, a={"rb_used": 10, "ue_used": 2, "backlog": 1e6})
        wanted.append(shown(loop, "a").demand.rb)
    assert wanted[1] > 1.3 * wanted[0]


def test_a_cell_that_we_cut_is_still_taken_to_want_what_it_last_showed():
    loop = Loop()
    loop.period(8, a={"rb_used": 30, "ue_used": 2, "backlog": 0})
    loop.period(5, a={"rb_used": 10, "ue_used": 2, "backlog": 1e6})
    assert shown(loop, "a").demand.rb >= 30


def test_a_hidden_demand_may_exceed_the_cell_if_only_some_of_its_ues_are_admitted():
    loop = Loop(ue=2)
    loop.period(30, a={"rb_used": 15, "ue": 4, "ue_used": 2, "backlog": 1e6, "prbs": 25})
    assert shown(loop, "a").demand.rb >= 45


def test_a_steady_cell_of_light_ues_gets_its_slots_although_a_neighbour_varies():
    loop = Loop(cpu=105, headroom=True)
    for rb in [80, 90] * 15:
        loop.period(a={"rb": 3, "ue": 5}, b=rb)
    assert loop.budgets["a"].ue == 5


def check_that_b_stops_and_is_called_back(loop, other):
    loop.announce(Resources(UNLIMITED, 40, UNLIMITED))
    loop.period(10, a=other)
    assert loop.budgets["b"].state == "suspended"
    loop.announce(Resources(UNLIMITED, 75, UNLIMITED))
    assert loop.period(2, a=other)["b"] >= 1


def test_a_stopped_cell_is_called_back_once_the_ues_that_it_last_had_would_fit():
    loop = Loop(rb=None, ue=None, cpu=200, headroom=True)
    other = {"rb": 1, "ue": 1, "prbs": 50}
    for ue in [9, 12, 10] * 8 + [3]:
        loop.period(a=other, b=other | {"ue": ue})
    check_that_b_stops_and_is_called_back(loop, other)


def test_a_cell_that_was_stopped_while_silent_is_not_kept_out_by_its_old_ues():
    loop = Loop(rb=None, ue=None, cpu=200)
    other = {"rb": 1, "ue": 1, "prbs": 50}
    loop.period(a=other, b=other | {"ue": 10})
    loop.period(10, a=other)
    check_that_b_stops_and_is_called_back(loop, other)


def test_a_capped_cell_whose_ues_and_mcs_have_settled_has_no_margin_for_them():
    loop = Loop(rb=None, ue=None, cpu=100, headroom=True)
    capped = {"rb_used": 10, "backlog": 1e6, "prbs": 100}
    for ue, mcs in [(1, 5), (5, 25)] * 4 + [(1, 5)] * 24:
        loop.period(a=capped | {"ue": ue, "mcs": mcs}, b={"rb": 90, "prbs": 100})
    budget = loop.budgets["a"]
    assert budget.cpu == pytest.approx(load_model().cost(5).of(budget.rb, 1), abs=0.5)


def test_a_steady_cell_takes_two_more_rbs_although_a_neighbour_varies():
    loop = Loop(rb=12, headroom=True, enbs={"a": {"weight": 0.1}})
    for rb in [11, 12] * 4:
        loop.period(a=15, b=rb)
    assert loop.rbs["a"] == 1
    for rb in [8.9, 9] * 20:
        loop.period(a=15, b=rb)
    assert loop.rbs["a"] == 3


def test_use_is_not_scaled_up_for_ues_that_were_admitted_without_a_slot():
    loop = Loop(forecast=False, ue=1)
    loop.period(a=40)
    assert loop.period(a={"rb_used": 18.5, "ue": 4, "ue_used": 4, "backlog": 0}) == {"a": 20}


@pytest.mark.parametrize("says_so", [True, False])
def test_the_others_are_planned_around_an_enb_whose_limit_does_not_hold(says_so):
    loop = Loop(forecast=False)
    loop.period(a=90, b=90)
    beyond = {"rb": 90, "rb_used": 80} | ({"breach": "no such slice"} if says_so else {})
    assert loop.period(a=beyond, b=90) == {"a": 50, "b": 20 if says_so else 50}
    assert loop.period(a=beyond, b=90) == {"a": 50, "b": 20}
    assert (shown(loop, "a").alerts, "a is above its budget" in shown(loop, "b").reason) == (["over_budget"], True)
    assert loop.period(a={"rb": 90, "rb_used": 50}, b=90) == {"a": 50, "b": 50}


def test_nobody_grows_into_what_another_uses_beyond_its_budget():
    loop = Loop(forecast=False)
    loop.period(a=30, b=60, c=10)
    loop.period(obey=False, a={"rb": 30, "rb_used": 60, "breach": "?"}, b=20, c=20)
    assert loop.rbs == {"a": 30, "b": 20, "c": 10}
    assert loop.acknowledge("b")["c"].rb == 20


@pytest.mark.parametrize("used", [100, 130])
def test_nobody_is_stopped_for_anothers_broken_limit(used):
    loop = Loop(forecast=False)
    loop.period(a=90, b=90)
    assert loop.period(3, a={"rb": 90, "rb_used": used, "breach": "?"}, b=90) == {"a": 50, "b": 1}


def run_rigid(loop, periods, idle, per_rb, **others):
    """`a` schedules all its RBs whatever its CPU. Returns whether it starved in each period."""
    starved = []
    for _ in range(periods):
        rb, cpu = (loop.budgets["a"].rb, loop.budgets["a"].cpu) if loop.budgets else (0, 1000)
        starved.append((need := idle + per_rb * rb) > cpu)
        signs = {"starved": starved[-1], "throttled": float(starved[-1])}
        loop.period(a={"rb": 40, "rb_used": rb, "cpu_used": min(need, cpu) if rb else None} | signs, **others)
    return starved


def test_a_starved_enb_gets_more_cpu_until_it_stops_and_keeps_it():
    loop = Loop()
    assert run_rigid(loop, 3, idle=90, per_rb=0.3) == [False, True, True]
    assert shown(loop, "a").alerts[-1] == "starved"
    assert not any(run_rigid(loop, 300, idle=90, per_rb=0.3)[3:])
    assert (loop.rbs, "starved" in shown(loop, "a").alerts) == ({"a": 40}, False)
    assert 102 < loop.budgets["a"].cpu < 102 * 1.3
    assert "above the model, since it has needed more" in shown(loop, "a").reason


def test_where_cpu_is_short_a_starved_enb_gets_fewer_rbs_and_nobody_is_suspended():
    loop = Loop(cpu=95)
    assert not any(run_rigid(loop, 60, idle=35, per_rb=1.0, b=5)[-30:])
    assert (0 < loop.rbs["a"] < 25, loop.budgets["b"].state != "suspended") == (True, True)
    assert all(budget.state != "suspended" for _, budget in loop.sent)


def test_a_hopeless_enb_does_not_suspend_its_neighbour():
    loop = Loop(cpu=95)
    assert all(run_rigid(loop, 30, idle=500, per_rb=0, b=5)[1:])
    assert loop.rbs == {"a": 1, "b": 1}


def test_missed_slots_alone_buy_little_cpu_for_an_enb_that_leaves_its_own_unused():
    loop = Loop()
    loop.period(20, a={"rb": 40, "rb_used": 40, "cpu_used": 30, "starved": True, "missed_slots": 0.5})
    assert loop.budgets["a"].cpu == pytest.approx(49.27)


@pytest.mark.parametrize("fault", [{"applied": 0}, {"rb_used": 90, "breach": "no such slice"}], ids=["deaf", "unbound"])
def test_an_enb_that_is_planned_around_is_not_said_to_be_frozen(fault):
    loop = Loop()
    loop.period(3, a=90, b=10)
    loop.period(5, obey=False, a={"rb": 90} | fault, b=90)
    assert "a" in loop.site.decision.fixed
    assert loop.status().enbs[0].reason == "The site is short of RBs. Gets 50 of 90 RBs."


def test_an_enb_that_a_crowd_has_stopped_returns_within_24_periods():
    loop = Loop(cpu=300, ue=None)
    calm = {name: {"rb": 20, "ue": 5} for name in "abcd"}
    loop.period(10, **calm)
    assert loop.period(2, **calm | {"a": {"rb": 20, "ue": 200}})["a"] == 0
    del calm["a"]
    assert loop.period(24, **calm)["a"] > 0


def test_enbs_that_measure_half_of_the_default_models_cpu_are_budgeted_by_that():
    loop = Loop(cpu=200, ue=None)
    real = (26.55 + 2.8 + 0.325 * 25 + 3.46 * 4) / 2
    measuring = {name: {"rb": 25, "ue": 4, "cpu_used": real} for name in "abcd"}
    assert loop.period(5, **measuring) == dict.fromkeys("abcd", 25)
    assert all(real < budget.cpu < real + 10 for budget in loop.budgets.values())
