import numpy as np
import pytest

from ddrf_policies import solve
from ddrf_simulator.experiments import ec2, trials
from ddrf_simulator.experiments.claims import claims
from ddrf_simulator.experiments.results import Results, over_seeds
from ddrf_simulator.experiments.trials import Rows, SolveRow, Trial, run_trial


def test_the_instance_figures_are_the_published_ones(data):
    rows = {row[0]: row for row in (line.split(",") for line in (data / "ec2/ec2_instances.csv").read_text().split())}
    for name, figures in ec2.INSTANCES.items():
        _, _, memory, vcpu, bandwidth, _, baseline = rows[name]
        assert figures == (float(memory), float(vcpu), float(baseline or bandwidth))


def test_23_slices_three_of_them_weak_under_14_profiles():
    assert (len(ec2.INSTANCES), len(set(ec2.PROFILES))) == (23, 14)
    assert set(ec2.NAMED_PROFILES) <= set(ec2.PROFILES)
    assert solve(ec2.ec2_problem("linear", (0.3,) * 4, 0)).weak == ["t3.medium", "m5.large", "c5.large"]


def test_a_solve_that_fails_is_counted_as_nothing_allocated(monkeypatch):
    monkeypatch.setattr(trials, "_DEADLINE", 0.0)
    rows = run_trial(Trial("affine", (0.3,) * 4, 0))
    assert rows.solves[0][3:10] == ("ddrf", "failed", "", 0, 0, 1, 0)
    assert len(rows.satisfaction) == 6 * 23 * 4


def row(scenario="vran", seed=0, policy="ddrf", waste=0.0, satisfaction=0.5, jain=0.5):
    return SolveRow(scenario, "", seed, policy, "optimal", "", 0, waste, 0, satisfaction, jain)


def test_intervals_are_over_seeds_and_not_over_profiles():
    rows = [row(seed=seed, waste=waste) for seed, waste in [(0, 0.0), (0, 0.2), (1, 0.2), (2, 0.3)]]
    assert over_seeds(rows, "waste") == pytest.approx((0.2, 4.3027 * 0.1 / np.sqrt(3)), rel=1e-4)


def test_verdicts_follow_the_figures():
    by_policy = {"ddrf": (0, 0.6, 0.7), "d-util": (0, 0.9, 0.65), "drf": (0.7, 0.2, 1), "mmf": (0.1, 0.5, 1)}
    by_policy |= {"pf": by_policy["mmf"], "mood": by_policy["mmf"]}
    scenarios = (*ec2.DEPENDENCIES, "vran")
    rows = [
        row(s, seed, policy, *figures) for s in scenarios for seed in (0, 1) for policy, figures in by_policy.items()
    ]
    assert [(claim.ours.split(" (")[0][:11], claim.verdict) for claim in claims(Results([Rows(rows, [], [])]))] == [
        ("+40 points", "not reproduced"),
        ("+200%", "reproduced"),
        ("+20%", "not reproduced"),
        ("70 points", "reproduced"),
        ("100%", "reproduced"),
        ("linear +8%,", "not reproduced"),
    ]
