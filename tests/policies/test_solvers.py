import math

import numpy as np
import pytest
from scipy.optimize import minimize

from ddrf_policies import Problem, Tenant, solve
from ddrf_policies.solvers import highs
from ddrf_policies.solvers.convex import ConvexConcave
from ddrf_policies.solvers.program import Atom, Constraint, Deadline, OutOfTimeError, Program, Result, Sum
from tests.support.problems import THREE_SLICES, amounts, problem, slices


@pytest.mark.parametrize(
    ("text", "solver", "status", "best"),
    [  # One tenant wants 1 of each, and b is limited to a quarter.
        ("a == 2 * b - 1 + 0 * c", "highs", "infeasible", None),
        ("a <= 0.5 + 0.5 * b", "highs", "optimal", 0.625),
        ("a + c <= 2.5 - 0.5 * b", "highs", "optimal", 1),
        ("a == max(0.4 * b, 2 * b - 1)", "highs", "optimal", 0.1),
        ("a == min(2 * b, 0.5 + 0.5 * b)", "highs", "optimal", 0.5),
        ("a**2 <= b", "cvxpy", "optimal", 0.5),
        ("a <= b**0.3", "cvxpy", "optimal", 0.25**0.3),
        ("a <= 1 + log(0.5 + 0.5 * b)", "cvxpy", "optimal", 1 + math.log(0.625)),
        ("(a - 2)**2 <= b", "cvxpy", "infeasible", None),
        ("a <= b**2", "dccp", "local", 0.0625),
        ("a == sqrt(b)", "dccp", "local", 0.5),
        ("a * c == b * c**2", "differential-evolution", "local", 0.25),
        ("(2 * a - 1)**3 == 2 * b - 1", "differential-evolution", "local", (1 - 0.5 ** (1 / 3)) / 2),
    ],
)
def test_the_solver_follows_the_structure(text, solver, status, best):
    solution = solve(problem((1, 0.25, 1), [(1, 1, 1)], [text]), "d-util")
    assert solution.status == status
    if best is not None:
        assert solution.solver == solver
        assert amounts(solution.allocation) == pytest.approx([best, 0.25, 1], abs=1e-5)


def slsqp_search(demand, capacity, alpha, rng):
    """Over each tenant's PRB share (which is its fronthaul share too) and CPU share."""

    def slack(x):
        return np.concatenate(
            (1 - (demand * np.array([x[:4], x[4:], x[:4]]).T).sum(axis=0) / capacity, x[4:] ** 2 - alpha * x[:4])
        )

    gain = np.repeat([2.0, 1.0], 4)
    runs = [
        minimize(
            lambda x: -gain @ x,
            start,
            jac=lambda _: -gain,
            bounds=[(0, 1)] * 8,
            constraints={"type": "ineq", "fun": slack},
        )
        for start in rng.random((40, 8))
    ]
    return max(-run.fun for run in runs if slack(run.x).min() > -1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_d_util_matches_a_40_start_search_on_non_convex_problems(seed):
    rng = np.random.default_rng(seed)
    demand, alpha = rng.uniform((20, 1, 100), (70, 2.5, 1300), (4, 3)), rng.uniform(0.9, 1, 4)
    capacity = demand.sum(axis=0) * rng.uniform(0.3, 0.9, 3)
    solution = solve(slices(capacity.tolist(), demand.tolist(), alpha.tolist()), "d-util")
    shares = np.reshape(amounts(solution.allocation), (4, 3)) / demand
    assert solution.objective >= 0.995 * slsqp_search(demand, capacity, alpha, rng)
    assert shares[:, 0] == pytest.approx(shares[:, 2], abs=1e-6)
    assert (alpha * shares[:, 0] <= shares[:, 1] ** 2 + 1e-6).all()


@pytest.mark.parametrize("policy", ["ddrf", "d-util"])
def test_cores_millicores_and_hertz_give_the_same_shares(policy):
    def shares(unit):
        tenants = [
            Tenant(f"t{rb}", {"rb": rb, "cpu": cpu * unit}, [f"rb <= {rb / (cpu * unit) ** 2!r} * cpu**2"])
            for rb, cpu in ((60, 2.0), (45, 2.2), (30, 1.5))
        ]
        allocation = solve(Problem({"rb": 100, "cpu": 3.5 * unit}, tenants), policy).allocation
        return [allocation[t.id][r] / t.demand[r] for t in tenants for r in ("rb", "cpu")]

    assert shares(1e3) == pytest.approx(shares(1), abs=1e-5)
    assert shares(3e9) == pytest.approx(shares(1), abs=1e-5)


def test_twenty_runs_give_one_answer():
    given = problem((1, 1.1), [(1, 1), (1, 1)], ["a <= b**2"])
    assert len({tuple(amounts(solve(given, "d-util").allocation)) for _ in range(20)}) == 1


@pytest.mark.parametrize(("claimed", "status"), [([0.9, 0.9], "failed"), ([1.0, -1e-11], "optimal")])
def test_our_own_check_overrules_the_solver(monkeypatch, claimed, status):
    monkeypatch.setattr(highs, "solve_linear", lambda *_, **__: Result("optimal", "highs", np.array(claimed)))
    solution = solve(problem((10,), [(10,), (10,)]), "d-util")
    assert solution.status == status
    assert list(map(repr, amounts(solution.allocation))) == (["10.0", "0.0"] if solution.solved else [])


def tied_pairs(count):
    """Pairs of shares that add up to 1 at most. Every split is optimal, and the most even one is a half each."""
    rows = [Constraint(Sum(-1.0, {2 * pair: 1.0, 2 * pair + 1: 1.0}), False) for pair in range(count)]
    return Program(np.ones(2 * count), np.zeros(2 * count), np.ones(2 * count), rows, np.arange(2 * count))


def test_the_time_of_earlier_runs_is_not_charged_to_the_deadline_twice():
    model = highs._Model(tied_pairs(1000)).loaded()
    rng = np.random.default_rng(0)

    def change_the_objective():
        model.changeColsCost(2000, np.arange(2000, dtype=np.int32), -rng.random(2000))

    while model.getRunTime() < 0.6:
        change_the_objective()
        model.run()
    change_the_objective()
    assert model.modelStatusToString(highs._run(model, Deadline(0.5))) == "Optimal"


def test_a_search_for_other_optima_that_runs_out_of_time_does_not_call_the_optimum_unique(monkeypatch):
    program = Program(np.ones(1), np.zeros(1), np.ones(1), [], np.zeros(1, int))
    model = highs._Model(program).loaded()
    deadline = Deadline(60)
    runs = []

    def run_until_the_deadline_the_second_time():
        runs.append(type(model).run(model))
        if len(runs) == 2:
            deadline._end = 0

    monkeypatch.setattr(model, "run", run_until_the_deadline_the_second_time)
    monkeypatch.setattr(highs, "_SAME", math.inf)  # so that both directions are searched
    with pytest.raises(OutOfTimeError):
        highs._is_one_point(model, program, np.ones(1), deadline)


def test_no_convergence_is_failed_and_not_infeasible_and_leaves_no_values():
    solution = solve(problem((0.5, 0.5), [(1, 1)], ["a**2 + b**2 >= 1.5"]), "d-util")
    assert (solution.status, solution.allocation) == ("failed", {})


def test_dccp_itself_climbs_from_a_square_root_at_zero():
    root = Sum(linear={0: -1.0}, terms=((1.0, Atom("power", [Sum(linear={1: 1.0})], 0.5)),))
    program = Program(np.ones(2), np.zeros(2), np.array([0.5, 1]), [Constraint(root, False)], np.zeros(2, int))
    assert ConvexConcave(program).descend(np.zeros(2), Deadline(60)) == pytest.approx([0.5, 0.25], abs=1e-3)


def test_a_missed_deadline_is_a_failure_with_no_half_answer():
    solution = solve(THREE_SLICES, deadline=1e-9)
    assert (solution.status, solution.allocation) == ("failed", {})
    assert "deadline" in solution.reason
