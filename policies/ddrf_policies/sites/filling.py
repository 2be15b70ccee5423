"""`ddrf-fill` and `pf-fill`: hand out whole RBs and UEs, each with its CPU, lowest level first.

The steps are numbered as in docs/policies.md. Nothing loops over units: they are listed as arrays, and
granted by cumulative sums.

Where the load is uncertain, a unit is ranked by its level over the cube of its chance of being used.
Where every chance is 1 or 0, that is the filling by level.
"""

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.errors import InputError
from ddrf_policies.sites.granting import Shared, Stock, Units, shared_of, weak
from ddrf_policies.sites.model import RB, UE, Resources
from ddrf_policies.sites.request import Claims, Grant, Request, Scenarios, left_over

MAX_UNITS = 10_000_000

_DUST = 1e-9
_IDLE_UE = 0.3  # RBs; a UE that sends less is partly idle, however usual that is in its cell
_TAIL = 0.02  # the chance of a load that no scenario has; it falls with the square of the distance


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
    """The RBs and UEs of the admitted eNBs, whose `claims` these are."""
    capacity = request.capacity
    if request.is_uncertain:
        return _fill_by_spread(claims, request.limited_scenarios.only(admitted), capacity, by_fraction)
    if by_fraction:
        return _fill(claims, capacity, claims.minimum, None)
    shared = shared_of(claims, capacity)
    if not shared.is_short:
        return claims.demand
    # Weak eNBs come first and always fit, so their units need no place in the order.
    return _fill(claims, capacity, np.where(weak(claims, shared), claims.demand, claims.minimum), shared)


def _fill(claims: Claims, capacity: Resources, start: Floats, shared: Shared | None) -> Floats:
    """Steps 5 to 7, from `start`. Without `shared`, a unit's level is its part of the demand, as in `pf-fill`."""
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
    order = ues.order()
    if len(order):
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
    count = int(ends[-1])
    if count > MAX_UNITS:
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


def _fill_by_spread(claims: Claims, scenarios: Scenarios, capacity: Resources, by_fraction: bool) -> Floats:
    """Fill against the scenarios of eNBs that are all admitted. An eNB may get more than its likeliest load."""
    ranks = Ranks(claims, scenarios, capacity, by_fraction)
    left = left_over(capacity, claims.minimum, claims.cpu(claims.minimum))
    stock = Stock(claims.minimum, claims.unit_cpu, left, claims.carriers)
    ues = ranks.ues(stock.units)
    ues = ues.only(ues.order())
    if not len(ues.owner) or stock.has_ample_cpu(ues):  # no UE takes CPU from an RB, so those need not be ranked twice
        stock.take(UE, ues.owner[: stock.counts[UE]])
    else:
        rbs = ranks.rbs(stock.units, with_every_ue=True)
        stock.grant_bundles(ues, rbs.owner, rbs.level)
    stock.grant(RB, ranks.rbs(stock.units))
    return stock.units


class Ranks:
    """Says in which order the units of a site with an uncertain load are to be granted.

    A unit's level is its eNB's dominant share, or with `by_fraction` the part of its mean load. The tables have a row
    for each eNB, and a column for its first unit, its second, and so on.
    """

    def __init__(self, claims: Claims, scenarios: Scenarios, capacity: Resources, by_fraction: bool = False) -> None:
        self._claims = claims
        self._scenarios = scenarios
        self._numbers = [np.arange(1.0, most + 1) for most in scenarios.reach(capacity)]
        self._ues = np.ceil(scenarios.load[UE])
        self._ue_worth = scenarios.chance
        if {"cpu", "ue"} & set(shared_of(claims, capacity).congested):
            self._ue_worth = scenarios.chance * _ue_activity(scenarios)
        mean = np.maximum(scenarios.mean(np.array((scenarios.load[RB], self._ues))), 1)
        self._fractions = [numbers / mean[row, :, None] for row, numbers in enumerate(self._numbers)]
        levels = self._fractions
        if not by_fraction:
            likely = claims._replace(demand=np.maximum(np.minimum(mean, claims.maximum), claims.minimum))
            shared = shared_of(likely, capacity).or_fullest()
            if not shared.congested:  # only carriers are, and the eNBs on the others need some order too
                shared = shared._replace(congested=["cpu"])
            points = (np.maximum(mean[:, :, None] * each, claims.minimum[:, :, None]) for each in self._fractions)
            owner = np.arange(len(claims.weight))[:, None]
            levels = [shared.dominant_share(rb, ue, claims, owner) for rb, ue in points]
        self._levels = [each / claims.weight[:, None] for each in levels]

    def ues(self, held: Floats) -> Units:
        """The UE slots above those `held`, each with its rank."""
        return self._listed(UE, self._ues, held)

    def rbs(self, held: Floats, with_every_ue: bool = False) -> Units:
        """The RBs above those `held`, ranked by the use that the held UE slots could make of them."""
        scenarios = self._scenarios
        return self._listed(RB, scenarios.load[RB] if with_every_ue else scenarios.usable_rbs(held[UE]), held)

    def _listed(self, row: int, loads: Floats, held: Floats) -> Units:
        """The units above those `held`, and within each eNB's maximum."""
        numbers = self._numbers[row]
        tail = _TAIL * np.minimum((loads.max(axis=0)[:, None] + 2) / numbers, 1) ** 2
        chances = _chances(loads, self._ue_worth if row == UE else self._scenarios.chance, len(numbers))
        used = np.maximum(chances, tail)
        # With the square, more is granted that goes unused. Above the cube, a varying eNB loses its share.
        rank = self._levels[row] / (used * used * used)
        listed = np.flatnonzero((numbers > held[row, :, None]) & (numbers <= self._claims.maximum[row, :, None]))
        # As a logarithm, since the tail's ranks are many powers of ten above the rest.
        level = np.rint(np.log1p(1e3 * rank.take(listed)) * 1e9)
        return Units(listed // len(numbers), level, self._fractions[row].take(listed))


def _chances(loads: Floats, chance: Floats, most: int) -> Floats:
    """For each eNB and each of its first units, the expected part of that unit which the loads fill."""
    enbs = loads.shape[1]
    loads = np.minimum(loads, most)
    whole = loads.astype(np.intp)
    cells = (whole + np.arange(enbs) * (most + 2)).ravel()
    part = (loads - whole) * chance
    ending = np.bincount(cells, (chance - part).ravel(), enbs * (most + 2))
    ending += np.bincount(cells + 1, part.ravel(), enbs * (most + 2))
    return np.asarray(chance.sum(axis=0)[:, None] - ending.reshape(enbs, most + 2).cumsum(axis=1)[:, :most])


def _ue_activity(scenarios: Scenarios) -> Floats:
    """How far a UE slot counts as used in each scenario, where slots or their CPU are short.

    That is what its UE sends, against one RB or, if less, against what the eNB's UEs send on average. So the slots of
    an eNB that is often idle come late, and an eNB whose UEs are always light keeps its fair share.
    """
    sent = scenarios.load[RB] / np.maximum(np.ceil(scenarios.load[UE]), 1)
    usual = np.clip(scenarios.mean(sent), _IDLE_UE, 1)
    return np.asarray(np.minimum(sent / usual, 1))
