"""`ddrf-fill` and `pf-fill`: hand out whole RBs and UEs, each with its CPU, lowest level first.

The steps are numbered as in docs/policies.md. Nothing loops over units: they are listed as arrays, and
granted by cumulative sums.
"""

from collections.abc import Callable

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.errors import InputError
from ddrf_policies.sites.admission import admit
from ddrf_policies.sites.claims import RB, UE, Claims, Grant, left_over
from ddrf_policies.sites.granting import Stock, Units
from ddrf_policies.sites.model import Resources
from ddrf_policies.sites.shares import Shared, shared_of, weak

MAX_UNITS = 10_000_000


def ddrf_fill(claims: Claims, capacity: Resources) -> Grant:
    return among_admitted(claims, capacity, lambda running, _: _ddrf_units(running, capacity))


def pf_fill(claims: Claims, capacity: Resources) -> Grant:
    return among_admitted(claims, capacity, lambda running, _: _fill(running, capacity, running.minimum, None))


def among_admitted(claims: Claims, capacity: Resources, divide: Callable[[Claims, Mask], Floats]) -> Grant:
    """Admit eNBs, let `divide` give them units, and add exactly the CPU that those need."""
    admitted = admit(claims, capacity)
    if admitted.all():
        units = divide(claims, admitted)
    else:
        units = np.zeros_like(claims.demand)
        if admitted.any():
            units[:, admitted] = divide(claims.only(admitted), admitted)
    return Grant(units, claims.cpu(units) * admitted, admitted)


def top_up(claims: Claims, capacity: Resources, start: Floats) -> Floats:
    """Steps 5 to 7 from any `start` that fits: raise the lowest dominant share first."""
    shared = shared_of(claims, capacity)
    return _fill(claims, capacity, start, shared) if shared.congested else claims.demand


def _ddrf_units(claims: Claims, capacity: Resources) -> Floats:
    shared = shared_of(claims, capacity)
    if not shared.congested:
        return claims.demand
    # Weak eNBs come first and always fit, so their units need no place in the order.
    return _fill(claims, capacity, np.where(weak(claims, shared), claims.demand, claims.minimum), shared)


def _fill(claims: Claims, capacity: Resources, start: Floats, shared: Shared | None) -> Floats:
    """Without `shared`, a unit's level is its fraction of the demand, as in `pf-fill`."""
    stock = Stock(start, claims.unit_cpu, left_over(capacity, start, claims.cpu(start)))
    # No eNB is listed with more units than the site has left.
    counts = np.minimum(claims.demand - start, [[stock.counts[RB]], [stock.counts[UE]]]).astype(np.intp)
    rbs, ues, number = _list_units(claims, start, counts, shared)
    rb_number, ue_number = number[: len(rbs.owner)], number[len(rbs.owner) :]
    # Step 7: with k of its n UEs an eNB can use k/n of its RBs, so each RB needs some UE to have been granted.
    rb_load, ue_load = claims.load.take(rbs.owner, axis=1)
    needs = np.minimum(np.floor((rb_number - 1) * ue_load / rb_load) + 1, ue_load)
    order = ues.order()
    stock.grant_bundles(ues.owner[order], rbs.owner, _places(rbs, needs, ues, order, start[UE], counts[UE]))
    while True:
        usable, before = needs <= stock.units[UE][rbs.owner], stock.counts[UE]
        stock.grant(RB, rbs.only(usable))
        # Nobody is left short of a unit that fits. A further UE makes more RBs usable, so those are dealt again.
        if stock.has_room(UE):
            stock.grant(UE, ues.only(ue_number > stock.units[UE][ues.owner]))
        if stock.counts[UE] == before:
            break
        stock.take_back(RB, start[RB])
    if stock.has_room(RB):
        stock.grant(RB, rbs.only(~usable))
    return stock.units


def _list_units(claims: Claims, start: Floats, counts: Indices, shared: Shared | None) -> tuple[Units, Units, Floats]:
    """Step 5: the RBs and the UEs above `start`, each with its level; and the number of each within its eNB."""
    enbs, lengths = len(claims.weight), counts.ravel()
    ends = lengths.cumsum()
    if ends[-1] > MAX_UNITS:
        raise InputError(f"{ends[-1]:,} RBs and UEs are contested, more than the limit of {MAX_UNITS:,} a site")
    owner = (np.arange(2 * enbs) % enbs).repeat(lengths)
    number = np.arange(1, ends[-1] + 1) + (start.ravel() - (ends - lengths)).repeat(lengths)
    fraction = level = number / claims.demand.ravel().repeat(lengths)
    if shared:
        point = np.maximum(claims.demand.take(owner, axis=1) * fraction, claims.minimum.take(owner, axis=1))
        level = shared.dominant_share(point, claims.unit_cpu.take(owner, axis=1))
    units, rbs = Units(owner, np.rint(level / claims.weight[owner] * 1e12), fraction), int(ends[enbs - 1])
    return units.only(slice(rbs)), units.only(slice(rbs, None)), number


def _places(rbs: Units, needs: Floats, ues: Units, order: Indices, held: Floats, listed: Indices) -> Indices:
    """For each RB, how many UEs come before it: those of a lower level, and all up to the one that it needs."""
    through = np.empty(len(order) + 2, dtype=np.intp)
    through[order] = np.arange(1, len(order) + 1)
    through[-2:] = len(order), 0  # for a UE that is not listed, and for one that its eNB has already
    further = (needs - held[rbs.owner]).astype(np.intp)
    needed = np.where(further > listed[rbs.owner], -2, (listed.cumsum() - listed - 1)[rbs.owner] + further)
    return np.maximum(ues.level[order].searchsorted(rbs.level), through[np.where(further > 0, needed, -1)])
