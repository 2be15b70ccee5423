"""Old messages, backups and lost stores never raise or free anything, and a stopped eNB can always be called back."""

import pytest

from ddrf_policies import Resources
from ddrf_rapp.control import notices, rollout, steering
from ddrf_rapp.control.messages import RejectedError
from ddrf_rapp.control.steering import outlook
from ddrf_rapp.terms import Capacity
from tests.support.loop import Loop


def rbs(count, cpu=600):
    return Resources(count, cpu, 50)


@pytest.fixture
def loop():
    loop = Loop()
    loop.period(2, a=90, b=90)
    return loop


@pytest.mark.parametrize(("old", "new"), [(None, None), (900, 950), (900, None), (None, 1500)])
@pytest.mark.parametrize("restart", [False, True])
def test_a_retained_capacity_does_not_beat_a_newer_one(loop, old, new, restart):
    loop.announce(rbs(100), retained=True, time=old)
    loop.announce(rbs(50), time=new)
    loop.period(a=90, b=90)
    if restart:
        loop.restart()
    loop.announce(rbs(100), retained=True, time=old)
    assert loop.period(2, a=90, b=90) == {"a": 25, "b": 25}
    assert loop.status().summary.capacity_in_doubt
    loop.announce(rbs(100), time=new and 2000)
    assert loop.period(2, a=90, b=90) == {"a": 50, "b": 50}
    assert not loop.status().summary.problems


def test_with_a_time_a_replay_changes_nothing_and_a_retained_rise_is_taken(loop):
    loop.announce(rbs(60), time=950)
    for replayed in (40, 100):
        loop.announce(rbs(replayed), time=900)
        assert loop.site.capacity.rb == 60
    loop.announce(rbs(120), retained=True, time=990)
    assert loop.site.capacity.rb == 120


def test_a_retained_capacity_without_a_time_still_cuts(loop):
    loop.announce(rbs(60))
    loop.announce(Resources(100, 300, 50), retained=True)
    assert loop.site.capacity == (60, 300, 50)


def test_a_lower_capacity_that_the_store_missed_is_read_back_from_the_budgets(loop):
    loop.store_works = False
    loop.announce(rbs(40))
    assert loop.period(a=90, b=90) == {"a": 20, "b": 20}
    loop.store_works = True
    loop.restart()
    for name, budget in loop.budgets.items():
        notices.found(loop.site, name, budget, loop.now)
    assert loop.period(3, a=90, b=90) == {"a": 20, "b": 20}


def test_the_budgets_capacity_cuts_although_a_backup_knows_it_as_one_that_the_settings_replaced(loop):
    loop.announce(rbs(40))
    loop.settings = loop.settings.model_copy(update={"capacity": Capacity(rb=120, cpu=600, ue=50)})
    loop.controller.configure(loop.settings, loop.site.models)
    assert loop.period(2, a=90, b=90) == {"a": 60, "b": 60}
    backup = loop.saved
    loop.announce(rbs(40))
    assert loop.period(a=90, b=90) == {"a": 20, "b": 20}
    loop.lose_store(backup)
    assert loop.period(6, a=90, b=90) == {"a": 20, "b": 20}


@pytest.mark.parametrize("every", [1, 2.5])
def test_a_replayed_offline_changes_nothing_while_its_enb_reports(loop, every):
    reported = loop.time
    for step in range(30):
        if step == 10:
            loop.offline("a")
        if loop.time + 10 - reported >= 10 * every:
            loop.report("a", rb=90)
            reported = loop.time
        loop.period(b=90)
    assert {(name, budget.rb) for name, budget in loop.sent} == {("a", 50), ("b", 50)}


def test_without_a_store_nobody_grows_until_the_sink_has_been_read(loop):
    held, loop.budgets = loop.budgets, {}
    loop.lose_store()
    assert notices.await_sink(loop.site)
    assert loop.period(20, b=100) == {}
    loop.restart()  # what was stored meanwhile does not pass for whole books
    assert notices.await_sink(loop.site)
    for name, budget in held.items():
        notices.found(loop.site, name, budget, loop.now)
    notices.sink_read(loop.site)
    assert loop.period(3, b=100).get("b", 50) == 50


def test_one_report_with_a_wrong_clock_shows_that_a_stopped_enb_never_acknowledges(loop):
    loop.announce(rbs(100, cpu=60))
    loop.period(obey=False, a=90, b=90)
    assert loop.budgets["b"].state == "suspended"
    loop.lose_store()
    loop.deliver(rollout.last_budgets(loop.site))
    with pytest.raises(RejectedError, match="old"):
        loop.report("b", rb=90, time=loop.time - 900)
    loop.period(3, obey=False, a=90)
    assert not any(loop.site.members["b"].holding.amounts)


def test_an_enb_whose_suspension_is_found_late_is_still_called_back(loop):
    loop.announce(rbs(100, cpu=60))
    loop.period(obey=False, a=90, b=90)
    held, loop.budgets = loop.budgets, {}
    loop.lose_store()
    notices.await_sink(loop.site)
    loop.period(a=90, b=90)
    loop.store_works = False
    for name, budget in held.items():
        notices.found(loop.site, name, budget, loop.now)
    notices.sink_read(loop.site)
    loop.announce(rbs(100))
    loop.offline("b")
    loop.period(10, a=90)
    loop.store_works = True
    assert loop.period(10, a=90)["b"] > 0


def test_seq_grows_when_store_and_broker_are_lost_soon_after_a_restart(loop):
    loop.restart()
    loop.period(2, a=90, b=10)
    highest = max(budget.seq for budget in loop.budgets.values())
    loop.budgets = {}
    loop.lose_store()
    loop.period(a=20, b=20)
    assert min(budget.seq for budget in loop.budgets.values()) > highest


@pytest.mark.parametrize("configured", [40, 100])
def test_a_backup_never_raises_the_capacity(configured):
    loop = Loop(rb=configured)
    loop.announce(rbs(100))
    loop.period(2, a=90, b=90)
    backup = loop.saved
    loop.announce(rbs(40))
    loop.period(2, a=90, b=90)
    loop.lose_store(backup)
    assert loop.period(5, a=90, b=90) == {"a": 20, "b": 20}


def test_a_freeze_from_a_backup_holds_what_is_in_force(loop):
    steering.freeze(loop.site, loop.now)
    backup = loop.controller.state()
    steering.resume(loop.site, loop.now)
    before = loop.period(3, a=10, b=60, c=30)
    loop.lose_store(backup)
    assert loop.period(5, a=90, b=90, c=90) == before
    assert before["c"] == 30


@pytest.mark.parametrize("field", [{"prbs": (50, 100)}, {"sender": ("du-1/ab", "du-1/cd")}])
def test_two_senders_under_one_id_raise_an_alert_and_one_restart_does_not(loop, field):
    ((name, values),) = field.items()
    for value in (values[0], values[0], values[1], values[1]):
        loop.period(a={"rb": 30, name: value}, b=10)
    assert loop.status().summary.alerts["two_senders"] == 0
    for value in values:
        loop.period(a={"rb": 30, name: value}, b=10)
    (problem,) = loop.status().summary.problems
    assert all(word in problem for word in ("report as a", *map(str, values)))
    loop.period(7, a={"rb": 30, name: values[1]}, b=10)
    assert loop.status().summary.alerts["two_senders"] == 0


@pytest.mark.parametrize("heard", [True, False], ids=["stored", "lost"])
def test_an_enb_is_called_back_although_a_restart_follows_its_one_acknowledgement(heard):
    loop = Loop(cpu=200, headroom=True)
    loop.period(3, a=90, b=90)
    loop.announce(rbs(100, cpu=60))
    loop.period(obey=False, a=90, b=90)
    (stopped,) = [name for name, rb in loop.rbs.items() if not rb]
    (running,) = loop.rbs.keys() - {stopped}
    notices.applied(loop.site, running, loop.budgets[running].seq, loop.now)
    if heard:
        loop.acknowledge(stopped)
    loop.restart()
    assert any(loop.site.members[stopped].holding.amounts) != heard
    loop.announce(rbs(100, cpu=100))
    assert loop.period(12, **{running: 90})[stopped] > 0


@pytest.mark.parametrize("says_so", [False, True])
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("way_out", ["resume", "withdraw", "withdraw first"])
def test_an_enb_that_stops_on_its_empty_budget_is_started_again(loop, way_out, restart, says_so):
    loop.offline("a")
    assert loop.period(3, b=90)["a"] == 0
    if way_out == "withdraw first":
        steering.withdraw(loop.site, loop.now)
    else:
        steering.freeze(loop.site, loop.now)
        loop.period(a=5, b=90)  # it is back, takes up the empty budget, and stops
        if says_so:
            loop.offline("a")
        loop.period(20, b=90)
    if restart:
        loop.saved = loop.controller.state()
        loop.restart()
    if way_out == "resume":
        steering.resume(loop.site, loop.now)
        assert loop.period(8, b=90)["a"] > 0
    else:
        steering.withdraw(loop.site, loop.now)
        assert rollout.last_budgets(loop.site)["a"].withdrawn


def test_the_empty_budgets_of_departed_enbs_are_cleared(loop):
    for index in range(40):
        loop.period(a=5, b=5, **{f"passing-{index}": 5})
        loop.offline(f"passing-{index}")
    assert len(loop.cleared) > 30
    loop.period(10, a=5, b=5)
    assert sorted(loop.cleared) == sorted(loop.budgets.keys() - {"a", "b"})


def test_the_capacity_may_fall_between_a_restart_and_the_first_report(loop):
    loop.restart()
    controller = loop.controller
    lower = loop.settings.model_copy(update={"capacity": Capacity(rb=40, cpu=600, ue=50)})
    assert (
        "is now 40 RB"
        in steering.resize(
            controller.site, loop.now, lambda: controller.configure(lower, controller.site.models)
        ).detail
    )
    assert {
        name: share.amounts.rb for name, share in outlook(controller.site, loop.now, controller.site.overrides).items()
    } == {"a": 20, "b": 20}


def test_an_enb_that_was_in_breach_takes_nothing_once_it_has_stopped():
    loop = Loop()
    loop.period(2, a={"rb": 90, "rb_used": 90, "breach": "its cap does not bind"}, b=90)
    steering.pin(loop.site, loop.now, "a", 0, None, 0, loop.time + 1000)
    assert loop.period(10, b=90) == {"a": 0, "b": 90}
