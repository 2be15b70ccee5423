"""`ddrf-fill` and `pf-fill`: hand out whole RBs and UEs, each with its CPU, lowest level first.

The steps are numbered as in docs/policies.md. Nothing loops over units: they are listed as arrays, and
granted by cumulative sums.
"""

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.errors import InputError
from ddrf_policies.sites.claims import RB, UE, Claims, Grant, left_over
from ddrf_policies.sites.granting import Stock, Units
from ddrf_policies.sites.model import Resources
from ddrf_policies.sites.request import Request
from ddrf_policies.sites.shares import Shared, shared_of, weak
from ddrf_policies.sites.spread import fill_by_spread

MAX_UNITS = 10_000_000

_DUST = 1e-9


def ddrf_fill(request: Request) -> Grant:
    """Divide a site by DDRF's rule: weak eNBs in full, and then the lowest dominant share first."""
    return _filling(request, by_fraction=False)


def pf_fill(request: Request) -> Grant:
    """Divide a site so that every eNB gets the same part of its demand."""
    return _filling(request, by_fraction=True)


def top_up(claims: Claims, capacity: Resources, start: Floats) -> Floats:
    """Fill on from any `start` that fits, and raise the lowest dominant share first. These are steps 5 to 7."""
    shared = shared_of(claims, capacity)
    return _fill(claims, capacity, start, shared) if shared.is_short else claims.demand


def _filling(request: Request, by_fraction: bool) -> Grant:
    """Admit eNBs, give them units, and add exactly the CPU that those need."""
    claims = request.claims
    admitted = request.admitted
    if admitted.all():
        units = _units(request, claims, admitted, by_fraction)
    else:
        units = np.zeros_like(claims.demand)
        if admitted.any():
            units[:, admitted] = _units(request, claims.only(admitted), admitted, by_fraction)
    return Grant(units, claims.cpu(units) * admitted, admitted)


def _units(request: Request, claims: Claims, admitted: Mask, by_fraction: bool) -> Floats:
    capacity = request.capacity
    if request.is_uncertain:
        return fill_by_spread(claims, request.limited_scenarios.only(admitted), capacity, by_fraction)
    if by_fraction:
        return _fill(claims, capacity, claims.minimum, None)
    shared = shared_of(claims, capacity)
    if not shared.is_short:
        return claims.demand
    # Weak eNBs come first and always fit, so their units need no place in the order.
    return _fill(claims, capacity, np.where(weak(claims, shared), claims.demand, claims.minimum), shared)


def _fill(claims: Claims, capacity: Resources, start: Floats, shared: Shared | None) -> Floats:
    """Without `shared`, a unit's level is its fraction of the demand, as in `pf-fill`."""
    stock = Stock(start, claims.unit_cpu, left_over(capacity, start, claims.cpu(start)), claims.carriers)
    # No eNB is listed with more units than the site has left.
    top = np.minimum(claims.demand, start + np.array(stock.counts)[:, None])
    if claims.carriers:
        top[RB] = np.minimum(top[RB], claims.carriers.rbs)
    (rbs, rb_numbers), (ues, ue_numbers) = _list_units(claims, start, top, shared)

    # Step 7: with k of its n UEs, an eNB can use k/n of its RBs.
    rb_load, ue_load = claims.load
    rb_per_ue = rb_load / np.maximum(ue_load, 1)
    ues_needed = (rb_numbers - 1 + _DUST) * (ue_load / np.maximum(rb_load, 1))[rbs.owner]
    if len(order := ues.order()):
        ues_in_order = ues.only(order)
        owners = ues_in_order.owner
        numbers = ue_numbers[order]
        bounds = np.ceil(np.array((numbers - 1, numbers)) * rb_per_ue[owners] - _DUST)
        before, after = np.minimum(np.maximum(bounds, start[RB][owners]), top[RB][owners])
        unbundled = ues_needed <= start[UE][rbs.owner]
        stock.grant_bundles(ues_in_order, rbs.owner[unbundled], rbs.level[unbundled], after - before)
    while True:
        usable = ues_needed <= stock.units[UE][rbs.owner]
        slots = stock.counts[UE]
        stock.grant(RB, rbs.only(usable))
        # Nobody is left short of a unit that fits. A further UE makes more RBs usable, so those are dealt again.
        if stock.has_room(UE):
            stock.grant(UE, ues.only(ue_numbers > stock.units[UE][ues.owner]))
        if stock.counts[UE] == slots:
            break
        stock.take_back(RB, start[RB])
    if stock.has_room(RB):
        stock.grant(RB, rbs.only(~usable))
    return stock.units


def _list_units(claims: Claims, start: Floats, top: Floats, shared: Shared | None) -> list[tuple[Units, Floats]]:
    """Step 5: the RBs, and then the UEs, above `start`, each with its level and its number within its eNB."""
    enbs = len(claims.weight)
    lengths = (top - start).astype(np.intp).ravel()
    ends = lengths.cumsum()
    if (count := int(ends[-1])) > MAX_UNITS:
        raise InputError(f"{count:,} RBs and UEs are contested, more than the limit of {MAX_UNITS:,} a site")
    owner = (np.arange(2 * enbs) % enbs).repeat(lengths)
    number = np.arange(1.0, count + 1) + (top.ravel() - ends).repeat(lengths)
    fraction = level = number / claims.demand.ravel().repeat(lengths)
    if shared:
        rb, ue = (np.maximum(claims.demand[row][owner] * fraction, claims.minimum[row][owner]) for row in (RB, UE))
        level = shared.dominant_share(rb, ue, claims, owner)
    level = np.rint(level / claims.weight[owner] * 1e12)
    rbs = int(ends[enbs - 1])
    return [(Units(owner[part], level[part], fraction[part]), number[part]) for part in (slice(rbs), slice(rbs, None))]
