"""The table of general policies, and the one way from a problem to a checked solution."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from ddrf_policies.arrays import Floats
from ddrf_policies.errors import InputError
from ddrf_policies.fairness import jain_index, merged
from ddrf_policies.problems import baselines
from ddrf_policies.problems.ddrf import d_util, ddrf
from ddrf_policies.problems.model import (
    MAX_OVERLOAD,
    AmountsByTenant,
    Instance,
    Problem,
    Representative,
    Solution,
    Solutions,
    TooLargeError,
    instance_of,
)
from ddrf_policies.solvers.choice import maximise
from ddrf_policies.solvers.program import TOLERANCE, Deadline, OutOfTimeError, Program, Result, holds

DEFAULT_DEADLINE = 60.0
MAX_TENANTS = 20_000

Policy = Callable[[Instance, Deadline], Result]
OwnPolicy = Callable[[Floats, Floats], ArrayLike]

GENERAL_POLICIES: dict[str, Policy] = {
    "ddrf": ddrf,
    "d-util": d_util,
    "drf": baselines.drf,
    "drf-fill": baselines.drf_fill,
    "pf": baselines.pf,
    "mood": baselines.mood,
    "mmf": baselines.mmf,
    "utilitarian": baselines.utilitarian,
}
POLICIES = tuple(GENERAL_POLICIES)

_DUST = 1e-9  # of a demand


@overload
def solve(problem: Problem, policy: Literal["all"], deadline: float = ...) -> Solutions: ...  # type: ignore[overload-overlap]
@overload
def solve(problem: Problem, policy: str | OwnPolicy = ..., deadline: float = ...) -> Solution: ...
def solve(
    problem: Problem, policy: str | OwnPolicy = "ddrf", deadline: float = DEFAULT_DEADLINE
) -> Solution | Solutions:
    """Allocate under a named policy, or under a function of your own from `(demand, capacity)` to amounts.

    `demand` and the amounts have a row for each tenant and a column for each resource. `deadline` is in seconds.
    The policy `all` gives a dict with each policy's solution.
    """
    if policy == "all":
        return Solutions({name: solve(problem, name, deadline) for name in POLICIES})
    if isinstance(policy, str):
        name, run = policy, GENERAL_POLICIES[check_policy(policy)]
    else:
        name, run = getattr(policy, "__name__", "own"), _own_policy(policy, problem)
    if not 1 <= len(problem.tenants) <= MAX_TENANTS:
        raise InputError(f"tenants: there must be between 1 and {MAX_TENANTS:,}")
    clock = Deadline(deadline)
    with np.errstate(all="ignore"):
        instance = instance_of(problem)
        try:
            instance = _with_tied_floors(instance, clock)
            result = run_policy(run, instance, clock)
            if result.x is None:
                return Solution(name, result.status, result.reason)
            effective = _effective_shares(instance, result.x, clock)
        except OutOfTimeError:
            return Solution(name, "failed", _too_late(clock))
        except TooLargeError as error:
            tenant, resource = problem.tenants[error.args[0]].id, list(problem.capacity)[error.args[1]]
            limit = f"the limit for {name}, of {MAX_OVERLOAD:,.0f} times the capacity"
            raise InputError(f"tenant {tenant!r}: its demand for {resource} is above {limit}") from None
    return _solution(name, problem, instance, result, result.x, effective)


def run_policy(policy: Policy, instance: Instance, deadline: Deadline) -> Result:
    """The policy's shares, which then are certain to fit the capacities. The share of a zero demand is 1."""
    try:
        result = policy(instance, deadline)
    except OutOfTimeError:
        return Result("failed", "none", reason=_too_late(deadline))
    if result.x is None:
        return result
    shares = np.where(instance.demand > 0, result.x, 1.0)
    amounts = shares * instance.demand
    excess = amounts.sum(axis=0) - instance.capacity
    tolerance = 2 * TOLERANCE * np.where(instance.capacity > 0, instance.capacity, instance.demand.max(axis=0))
    if not ((shares >= 0).all() and (shares <= 1 + 1e-9).all() and (excess <= tolerance).all()):
        return Result("failed", result.solver, reason="the answer exceeds a capacity or a demand, or is negative")
    # A solver's tolerance is taken from those who are cut anyway.
    cut = (shares < 1) & (shares > instance.least_shares)
    pool = np.where(cut, amounts, 0.0).sum(axis=0)
    trim = np.divide(excess, pool, out=np.zeros(len(pool)), where=(excess > 0) & (pool > 0))
    trimmed = np.where(cut, shares * (1 - trim), shares)
    return result._replace(x=np.clip(trimmed, 0.0, 1.0))


def check_policy(name: str) -> str:
    """Return the name of a general policy, or raise `InputError` with the names to choose from."""
    if name not in GENERAL_POLICIES:
        raise InputError(f"unknown policy {name!r}; choose from {', '.join(POLICIES)}")
    return name


def _with_tied_floors(instance: Instance, deadline: Deadline) -> Instance:
    """Let a floor on one resource lift the resources that are tied to it, each to the least share that is feasible."""
    floor = instance.floor.copy()
    size = len(instance.capacity)
    for tenant in np.flatnonzero(instance.floor.any(axis=1)).tolist():
        least = instance.least_shares[tenant]
        program = Program(
            np.zeros(size), least, np.ones(size), instance.constraints_of(tenant), np.zeros(size, np.intp)
        )
        if program.checked(least, 1e-12) is not None:
            continue
        for group in merged(dependency.resources for dependency in instance.dependencies[tenant]):
            if not least[group].any():
                continue
            for j in group:
                lowest = maximise(replace(program, objective=-np.eye(size)[j]), deadline, quick=True).x
                if lowest is not None:
                    floor[tenant, j] = lowest[j] * instance.demand[tenant, j]
    return replace(instance, tied_floor=floor)


def _effective_shares(instance: Instance, shares: Floats, deadline: Deadline) -> Floats:
    """Effective satisfaction (the paper's section V-E): the most of an allocation that respects the dependencies.

    A tenant's row is zero where no point under its allocation meets its dependencies.
    """
    effective = shares.copy()
    for tenant, given in enumerate(shares):
        constraints = instance.constraints_of(tenant)
        if not holds(constraints, given):
            wanted, nothing = (instance.demand[tenant] > 0).astype(float), np.zeros(len(given))
            program = Program(wanted, nothing, given, constraints, np.zeros(len(given), dtype=np.intp))
            best = maximise(program, deadline, quick=True).x
            effective[tenant] = nothing if best is None else best
    return effective


def _solution(
    name: str, problem: Problem, instance: Instance, result: Result, shares: Floats, effective: Floats
) -> Solution:
    ids, resources = [tenant.id for tenant in problem.tenants], list(problem.capacity)

    def by_name(amounts: Floats) -> AmountsByTenant:
        return {
            tenant: dict(zip(resources, row, strict=True)) for tenant, row in zip(ids, amounts.tolist(), strict=True)
        }

    fairness = instance.fairness
    groups: dict[str, list[list[str]]] = {tenant: [] for tenant in ids}
    representatives: dict[str, list[Representative]] = {tenant: [] for tenant in ids}
    for tenant, members, star, active, share, level in fairness.groups:
        groups[ids[tenant]].append([resources[j] for j in members])
        representatives[ids[tenant]].append(Representative(resources[star], active, share, level))

    given = shares * instance.demand
    used = effective * instance.demand
    total = float(instance.capacity.sum())
    return Solution(
        policy=name,
        status=result.status,
        solver=result.solver,
        allocation=by_name(given),
        effective=by_name(used),
        objective=float(shares.sum()),
        used=float(used.sum()) / (total or 1.0),
        waste=float((given - used).sum()) / (total or 1.0),
        idle=max(total - float(given.sum()), 0.0) / (total or 1.0),
        jain=float(np.mean([jain_index(column) for column in given.T.tolist()])),
        cutoffs=dict(zip(resources, fairness.cutoffs.tolist(), strict=True)),
        weak=[tenant for tenant, weak in zip(ids, fairness.weak.tolist(), strict=True) if weak],
        groups=groups,
        representatives=representatives,
        unique=result.unique,
    )


def _too_late(deadline: Deadline) -> str:
    return f"no answer within the deadline of {deadline.seconds:g} s"


def _own_policy(policy: OwnPolicy, problem: Problem) -> Policy:
    """Wrap a user's function as a `Policy` whose answer is checked."""

    def run(instance: Instance, _: Deadline) -> Result:
        demand = instance.demand
        try:
            answer = policy(demand.copy(), instance.capacity.copy())
        except SystemExit as error:
            raise InputError(f"a policy must return its answer, and this one raised {error!r}") from error
        try:
            amounts = np.asarray(answer, dtype=float)
        except OverflowError:
            raise InputError(
                "a policy must return finite amounts, and this one has a number that is too large"
            ) from None
        except (TypeError, ValueError):
            raise InputError(f"a policy must return an array of numbers, not this {type(answer).__name__}") from None
        if amounts.shape != demand.shape:
            raise InputError(f"a policy must return amounts of shape {demand.shape}, not {amounts.shape}")
        fault = _fault(amounts, instance, problem)
        if fault:
            return Result("failed", "own", reason=fault)
        return Result("local", "own", amounts.clip(instance.floor, demand) / demand)

    return run


def _fault(amounts: Floats, instance: Instance, problem: Problem) -> str | None:
    """The first demand, minimum or capacity that a user's answer breaks, by tenant and resource."""
    demand, floor, resources = instance.demand, instance.floor, list(problem.capacity)
    dust = _DUST * np.where(demand > 0, demand, demand.max(axis=0))
    for broken, bound, words in (
        (~(amounts <= demand + dust), demand, "demand is"),
        (amounts < floor - dust, floor, "minimum is"),
    ):
        for i, j in np.argwhere(broken):
            gives = f"the answer gives tenant {problem.tenants[i].id!r} {amounts[i, j]:g} of {resources[j]}"
            return f"{gives}, where its {words} {bound[i, j]:g}"
    totals = amounts.sum(axis=0)
    for j in np.flatnonzero(totals > instance.capacity * (1 + TOLERANCE) + dust.sum(axis=0)):
        return f"the answer gives out {totals[j]:g} of {resources[j]}, where the capacity is {instance.capacity[j]:g}"
    return None
