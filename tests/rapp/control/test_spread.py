"""Budgets against the spread of each eNB's likely load, and the ceilings of eNBs that keep to their CPU."""

import random
from dataclasses import replace

import numpy as np
import pytest

from ddrf_policies import Resources, allocate
from ddrf_policies.internal import Scenarios, divide, request_of, site_policy
from ddrf_profiling import load_model
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator import CpuLaw, read_trace
from ddrf_simulator.internal import carried_rbs
from tests.support.loop import Loop
from tests.support.sites import enb, paper_site, site


def by_spread(given, rbs=None):
    """`rbs` has a row for each of the equally likely scenarios. Without it, the demand is certain."""
    request = request_of(given)
    # Twice the same, since a single scenario would be divided as a known demand.
    rbs = request.load[[0, 0]] if rbs is None else np.array(rbs, dtype=float)
    scenarios = Scenarios(np.array(np.broadcast_arrays(rbs, request.load[1])), np.full(rbs.shape, 1 / len(rbs)))
    return divide(replace(request, scenarios=scenarios), site_policy("ddrf-fill")).grant.amounts.each()


def jittering(loop, periods, **demands):
    draw = random.Random(1)
    for _ in range(periods):
        loop.period(**{name: each | {"rb": each["rb"] * draw.uniform(0.7, 1.3)} for name, each in demands.items()})
        yield loop.budgets


def carried_with_a_certain_demand(profile):
    """By the spread and by DDRF, for each site and eNB."""
    sites = [paper_site(seed, profile=profile) for seed in range(20)]
    sites = [given._replace(enbs=[each._replace(ue=min(each.ue, each.rb)) for each in given.enbs]) for given in sites]
    ours = [carried_rbs(given, by_spread(given)) for given in sites]
    exact = [carried_rbs(given, [budget.amounts for budget in allocate(given).budgets]) for given in sites]
    return np.array(ours), np.array(exact)


@pytest.mark.parametrize("profile", [(0.3, 1.0, 1.0), (0.6, 1.0, 1.0), (1.0, 1.0, 0.6)])
def test_a_certain_demand_gets_what_ddrf_gives_it(profile):
    ours, exact = carried_with_a_certain_demand(profile)
    assert (abs(ours - exact) <= 2).all()
    assert ours.sum(axis=1) == pytest.approx(exact.sum(axis=1), rel=0.02)


def test_where_cpu_is_short_a_certain_demand_carries_as_much_as_under_ddrf_on_average():
    # The last UEs that fit may be other eNBs', so single sites differ. The loop divides a steady demand by DDRF itself.
    ours, exact = carried_with_a_certain_demand((1.0, 0.85, 1.0))
    assert ours.sum() == pytest.approx(exact.sum(), rel=0.02)


def test_of_two_enbs_with_one_mean_the_rarely_busy_one_gets_less():
    rbs = [(30, 120), (30, 0), (30, 0), (30, 0)]
    steady, bursty = by_spread(site(40, 600, 20, enb("a", 30), enb("b", 30)), rbs)
    assert (steady.rb, bursty.rb) == (30, 10)


def test_weights_minimums_maximums_and_priorities_hold_under_a_varying_load():
    terms = {"a": {"weight": 3}, "c": {"min": {"rb": 40}, "weight": 0.01}, "d": {"max": {"rb": 5}}}
    loop = Loop(rb=125, cpu=2000, ue=8, headroom=True, enbs=terms)
    for budgets in jittering(loop, 30, **{name: {"rb": 200} for name in "abcd"}):
        assert sum(budget.rb for budget in budgets.values()) == 125
        assert [budgets[name].rb for name in "abcd"] == pytest.approx([60, 20, 40, 5], rel=0.1)
    assert "weight" in loop.budgets["a"].reason

    loop = Loop(cpu=60, headroom=True, enbs={"b": {"priority": 1}})
    for budgets in jittering(loop, 10, a={"rb": 20}, b={"rb": 20}):
        assert (budgets["a"].state, budgets["b"].rb > 0) == ("suspended", True)


def test_without_headroom_nobody_gets_more_than_it_has_asked_for():
    for budgets in jittering(Loop(rb=500, headroom=False), 20, a={"rb": 20}, b={"rb": 50}):
        assert budgets["a"].rb <= 26
        assert budgets["b"].rb <= 65


@pytest.mark.parametrize("headroom", [True, False])
def test_only_an_enb_that_keeps_to_its_cpu_gets_rbs_that_its_cpu_does_not_cover(headroom):
    loop = Loop(rb=200, cpu=100, ue=20, headroom=headroom)
    for budgets in jittering(loop, 20, a={"rb": 80, "keeps_to_cpu": True}, b={"rb": 80}):
        uncovered = {name: CpuLaw().cpu(each.rb, each.ue, 10) > each.cpu + 0.01 for name, each in budgets.items()}
        assert uncovered == {"a": headroom, "b": False}


@pytest.mark.parametrize(
    ("name", "capacity"), [("nokia18_hourly", (700, 1400, 500)), ("colosseum_site", (150, 530, 50))]
)
def test_the_loop_carries_more_than_a_planned_split_on_a_site_short_of_cpu(data, name, capacity):
    experiment = Experiment(read_trace(data / "traces" / f"{name}.csv"), load_model())
    ours, planned = (run_policy(experiment, Resources(*capacity), p).summary() for p in ("ddrf-fill", "planned"))
    assert ours.carried > planned.carried + 0.02
