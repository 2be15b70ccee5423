"""An overbooked cap lasts only for as long as the rApp renews it."""

import time
from types import SimpleNamespace

import pytest

from ddrf_rapp.agent import inbox
from tests.rapp.agent.setup import busiest_slot
from tests.support.agent import ocudu
from tests.support.processes import until

OVERBOOKED = {"rb": 40, "limits": ["rb"], "fallback": {"rb": 10, "after": 60}}


@pytest.fixture
def clock(monkeypatch):
    """The steady clock by which budgets age."""
    steady = SimpleNamespace(now=0.0)
    monkeypatch.setattr(inbox, "time", SimpleNamespace(time=time.time, monotonic=lambda: steady.now))
    return steady


def test_a_cap_that_is_not_renewed_falls_back_until_the_next_budget(stand_in, host, clock, caplog):
    host.start(command=True)
    host.apply(1, **OVERBOOKED)
    clock.now = 59
    host.apply(2, **OVERBOOKED)
    clock.now = 118
    assert host.report().rb_used > 35
    clock.now = 119
    host.turn()
    assert host.limits.applied == 2
    report = host.report()
    assert (report.applied, report.rb_used) == (2, 10)
    host.apply(3, **OVERBOOKED)
    assert busiest_slot(stand_in) == 40
    assert host.runs == ["40 rb", "10 rb", "40 rb"]
    assert caplog.text.count("budget 2 was not renewed within 60 s") == 1


def test_a_renewal_is_acknowledged_in_one_turn_and_keeps_the_frames(host):
    host.start(command=True)
    host.apply(1, **OVERBOOKED)
    host.send(2, reason="Another sentence.", **OVERBOOKED)
    host.turn()
    assert host.limits.applied == 2
    assert host.limits.du.meter.read()["rb_used"] > 35
    assert host.runs == ["40 rb"]


@pytest.mark.parametrize(
    ("retained", "age", "waited", "rb"),
    [
        (True, 50, 0, 40),
        (True, 50, 10, 10),
        (True, -500, 60, 10),  # a sender whose clock is ahead gains no time
        (False, 500, 59, 40),  # and one whose clock is behind loses none while it lives
    ],
)
def test_only_a_retained_budget_is_as_old_as_its_time(host, clock, retained, age, waited, rb):
    host.start(command=True)
    host.send(1, retained, time=time.time() - age, **OVERBOOKED)
    clock.now = waited
    host.until(lambda: host.limits.applied == 1)
    assert host.runs == [f"{rb} rb"]


@pytest.mark.parametrize(("fallback", "prbs"), [(50, 40), (0, 1)])
def test_a_fallback_neither_raises_the_cap_nor_silences_the_cell(stand_in, host, fallback, prbs):
    host.start()
    host.apply(1, retained=True, time=0, rb=40, fallback={"rb": fallback, "after": 60})
    assert busiest_slot(stand_in) == prbs


def test_an_agent_that_finds_a_stale_budget_at_the_broker_never_sends_its_cap(stand_in, start_agent, rapp_side):
    rapp_side.send(1, **OVERBOOKED)
    until(lambda: rapp_side.enbs.budgets)
    start_agent(ocudu(stand_in))
    until(lambda: 1 in rapp_side.applied)
    assert {command["max_prb_policy_ratio"] for command in stand_in.commands} == {21}
