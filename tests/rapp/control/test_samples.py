"""What reports say of demand and of CPU."""

import numpy as np
import pytest
from pydantic import ValidationError

from ddrf_policies import Resources
from ddrf_profiling import load_model
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.samples import sample_of
from ddrf_simulator import CpuLaw
from tests.support.loop import Loop


def reading(budget, **fields):
    cost = load_model().cost(10)
    return sample_of(Report(time=0, mcs=10, **fields), cost, cost, budget, shared_cpu=False)


def test_use_is_scaled_up_for_the_ues_that_had_no_slot():
    assert reading(Resources(40, 100, 1), rb_used=9.3, ue=4).rb == pytest.approx(40)


@pytest.mark.parametrize(("used", "capped"), [(18, False), (19.5, True), (20, True)])
def test_use_near_the_budget_is_only_a_lower_bound(used, capped):
    assert reading(Resources(20, 100, 4), rb_used=used, ue=2, ue_used=2).rb_is_censored == capped


@pytest.mark.parametrize("prbs", [45, 80, None])
def test_guesses_at_a_hidden_demand_stay_within_the_cell_and_end_when_it_shows(prbs):
    loop, cell = Loop(rb=100), {"ue": 1, "ue_used": 1, "prbs": prbs}
    for _ in range(20):
        loop.period(a=cell | {"rb_used": loop.rbs.get("a", 5), "backlog": 1e6})
    assert loop.rbs["a"] == (prbs or 100)
    assert loop.site.demands.load[0, 0] <= 1.1 * (prbs or 100)
    assert 30 < loop.period(6, a=cell | {"rb_used": 30, "backlog": 0})["a"] <= 33


def test_a_budget_near_a_noisy_use_does_not_swing():
    loop, draw, seen = Loop(headroom=True), np.random.default_rng(0), []
    for _ in range(100):
        wanted = {"a": draw.normal(45, 1), "b": draw.normal(80, 2)}
        used = {name: {"rb_used": min(rb, loop.rbs.get(name, 50)), "ue_used": 2} for name, rb in wanted.items()}
        seen.append(loop.period(**used)["a"])
    assert min(seen[10:]) >= 42


def test_every_report_of_a_period_counts():
    loop = Loop(rb=100, cpu=400, ue=30, headroom=True)
    for _ in range(10):
        for rb in [45] * 9 + [4]:
            loop.time += 1
            loop.report("a", rb=rb)
            loop.report("b", rb=90)
        loop.time -= loop.settings.period
        loop.period()
    assert loop.rbs == {"a": 41, "b": 59}


def test_an_idle_cell_needs_no_mcs_and_keeps_the_cost_that_it_had():
    loop = Loop()
    loop.period(3, a={"rb": 60, "mcs": 20}, b=90)
    assert loop.period(7, a={"rb": 0, "ue": 0, "mcs": None}, b=90) == {"a": 1, "b": 90}
    assert loop.budgets["a"].cpu == pytest.approx(CpuLaw().cpu(1, 1, 20))
    with pytest.raises(ValidationError, match="mcs is missing"):
        Report.from_json('{"time": 0, "rb_used": 3, "ue": 1, "mcs": null}')


def test_cpu_above_the_model_is_budgeted_before_anybody_starves():
    loop = Loop()
    loop.period(40, a={"rb": 40, "rb_used": 40, "cpu_used": 60})  # the model says 49.27
    assert 60 <= loop.budgets["a"].cpu <= 62
    assert loop.site.members["a"].cpu.residual == pytest.approx(60 - 49.27)
    loop.period(60, a={"rb": 40, "rb_used": 40, "cpu_used": 45})
    assert loop.budgets["a"].cpu == pytest.approx(49.27)


def test_an_enb_that_meets_its_quota_in_bursts_is_seldom_starved():
    loop, starved = Loop(), []
    for _ in range(600):
        starved.append(bool(loop.budgets) and loop.budgets["a"].cpu < 1.15 * 49)
        loop.period(a={"rb": 40, "rb_used": 40, "cpu_used": 49, "starved": starved[-1], "throttled": 0.2 * starved[-1]})
    assert 1 <= sum(starved) <= 4
