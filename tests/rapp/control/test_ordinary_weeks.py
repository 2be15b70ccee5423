"""An outage, a weekend, a daily spike and an idle night, each as it was recorded and at other steps."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ddrf_rapp import simulate
from ddrf_simulator import read_trace

CASES = Path(__file__).with_name("cases")
REAL = {"use_only": True, "rigid": True}
CONDUCTS = pytest.mark.parametrize("conduct", [{}, REAL], ids=["ideal", "real"])


def case(name, finer=1, seconds=None, rows=None):
    """`finer` splits each step into so many, with 2% of noise. `seconds` plays the same rows that far apart."""
    trace = read_trace(CASES / f"{name}.csv")
    rb, ue, mcs = (each[:rows].repeat(finer, axis=0) for each in (trace.rb, trace.ue, trace.mcs))
    rb = rb * np.random.default_rng(0).normal(1, 0.02 * (finer > 1), rb.shape)
    times = trace.seconds[0] + (seconds or trace.step_seconds / finer) * np.arange(len(rb))
    return replace(trace, times=list(map(str, times)), rb=rb, ue=ue, mcs=mcs, seconds=times)


def budgets(trace, capacity, enb, resource="rb", **conduct):
    table = simulate(trace, capacity, **conduct).table
    return np.array(table[resource]).reshape(trace.rb.shape)[:, trace.enbs.index(enb)]


@CONDUCTS
@pytest.mark.parametrize(("finer", "seconds"), [(1, None), (6, None), (1, 10)], ids=["hours", "minutes", "seconds"])
def test_an_outage_is_not_learnt_as_usual(finer, seconds, conduct):
    trace = case("outage", finer, seconds, rows=64)
    a_day_later = np.flatnonzero(trace.rb[:, 0] == 0) + 24 * finer
    assert budgets(trace, (100, 400, 30), "a", **conduct)[a_day_later].min() >= 40


@CONDUCTS
@pytest.mark.parametrize(("finer", "seconds"), [(1, None), (4, None), (1, 10)], ids=["hours", "minutes", "seconds"])
def test_the_usual_day_has_no_say_on_a_weekend(finer, seconds, conduct):
    trace = case("weekend", finer, seconds, rows=7 * 24)
    assert budgets(trace, (120, 600, 30), "office", **conduct)[5 * 24 * finer :].min() >= 14


@pytest.mark.parametrize("finer", [1, 4], ids=["hours", "minutes"])
def test_a_spike_that_comes_every_day_is_foreseen_by_the_sixth(finer):
    noon = (5 * 24 + 12) * finer
    assert budgets(case("daily_spike", finer), (120, 600, 30), "school")[noon : noon + finer].min() >= 30


@pytest.mark.parametrize("use_only", [False, True])
@pytest.mark.parametrize("seconds", [10, 300, 3600])
def test_a_cell_with_many_ues_and_few_rbs_has_a_slot_for_each_while_nothing_is_short(seconds, use_only):
    slots = budgets(case("many_ues", seconds=seconds), (100, 250, 60), "meters", "ue", rigid=True, use_only=use_only)
    assert slots[8:].min() >= 40


@pytest.mark.parametrize(("finer", "seconds"), [(1, None), (3, 10)], ids=["minutes", "seconds"])
def test_a_cell_with_no_mcs_and_no_rbs_is_idle(finer, seconds):
    assert simulate(case("idle_no_mcs", finer, seconds), (100, 300, 20)).carried >= 0.95
