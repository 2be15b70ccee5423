import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddrf_policies import Resources
from ddrf_simulator import CpuLaw, Trace, synthetic_trace
from ddrf_simulator.hardware import Load, bits_per_rb
from ddrf_simulator.outcome import Outcome
from ddrf_simulator.site import SimulatedSite

ONE_ENB = Trace(["0", "1", "2"], ["a"], np.full((3, 1), 40.0), np.full((3, 1), 4.0), np.full((3, 1), 10.0))


def budget(seq, rb):
    return {"seq": seq, "rb": rb, "cpu": 100, "ue": 4}


@given(
    st.builds(Load, st.floats(0, 50), st.integers(1, 10), st.integers(0, 28)),
    st.builds(Resources, st.integers(0, 50), st.floats(20, 90), st.integers(0, 10)),
)
def test_an_enb_admits_the_ues_that_carry_most(load, allowed):
    every_k = [
        min(allowed.rb, load.rb * k / load.ue, (allowed.cpu - 26.55 - 0.28 * load.mcs - 3.46 * k) / 0.325)
        for k in range(min(load.ue, allowed.ue) + 1)
    ]
    carried = CpuLaw().carry(load, allowed)
    assert carried.rb == pytest.approx(max(0, *every_k), abs=1e-6)
    assert carried.cpu <= allowed.cpu + 1e-6


def test_a_budget_takes_effect_after_its_delay_and_an_older_one_never():
    site, carried = SimulatedSite(ONE_ENB, delay=1), []
    site.receive("a", budget(5, 30))
    site.receive("a", budget(4, 10))
    for step in range(3):
        site.apply_due()
        report = site.run_step(step)["a"]
        carried.append((report["rb_used"], report["applied"]))
    assert carried == [(0, 0), (30, 5), (30, 5)]


def test_a_use_only_report_hides_the_demand():
    assert "rb" not in SimulatedSite(ONE_ENB, use_only=True).run_step(0)["a"]


def test_the_summary_counts_what_was_carried_and_changed():
    site, outcome = SimulatedSite(ONE_ENB), Outcome(ONE_ENB)
    for seq, rb in enumerate([10, 10, 40], 1):
        site.receive("a", budget(seq, rb))
        site.apply_due()
        site.run_step(seq)
        outcome.record(site)
    assert outcome.summary() == (0.5, 0.5, 0.5, "a", 0.5, 0.5, 15, 0, 0, 0.5, 0, [])


def test_traffic_is_seeded_and_has_a_cycle_and_weak_enbs():
    trace = synthetic_trace(12, seed=3)
    assert np.array_equal(trace.rb, synthetic_trace(12, seed=3).rb)
    assert not np.array_equal(trace.rb, synthetic_trace(12, seed=4).rb)
    assert (trace.rb.mean(axis=0) < 3).sum() == 3
    by_quarter_day = trace.rb.reshape(4, -1, 12).mean(axis=1)
    assert (by_quarter_day.max(axis=0) > 2 * by_quarter_day.min(axis=0)).all()
    assert (trace.mcs.std(axis=0) > 1).all()


def test_bits_agree_with_measured_downlink_rates(data):
    measured = np.loadtxt(data / "cpu/vbs_cpu.csv", delimiter=",", skiprows=1)
    full = measured[measured[:, 2] == 50]
    assert 50 * bits_per_rb(full[:, 3]) == pytest.approx(full[:, 6])
