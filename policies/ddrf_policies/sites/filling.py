"""`ddrf-fill` and `pf-fill`: hand out whole RBs and UEs, each with its CPU, lowest level first.

The steps are numbered as in docs/policies.md. Nothing loops over units: they are listed as arrays, sorted
once, and granted by cumulative sums.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.cutoffs import cutoff, within
from ddrf_policies.errors import InputError
from ddrf_policies.sites.admission import admit
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Claims, Grant, exceeded, left_over
from ddrf_policies.sites.model import Resources
from ddrf_policies.sites.ordering import order_by

MAX_UNITS = 10_000_000


class Units(NamedTuple):
    """Whole RBs and UEs that are not granted yet, by id and with an eNB's RBs before its UEs."""

    slot: Indices  # 2 * eNB + resource
    enb: Indices
    fraction: Floats  # s: how much of the eNB's demand this unit completes


def ddrf_fill(claims: Claims, capacity: Resources) -> Grant:
    return among_admitted(claims, capacity, _ddrf_units)


def pf_fill(claims: Claims, capacity: Resources) -> Grant:
    return among_admitted(claims, capacity, _pf_units)


def among_admitted(claims: Claims, capacity: Resources, divide: Callable[[Claims, Resources], Floats]) -> Grant:
    """Admit eNBs, let `divide` give them units, and add exactly the CPU that those need."""
    admitted = admit(claims, capacity)
    units = np.zeros_like(claims.demand)
    if admitted.all():
        units = divide(claims, capacity)
    elif admitted.any():
        units[:, admitted] = divide(claims.only(admitted), capacity)
    return Grant(units, claims.cpu(units) * admitted, admitted)


def top_up(claims: Claims, capacity: Resources, start: Floats) -> Floats:
    """Steps 5 and 6 from any `start` that fits: raise the lowest dominant share first."""
    return _fill_by_share(claims, capacity, start, _congested(claims, capacity))


def _ddrf_units(claims: Claims, capacity: Resources) -> Floats:
    congested = _congested(claims, capacity)
    if not congested:
        return claims.demand
    # Weak eNBs come first and always fit, so their units need no place in the order.
    start = np.where(_weak(claims, congested), claims.demand, claims.minimum)
    return _fill_by_share(claims, capacity, start, congested)


def _pf_units(claims: Claims, capacity: Resources) -> Floats:
    left = left_over(capacity, claims.minimum, claims.cpu(claims.minimum))
    units = _list_units(claims, claims.minimum, left)
    return claims.minimum + _grant(claims, units, units.fraction / claims.weight[units.enb], left)


def _congested(claims: Claims, capacity: Resources) -> dict[str, float]:
    """Step 3: each congested resource, and how much of it there is to share once idle CPU is set aside."""
    shared = {"rb": capacity.rb, "cpu": capacity.cpu - float(claims.idle.sum()), "ue": capacity.ue}
    over = exceeded(left_over(capacity, claims.demand, claims.cpu(claims.demand)))
    return {name: shared[name] for name in over}


def _amounts(claims: Claims, units: Floats, resource: str) -> Floats:
    return claims.load_cpu(units) if resource == "cpu" else units[RB if resource == "rb" else UE]


def _weak(claims: Claims, congested: dict[str, float]) -> Mask:
    """Step 4: the eNBs that are within the cutoff of every congested resource."""
    weak = np.ones(len(claims.weight), dtype=bool)
    for resource, shared in congested.items():
        demand, floor = _amounts(claims, claims.demand, resource), _amounts(claims, claims.minimum, resource)
        weak &= within(demand, floor, claims.weight * cutoff(demand, floor, claims.weight, shared))
    return weak


def _fill_by_share(claims: Claims, capacity: Resources, start: Floats, congested: dict[str, float]) -> Floats:
    left = left_over(capacity, start, claims.cpu(start))
    units = _list_units(claims, start, left)
    return start + _grant(claims, units, _dominant_shares(claims, units, congested), left)


def _list_units(claims: Claims, start: Floats, left: Resources) -> Units:
    """Step 5: the units between `start` and the demand, but no more for one eNB than the site has left."""
    counts = np.minimum((claims.demand - start).T, (left.rb, left.ue)).astype(np.intp).ravel()
    ends = counts.cumsum()
    if ends[-1] > MAX_UNITS:
        raise InputError(f"{ends[-1]:,} RBs and UEs are contested, more than the limit of {MAX_UNITS:,} a site")
    slot = np.arange(len(counts)).repeat(counts)
    number = np.arange(1, ends[-1] + 1) + (start.T.ravel() - (ends - counts))[slot]
    return Units(slot, slot >> 1, number / claims.demand.T.ravel()[slot])


def _dominant_shares(claims: Claims, units: Units, congested: dict[str, float]) -> Floats:
    """Step 5: a unit's level is its eNB's largest share of a congested resource, over its weight."""
    enb = units.enb
    rb = np.maximum(claims.minimum[RB][enb], units.fraction * claims.demand[RB][enb])
    ue = np.maximum(claims.minimum[UE][enb], units.fraction * claims.demand[UE][enb])
    amounts = {"rb": rb, "ue": ue}
    if "cpu" in congested:
        amounts["cpu"] = claims.unit_cpu[RB][enb] * rb + claims.unit_cpu[UE][enb] * ue
    level = np.zeros(len(enb))
    for resource, shared in congested.items():
        if shared > CPU_TOLERANCE:  # nobody has a share of a resource that the site lacks altogether
            np.maximum(level, amounts[resource] / shared, out=level)
    return level / claims.weight[enb]


def _grant(claims: Claims, units: Units, level: Floats, left: Resources) -> Floats:
    """Step 6: take the units by level, fraction, id and resource, and grant each that still fits."""
    queue = units.slot[order_by(np.rint(level * 1e12), units.fraction)]
    unit_cpu = claims.unit_cpu.T.ravel()
    granted = np.zeros(len(unit_cpu))
    rb_left, cpu_left, ue_left = left.rb, left.cpu + CPU_TOLERANCE, left.ue
    while True:
        # What does not fit now never will, so dropping it keeps the number of rounds small.
        fits = unit_cpu <= cpu_left
        if not rb_left:
            fits[RB::2] = False
        if not ue_left:
            fits[UE::2] = False
        queue = queue[fits[queue]]
        if not len(queue):
            return granted.reshape(-1, 2).T
        cpu, ues = unit_cpu[queue].cumsum(), (queue & 1).cumsum()
        rbs = np.arange(1, len(queue) + 1) - ues
        run = min(
            int(rbs.searchsorted(rb_left, side="right")),
            int(cpu.searchsorted(cpu_left, side="right")),
            int(ues.searchsorted(ue_left, side="right")),
        )
        granted += np.bincount(queue[:run], minlength=len(granted))
        rb_left -= int(rbs[run - 1])
        cpu_left -= float(cpu[run - 1])
        ue_left -= int(ues[run - 1])
        queue = queue[run:]
