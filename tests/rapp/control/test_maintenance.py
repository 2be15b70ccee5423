"""An eNB that is out for planned work, and one that goes silent on a site that is only observed."""

import pytest

from ddrf_policies import InputError
from ddrf_rapp.control import notices, rollout, steering
from tests.support.loop import Loop
from tests.support.server import Server


def shown(loop, name):
    return next(enb for enb in loop.status().enbs if enb.id == name)


@pytest.fixture
def loop():
    """`a` is out for 1,000 seconds, and still running."""
    loop = Loop()
    loop.period(3, a=90, b=90)
    steering.begin_maintenance(loop.site, loop.now, "a", loop.time + 1000)
    assert loop.period(3, a=90, b=90) == {"a": 50, "b": 50}
    return loop


@pytest.mark.parametrize("says_offline", [False, True])
def test_once_it_is_silent_the_others_have_its_share_and_it_is_sent_nothing(loop, says_offline):
    if says_offline:
        loop.offline("a")
    for _ in range(3 if says_offline else 7):
        loop.period(b=90)
        assert shown(loop, "a").alerts == []
    assert loop.rbs["b"] == 90
    assert [budget.rb for name, budget in loop.sent if name == "a"] == [50]
    assert (shown(loop, "a").state, loop.status().summary.held.rb) == ("maintenance", 90)
    assert loop.status().summary.congested == ()


@pytest.mark.parametrize("restart", [False, True])
def test_one_that_reports_again_is_budgeted_again_at_once(loop, restart):
    loop.period(10, b=90)
    if restart:
        loop.restart()
        notices.found(loop.site, "a", loop.budgets["a"], loop.now)
        assert (loop.period(2, b=90)["b"], shown(loop, "a").state) == (90, "maintenance")
    loop.report("a", rb=90)
    assert loop.controller.needs_decision
    assert loop.period(a=90, b=90) == {"a": 50, "b": 50}


@pytest.mark.parametrize("early", [False, True])
def test_when_it_ends_an_enb_that_is_still_silent_has_its_reservation_and_its_alert(loop, early):
    loop.period(10, b=90)
    if early:
        steering.end_maintenance(loop.site, "a")
    assert loop.period(1 if early else 90, b=90)["b"] == 50
    assert shown(loop, "a").alerts == ["silent"]
    with pytest.raises(InputError, match="not out for maintenance"):
        steering.end_maintenance(loop.site, "a")


def test_a_withdrawal_lifts_the_limit_that_it_will_find_when_it_starts(loop):
    loop.period(10, b=90)
    steering.withdraw(loop.site, loop.now)
    assert rollout.last_budgets(loop.site)["a"].withdrawn


def test_a_dry_run_shows_the_neighbours_gain_and_changes_nothing():
    loop = Loop()
    loop.period(3, a=90, b=90)
    action = steering.begin_maintenance(loop.site, loop.now, "a", loop.time + 1000, dry_run=True)
    assert [(name, old.rb, new.rb) for name, old, new in action.changes] == [("a", 50, 0), ("b", 50, 90)]
    assert loop.period(10, b=90)["b"] == 50


def test_on_a_server_it_raises_no_alert_and_gets_no_empty_budget():
    server = Server()
    server.run(20, 80)
    steering.begin_maintenance(server.site, server.now, "a", server.time + 1000)
    server.offline("a")
    assert min(server.run(20, b=80, c=80, d=80).values()) > 80
    assert (shown(server, "a").state, shown(server, "a").alerts) == ("maintenance", [])
    assert all(budget.rb for _, budget in server.sent)


def test_the_enbs_of_an_observed_site_go_silent_as_on_a_live_one():
    loop = Loop(observe_only=True)
    loop.period(3, a=90, b=90)
    loop.period(20, b=90)
    assert shown(loop, "a").alerts == ["silent"]
    steering.release(loop.site, loop.now, "a")
    loop.period(2, b=90)
    assert list(loop.site.members) == ["b"]
