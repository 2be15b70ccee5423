"""The site policies that ours is compared with: the static split, and each general policy made whole and safe."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.problems.dependencies import MAX_RESOURCES
from ddrf_policies.problems.model import Problem, Tenant, TooLargeError, instance_of
from ddrf_policies.problems.solve import GENERAL_POLICIES, run_policy
from ddrf_policies.sites.filling import top_up
from ddrf_policies.sites.model import CPU_TOLERANCE, RB, UE, Enb, ResourceArrays, Resources, Site, is_limited
from ddrf_policies.sites.request import Claims, Grant, Request, exceeded, left_over
from ddrf_policies.solvers.program import Deadline

_DEADLINE = 10.0
_DEPENDENCY_AWARE = ("ddrf", "d-util")


def static(request: Request) -> Grant:
    """The equal split of a site with no controller: up to each maximum, whatever the demand and its CPU."""
    capacity = request.capacity
    count = len(request.ids)
    units = np.minimum([[capacity.rb // count], [capacity.ue // count]], request.claims.maximum)
    carriers = request.carriers
    if carriers:
        units[RB] = np.minimum(units[RB], carriers.rbs // carriers.total(np.ones(count)))
    cpu = math.floor(capacity.cpu / count * 1e9) / 1e9
    return Grant(units, np.full(count, cpu), np.ones(count, dtype=bool))


def as_problem(site: Site, floors: bool = False) -> Problem:
    """The paper's problem for a site. It has no maximums or priorities, and minimums only with `floors`.

    Its first resources are `rb`, `cpu` and `ue`. The RBs of each cell that has several slices are one more.
    """
    slices = Counter(enb.cell for enb in site.enbs)
    sizes = {enb.cell: enb.prbs or 0 for enb in site.enbs if enb.cell is not None and slices[enb.cell] > 1}
    resources = {cell: f"carrier_{index}" for index, cell in enumerate(sizes)}
    tenants = []
    for enb in site.enbs:
        carrier = resources.get(enb.cell or "")
        dependencies = ["cpu == {!r} + {!r} * rb + {!r} * ue".format(*map(float, enb.cost))]
        if carrier:
            dependencies.append(f"{carrier} == rb")
        # A cell with one eNB is no resource of its own, so its size limits the demand.
        rb = enb.rb if carrier or enb.prbs is None else min(enb.rb, enb.prbs)
        least = _amounts(enb, carrier, enb.min_rb, enb.min_ue) if floors else {}
        tenants.append(Tenant(enb.id, _amounts(enb, carrier, rb, enb.ue), dependencies, enb.weight, least))
    return Problem(site.capacity._asdict() | {resources[cell]: prbs for cell, prbs in sizes.items()}, tenants)


def _amounts(enb: Enb, carrier: str | None, rb: float, ue: float) -> dict[str, float]:
    return {"rb": rb, "cpu": enb.cost.of(rb, ue), "ue": ue} | ({carrier: rb} if carrier else {})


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
    whole_units = replace(request, load=claims.demand, minimum=claims.minimum, cost=cost)
    answer = _solved(policy, Site(capacity, whole_units.only(np.flatnonzero(admitted)).enbs()))
    whole = _rounded_down(running, capacity, answer.units())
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
    kept = Resources(units[RB], cpu, units[UE])
    lost = np.maximum(np.sum(answer, axis=1) - np.sum(kept, axis=1), 0.0).round(6).tolist()
    return Grant(units, cpu, admitted, dict(zip(Resources._fields, lost, strict=True)))


def _solved(policy: str, site: Site) -> ResourceArrays:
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
    return Resources(np.where(is_slice, np.minimum(rb, sum(carriers)), rb), cpu, ue)


def _rounded_down(claims: Claims, capacity: Resources, amounts: Floats) -> Floats:
    """A solver's answer in whole units. Its 24.99999996 is 25, as long as that fits."""

    def fits(units: Floats) -> bool:
        return not exceeded(left_over(capacity, units, claims.cpu(units), claims.carriers))

    lenient, strict = np.floor(amounts + 1e-6), np.floor(amounts)
    return strict if fits(strict) and not fits(lenient) else lenient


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
            rest = spare[i] - per_ue * k
            if k >= 0 and rest >= 0:
                mixes.append((min(rb, rest // per_rb) if per_rb else rb, k))
        units[:, i] = max(mixes, key=lambda mix: (min(mix[0], mix[1] * rb_per_ue), mix))
    return units
