"""On shared cores, a cap lasts only for as long as the rApp renews it."""

import time
from types import SimpleNamespace

import pytest

from ddrf_rapp.agent import budget as budget_module
from tests.rapp.agent.setup import busiest_slot
from tests.support.agent import ocudu
from tests.support.processes import until

LEASED = {"rb": 40, "limits": ["rb"], "fallback": {"rb": 51, "after": 60}}


@pytest.fixture
def clock(monkeypatch):
    """The steady clock by which budgets age."""
    steady = SimpleNamespace(now=0.0)
    monkeypatch.setattr(budget_module, "time", SimpleNamespace(time=time.time, monotonic=lambda: steady.now))
    return steady


def test_a_cap_that_is_not_renewed_falls_back_until_the_next_budget(stand_in, host, clock, caplog):
    host.start(command=True)
    host.apply(1, **LEASED)
    clock.now = 59
    host.apply(2, **LEASED)
    clock.now = 118
    assert 35 < host.report().rb_used <= 40
    clock.now = 119
    host.turn()
    assert host.limits.applied == 2
    report = host.report()
    assert (report.applied, report.rb_used > 45) == (2, True)
    host.apply(3, **LEASED)
    assert busiest_slot(stand_in) == 40
    assert host.runs == ["40 rb", "51 rb", "40 rb"]
    assert caplog.text.count("budget 2 was not renewed within 60 s") == 1


def test_a_renewal_is_acknowledged_in_one_turn_and_keeps_the_frames(host):
    host.start(command=True)
    host.apply(1, **LEASED)
    host.send(2, reason="Another sentence.", **LEASED)
    host.turn()
    assert host.limits.applied == 2
    assert host.limits.du.meter.read()["rb_used"] > 35
    assert host.runs == ["40 rb"]


@pytest.mark.parametrize(
    ("retained", "age", "waited", "rb"),
    [
        (True, 50, 0, 40),
        (True, 50, 10, 51),
        (True, -500, 60, 51),  # a sender whose clock is ahead gains no time
        (False, 500, 59, 40),  # and one whose clock is behind loses none while it lives
    ],
)
def test_only_a_retained_budget_is_as_old_as_its_time(host, clock, retained, age, waited, rb):
    host.start(command=True)
    host.send(1, retained, time=time.time() - age, **LEASED)
    clock.now = waited
    host.until(lambda: host.limits.applied == 1)
    assert host.runs == [f"{rb} rb"]


@pytest.mark.parametrize(("max_ratio", "afterwards"), [(100, 100), (90, 90)])
def test_an_agent_that_is_stopped_lifts_a_leased_cap(stand_in, start_agent, rapp_side, max_ratio, afterwards):
    agent = start_agent(ocudu(stand_in, max_ratio=max_ratio))
    rapp_side.apply(1, **LEASED, time=time.time())
    assert (stand_in.max_ratio, agent.stop(), stand_in.max_ratio) == (80, 0, afterwards)


def test_an_agent_that_finds_a_stale_budget_at_the_broker_never_sends_its_cap(stand_in, start_agent, rapp_side):
    rapp_side.send(1, **LEASED)
    until(lambda: rapp_side.enbs.budgets)
    start_agent(ocudu(stand_in))
    until(lambda: 1 in rapp_side.applied)
    assert {command["max_prb_policy_ratio"] for command in stand_in.commands} == {100}
