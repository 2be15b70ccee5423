"""Budget a site with a general policy, and make its fractional answer whole and safe."""

import math

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.problems.algebra import size
from ddrf_policies.problems.dependencies import Dependency
from ddrf_policies.problems.instance import Instance, TooLargeError
from ddrf_policies.problems.solve import GENERAL_POLICIES, run_policy
from ddrf_policies.sites.admission import admit
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Claims, Grant, exceeded, left_over
from ddrf_policies.sites.filling import top_up
from ddrf_policies.sites.model import Resources
from ddrf_policies.solvers.expressions import Sum
from ddrf_policies.solvers.program import Constraint, Deadline

_DEADLINE = 10.0
_DEPENDENCY_AWARE = ("ddrf", "d-util")


class NoSolutionError(Exception):
    pass


def by_program(policy: str, claims: Claims, capacity: Resources) -> Grant:
    """Round down, cut to what the CPU covers, and count what that loses.

    For the dependency-aware policies, minimums are floors. For them and for `mmf`, what rounding frees is filled again.
    """
    admitted, units = admit(claims, capacity), np.zeros_like(claims.demand)
    if not admitted.any():
        return Grant(units, np.zeros(len(admitted)), admitted)
    running, aware = claims.only(admitted), policy in _DEPENDENCY_AWARE
    instance = _instance(running, capacity, aware)
    try:
        result = run_policy(GENERAL_POLICIES[policy], instance, Deadline(_DEADLINE))
    except TooLargeError:
        raise NoSolutionError(f"A demand is too far above the capacity for {policy}, so ddrf-fill stands in.") from None
    if result.x is None:
        raise NoSolutionError(f"{policy} has no answer ({result.status}: {result.reason}), so ddrf-fill stands in.")
    amounts = (result.x * instance.demand).T
    whole = _rounded_down(running, capacity, amounts[[0, 2]])
    if aware:
        units[:, admitted] = top_up(running, capacity, np.maximum(whole, running.minimum))
    else:
        units[:, admitted] = _covered(running, whole, amounts[1])
        admitted[admitted] = amounts[1] >= running.idle - CPU_TOLERANCE / len(admitted)
        # The other baselines leave capacity idle by their own rule, and a refill would make them into ddrf-fill.
        if policy == "mmf" and admitted.any():
            units[:, admitted] = top_up(claims.only(admitted), capacity, units[:, admitted])
    cpu = claims.cpu(units) * admitted
    kept = (units[RB].sum(), cpu.sum(), units[UE].sum())
    lost = np.maximum(amounts.sum(axis=1) - kept, 0.0).round(6).tolist()
    return Grant(units, cpu, admitted, dict(zip(Resources._fields, lost, strict=True)))


def _instance(claims: Claims, capacity: Resources, floors: bool) -> Instance:
    demand, least = (np.column_stack((u[RB], claims.cpu(u), u[UE])) for u in (claims.demand, claims.minimum))
    dependencies = []
    for (rb, cpu, ue), idle, per_rb, per_ue in zip(demand.tolist(), claims.idle, *claims.unit_cpu, strict=True):
        gap = Sum(float(idle), {0: float(per_rb * rb), 1: -cpu, 2: float(per_ue * ue)})
        dependencies.append([Dependency(frozenset(range(3)), [Constraint(gap.times(1 / size(gap)), True)])])
    floor, count = least * floors, np.ones(len(demand))
    return Instance(demand, np.array(capacity, dtype=float), claims.weight, floor, dependencies, floor, count)


def _rounded_down(claims: Claims, capacity: Resources, amounts: Floats) -> Floats:
    """A solver's 24.99999996 is 25, as long as that fits."""
    whole = np.floor(amounts + 1e-6)
    over = exceeded(left_over(capacity, whole, claims.cpu(whole)))
    barely = over and not exceeded(left_over(capacity, np.floor(amounts), claims.cpu(np.floor(amounts))))
    return np.floor(amounts) if barely else whole


def _covered(claims: Claims, units: Floats, cpu: Floats) -> Floats:
    """Where the CPU is short of the units, keep the mix of RBs and UEs that would carry most."""
    units, spare = units.copy(), cpu - claims.idle + CPU_TOLERANCE / len(cpu)
    for i in np.flatnonzero(claims.load_cpu(units) > spare):
        (per_rb, per_ue), (rb, ue) = claims.unit_cpu[:, i], units[:, i]
        rb_per_ue = claims.demand[RB, i] / max(claims.demand[UE, i], 1)
        meeting = spare[i] / max(per_rb * rb_per_ue + per_ue, 1e-12)
        mixes = [(0.0, 0.0)]
        for k in (min(math.floor(meeting), ue), min(math.ceil(meeting), ue)):
            if k >= 0 and (rest := spare[i] - per_ue * k) >= 0:
                mixes.append((min(rb, rest // per_rb) if per_rb else rb, k))
        units[:, i] = max(mixes, key=lambda mix: (min(mix[0], mix[1] * rb_per_ue), mix))
    return units
