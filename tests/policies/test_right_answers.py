"""No unit, order, twin or size of a demand may change what `solve` gives."""

from dataclasses import replace

import numpy as np
import pytest

from ddrf_policies import POLICIES, InputError, Problem, Tenant, solve
from ddrf_simulator.experiments.ec2 import ec2_problem
from tests.support.problems import amounts, problem

LINEAR = [
    (),
    ("proportional",),
    ("x(a) >= 0.5 + 0.5*x(b)",),
    ("x(a) == 0.25 + 0.5*x(b) + 0.25*x(c)",),
    ("x(b) == x(c)",),
]


def drawn(seed, kinds=LINEAR):
    """Small whole numbers, so that ties are common."""
    rng = np.random.default_rng(seed)
    tenants = [
        Tenant(
            f"t{i}",
            dict(zip("abc", rng.integers(1, 5, 3).tolist(), strict=True)),
            kinds[rng.integers(len(kinds))],
            int(rng.choice([1, 1, 2])),
            {"b": 0.5} if rng.random() < 0.2 else {},
        )
        for i in range(rng.integers(2, 5))
    ]
    return Problem(dict(zip("abc", rng.integers(3, 9, 3).tolist(), strict=True)), tenants)


def shares(given, policy):
    solution = solve(given, policy)
    found = {
        (t.id, r): solution.allocation[t.id][r] / d
        for t in given.tenants
        for r, d in t.demand.items()
        if solution.solved
    }
    return found | {"status": solution.status, "unique": str(solution.unique)}


@pytest.mark.parametrize("policy", POLICIES)
def test_neither_units_nor_order_change_a_share(policy):
    for seed in range(60):
        given, factors = drawn(seed), {"a": 0.1, "b": 1e9 / 7, "c": 3e-5}

        def scaled(table, factors=factors):
            return {r: amount * factors[r] for r, amount in table.items()}

        rescaled = Problem(
            scaled(given.capacity), [replace(t, demand=scaled(t.demand), min=scaled(t.min)) for t in given.tenants]
        )
        expected = pytest.approx(shares(given, policy), abs=2e-5)
        assert shares(rescaled, policy) == expected, seed
        assert shares(replace(given, tenants=given.tenants[::-1]), policy) == expected, seed


@pytest.mark.parametrize(
    ("policy", "kinds", "seeds"),
    [
        *((policy, LINEAR, 40) for policy in POLICIES),
        ("d-util", [("x(a) == max(x(b), x(c))",), ("x(a) <= x(b)**2",)], 3),
        ("ddrf", [("x(a) == max(x(b), x(c))",), ("x(a) <= x(b)**2",)], 3),
    ],
)
def test_a_twin_gets_the_same_wherever_it_stands(policy, kinds, seeds):
    for seed in range(seeds):
        given = drawn(seed, kinds)
        twin = replace(given.tenants[0], id="twin")
        last, first = (
            shares(replace(given, tenants=order), policy)
            for order in ([*given.tenants, twin], [twin, *given.tenants[::-1]])
        )
        assert last == pytest.approx(first, abs=2e-5), seed
        assert [last.get(("twin", r)) for r in "abc"] == pytest.approx(
            [last.get(("t0", r)) for r in "abc"], abs=1e-7
        ), seed


@pytest.mark.parametrize("policy", ["ddrf", "drf", "drf-fill", "mmf", "mood"])
def test_demands_of_any_size_above_the_capacity_share_it_equally_or_are_refused(policy):
    rng = np.random.default_rng(0)
    for exponent in range(1, 26):
        demands = [(10 * 10 ** rng.uniform(0, exponent),) for _ in range(rng.integers(2, 40))]
        if policy == "ddrf" and max(demands)[0] > 1e7:
            with pytest.raises(InputError, match=r"tenant 't\d+': its demand for a is above .* 1,000,000 times"):
                solve(problem([10], demands, ()), policy)
        else:
            assert amounts(solve(problem([10], demands, ()), policy).allocation) == pytest.approx(
                [10 / len(demands)] * len(demands), rel=1e-6
            )


@pytest.mark.parametrize("policy", ["d-util", "utilitarian"])
def test_what_a_small_demand_leaves_goes_to_the_huge_one(policy):
    assert amounts(solve(problem([10], [(1e7,), (4,)], ()), policy).allocation) == pytest.approx([6, 4])


def test_a_floor_lifts_the_resources_tied_to_it():
    solution = solve(problem([10, 10], [(10, 5), (3, 1)], minimums=[(0, 4), (0, 0)]))
    assert amounts(solution.allocation) == pytest.approx([8, 4, 2, 2 / 3])


def test_an_optimum_that_is_not_unique_is_said_to_be_so(ddrf, write):
    twin = {"demand": {"rb": 20, "cpu": 50, "ue": 4}, "dependencies": ["cpu == 26 + 0.5*rb + 3.5*ue"]}
    twins = write(
        "twins.json", {"capacity": {"rb": 10, "cpu": 100, "ue": 4}, "tenants": [{"id": n, **twin} for n in "xy"]}
    )
    answer = ddrf("solve", twins, "--json").json
    assert (amounts(answer["allocation"]), answer["unique"]) == (pytest.approx([5, 35.5, 2] * 2), False)
    assert "not unique" in ddrf("solve", twins).out
    assert solve(problem([10, 10], [(10, 5), (8, 9)])).unique is True


def test_a_quadratic_problem_without_room_for_its_base_loads_is_proved_infeasible():
    assert solve(ec2_problem("quadratic", (0.8, 0.3, 0.8, 0.8), 0)).status == "infeasible"
