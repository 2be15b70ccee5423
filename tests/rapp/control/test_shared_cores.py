"""DUs that share their cores: left alone while they fit, cut when that pays, and never worse off than without us."""

from dataclasses import replace

import pytest

from ddrf_policies.internal import capacity_of
from ddrf_profiling import load_model
from ddrf_rapp import simulate
from ddrf_rapp.control import steering
from ddrf_simulator import CpuLaw, read_trace, synthetic_trace
from tests.support.server import LAW, MODEL, WHOLE, Server

HALF_THE_DEFAULT = CpuLaw(base=13.275, per_mcs=0.14, per_rb=0.1625, per_ue=1.73)
SOURCES = pytest.mark.parametrize(
    "source",
    [{}, {"model": None}, {"omits": ["cpu_used"]}, {"omits": ["cpu_used"], "model": None}, {"omits": ["starved"]}],
    ids=["right model", "default model", "no CPU", "lateness alone", "no lateness"],
)


def never_stopped(server):
    return all(budget.state != "suspended" for _, budget in server.sent)


# The caps that carry most


@SOURCES
def test_cells_are_left_alone_while_the_load_fits_and_nothing_is_sent(source):
    server = Server(**source)
    assert server.run(60, 30) == WHOLE
    assert len(server.sent) == 4
    budget = server.budgets["a"]
    assert (budget.limits, budget.state, budget.fallback) == (("rb",), "full", None)
    assert (server.status().summary.limited, server.status().summary.problems) == (0, [])


@SOURCES
@pytest.mark.parametrize("calm", [0, 30])
def test_an_overload_ends_within_a_few_periods_and_the_caps_within_24_of_its_end(source, calm):
    server = Server(**source)
    server.run(calm, 30)
    server.run(100, 80)
    # Without measured CPU, a probe finds out whether the overload is still there.
    assert server.overloads(95) <= (4 if "cpu_used" in server.omits else 1)
    assert server.carried(90) >= 0.8 * (500 - 4 * 54) / 1.2 / 320
    assert server.run(24, 30) == WHOLE


def test_the_busy_cells_are_cut_by_weight_and_the_quiet_one_is_not():
    server = Server(3 * 54 + 1.2 * 130, enbs={"a": {"weight": 2}})
    caps = server.run(60, a=100, b=100, c=10)
    assert caps["a"] == pytest.approx(2 * caps["b"], rel=0.1)
    assert (110 <= caps["a"] + caps["b"] <= 120, caps["c"] >= 30, server.overloads(55)) == (True, True, 0)


def test_the_sites_policy_decides_who_is_cut():
    fair, proportional = (Server(2 * 54 + 1.2 * 90, policy=policy) for policy in ("ddrf-fill", "pf-fill"))
    for server in (fair, proportional):
        for _ in range(10):
            server.period(a={"rb": 100, "prbs": 100}, b={"rb": 40, "prbs": 100})
    assert (fair.rbs["a"], fair.rbs["b"] >= 40) == (pytest.approx(50, abs=1), True)
    assert proportional.rbs == pytest.approx({"a": 64, "b": 26}, abs=1.5)


def test_minimums_pins_and_a_freeze_hold():
    server = Server(3 * 54 + 1.2 * 180, enbs={"a": {"min": {"rb": 80}}})
    assert server.run(30, a=100, b=100, c=100)["a"] == 80
    steering.pin(server.site, server.now, "b", rb=25, cpu=None, ue=2, until=1e6)
    assert (server.run(15, a=100, b=100, c=100)["b"], server.overloads(40)) == (25, 0)
    frozen = server.run(40, a=30, b=30, c=30)
    steering.freeze(server.site, server.now)
    assert server.run(20, a=100, b=100, c=100) == frozen == {"a": 100, "b": 25, "c": 100}


def test_an_overload_asks_for_a_decision_when_its_reports_arrive_and_counts_once():
    server = Server()
    server.run(30, 40)
    server.time += 1
    for name, report in server.reports(a=90, b=90, c=90, d=90).items():
        server.report(name, **report)
    assert server.controller.needs_decision
    cuts = server.decide()
    server.decide()
    assert (cuts.keys(), max(budget.rb for budget in cuts.values()) < 60) == (WHOLE.keys(), True)
    assert server.site.overloads.count == 1


def test_a_fall_of_the_capacity_cuts_at_once():
    server = Server(400)
    assert server.run(30, a=80, b=80) == {"a": 100, "b": 100}
    server.announce(capacity_of(None, 2 * 54 + 1.2 * 100, None))
    assert server.controller.needs_decision
    assert 90 <= sum(budget.rb for budget in server.decide().values()) <= 100


def test_growth_waits_for_the_cuts():
    server = Server(2 * 54 + 1.2 * 100, enbs={"a": {"weight": 4}}, forecast=False)
    full = {"rb": 100, "prbs": 100}
    assert server.period(2, a=full, b=full) == {"a": 80, "b": 20}
    settings = server.settings.model_copy(update={"enbs": {"b": server.settings.enbs["a"]}})
    server.controller.configure(settings, server.site.models)
    assert server.period(obey=False, a=full, b=full) == {"a": 20, "b": 20}
    assert server.acknowledge("a")["b"].rb == 80


def test_a_busy_cell_that_changes_every_eight_reports_is_not_cut_on_cores_that_are_80_percent_used():
    server = Server(500, omits=["cpu_used", "starved"], period=900)
    for turn in range(24):
        server.run(8, **dict.fromkeys("abcd", 20) | {"abcd"[turn % 4]: 90})
    assert server.carried(24 * 8) >= 0.99


@pytest.mark.parametrize("omits", [[], ["starved"]])
def test_cores_that_are_all_but_full_are_not_capped_until_they_have_been_overloaded(omits):
    cheap_rbs = CpuLaw(base=54, per_mcs=0, per_rb=0.135, per_ue=0)
    server = Server(54 + 0.135 * 47, model=None, law=cheap_rbs, omits=omits)
    server.run(60, a=40)
    assert (server.overloads(60), server.carried(60)) == (0, 1)


def test_a_bursty_site_is_capped_for_a_mere_chance_only_while_it_remembers_an_overload():
    def is_capped_in_bursts_of(rbs, count):
        for _ in range(count):
            server.run(3, 20)
            server.run(1, rbs)
        return any(step.caps != WHOLE for step in server.steps[-8:])

    server = Server()
    assert not is_capped_in_bursts_of(55, 8)
    server.run(1, 80)
    assert is_capped_in_bursts_of(55, 10)
    assert not is_capped_in_bursts_of(55, 35)


def test_on_a_real_trace_the_baselines_are_those_of_an_independent_implementation_and_the_loop_beats_them(data):
    model, trace = load_model(data / "cpu/srsran_law.json"), read_trace(data / "traces/ucc12_video_5s.csv")
    server = {"model": model, "law": model, "use_only": True, "shared_cpu": True, "cell_prbs": 100}
    ours, planned, nothing = (
        simulate(trace, (None, 910, None), p, **server) for p in ("ddrf-fill", "planned", "unlimited")
    )
    assert [planned.on_time, nothing.on_time, nothing.overloaded] == pytest.approx([0.824, 0.813, 0.11], abs=0.003)
    assert (ours.on_time >= 0.85, ours.carried < nothing.carried) == (True, True)
    assert simulate(trace, (None, 910, None), risk=0.01, **server).overloaded <= 0.015


def test_doing_nothing_needs_cells_with_their_own_carriers():
    with pytest.raises(ValueError, match="own carriers"):
        simulate(synthetic_trace(2, 5), (100, 600, 50), "unlimited")


# No cell is stopped, and no cut is deeper than half


@pytest.mark.parametrize("cpu", [100, 4 * 54 + 1.2 * 100])
def test_where_half_is_not_enough_nothing_is_cut_and_the_status_says_so(cpu):
    server = Server(cpu, noise=0)
    for _ in range(20):
        server.period(**{name: {"rb": 80, "prbs": 100} for name in "abcd"})
    summary = server.status().summary
    assert (server.rbs, summary.caps_cannot_help) == (WHOLE, True)
    assert "no cut that is allowed would end that" in summary.problems[0]
    assert sum(budget.cpu for budget in server.budgets.values()) <= cpu


@pytest.mark.parametrize("risk", [0, 0.01])
def test_a_risk_cuts_as_deep_as_it_takes_and_still_stops_nobody(risk):
    server = Server(4 * 54 + 1.2 * 60, risk=risk)
    assert (50 <= sum(server.run(30, 80).values()) <= 60, server.overloads(28)) == (True, 0)
    server.announce(capacity_of(None, 100, None))
    assert (server.run(10, 80), never_stopped(server)) == (WHOLE, True)


def test_with_no_risk_the_caps_never_cost_more_than_the_cpu():
    server = Server(risk=0)
    for loads in ({"a": 90, "b": 10, "c": 10, "d": 10}, dict.fromkeys("abcd", 30), dict.fromkeys("abcd", 90)):
        server.run(30, **loads)
        assert server.carried(20) >= min(0.99, 225 / sum(loads.values()))
    assert max(sum(LAW.cpu(rb, 2, 10) for rb in step.caps.values()) for step in server.steps[1:]) <= 500


@pytest.mark.parametrize("omits", [[], ["cpu_used"]])
def test_a_crowd_stops_no_cell(omits):
    server = Server(800, model=None, law=CpuLaw(), omits=omits)
    server.run(30, 30)
    server.ues["a"] = 200
    server.run(2, 30)
    server.ues["a"] = 5
    assert (server.run(24, 30), never_stopped(server)) == (WHOLE, True)
    assert server.carried(26) >= 0.98


def test_a_restart_lifts_a_silent_du_to_its_cell_and_no_further():
    server = Server()
    server.run(5, 30)
    server.restart()
    assert server.period(12) == WHOLE


def test_a_policy_that_would_stop_a_cell_is_stood_in_for():
    run = simulate(
        synthetic_trace(3, 15),
        (None, 500, None),
        lambda site: {enb.id: (0, 0, 0) for enb in site.enbs},
        shared_cpu=True,
        cell_prbs=100,
    )
    assert (run.suspended, run.fallbacks) == ([], 15)


def test_a_du_that_is_too_overloaded_to_take_its_cut_gets_no_neighbour_suspended():
    server = Server(2 * 54 + 80)
    server.run(1, a=100)
    for _ in range(8):
        server.run(1, obey=False, a=100, b=10)
        server.report("a", **server.reports(a=100)["a"], applied=server.sent[0][1].seq)
    assert never_stopped(server)
    assert server.run(10, a=100, b=10)["b"] >= 10


# What is measured outranks the model


def test_many_ues_that_cost_far_less_than_the_default_model_says_cut_nobody():
    server = Server(800, model=None, law=replace(LAW, per_ue=0.47))
    server.ues = dict.fromkeys("abcd", 60)
    server.run(60, 30)
    assert all(step.caps == WHOLE for step in server.steps)


@pytest.mark.parametrize("risk", [None, 0])
def test_dus_that_cost_half_of_the_default_model_and_say_so_are_not_cut(risk):
    server = Server(200, model=None, law=HALF_THE_DEFAULT, risk=risk)
    server.ues = dict.fromkeys("abcd", 10)
    assert (server.run(60, 60), server.carried(60)) == (WHOLE, 1)


@pytest.mark.parametrize("risk", [None, 0])
def test_with_nothing_measured_and_no_model_nothing_is_cut_and_the_status_says_what_is_missing(risk):
    server = Server(200, model=None, law=HALF_THE_DEFAULT, omits=["cpu_used", "starved"], risk=risk)
    server.ues = dict.fromkeys("abcd", 10)
    assert (server.run(60, 60), server.carried(60)) == (WHOLE, 1)
    summary = server.status().summary
    assert (summary.congested, summary.usable_cpu) == ((), None)
    assert all(word in summary.problems[0] for word in ("cpu_used", "starved", "model"))


def test_dus_that_are_on_time_outrank_the_operators_own_model():
    server = Server(300, law=HALF_THE_DEFAULT, omits=["cpu_used"])
    assert (server.run(60, 30), server.carried(60)) == (WHOLE, 1)


def test_a_models_margin_cuts_nobody_whose_real_cpu_fits():
    server = Server(4 * 54 + 1.2 * 140, model=MODEL.model_copy(update={"margin": 15}))
    server.run(30, 30)
    assert server.carried(30) == 1


def test_one_nonsense_reading_of_the_cpu_cuts_nobody():
    server = Server()
    server.run(30, 50)
    reports = server.reports(a=50, b=50, c=50, d=50)
    server.period(**reports | {"a": reports["a"] | {"cpu_used": 200}})
    server.run(10, 50)
    assert server.carried(10) == 1


def test_a_cost_that_fell_unseen_in_an_overload_does_not_make_a_cut_seem_hopeless():
    server = Server(law=replace(LAW, base=110))
    server.run(30, 10)
    server.run(10, 70)
    server.law = LAW
    server.run(60, 70)
    assert server.overloads(4) == 0
    server.run(20, 70)
    assert (server.overloads(20), server.carried(10) >= 0.75) == (0, True)


def test_a_load_that_has_fallen_during_an_overload_is_what_half_is_taken_of():
    server = Server(4 * 54 + 1.2 * 80)
    server.run(30, 10)
    server.run(30, 100)
    server.run(60, 25)
    assert server.overloads(20) == 0


def test_a_du_that_is_slow_to_apply_a_larger_cap_is_measured_under_its_old_one():
    server = Server(54 + 1.2 * 50, noise=0)
    assert 45 <= server.period(20, a={"rb": 80, "prbs": 100})["a"] <= 50
    old = server.budgets["a"]
    server.announce(capacity_of(None, 500, None))
    slow = {"rb": 80, "prbs": 100, "applied": old.seq, "cpu_used": 54 + 1.2 * old.rb}
    assert server.period(4, obey=False, a=slow) == {"a": 100}
    assert server.status().enbs[0].cpu_drift == pytest.approx(0, abs=1)


def test_full_cores_are_cut_although_the_last_trial_was_futile_and_no_du_was_ever_on_time():
    server = Server(model=MODEL)
    server.late = set("abcd")
    assert server.run(12, 40) == WHOLE
    server.late = set()
    server.run(10, 70)
    assert server.overloads(7) == 0


# Learn only from what caps can change, and forget it soon


@SOURCES
def test_an_overload_that_was_only_observed_leaves_nothing_behind(source):
    server = Server(observe_only=True, **source)
    server.run(45, 80)
    server.run(1, 30)
    server.observe(False)
    assert server.run(23, 30) == WHOLE
    assert server.carried(23) == 1


def test_going_live_during_an_overload_gives_what_a_site_has_that_was_live_all_along():
    late, live = Server(observe_only=True), Server()
    for server in (late, live):
        server.run(45, 80)
        server.observe(False)
    assert late.run(3, 80) == pytest.approx(live.run(3, 80), abs=3)


@SOURCES
@pytest.mark.parametrize("cores", [440, 380])
def test_cores_that_are_lost_in_silence_are_found_out_and_so_is_their_return(source, cores):
    server = Server(**source)
    server.run(30, 55)
    server.cores = cores
    server.run(300, 55)
    if "starved" in server.omits:  # nothing shows it, so it is as without us
        assert server.carried(300) >= 0.99
        return
    assert not any(step.is_overloaded for step in server.steps[33:36])
    assert server.overloads(297) <= 0.025 * 297  # the probes
    assert server.carried(290) >= 0.8 * (cores - 4 * 54) / 1.2 / 220
    server.cores = 500
    server.run(60, 55)
    assert server.carried(10) >= 0.999


@SOURCES
@pytest.mark.parametrize(("cores", "base", "rbs"), [(500, 130, 60), (300, 54, 90)], ids=["dearer DUs", "a leap"])
def test_a_cut_that_does_not_end_an_overload_is_taken_back(source, cores, base, rbs):
    server = Server(cores, **source)
    server.run(20, 10)
    server.law = replace(LAW, base=base)
    server.run(80, rbs)
    assert server.carried(60) >= 0.9
    assert server.status().summary.caps_cannot_help or "cpu_used" in server.omits


@pytest.mark.parametrize("event", ["a noisy host", "a wrong capacity"])
def test_what_was_no_overload_leaves_cores_that_are_all_but_full_uncapped(event):
    cores = 54 + 0.135 * 47
    server = Server(cores, model=None, law=CpuLaw(base=54, per_mcs=0, per_rb=0.135, per_ue=0))
    server.run(30, a=20)
    if event == "a noisy host":
        server.late = {"a"}
    else:
        server.announce(capacity_of(None, 50, None))
    server.run(1, a=20)
    server.late = set()
    server.announce(capacity_of(None, cores, None))
    server.run(60, a=40)
    assert server.carried(50) == 1


def test_a_noisy_host_costs_three_short_cuts():
    server = Server()
    server.run(30, 30)
    server.late = set("abcd")
    server.run(36, 30)
    assert (server.carried(36) >= 0.96, server.steps[-25].caps) == (True, WHOLE)
    server.late = set()
    assert server.run(1, 30) == WHOLE


@pytest.mark.parametrize("omits", [[], ["cpu_used"]])
def test_one_du_that_flaps_cuts_nobody(omits):
    server = Server(680, omits=omits)
    for _ in range(300):
        server.late = {"a"} if server.draw.random() < 0.5 else set()
        server.run(1, 30)
    assert all(step.caps == WHOLE for step in server.steps)


@pytest.mark.parametrize("chance", [0.05, 0.2, 0.5, 1])
def test_a_sites_only_du_that_is_late_for_its_own_reasons_has_no_lasting_cut(chance):
    server = Server(200)
    for _ in range(600):
        server.late = {"a"} if server.draw.random() < chance else set()
        server.run(1, a=60)
    assert server.carried(600) >= 0.96


def test_a_wrong_capacity_that_is_corrected_at_once_is_forgotten_at_once():
    server = Server()
    server.run(30, 50)
    for wrong in (50, 400):
        server.announce(capacity_of(None, wrong, None))
        server.run(1, 50)
        server.announce(capacity_of(None, 500, None))
        server.run(4, 50)
        assert (server.carried(2), never_stopped(server)) == (1, True)


# Fail open


@pytest.fixture
def capped():
    server = Server()
    assert max(server.run(20, 80).values()) < 60
    return server


def test_a_cap_is_a_lease_on_the_whole_cell_and_is_renewed_in_good_time(capped):
    for _ in range(20):
        capped.run(1, 80)
        budget = capped.budgets["a"]
        assert (budget.fallback.rb, budget.fallback.after) == (100, 60)
        assert capped.time - budget.time < 30


def test_a_lease_runs_on_the_steady_clock_so_a_jump_of_the_wall_clock_ends_none(capped):
    later = capped.now._replace(wall=capped.time + 3600)
    assert not any(holding.after_lease(later) for holding in capped.site.holdings.values())


def test_the_caps_end_when_the_reports_stop(capped):
    assert capped.period(7) == WHOLE
    assert capped.status().summary.limited == 0


def test_a_silent_du_does_not_keep_its_neighbours_capped(capped):
    assert capped.run(30, a=80, b=80, c=80) == dict.fromkeys("abc", 100)


def test_a_cap_that_cannot_be_lifted_for_want_of_a_store_runs_out(capped):
    capped.store_works = False
    assert capped.run(35, 30) == WHOLE


def test_observing_lets_the_caps_run_out_and_the_status_follows(capped):
    assert "The caps of 4 eNB(s) are no longer renewed, and end within 60 s" in capped.observe(True).detail
    for _ in range(10):
        caps = capped.run(1, 80)
        status = capped.status()
        assert {enb.id: enb.budget.rb for enb in status.enbs} == caps
        assert status.summary.limited == sum(cap < 100 for cap in caps.values())
    assert caps == WHOLE
    capped.observe(False)
    assert max(capped.run(1, 80).values()) < 60
