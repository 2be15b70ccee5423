"""Budget a site with a general policy, and make its fractional answer whole and safe."""

import math

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.problems.dependencies import MAX_RESOURCES
from ddrf_policies.problems.model import TooLargeError, instance_of
from ddrf_policies.problems.solve import GENERAL_POLICIES, run_policy
from ddrf_policies.sites.as_problem import as_problem
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Amounts, Claims, Grant, exceeded, left_over
from ddrf_policies.sites.filling import top_up
from ddrf_policies.sites.model import Resources, Site, is_limited
from ddrf_policies.sites.request import Request
from ddrf_policies.solvers.program import Deadline

_DEADLINE = 10.0
_DEPENDENCY_AWARE = ("ddrf", "d-util")


class NoSolutionError(Exception):
    """A general policy has no answer for a site. The message says why, for an operator."""


def by_program(policy: str, request: Request) -> Grant:
    """Divide the likeliest load with a general policy: round down, cut to what the CPU covers, and count the loss.

    For the dependency-aware policies, minimums are floors. For them and for `mmf`, what rounding frees is filled again.
    """
    claims = request.claims
    capacity = request.capacity
    admitted = request.admitted.copy()
    units = np.zeros_like(claims.demand)
    if not admitted.any():
        return Grant(units, np.zeros(len(admitted)), admitted)
    running = claims.only(admitted)
    cost = np.vstack((claims.idle, claims.unit_cpu))
    enbs = request.enbs._replace(load=claims.demand, minimum=claims.minimum, cost=cost).only(np.flatnonzero(admitted))
    answer = _solved(policy, Site(capacity, enbs.enbs()))
    whole = _rounded_down(running, capacity, answer.units)
    if policy in _DEPENDENCY_AWARE:
        units[:, admitted] = top_up(running, capacity, np.maximum(whole, running.minimum))
    else:
        units[:, admitted] = _covered(running, whole, answer.cpu)
        admitted[admitted] = answer.cpu >= running.idle - CPU_TOLERANCE / len(admitted)
        # The other baselines leave capacity idle by their own rule, and a refill would make them into ddrf-fill.
        if policy == "mmf" and admitted.any():
            units[:, admitted] = top_up(claims.only(admitted), capacity, units[:, admitted])
    if not is_limited(capacity.ue):
        units[UE] = claims.load[UE] * admitted
    cpu = claims.cpu(units) * admitted
    kept = Amounts(units[RB], cpu, units[UE])
    lost = np.maximum(np.sum(answer, axis=1) - np.sum(kept, axis=1), 0.0).round(6).tolist()
    return Grant(units, cpu, admitted, dict(zip(Resources._fields, lost, strict=True)))


def _solved(policy: str, site: Site) -> Amounts:
    problem = as_problem(site, floors=policy in _DEPENDENCY_AWARE)
    if len(problem.capacity) > MAX_RESOURCES:
        raise NoSolutionError(f"Too many cells have slices for {policy}, so ddrf-fill stands in.")
    instance = instance_of(problem)
    try:
        result = run_policy(GENERAL_POLICIES[policy], instance, Deadline(_DEADLINE))
    except TooLargeError:
        raise NoSolutionError(f"A demand is too far above the capacity for {policy}, so ddrf-fill stands in.") from None
    if result.x is None:
        raise NoSolutionError(f"{policy} has no answer ({result.status}: {result.reason}), so ddrf-fill stands in.")
    rb, cpu, ue, *carriers = (result.x * instance.demand).T
    # A policy that ignores dependencies may give a slice more of the site's RBs than of its carrier's.
    is_slice = instance.demand[:, len(Resources._fields) :].any(axis=1)
    return Amounts(np.where(is_slice, np.minimum(rb, sum(carriers)), rb), cpu, ue)


def _rounded_down(claims: Claims, capacity: Resources, amounts: Floats) -> Floats:
    """A solver's 24.99999996 is 25, as long as that fits."""
    whole = np.floor(amounts + 1e-6)
    over, still_over = (
        exceeded(left_over(capacity, each, claims.cpu(each), claims.carriers)) for each in (whole, np.floor(amounts))
    )
    barely = over and not still_over
    return np.floor(amounts) if barely else whole


def _covered(claims: Claims, units: Floats, cpu: Floats) -> Floats:
    """Where the CPU is short of the units, keep the mix of RBs and UEs that would carry most."""
    units = units.copy()
    spare = cpu - claims.idle + CPU_TOLERANCE / len(cpu)
    for i in np.flatnonzero(claims.load_cpu(units) > spare):
        per_rb, per_ue = claims.unit_cpu[:, i]
        rb, ue = units[:, i]
        rb_per_ue = claims.demand[RB, i] / max(claims.demand[UE, i], 1)
        meeting = spare[i] / max(per_rb * rb_per_ue + per_ue, 1e-12)
        mixes = [(0.0, 0.0)]
        for k in (min(math.floor(meeting), ue), min(math.ceil(meeting), ue)):
            if k >= 0 and (rest := spare[i] - per_ue * k) >= 0:
                mixes.append((min(rb, rest // per_rb) if per_rb else rb, k))
        units[:, i] = max(mixes, key=lambda mix: (min(mix[0], mix[1] * rb_per_ue), mix))
    return units
