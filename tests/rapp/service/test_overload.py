"""More sites than the process can serve, on a virtual clock on which each decision takes a tenth of a second."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from ddrf_rapp.control import clock, controller
from ddrf_rapp.control.deciding import make_decision
from ddrf_rapp.control.messages import Announcement, Report
from ddrf_rapp.service.store import Retention, Store
from tests.support.fleet import Fleet

SITES = 100


@pytest.fixture
def overloaded(tmp_path, monkeypatch):
    now = [1000.0]

    def slowly(situation):
        now[0] += 0.1
        return make_decision(situation)

    monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: now[0], monotonic=lambda: now[0]))
    monkeypatch.setattr(controller, "make_decision", slowly)
    with closing(Store(tmp_path, Retention(5))) as store:
        fleet = Fleet(store, None)
        for index in range(SITES):
            site = fleet.add(rb=20 if index >= SITES - 5 else 100, period=3, stale_after=1e6)
            site.inbox.report("a", Report(time=now[0], rb=50, ue=1, mcs=1))
        fleet.scheduler.start()
        for _ in range(24):
            assert fleet.scheduler.serve_a_batch()
        yield fleet, now


def test_a_cut_goes_out_before_any_other_site_is_decided(overloaded):
    fleet, now = overloaded
    fleet.sent.clear()
    asked = now[0]
    fleet.runners["s50"].inbox.capacity(Announcement(rb=10, cpu=600, ue=50))
    fleet.scheduler.serve_a_batch()
    assert [(site, budget.rb) for site, budget, _ in fleet.sent] == [("s50", 10)]
    assert now[0] - asked == pytest.approx(0.1)


def test_congested_sites_are_served_most_often_and_calm_ones_still_are(overloaded):
    fleet, _ = overloaded
    decisions = [fleet.count(site, "decisions") for site in fleet.runners.values()]
    assert min(decisions[-5:]) > max(decisions[:-5]) >= min(decisions[:-5]) >= 3


def test_it_says_that_it_cannot_keep_up_until_it_can(overloaded):
    fleet, now = overloaded
    assert "cannot keep up" in fleet.scheduler.problem
    now[0] += 60
    assert fleet.scheduler.problem is None
