"""The table of general policies, and the one way from a problem to a checked solution."""

from collections.abc import Callable

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.errors import InputError
from ddrf_policies.measures import jain_index
from ddrf_policies.problems import baselines
from ddrf_policies.problems.ddrf import d_util, ddrf
from ddrf_policies.problems.effective import effective_shares
from ddrf_policies.problems.floors import with_tied_floors
from ddrf_policies.problems.instance import MAX_OVERLOAD, Instance, TooLargeError, instance_of
from ddrf_policies.problems.model import Amounts, Problem, Representative, Solution
from ddrf_policies.problems.own import OwnPolicy, own_policy
from ddrf_policies.solvers.program import TOLERANCE, Deadline, OutOfTimeError, Result

DEFAULT_DEADLINE = 60.0
MAX_TENANTS = 20_000

Policy = Callable[[Instance, Deadline], Result]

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


def solve(problem: Problem, policy: str | OwnPolicy = "ddrf", deadline: float = DEFAULT_DEADLINE) -> Solution:
    """Allocate under a named policy, or under a function of your own from `(demand, capacity)` to amounts.

    `demand` and the amounts have a row for each tenant and a column for each resource. `deadline` is in seconds.
    """
    name, run = _named(policy) if isinstance(policy, str) else own_policy(policy, problem)
    if not 1 <= len(problem.tenants) <= MAX_TENANTS:
        raise InputError(f"tenants: there must be between 1 and {MAX_TENANTS:,}")
    clock = Deadline(deadline)
    with np.errstate(all="ignore"):
        instance = instance_of(problem)
        try:
            instance = with_tied_floors(instance, clock)
            result = run_policy(run, instance, clock)
            if result.x is None:
                return Solution(name, result.status, result.reason)
            effective = effective_shares(instance, result.x, clock)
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
    room = 2 * TOLERANCE * np.where(instance.capacity > 0, instance.capacity, instance.demand.max(axis=0))
    if not ((shares >= 0).all() and (shares <= 1 + 1e-9).all() and (excess <= room).all()):
        return Result("failed", result.solver, reason="the answer exceeds a capacity or a demand, or is negative")
    # A solver's tolerance is taken from those who are cut anyway.
    cut = (shares < 1) & (shares > instance.least_shares)
    pool = (amounts * cut).sum(axis=0)
    trim = np.divide(excess, pool, out=np.zeros(len(pool)), where=(excess > 0) & (pool > 0))
    return result._replace(x=np.clip(shares * (1 - trim * cut), 0.0, 1.0))


def check_policy(name: str) -> str:
    if name not in GENERAL_POLICIES:
        raise InputError(f"unknown policy {name!r}; choose from {', '.join(POLICIES)}")
    return name


def _named(name: str) -> tuple[str, Policy]:
    return name, GENERAL_POLICIES[check_policy(name)]


def _too_late(deadline: Deadline) -> str:
    return f"no answer within the deadline of {deadline.seconds:g} s"


def _solution(
    name: str, problem: Problem, instance: Instance, result: Result, shares: Floats, effective: Floats
) -> Solution:
    ids, resources = [tenant.id for tenant in problem.tenants], list(problem.capacity)

    def by_name(amounts: Floats) -> Amounts:
        return {
            tenant: dict(zip(resources, row, strict=True)) for tenant, row in zip(ids, amounts.tolist(), strict=True)
        }

    fairness = instance.fairness
    groups: dict[str, list[list[str]]] = {tenant: [] for tenant in ids}
    representatives: dict[str, list[Representative]] = {tenant: [] for tenant in ids}
    for tenant, members, star, active, share, level in fairness.groups:
        groups[ids[tenant]].append([resources[j] for j in members])
        representatives[ids[tenant]].append(Representative(resources[star], active, share, level))

    given, used, total = shares * instance.demand, effective * instance.demand, float(instance.capacity.sum())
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
