import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ddrf_policies import POLICIES, InputError, Problem, Tenant, solve
from ddrf_policies.sites.baselines import as_problem
from tests.support.paper_program import pairwise_cvxpy
from tests.support.problems import THREE_SLICES, amounts, problem
from tests.support.sites import paper_site

TABLE_II = {  # amounts by tenant, waste, idle
    "ddrf": ([18.08, 1.13, 364.53, 14.98, 1.28, 151.02, 30, 1.1, 151.2], 0, 0.3392),
    "drf": ([15.55, 0.53, 313.43, 22.24, 1.1, 224.14, 30, 1.1, 151.2], 0.3312, 0.3158),
    "mmf": ([38, 1.2, 424.4, 38, 1.2, 424.4, 30, 1.1, 151.2], 0.3091, 0),
    "pf": ([33.07, 1.13, 666.67, 24.8, 1.22, 250, 16.53, 0.6, 83.33], 0.4321, 0.029),
    "utilitarian": ([27.18, 0.93, 547.91, 29.85, 1.47, 300.89, 30, 1.1, 151.2], 0.3821, 0.0171),
}


@pytest.mark.parametrize("policy", TABLE_II)
def test_table_ii(policy):
    expected, waste, idle = TABLE_II[policy]
    solution = solve(THREE_SLICES, policy)
    assert amounts(solution.allocation) == pytest.approx(expected, abs=0.011)
    assert (solution.waste, solution.idle) == pytest.approx((waste, idle), abs=2e-4)
    assert solution.used + solution.waste + solution.idle == pytest.approx(1)


def test_d_util_beats_the_local_optimum_that_the_paper_prints():
    solution = solve(THREE_SLICES, "d-util")
    assert (solution.status, solution.waste) == ("local", 0)
    assert solution.objective == pytest.approx(6.107, abs=1e-3)


def test_the_fairness_parameters_are_those_of_the_papers_example():
    solution = solve(THREE_SLICES, "drf")
    assert solution.cutoffs == pytest.approx({"a": 38, "b": 1.2015, "c": 424.4})
    assert solution.weak == ["t2"]
    chosen = [(r.resource, r.active, round(r.dominant_share, 4), r.level) for (r,) in solution.representatives.values()]
    assert chosen == [("c", True, 1.2096, 0), ("b", True, 0.6343, 0), ("b", False, 0.3134, None)]


@pytest.mark.parametrize(
    ("policy", "given", "expected"),
    [
        # Section II: a weak tenant stalls DRF, and DRF may equalise a resource that is not congested.
        ("drf", problem((20, 30), [(9, 9), (14, 25)]), [9, 9, 7.56, 13.5]),
        ("ddrf", problem((20, 30), [(9, 9), (14, 25)]), [9, 9, 11, 25 * 11 / 14]),
        ("drf", problem((10, 10), [(6, 9), (8, 1)]), [4, 6, 6, 0.75]),
        ("ddrf", problem((10, 10), [(6, 9), (8, 1)]), [5, 7.5, 5, 0.625]),
        # Against theorem 1: t1 is satisfied at the level 7/20, and neither resource is used up.
        ("ddrf", problem((20, 20), [(9, 12), (7, 8), (12, 4)]), [5.25, 7, 7, 8, 7, 7 / 3]),
        # Without dependencies each resource has a level of its own.
        ("ddrf", problem((20, 20), [(9, 12), (3, 8), (12, 4)], ()), [8.5, 8, 3, 8, 8.5, 4]),
        ("ddrf", problem((90,), [(90,), (90,)], weights=(2, 1)), [60, 30]),
        ("ddrf", problem((100,), [(100,)] * 3, minimums=[(80,), (1,), (1,)]), [80, 10, 10]),
        # A floor of 8 on b holds t0 at 80 on a.
        ("ddrf", problem((100, 99), [(100, 10)] * 3, minimums=[(0, 8), (0, 0), (0, 0)]), [80, 8, 10, 1, 10, 1]),
        # Zero demands join no levels, and a tenant that needs what does not exist stalls nobody.
        ("ddrf", problem((10, 30), [(9, 0), (9, 0), (0, 40), (0, 40)]), [5, 0, 5, 0, 0, 15, 0, 15]),
        ("ddrf", problem((10, 0), [(9, 1), (9, 0), (9, 0)]), [0, 0, 5, 0, 5, 0]),
        # Lows are 0, 0 and 5, highs 3, 2 and 10, and each gets half of the difference.
        ("mood", problem((10,), [(3,), (2,), (13,)]), [1.5, 1, 7.5]),
        ("mood", problem((10,), [(30,)]), [10]),
        ("drf-fill", problem((9, 18), [(4.5, 18), (9, 3)]), [3, 12, 6, 2]),
        ("drf-fill", problem((10, 10), [(10, 10), (10, 0), (0, 10)]), [5, 5, 5, 0, 0, 5]),
        ("drf-fill", problem((12, 6144), [(12, 6144)] * 3, weights=(1, 2, 3)), [2, 1024, 4, 2048, 6, 3072]),
        ("drf-fill", problem((100,), [(1,), (40,), (1000,)]), [1, 40, 59]),
        ("mmf", problem((40,), [(100,), (50,), (11,), (3,)]), [13, 13, 11, 3]),
        ("mmf", problem((45,), [(45,)] * 4, (), (2, 1, 1, 0.5), [(20,), (0,), (5,), (15,)]), [20, 5, 5, 15]),
    ],
)
def test_worked_answers(policy, given, expected):
    solution = solve(given, policy)
    assert solution.status == "optimal"
    assert amounts(solution.allocation) == pytest.approx(expected, abs=1e-6)


def test_the_papers_dependency_family():
    demand = {"r1": 1, "r2": 1, "r3": 1, "r4": 7, "r5": 17, "r6": 8, "r7": 1}
    texts = ["2 * r2 + 5 - r4 == 0", "8 * r1**3 - r6 == 0", "3 * r1**2 + r5 * r3 == 20"]
    groups = solve(Problem(demand, [Tenant("t", demand, texts)])).groups
    assert groups == {"t": [["r1", "r3", "r5", "r6"], ["r2", "r4"], ["r7"]]}


@pytest.mark.parametrize(
    ("dependencies", "given", "expected"),
    [
        (["x(a) == x(b)"] * 2, [[0.3, 0.5], [0.2, 0.7]], [0.3, 0.3, 0.2, 0.2]),
        (["a**2 == b", "b**2 == a"], [[0.5, 0.5], [0.6, 0.6]], [0.5, 0.25, 0.36, 0.6]),
        (["b == 0.6 + 0.4 * a"] * 2, [[0.9, 0.5], [0.9, 0.8]], [0, 0, 0.5, 0.8]),  # t0 is below its idle need
    ],
)
def test_effective_satisfaction(dependencies, given, expected):
    tenants = [Tenant(f"t{i}", {"a": 1, "b": 1}, [text]) for i, text in enumerate(dependencies)]
    solution = solve(Problem({"a": 2, "b": 2}, tenants), lambda demand, capacity: given)
    assert amounts(solution.effective) == pytest.approx(expected, abs=1e-6)


def test_a_policy_of_ones_own_is_checked():
    assert solve(problem((10,), [(9,), (9,)]), lambda demand, capacity: demand).status == "failed"


def test_ddrf_agrees_with_the_papers_pairwise_program_on_vran_sites():
    outcomes = []
    for seed in range(40):
        site = paper_site(seed, 12, (0.3 + seed / 70, 0.66 + seed % 8 / 25, 0.4 + seed % 5 / 7))
        expected, solution = pairwise_cvxpy(site), solve(as_problem(site))
        outcomes.append(solution.status)
        assert solution.status == ("infeasible" if expected is None else "optimal")
        assert solution.objective == pytest.approx(expected or 0, rel=1e-5)
    assert min(outcomes.count("infeasible"), outcomes.count("optimal")) >= 5


@st.composite
def matrices(draw, least=1):
    resources = draw(st.integers(1, 3))
    demand = draw(st.lists(st.tuples(*[st.integers(least, 20)] * resources), min_size=1, max_size=5))
    return draw(st.tuples(*[st.integers(least, 40)] * resources)), demand


@settings(max_examples=400)
@given(matrices())
def test_theorem_2_where_every_tenant_is_weak_or_active_on_its_bottleneck(given):
    ours, drf = solve(problem(*given)), solve(problem(*given), "drf")
    largest = (np.array(given[1]) / given[0]).max(axis=1)
    chosen = [representative for (representative,) in ours.representatives.values()]
    assume(all(r.dominant_share == share for r, share in zip(chosen, largest, strict=True)))
    assert ours.objective >= drf.objective - 1e-6


def test_theorem_2_fails_for_a_tenant_that_is_active_only_beside_its_bottleneck():
    given = problem((10, 20), [(4, 7), (9, 9), (2, 9)])
    assert [solve(given, policy).objective / 2 for policy in ("ddrf", "drf")] == pytest.approx([13 / 6, 14 / 6])


@settings(max_examples=60)
@given(matrices(least=0), st.sampled_from(POLICIES))
def test_every_policy_stays_within_demand_and_capacity(given, policy):
    solution = solve(problem(*given), policy)
    allocated = np.reshape(amounts(solution.allocation), np.shape(given[1]))
    assert (allocated >= 0).all()
    assert (allocated <= given[1]).all()
    assert (allocated.sum(axis=0) <= np.array(given[0]) + 1e-9).all()


@pytest.mark.parametrize("policy", POLICIES)
def test_minimums_beyond_the_capacity_are_infeasible(policy):
    solution = solve(problem((10,), [(9,), (9,)], minimums=[(6,), (6,)]), policy)
    assert (solution.status, solution.allocation) == ("infeasible", {})
    assert solution.reason


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (problem((10,), [(math.nan,)]), "tenant 't0': demand: a must be"),
        (problem((math.inf,), [(1,)]), "capacity: a must be"),
        (problem((10,), [(1,)], weights=(0,)), "weight must be"),
        (Problem({"a": 1}, [Tenant("t", {"b": 1})]), "'b' is not a resource"),
        (Problem({"a": 1}, [Tenant("t", {"a": 1})] * 2), "more than once"),
        (Problem({"a": 1}, []), "tenants"),
    ],
)
def test_bad_input_is_refused_by_name(bad, message):
    with pytest.raises(InputError, match=message):
        solve(bad)
