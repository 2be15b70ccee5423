import time
from contextlib import closing, nullcontext
from threading import Event

import pytest

from ddrf_rapp.control import controller, demand, steering
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.messages import Report
from ddrf_rapp.service import runner
from ddrf_rapp.service.history import Search
from ddrf_rapp.service.inbox import MAX_INBOX
from ddrf_rapp.service.store import Retention, Store
from ddrf_rapp.tasks import Tasks
from tests.support.fleet import Fleet
from tests.support.processes import until


@pytest.fixture
def fleet(tmp_path):
    with closing(Store(tmp_path, Retention(5))) as store, Tasks() as tasks:
        yield Fleet(store, tasks)


@pytest.fixture
def hang(monkeypatch):
    """Plans hang on sites of 1 RB or a million, until the second event is set. They fail on sites of 2."""
    real, hanging, release = controller.make_decision, Event(), Event()

    def troubled(request):
        if request.capacity.site.rb in (1, 10**6):
            hanging.set()
            release.wait()
        return real(request) if request.capacity.site.rb != 2 else 1 / 0

    monkeypatch.setattr(controller, "make_decision", troubled)
    yield hanging, release
    release.set()


def report(site, enb="a", rb=10):
    site.inbox.report(enb, Report(time=time.time(), rb=rb, ue=1, mcs=1))


def test_a_site_that_hangs_or_fails_delays_no_other_and_a_flood_is_bounded(fleet, hang):
    slow, *_ = [fleet.add(1, policy="mmf") for _ in range(3)]
    huge, sound = fleet.add(10**6), fleet.add(3)
    broken = [fleet.add(2, policy=policy) for policy in ("mmf", "ddrf-fill")]
    report(huge)
    fleet.start()
    until(lambda: fleet.count(sound, "decisions") >= 3)
    until(lambda: all(fleet.count(each, "decision_failures") >= 3 for each in broken))
    with slow.lock:
        for index in range(10_000):
            report(slow, f"new-{index}")
    assert fleet.count(slow, "decisions") == fleet.count(huge, "decisions") == 0
    assert fleet.count(slow, "rejected_messages", adapter="mqtt", reason="overflow") == 10_000 - MAX_INBOX // 2
    until(lambda: len(slow.status().enbs) == 256)
    assert "ZeroDivisionError" in broken[0].status().summary.problems[0]
    hang[1].set()
    until(lambda: fleet.count(huge, "decisions") and fleet.count(huge, "missed_periods"))


def test_a_plan_that_an_operator_has_overtaken_is_not_sent(fleet, hang):
    site = fleet.add(10**6)
    report(site)
    fleet.start()
    assert hang[0].wait(30)
    site.act(lambda site: steering.freeze(site, real_time()), "a test")
    hang[1].set()
    until(lambda: fleet.count(site, "decisions") >= 3)
    assert not fleet.sent


def test_sites_share_writes_and_each_budget_is_stored_before_it_is_sent(fleet, monkeypatch):
    save, writes = fleet.store.save, []
    monkeypatch.setattr(fleet.store, "save", lambda states: writes.extend([states] * bool(states)) or save(states))
    for _ in range(70):
        report(fleet.add())
    fleet.start()
    until(lambda: len(fleet.sent) == 70)
    assert [len(states) for states in writes] == [16, 16, 16, 16, 6]
    assert {site for site, _, _ in fleet.sent} == fleet.runners.keys()
    assert all(state.books.holdings["a"].budget.seq == budget.seq for _, budget, state in fleet.sent)


def test_growth_does_not_wait_for_the_next_period(fleet):
    site = fleet.add(period=1000, settle=0.05)
    report(site, "a", 100)
    fleet.start()
    until(lambda: fleet.sent)
    report(site, "b", 100)
    site.act(lambda site: steering.resume(site, real_time()), "a test")
    until(lambda: len(fleet.sent) == 2)
    site.inbox.delivered("a", fleet.sent[-1][1].seq)
    until(lambda: len(fleet.sent) == 3)
    assert [budget.rb for _, budget, _ in fleet.sent] == [100, 50, 50]
    assert fleet.count(site, "decisions") == 2


@pytest.mark.parametrize("trouble", ["hangs", "fails"])
@pytest.mark.parametrize("pinned", [False, True])
def test_without_a_plan_budgets_are_sent_again_and_growth_goes_on_unless_overruled(fleet, monkeypatch, trouble, pinned):
    site, release, asked = fleet.add(policy="mmf", forecast=False, settle=1000), Event(), Event()
    report(site, "a", 90), report(site, "b", 10)
    fleet.start()
    until(lambda: len(fleet.sent) == 2)
    report(site, "b", 90)
    until(lambda: len(fleet.sent) == 3)
    monkeypatch.setattr(
        controller, "make_decision", lambda _: (asked.set(), trouble == "hangs" and release.wait(), 1 / 0)
    )
    assert asked.wait(30)
    if pinned:
        site.act(lambda c: steering.pin(c, real_time(), "b", 5, None, 1, time.time() + 60), "a test")
    site.inbox.applied("a", fleet.sent[2][1].seq)
    site.inbox.sink_up()
    until(lambda: not site.inbox.must_resend and len(fleet.sent) >= 5)
    with site.lock:  # so that the step which has sent them is over
        assert site.status().summary.budget.rb == (60 if pinned else 100)
    release.set()


def test_a_site_whose_forecast_fails_takes_no_other_of_its_batch_with_it(fleet, monkeypatch):
    real = demand.forecast
    sound, broken, other = sites = [fleet.add(rb, period=60) for rb in (100, 0, 100)]
    monkeypatch.setattr(demand, "forecast", lambda site: 1 / site.capacity.rb and real(site))
    for site in sites:
        report(site)
    fleet.scheduler.start()
    assert fleet.scheduler.serve_a_batch()
    assert [site for site, _, _ in fleet.sent] == [sound.name, other.name]
    assert [fleet.count(site, "decision_failures") for site in sites] == [0, 1, 0]
    assert "ZeroDivisionError" in broken.status().summary.problems[0]


def test_a_site_can_be_read_while_its_store_hangs(fleet, monkeypatch):
    site, writing, release = fleet.add(), Event(), Event()

    class Stall(nullcontext):
        def __enter__(self):
            writing.set()
            release.wait()

    report(site)
    fleet.start()
    until(lambda: site.status().summary.budget.rb == 10)
    monkeypatch.setattr(fleet.store, "_lock", Stall())
    report(site, "b")
    assert writing.wait(30)
    try:
        assert (site.status().enbs[0].id, site.report(0).carried) == ("a", 1)
        assert until(lambda: fleet.store.history(site.name, Search(1)))
    finally:
        release.set()


def test_a_long_period_does_not_leave_the_status_old(fleet, monkeypatch):
    monkeypatch.setattr(runner, "_STATUS_SECONDS", 0.05)
    site = fleet.add(period=1000)
    fleet.start()
    until(lambda: site.status().summary.decided_at)
    report(site)
    until(lambda: site.status().enbs)
    site.act(lambda site: steering.freeze(site, real_time()), "a test")
    assert site.status().summary.mode == "frozen"
