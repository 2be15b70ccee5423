from collections import Counter

import numpy as np
import pytest

from ddrf_policies import CpuCost, Enb, Problem, Resources, Site, Tenant, solve
from ddrf_simulator.experiments import ec2, evaluation, plan_trials, trials, vran
from ddrf_simulator.experiments.claims import claims
from ddrf_simulator.experiments.trials import Results, Rows, SolveRow, Trial, over_seeds, run_trial


def test_the_instance_figures_are_the_published_ones(data):
    rows = {row[0]: row for row in (line.split(",") for line in (data / "ec2/ec2_instances.csv").read_text().split())}
    for name, stated in ec2.INSTANCES.items():
        _, _, memory, vcpu, bandwidth, _, baseline = rows[name]
        assert stated == (float(memory), float(vcpu), float(baseline or bandwidth))


def test_23_slices_three_of_them_weak_under_14_profiles():
    assert (len(ec2.INSTANCES), len(set(ec2.PROFILES))) == (23, 14)
    assert set(ec2.NAMED_PROFILES) <= set(ec2.PROFILES)
    assert solve(ec2.ec2_problem("linear", (0.3,) * 4, 0)).weak == ["t3.medium", "m5.large", "c5.large"]


def test_a_solve_that_fails_is_counted_as_nothing_allocated(monkeypatch):
    monkeypatch.setattr(trials, "_DEADLINE", 0.0)
    rows = run_trial(Trial("affine", (0.3,) * 4, 0))
    assert rows.solves[0][3:10] == ("ddrf", "failed", "", 0, 0, 1, 0)
    assert len(rows.satisfaction) == 7 * 23 * 4


def row(
    scenario="vran", seed=0, policy="ddrf", waste=0.0, satisfaction=0.5, jain=0.5, worst_case=0.0, worst_tenant=0.0
):
    return SolveRow(
        scenario, "", seed, policy, "optimal", "", 0, waste, 0, satisfaction, jain, worst_case, worst_tenant
    )


def test_intervals_are_over_seeds_and_not_over_profiles():
    rows = [row(seed=seed, waste=waste) for seed, waste in [(0, 0.0), (0, 0.2), (1, 0.2), (2, 0.3)]]
    rows[0] = rows[0]._replace(profile="another")
    assert over_seeds(rows, "waste") == pytest.approx((0.2, 4.3027 * 0.1 / np.sqrt(3)), rel=1e-4)


def test_verdicts_follow_the_figures():
    # Waste, satisfaction, Jain's index, the worst case and the worst tenant.
    by_policy = {"ddrf": (0, 0.6, 0.7, 0.4, 0.1), "d-util": (0, 0.9, 0.65, 0.3, 0), "drf": (0.7, 0.2, 1, 0.1, 0)}
    by_policy |= dict.fromkeys(("pf", "mood", "mmf"), (0.1, 0.4, 1, 0.2, 0.05)) | {"drf-fill": (0.1, 0.5, 1, 0.2, 0.05)}
    special = {("vran", "d-util"): (0, 0.9, 0.5, 0.3, 0), ("affine", "mmf"): (0.1, 0.4, 1, 0.2, 0.12)}
    rows = [
        row(s, seed, policy, *special.get((s, policy), usual))
        for s in (*ec2.DEPENDENCIES, "vran")
        for seed in (0, 1)
        for policy, usual in by_policy.items()
    ]
    found = claims(Results([Rows([*rows, row(jain=0.1), row(jain=np.nan)], [], [])]))
    assert [(claim.ours.split(" (")[0][:12], claim.verdict) for claim in found] == [
        ("+40 points", "not reproduced"),
        ("+200%", "reproduced"),
        ("+20%", "not reproduced"),
        ("70 points", "reproduced"),
        ("100%", "reproduced"),
        ("linear +8%, ", "not reproduced for linear, affine, quadratic"),
        ("linear +10.0", "not reproduced for vran"),
        ("linear +5.0", "not reproduced for affine"),
    ]
    assert "affine -2.0 (against mmf)" in found[-1].ours


@pytest.mark.parametrize(("scenario", "power"), [("affine", 1), ("quadratic", 2)])
def test_the_dependencies_are_of_their_kind(scenario, power):
    bases = []
    for tenant in ec2.ec2_problem(scenario, (0.3,) * 4, 0).tenants:
        left, right = tenant.dependencies[0].split(" == ")

        def vcpu(memory, bandwidth, rb, right=right):
            return eval(right, {"x": float, "memory": memory, "bandwidth": bandwidth, "rb": rb})

        base, *parts = vcpu(0, 0, 0), *(vcpu(*unit) - vcpu(0, 0, 0) for unit in np.eye(3))
        assert (left, min(parts) > 0, vcpu(1, 1, 1)) == ("x(vcpu)", True, pytest.approx(1))
        assert vcpu(0.5, 0.5, 0.5) == pytest.approx(base + np.dot(parts, [0.5, 0.5**power, 0.5]))
        assert len(set(np.round(parts, 9))) == 3
        bases.append(base)
    assert 0 <= min(bases) < 0.05 < 0.15 < max(bases) <= 0.2


def test_a_profile_is_a_part_of_the_papers_totals_and_a_seed_changes_the_draws():
    problem, other = (ec2.ec2_problem("linear", (0.3, 0.8, 0.5, 0.9), seed) for seed in (0, 1))
    assert problem.capacity == pytest.approx({"memory": 5138.4, "vcpu": 1091.2, "bandwidth": 283.125, "rb": 245.7})
    assert {tenant.dependencies[0] for tenant in problem.tenants} == {"proportional"}
    rbs = [tenant.demand["rb"] for tenant in problem.tenants]
    assert max(rbs[:20]) / min(rbs[:20]) <= 25 / 15 < 15 / 4 <= min(rbs[:20]) / max(rbs[20:])
    assert problem.tenants != other.tenants


def test_a_vran_site_is_drawn_as_the_paper_says():
    sites = [vran.vran_site((0.5, 0.85, 0.6), seed) for seed in range(30)]
    enbs = [enb for site in sites for enb in site.enbs]
    mcs = [round((enb.cost.idle - 26.55) / 0.28, 6) for enb in enbs]
    assert [(min(each), max(each)) for each in ([e.rb for e in enbs], [e.ue for e in enbs], mcs)] == [
        (1, 50),
        (1, 4),
        (1, 27),
    ]
    assert {enb.cost[1:] for enb in enbs} == {(0.325, 3.46)}
    capacity, enbs = sites[0].capacity, sites[0].enbs
    assert (len(enbs), [enb.rb for enb in enbs[-3:]]) == (23, [1, 2, 3])
    rb, ue = sum(e.rb for e in enbs), sum(e.ue for e in enbs)
    assert capacity == (
        rb // 2,
        pytest.approx(0.85 * (sum(e.cost.idle for e in enbs) + 0.325 * rb + 3.46 * ue)),
        int(0.6 * ue),
    )


@pytest.fixture
def two_enbs(monkeypatch):
    """They want 10 and 40 of 20 RBs, and one UE each, with no other limit."""
    cost = CpuCost(10, 1, 0)
    site = Site(Resources(20, 1000.0, 10), [Enb("a", 10, 1, cost), Enb("b", 40, 1, cost)])
    monkeypatch.setattr(trials, "vran_site", lambda *_: site)
    return run_trial(Trial("vran", (1, 1, 1), 0))


def test_the_traffic_of_a_site_worked_out_by_hand(two_enbs):
    traffic = {each.policy: each[4:] for each in two_enbs.traffic}
    # ddrf-fill gives 10 and 10, whoever doubles.
    assert traffic["ddrf-fill"] == pytest.approx((False, 20 / 50, 10 / 40, 0))
    # pf-fill gives 4 and 16. Doubling, a gets 6.67, which is 7 in whole RBs; and b gets 17.8, which is 18.
    assert traffic["pf-fill"] == pytest.approx((False, 20 / 50, 0.4, (3 / 10 + 2 / 40) / 2))


# With 4 slots, pf-fill gives a 1 of its 2 and b 3 of its 4. Asking for 4, a gets 2; asking for 8, b gets no more.
# With ample slots each gets twice what it has any use for.
@pytest.mark.parametrize(("slots", "gain"), [(4, (1 / 2 + 0) / 2), (20, 0)])
def test_a_liar_doubles_its_ues_too_and_carries_only_its_true_demand(slots, gain):
    cost = CpuCost(10, 1, 0)
    site = Site(Resources(100, 1000.0, slots), [Enb("a", 10, 2, cost), Enb("b", 10, 4, cost)])
    assert trials._traffic(Trial("vran", (1, 1, 1), 0), site, "pf-fill").doubling_gain == pytest.approx(gain)


def test_each_policy_of_an_ec2_trial_gives_its_own_answer(monkeypatch):
    problem = Problem({"rb": 20}, [Tenant("a", {"rb": 10}), Tenant("b", {"rb": 40})])
    monkeypatch.setattr(trials, "ec2_problem", lambda *_: problem)
    found = {each.policy: each.satisfaction for each in run_trial(Trial("linear", (1,), 0)).solves}
    assert (found["mmf"], found["pf"]) == pytest.approx(((10 / 10 + 10 / 40) / 2, 20 / 50))


def test_table_ii_has_the_papers_figures():
    rows = {(policy, name): rest for policy, name, *rest in evaluation._table_ii()}
    assert (rows["pf", "1"][3], rows["d-util", "1"][5]) == ("43.19", "6.107")


def test_the_summaries_keep_statuses_profiles_and_figures_apart(two_enbs, monkeypatch):
    solves = [s._replace(seed=seed, status="infeasible") for s in two_enbs.solves for seed in (0, 1)]
    traffic = [
        t._replace(seed=seed, profile=profile, doubling_gain=gain)
        for t in two_enbs.traffic
        for seed in (0, 1)
        for profile, gain in (("slack", 0.0), ("tight", 0.1))
    ]
    results = Results([two_enbs._replace(solves=solves, traffic=traffic)])
    monkeypatch.setattr(evaluation, "_plot_satisfaction", lambda *_, minimum: minimum)
    _, of_all, of_the_least, _, table = evaluation._experiment(results, "v", "", ["vran"], "").parts
    assert (of_all[2], of_the_least[2]) == (False, True)
    assert dict(zip(table.header[-2:], table.rows[0][-2:], strict=True)) == {"infeasible": 2, "failed": 0}
    lies = evaluation._overstating(results).parts[0].rows
    assert [each[:2] for each in lies] == [("slack", "0.0 ± 0.0"), ("tight", "10.0 ± 0.0")]


def test_the_measures_of_a_site_worked_out_by_hand(two_enbs):
    solves = {each.policy: each for each in two_enbs.solves}
    assert solves.keys() == {"ddrf", "d-util", "drf", "drf-fill", "pf", "mood", "mmf", "ddrf-fill", "pf-fill", "static"}
    # Both get 10 RBs, 20 CPU and a UE. That is all of a's demand, and 1/4, 2/5 and 1 of b's.
    expected = (62 / 1030, 0, 968 / 1030, (3 + 0.25 + 0.4 + 1) / 6, 1, (1 + 0.25) / 2, 0.25)
    assert solves["ddrf-fill"][4:] == pytest.approx(("whole", "", *expected))
    # mmf also gives b the 30 CPU that it has no RBs for.
    assert solves["mmf"][6:10] == pytest.approx((62 / 1030, 30 / 1030, 938 / 1030, expected[3]))
    assert Results([two_enbs]).effective("vran", "mmf") == pytest.approx(np.array([[1, 1, 1], [0.25, 0.4, 1]]))


def test_the_plan_has_every_scenario_profile_and_seed_once():
    planned = plan_trials(quick=False, seed=7)
    assert Counter(trial.scenario for trial in set(planned)) == {
        "linear": 70,
        "affine": 70,
        "quadratic": 70,
        "vran": 320,
    }
    assert (len(planned), {trial.seed for trial in planned}) == (530, set(range(7, 47)))


def test_the_tables_and_figures_show_the_rows(two_enbs):
    rows = [
        two_enbs._replace(solves=[s._replace(scenario=n, seed=k) for s in two_enbs.solves])
        for n in (*ec2.DEPENDENCIES, "vran")
        for k in (0, 1)
    ]
    rows[-1] = rows[-1]._replace(traffic=[t._replace(seed=1, worst_enb=0.0) for t in two_enbs.traffic])
    results = Results(rows)
    (*_, table), (_, traffic), (lies,) = (
        section.parts
        for section in (
            evaluation._experiment(results, "v", "", ["vran"], ""),
            evaluation._traffic(results),
            evaluation._overstating(results),
        )
    )
    mmf = dict(zip(table.header, next(each for each in table.rows if each[1] == "mmf"), strict=True))
    assert [str(mmf[name]).split()[0] for name in table.header[2:]] == [
        "77.5",
        "62.5",
        "6.0",
        "2.9",
        "91.1",
        "2",
        "0",
        "0",
    ]
    assert [str(cell).split()[0] for cell in traffic.rows[1]] == ["pf-fill", "40.0", "20.0", "17.5", "8", "1", "0"]
    assert [cell.split()[0] for cell in lies.rows[0][1:]] == ["0.0", "17.5", "0.0"]
    for minimum, below_half in ((True, 1 / 2), (False, 2 / 6)):
        x, y = evaluation._plot_satisfaction(results, ["vran"], minimum).axes[0].get_lines()[0].get_data()
        assert np.interp(0.5, x, y) == pytest.approx(below_half)
