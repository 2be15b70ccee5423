"""`ddrf-fill` and `pf-fill`: hand out whole RBs and UEs, each with its CPU, lowest level first.

The steps are numbered as in docs/policies.md. Nothing loops over units: they are listed as arrays, and
granted by cumulative sums.
"""

from collections.abc import Callable

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.cutoffs import cutoff, within
from ddrf_policies.errors import InputError
from ddrf_policies.sites.admission import admit
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Claims, Grant, exceeded, left_over
from ddrf_policies.sites.granting import Units, grant
from ddrf_policies.sites.model import Resources

MAX_UNITS = 10_000_000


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
    return claims.minimum + grant(claims, units, units.fraction / units.spread(claims.weight), left)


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
    return start + grant(claims, units, _dominant_shares(claims, units, congested), left)


def _list_units(claims: Claims, start: Floats, left: Resources) -> Units:
    """Step 5: the units between `start` and the demand, but no more for one eNB than the site has left."""
    counts = np.minimum((claims.demand - start).T, (left.rb, left.ue)).astype(np.intp).ravel()
    ends = counts.cumsum()
    if ends[-1] > MAX_UNITS:
        raise InputError(f"{ends[-1]:,} RBs and UEs are contested, more than the limit of {MAX_UNITS:,} a site")
    slot = np.arange(len(counts)).repeat(counts)
    number = np.arange(1, ends[-1] + 1) + (start.T.ravel() - (ends - counts)).repeat(counts)
    return Units(slot, number / claims.demand.T.ravel().repeat(counts), counts[RB::2] + counts[UE::2])


def _dominant_shares(claims: Claims, units: Units, congested: dict[str, float]) -> Floats:
    """Step 5: a unit's level is its eNB's largest share of a congested resource, over its weight."""
    amounts = {}
    for name, row in (("rb", RB), ("ue", UE)):  # in place, since a new array costs more than the arithmetic
        amount = amounts[name] = units.spread(claims.demand[row])
        amount *= units.fraction
        np.maximum(amount, units.spread(claims.minimum[row]), out=amount)
    if "cpu" in congested:
        amounts["cpu"] = units.spread(claims.unit_cpu[RB]) * amounts["rb"]
        amounts["cpu"] += units.spread(claims.unit_cpu[UE]) * amounts["ue"]
    level = np.zeros(len(units.slot))
    for resource, shared in congested.items():
        if shared > CPU_TOLERANCE:  # nobody has a share of a resource that the site lacks altogether
            amounts[resource] /= shared
            np.maximum(level, amounts[resource], out=level)
    level /= units.spread(claims.weight)
    return level
