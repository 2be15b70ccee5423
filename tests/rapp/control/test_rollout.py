import json
from functools import partial

import pytest

from ddrf_policies import InputError, Resources
from ddrf_profiling import load_model
from ddrf_rapp.control import notices, steering
from ddrf_rapp.control.messages import BudgetMessage, RejectedError
from ddrf_rapp.terms import Capacity
from tests.support.loop import Loop


@pytest.fixture
def loop():
    """a has 90 RBs and b has 10, and both acknowledge."""
    loop = Loop(forecast=False)
    loop.period(a=90, b=10)
    return loop


def alerts(loop):
    return {enb.id: enb.alerts for enb in loop.status().enbs}


def test_cuts_go_first_and_growth_follows_the_acknowledgement_at_once(loop):
    assert loop.period(obey=False, a=90, b=90) == {"a": 50, "b": 10}
    loop.acknowledge("a")
    assert loop.rbs == {"a": 50, "b": 50}


def test_an_enb_holds_the_largest_budget_since_the_one_it_applied(loop):
    loop.period(obey=False, a=70, b=90)
    first_cut = loop.budgets["a"].seq
    loop.period(obey=False, a=20, b=80)
    notices.applied(loop.site, "a", first_cut, loop.now)
    loop.roll_out()
    assert loop.site.members["a"].holding.amounts.rb == 50
    assert loop.rbs == {"a": 20, "b": 10}


def test_a_deaf_enb_keeps_its_holding_and_alerts_and_the_others_share_the_rest(loop):
    loop.period(a=70, b=10)
    for demand in range(50, 20, -1):
        loop.period(obey=False, a=demand, b=90)
        loop.acknowledge("b")
    assert loop.rbs == {"a": 21, "b": 30}
    assert alerts(loop) == {"a": ["not_applied"], "b": []}
    assert len(loop.site.holdings["a"].cuts) <= 8


def test_an_enb_that_never_acknowledges_settles_from_the_delivery_of_its_cut():
    loop = Loop(forecast=False, settle=4)
    loop.period(obey=False, a=90, b=10)
    loop.period(obey=False, a=90, b=90)
    assert loop.controller.next_settling == loop.time + 4
    notices.sink_lost(loop.site)
    loop.time += 5
    assert not loop.roll_out()
    notices.delivered(loop.site, "a", loop.budgets["a"].seq, loop.now)
    loop.time += 4
    assert loop.roll_out()["b"].rb == 50


def test_a_silent_enb_keeps_its_budget_until_it_says_offline(loop):
    loop.period(7, b=10)
    assert loop.period(20, b=90) == {"a": 90, "b": 10}
    assert alerts(loop)["a"] == ["silent"]
    loop.offline("a")
    loop.period(b=90)
    assert loop.rbs == {"a": 0, "b": 90}
    assert list(loop.site.members) == ["b"]


def test_a_retained_offline_frees_only_an_enb_that_is_silent_too(loop):
    loop.offline("a", retained=True)
    assert loop.period(3, b=10)["a"] == 90
    assert loop.period(5, b=90) == {"a": 0, "b": 90}


def test_release_after_frees_a_silent_enb():
    loop = Loop(release_after=100)
    loop.period(a=90, b=10)
    loop.period(7, b=10)
    assert loop.period(3, b=90) == {"a": 90, "b": 10}
    assert loop.period(3, b=90) == {"a": 0, "b": 90}


def test_when_capacity_falls_cuts_go_at_once_and_nobody_grows_until_they_fit(loop):
    loop.announce(Resources(60, 600, 50))
    assert loop.controller.needs_decision
    loop.period(obey=False, a=90, b={"rb": 10, "ue": 9})
    assert (loop.budgets["a"].rb, loop.budgets["b"].ue) == (50, 2)  # UE slots are free, and still b waits
    loop.acknowledge("a")
    assert loop.budgets["b"].ue == 9


def test_a_suspended_enb_holds_its_cpu_until_it_has_stopped(loop):
    loop.announce(Resources(100, 60, 50))
    loop.period(obey=False, a=90, b=10)
    assert loop.budgets["b"].state == "suspended"
    assert "lacks the CPU" in loop.budgets["b"].reason
    assert loop.site.members["b"].holding.amounts.cpu > 30


def test_silent_enbs_are_cut_too_when_they_alone_exceed_the_capacity(loop):
    loop.period(10)
    loop.announce(Resources(40, 600, 50))
    assert loop.period(obey=False) == {"a": 30, "b": 10}


def test_with_an_unwritable_store_cuts_go_out_and_nobody_grows(loop):
    loop.store_works = False
    assert loop.period(3, a=90, b=90) == {"a": 50, "b": 10}
    loop.store_works = True
    assert loop.period(a=90, b=90) == {"a": 50, "b": 50}


def test_holdings_capacity_and_seq_survive_a_restart_with_the_clock_set_back(loop):
    loop.announce(Resources(80, 600, 50))
    loop.period(obey=False, a=90, b=90)
    seq, loop.time = loop.budgets["a"].seq, 0
    loop.restart()
    assert loop.period(2, obey=False, a=90, b=90) == {"a": 40, "b": 10}
    assert loop.acknowledge("a")["b"].seq > seq
    assert loop.rbs == {"a": 40, "b": 40}


def test_retained_budgets_are_enough_to_resume_a_rollout(loop):
    loop.period(obey=False, a=90, b=90)
    loop.saved = None
    loop.restart()
    for name, budget in loop.budgets.items():
        notices.found(loop.site, name, budget, loop.now)
    notices.applied(loop.site, "a", 1, loop.now)
    assert loop.period(2, obey=False, a=90, b=90) == {"a": 50, "b": 10}
    assert loop.acknowledge("a")["b"].rb == 50


def test_an_enb_that_is_ahead_of_our_seq_gets_its_budget_again_above_it(loop):
    notices.applied(loop.site, "a", 10**12, loop.now)
    assert loop.roll_out()["a"].seq == 10**12 + 1


def test_use_above_the_budget_and_model_drift_raise_alerts(loop):
    loop.period(30, a={"rb": 90, "rb_used": 70, "cpu_used": 49}, b={"rb": 10, "rb_used": 30})
    assert alerts(loop) == {"a": ["model_drift"], "b": ["over_budget"]}
    assert loop.site.members["a"].cpu.residual == pytest.approx(49 - 59.02)


def test_a_thousand_enbs_come_and_go_and_leave_nothing(loop):
    for index in range(1000):
        loop.period(a=50, b=10, **{f"passing-{index}": 5})
        loop.offline(f"passing-{index}")
    loop.period(4, a=50, b=10)
    assert loop.site.members.keys() == loop.saved.books.holdings.keys() == {"a", "b"}


def test_a_pin_allows_for_drift_and_warns_of_a_cut_below_measured_cpu(loop):
    loop.period(a=90, b={"rb": 10, "rb_used": 10, "cpu_used": 70})  # the model says 39.52
    pin = partial(steering.pin, loop.site, loop.now, "b", ue=2, until=1e6)
    assert pin(rb=10, cpu=None).detail.endswith("UTC.")
    assert 70 <= loop.site.overrides.pins["b"].amounts.cpu < 72
    assert pin(rb=10, cpu=45).detail.endswith("less than the 70.0 CPU that it last used.")


def test_every_enb_that_is_yet_to_grow_shows_as_waiting_even_with_a_cut_of_its_own():
    loop = Loop(forecast=False)
    loop.period(a={"rb": 90, "ue": 2}, b={"rb": 5, "ue": 9}, c=5)
    loop.period(obey=False, a=90, b=19, c=19)
    states = {enb.id: enb.state for enb in loop.status().enbs}
    assert states == {"a": "capped", "b": "waiting", "c": "waiting"}


def test_a_pin_ends_at_its_time(loop):
    steering.pin(loop.site, loop.now, "b", rb=70, cpu=None, ue=2, until=loop.time + 25)
    assert loop.period(2, a=90, b=10) == {"a": 30, "b": 70}
    assert loop.period(a=90, b=10) == {"a": 90, "b": 10}


def test_a_frozen_site_is_cut_while_its_capacity_is_down(loop):
    steering.freeze(loop.site, loop.now)
    loop.announce(Resources(50, 600, 50))
    assert loop.period(3, a=90, b=90) == {"a": 40, "b": 10}
    loop.announce(Resources(100, 600, 50))
    assert loop.period(a=90, b=90) == {"a": 90, "b": 10}


def test_silence_does_not_count_while_we_cannot_hear():
    loop = Loop(release_after=100)
    loop.period(a=90, b=10)
    loop.time += 1000
    notices.source_outage(loop.site, loop.now)
    assert loop.period(3, b=10) == {"a": 90, "b": 10}


def test_an_edited_setting_ends_its_override_for_good(loop):
    controller, original = loop.controller, loop.settings
    loop.announce(Resources(200, 600, 50))
    steering.observe(controller.site, loop.now)
    edited = original.model_copy(update={"capacity": Capacity(rb=80, cpu=600, ue=50), "observe_only": True})
    for settings in (edited, original):
        controller.configure(settings, controller.site.models)
    loop.announce(Resources(200, 600, 50), retained=True)
    assert (controller.site.capacity.rb, controller.site.is_observing) == (100, False)


def test_a_pin_must_fit_beside_silent_enbs_and_end_within_a_year(loop):
    loop.period(7, b=10)
    for rb, seconds, cause in [(11, 60, "has 10 RB"), (5, 1e12, "a year")]:
        with pytest.raises(InputError, match=cause):
            steering.pin(loop.site, loop.now, "b", rb=rb, cpu=None, ue=1, until=loop.time + seconds)


def test_a_pin_yields_to_a_smaller_capacity_and_outlives_its_enbs_restart(loop):
    steering.pin(loop.site, loop.now, "a", rb=60, cpu=None, ue=2, until=1e6)
    loop.announce(Resources(50, 600, 50))
    assert loop.period(a=5, b=10) == {"a": 40, "b": 10}
    loop.announce(Resources(100, 600, 50))
    loop.offline("a")
    assert loop.period(2, b=10)["a"] == 0
    assert loop.period(a=5, b=10)["a"] == 60


def test_a_repeated_report_does_not_revive_an_enb_that_has_stopped(loop):
    stamp = loop.time
    loop.offline("a")
    loop.period(2, b=90)
    with pytest.raises(RejectedError, match="before the eNB stopped"):
        loop.report("a", rb=90, time=stamp)


def test_a_release_survives_a_restart(loop):
    loop.period(7, b=10)
    steering.release(loop.site, loop.now, "a")
    loop.saved = loop.controller.state()
    loop.restart()
    assert loop.period(8, b=90) == {"a": 0, "b": 90}


def test_acknowledging_somebody_elses_budget_frees_nothing(loop):
    loop.period(obey=False, a=90, b=90)
    notices.applied(loop.site, "a", 10**12, loop.now)
    loop.roll_out()
    assert loop.rbs == {"a": 50, "b": 10}


@pytest.mark.parametrize(
    ("found", "is_member"),
    [
        ({"reason": "Worded in any way.", "released": True}, False),
        ({"reason": "Suspended until its neighbour is released."}, True),
    ],
)
def test_a_field_tells_a_released_enb_from_one_that_waits_to_be_called_back(loop, found, is_member):
    empty = {"seq": 5, "time": 0, "state": "suspended", "rb": 0, "cpu": 0, "ue": 0}
    notices.found(loop.site, "c", BudgetMessage.from_json(json.dumps(empty | found)), loop.now)
    assert ("c" in loop.site.members) == is_member


def test_the_empty_budget_of_an_enb_that_has_left_says_so_in_a_field(loop):
    loop.offline("a")
    loop.period(2, b=10)
    assert (loop.budgets["a"].released, loop.budgets["b"].released) == (True, None)


def test_an_enb_grows_although_each_period_brings_a_new_cut_before_the_last_is_through():
    loop = Loop(forecast=False, settle=12)
    loop.period(obey=False, a=10, b=100)
    for rb in range(20, 40):
        loop.period(obey=False, a=rb, b=100)
        assert sum(enb.holding.amounts.rb for enb in loop.site.members.values()) <= 100
    assert 35 <= loop.rbs["a"] < 39
    assert loop.budgets["a"].cpu >= load_model().cost(10).of(loop.rbs["a"], 2) - 1e-6
