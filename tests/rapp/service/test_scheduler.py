import json
import time
from contextlib import closing
from functools import partial
from threading import Event

import pytest

from ddrf_profiling import load_model
from ddrf_rapp.control import controller, steering
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.messages import Report
from ddrf_rapp.service import runner
from ddrf_rapp.service.inbox import MAX_INBOX
from ddrf_rapp.service.scheduler import Scheduler
from ddrf_rapp.service.site_settings import SiteSettings
from ddrf_rapp.service.store import Retention, Store
from ddrf_rapp.tasks import Tasks
from tests.support.processes import until


class Fleet:
    """Sites on a real scheduler and store. `sent` has each budget, with the site's stored state at that moment."""

    def __init__(self, store, tasks):
        self.store, self.tasks, self.runners, self.sent = store, tasks, {}, []
        self.scheduler = Scheduler(self.runners, store)

    def add(self, rb=100, **settings):
        name = f"s{len(self.runners)}"
        given = SiteSettings(capacity={"rb": rb, "cpu": 600, "ue": 50}, **{"period": 0.1, "headroom": False} | settings)
        wake = partial(self.scheduler.wake, name)
        site = self.runners[name] = runner.SiteRunner(
            name, given, {None: load_model()}, self.store, lambda: self, wake, 0
        )
        site.inbox.sink_up()
        return site

    def send(self, site, budgets):
        self.sent += [(site, budget, self.store.load(site)) for budget in budgets.values()]

    def find_all(self, site):
        self.runners[site].inbox.found_all()

    def start(self):
        self.tasks.start("scheduler", self.scheduler.run, self.scheduler.interrupt)


@pytest.fixture
def fleet(tmp_path):
    with closing(Store(tmp_path, Retention(5))) as store, Tasks() as tasks:
        yield Fleet(store, tasks)


@pytest.fixture
def hang(monkeypatch):
    """Plans hang on sites of 1 RB or a million, until the second event is set. They fail on sites of 2."""
    real, hanging, release = controller.make_decision, Event(), Event()

    def troubled(request):
        if request.room.site.rb in (1, 10**6):
            hanging.set()
            release.wait()
        return real(request) if request.room.site.rb != 2 else 1 / 0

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
    until(lambda: sum(sound.counts.decisions) >= 3 and all(each.counts.failures >= 3 for each in broken))
    with slow.lock:
        for index in range(10_000):
            report(slow, f"new-{index}")
    assert sum(slow.counts.decisions) == sum(huge.counts.decisions) == 0
    assert slow.counts.rejected["mqtt", "overflow"] == 10_000 - MAX_INBOX // 2
    assert len(slow.status().enbs) == 256
    assert "ZeroDivisionError" in broken[0].recent_summary().problems[0]
    hang[1].set()
    until(lambda: sum(huge.counts.decisions) and huge.counts.missed_periods)


def test_a_plan_that_an_operator_has_overtaken_is_not_sent(fleet, hang):
    site = fleet.add(10**6)
    report(site)
    fleet.start()
    assert hang[0].wait(30)
    site.act(lambda controller: steering.freeze(controller, real_time()), "a test")
    hang[1].set()
    until(lambda: sum(site.counts.decisions) >= 3)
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
    assert all(json.loads(state)["holdings"]["a"]["budget"]["seq"] == budget.seq for _, budget, state in fleet.sent)


def test_growth_does_not_wait_for_the_next_period(fleet):
    site = fleet.add(period=1000, settle=0.05)
    report(site, "a", 100)
    fleet.start()
    until(lambda: fleet.sent)
    report(site, "b", 100)
    site.act(steering.resume, "a test")
    until(lambda: len(fleet.sent) == 2)
    site.inbox.delivered("a", fleet.sent[-1][1].seq)
    until(lambda: len(fleet.sent) == 3)
    assert [budget.rb for _, budget, _ in fleet.sent] == [100, 50, 50]
    assert sum(site.counts.decisions) == 2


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
    assert site.status().summary.budget.rb == (60 if pinned else 100)
    release.set()


def test_a_site_whose_forecast_fails_takes_no_other_of_its_batch_with_it(fleet, monkeypatch):
    real = controller.estimate
    monkeypatch.setattr(controller, "estimate", lambda all_: [1 / each.capacity.rb for each in all_] and real(all_))
    sound, broken, other = sites = [fleet.add(rb, period=60) for rb in (100, 0, 100)]
    for site in sites:
        report(site)
    fleet.scheduler.start()
    assert fleet.scheduler.serve_a_batch()
    assert [site for site, _, _ in fleet.sent] == [sound.name, other.name]
    assert [site.counts.failures for site in sites] == [0, 1, 0]
    assert "ZeroDivisionError" in broken.stages.failure


def test_the_text_of_a_recent_summary_is_kept_until_there_is_news(fleet):
    site = fleet.add(period=1000)
    report(site)
    fleet.scheduler.start()
    text = site.recent_summary().json
    assert site.recent_summary().json is text
    assert json.loads(text)["decided_at"] is None
    fleet.scheduler.serve_a_batch()
    assert json.loads(site.recent_summary().json)["decided_at"] == site.stages.decided_at > 0
    site.stages.fail(ZeroDivisionError())
    assert "ZeroDivisionError" in json.loads(site.recent_summary().json)["problems"][0]
    site.act(lambda controller: steering.freeze(controller, real_time()), "a test")
    assert json.loads(site.recent_summary().json)["mode"] == "frozen"
