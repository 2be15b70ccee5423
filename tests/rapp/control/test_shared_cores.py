"""DUs that share their cores: left alone while they fit, cut when they do not, and watched for overloads."""

import random

import pytest

from ddrf_policies.internal import capacity_of
from ddrf_profiling import load_model
from ddrf_rapp import simulate
from ddrf_rapp.control import steering
from ddrf_simulator import CpuLaw, read_trace, synthetic_trace
from tests.support.loop import Loop

IDLE = CpuLaw().cpu(0, 2, 10)  # 36.27, and each RB adds 0.325


class Server(Loop):
    """Cells of 100 PRBs. They are all late once their CPU passes the part `knee` of the site's."""

    def __init__(self, cpu, knee=1.0, **settings):
        super().__init__(rb=None, cpu=cpu, ue=None, **{"headroom": True, "shared_cpu": True} | settings)
        self.knee, self.always_late, self.overloaded, self.draw = knee, set(), [], random.Random(0)

    def reports(self, noise=0.1, **wanted):
        used = {n: min(rb * self.draw.uniform(1 - noise, 1 + noise), self.rbs.get(n, 0)) for n, rb in wanted.items()}
        cpu = {name: IDLE + 0.325 * rb for name, rb in used.items()}
        self.overloaded.append(sum(cpu.values()) > self.knee * self.controller.capacity.cpu)
        late = {name: self.overloaded[-1] or name in self.always_late for name in wanted}
        return {n: {"rb_used": used[n], "cpu_used": cpu[n], "starved": late[n], "prbs": 100} for n in wanted}

    def run(self, periods, obey=True, **wanted):
        for _ in range(periods):
            self.period(obey=obey, **self.reports(**wanted))
        return self.rbs


def test_cells_are_left_alone_while_the_load_fits_and_nothing_moves():
    server = Server(3 * IDLE + 40)
    server.run(30, a=30, b=20, c=10)
    before = len(server.sent)
    assert server.run(30, a=30, b=20, c=10) == {"a": 100, "b": 100, "c": 100}
    assert {budget.amounts for name, budget in server.sent[before:] if name == "a"} == {server.budgets["a"].amounts}
    assert (server.budgets["a"].limits, server.budgets["a"].state) == (("rb",), "full")


def test_in_an_overload_the_busy_cells_are_cut_by_weight_and_the_quiet_one_is_not():
    server = Server(3 * IDLE + 0.325 * 100, enbs={"a": {"weight": 2}})
    rbs = server.run(60, a=100, b=100, c=10)
    assert rbs["a"] == pytest.approx(2 * rbs["b"], rel=0.15)
    assert (75 <= rbs["a"] + rbs["b"] <= 90, rbs["c"] >= 11) == (True, True)
    assert not any(server.overloaded[-40:])
    assert server.run(40, a=20, b=20, c=10)["a"] == 100


def test_minimums_priorities_pins_and_a_freeze_hold():
    server = Server(3 * IDLE + 0.325 * 100, enbs={"a": {"min": {"rb": 70}}, "c": {"priority": 1}})
    assert server.run(30, a=100, b=100, c=100)["a"] == 70
    steering.pin(server.controller, server.now, "b", rb=5, cpu=None, ue=2, until=1e6)
    assert server.run(5, a=100, b=100, c=100)["b"] == 5
    frozen = server.run(40, a=10, b=10, c=10)
    steering.freeze(server.controller, server.now)
    assert server.run(20, a=100, b=100, c=100) == frozen == {"a": 100, "b": 5, "c": 100}
    server.announce(capacity_of(None, IDLE + 10, None))
    assert [name for name, rb in server.run(1, a=100, b=100, c=100).items() if rb] == ["c"]


def test_dus_that_are_late_well_before_the_cores_are_full_are_learnt_and_remembered():
    server = Server(3 * IDLE + 0.325 * 200, knee=0.85)
    server.run(600, a=100, b=100, c=100)
    assert 0 < sum(server.overloaded[100:]) <= 0.02 * 500
    assert 0.8 < server.view().usable < 0.88
    server.restart()
    assert server.view().usable < 0.9


def test_one_du_that_is_always_late_does_not_drag_the_others_down():
    server = Server(3 * IDLE + 0.325 * 100)
    server.run(30, a=100, b=100, c=10)
    server.always_late = {"c"}
    rbs = server.run(200, a=100, b=100, c=10)
    assert (server.view().overloads <= 2, rbs["a"] + rbs["b"] >= 75) == (True, True)


def test_an_overload_asks_for_a_decision_when_its_report_arrives_and_counts_once():
    server = Server(3 * IDLE + 40)
    server.run(30, a=10, b=10, c=10)
    before, server.time = server.view().overloads, server.time + 1
    for name, report in server.reports(a=100, b=100, c=100).items():
        server.report(name, **report)
    assert (server.controller.needs_decision, server.view().overloads) == (True, before + 1)
    cuts = server.controller.decide(server.now)
    assert sum(budget.rb for budget in cuts.values()) < 200
    assert cuts.keys() == {"a", "b", "c"}


def test_a_fall_of_the_capacity_cuts_at_once():
    server = Server(400)
    assert server.run(30, a=80, b=80) == {"a": 100, "b": 100}
    server.announce(capacity_of(None, 2 * IDLE + 0.325 * 60, None))
    assert server.controller.needs_decision
    assert sum(budget.rb for budget in server.controller.decide(server.now).values()) <= 60


def test_growth_waits_for_the_cuts():
    server = Server(2 * IDLE + 0.325 * 100, enbs={"a": {"weight": 4}}, forecast=False)
    full = {"rb": 100, "prbs": 100}
    assert server.period(2, a=full, b=full) == {"a": 80, "b": 20}
    settings = server.settings.model_copy(update={"enbs": {"b": server.settings.enbs["a"]}})
    server.controller.configure(settings, server.controller.models)
    assert server.period(obey=False, a=full, b=full) == {"a": 20, "b": 20}
    assert server.acknowledge("a")["b"].rb == 80


def test_an_overbooked_cap_comes_with_a_safe_one_and_is_renewed_and_a_silent_enb_is_cut_to_that():
    server = Server(3 * IDLE + 40)
    server.run(30, a=30, b=20, c=10)
    fallbacks = {name: budget.fallback for name, budget in server.budgets.items()}
    assert sum(IDLE + 0.325 * each.rb for each in fallbacks.values()) <= 3 * IDLE + 40
    for _ in range(10):
        server.run(1, a=30, b=20, c=10)
        assert server.time - server.budgets["a"].time < fallbacks["a"].after / 2
    assert (server.run(10, a=30, b=20)["c"], server.budgets["c"].fallback) == (fallbacks["c"].rb, None)


def test_with_no_risk_the_budgets_are_exactly_those_of_the_strict_rule():
    loops = Server(3 * IDLE + 40, risk=0), Server(3 * IDLE + 40, shared_cpu=False)
    for loop in loops:
        loop.run(40, a=80, b=40, c=10)
    assert loops[0].sent == loops[1].sent
    assert sum(IDLE + 0.325 * rb for rb in loops[0].rbs.values()) <= 3 * IDLE + 40


def test_on_a_real_trace_the_baselines_are_those_of_an_independent_implementation_and_the_loop_beats_them(data):
    model, trace = load_model(data / "cpu/srsran_law.json"), read_trace(data / "traces/ucc12_video_5s.csv")
    server = {"model": model, "law": model, "use_only": True, "shared_cpu": True, "cell_prbs": 100}
    ours, planned, nothing = (
        simulate(trace, (None, 910, None), p, **server) for p in ("ddrf-fill", "planned", "unlimited")
    )
    assert [planned.on_time, nothing.on_time, nothing.overloaded] == pytest.approx([0.824, 0.813, 0.11], abs=0.003)
    assert (ours.on_time >= 0.855, ours.overloaded <= 0.015, ours.carried < nothing.carried) == (True, True, True)


def test_doing_nothing_needs_cells_with_their_own_carriers():
    with pytest.raises(ValueError, match="own carriers"):
        simulate(synthetic_trace(2, 5), (100, 600, 50), "unlimited")


def test_a_model_that_is_too_high_cuts_nobody_once_the_measured_cpu_shows_that_the_load_fits():
    class Frugal(Server):
        def reports(self, **wanted):
            return {n: r | {"cpu_used": r["cpu_used"] - 10} for n, r in super().reports(**wanted).items()}

    server = Frugal(3 * (IDLE - 10) + 0.325 * 200, knee=2.0)
    assert min(server.run(60, a=50, b=50, c=50).values()) >= 55


def test_a_models_margin_suspends_nobody_whose_real_cpu_fits(write):
    terms = [{"coefficient": IDLE}, {"load": "rb", "coefficient": 0.325}]
    model = write("wide.json", {"format": 1, "form": "linear", "terms": terms, "margin": 15})
    server = Server(2 * IDLE + 28, models={None: load_model(model)})
    assert min(server.run(10, a=10, b=10).values()) >= 10


def test_a_du_that_is_too_overloaded_to_take_its_cut_gets_no_neighbour_suspended():
    server = Server(2 * IDLE + 20)
    server.run(1, a=100)
    for _ in range(8):
        server.run(1, obey=False, a=100, b=10)
        server.report("a", **server.reports(a=100)["a"], applied=server.sent[0][1].seq)
    assert not any(budget.state == "suspended" for _, budget in server.sent)
    assert server.run(10, a=100, b=10)["b"] >= 10
