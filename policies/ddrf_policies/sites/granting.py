"""Steps 3 to 6 of the filling: each unit's level, and granting the units in that order while they fit.

The order matters only where a resource runs out. So a long list is dealt into bands of level, and a band that fits
whole, or not at all, is never sorted. Of a short list, only as many as the site has left are sorted at first.
"""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.fairness import cutoffs, within
from ddrf_policies.sites.model import CPU_TOLERANCE, RB, UE, ResourceArrays, Resources
from ddrf_policies.sites.request import Carriers, Claims

_FEW_ENBS = 40  # up to here, comparing every pair is quicker than finding the cutoffs
_MOST_BANDS = 32
_SHORTEST_BAND = 1000  # on average; in a shorter one, the calls would cost more than the sorting saved


class Shared(NamedTuple):
    """What a site has to share once idle CPU is set aside, what each eNB demands of that, and what is short."""

    capacity: Resources
    demand: ResourceArrays
    congested: list[str]
    crowded: Mask | None  # the eNBs whose carriers are congested, if any is

    @property
    def is_short(self) -> bool:
        """Whether anything is congested."""
        return bool(self.congested) or self.crowded is not None

    def or_fullest(self) -> "Shared":
        """These amounts, with the fullest resource taken as congested if none is yet."""
        if self.is_short:
            return self
        fullness = np.array(self.demand).sum(axis=1) / np.maximum(self.capacity, 1e-9)
        return self._replace(congested=[Resources._fields[fullness.argmax()]])

    def dominant_share(self, rb: Floats, ue: Floats, claims: Claims, owner: Indices) -> Floats:
        """The largest share of a congested resource that so many RBs and UEs are, for the eNBs in `owner`."""
        share = np.zeros(rb.shape)
        if claims.carriers and self.crowded is not None:
            share = rb * (self.crowded / np.maximum(claims.carriers.rbs, 1))[owner]
        for name in self.congested:
            total = getattr(self.capacity, name)
            if total > CPU_TOLERANCE:  # nobody has a share of a resource that the site lacks altogether
                amount = rb if name == "rb" else ue
                if name == "cpu":
                    amount = claims.unit_cpu[RB][owner] * rb + claims.unit_cpu[UE][owner] * ue
                np.maximum(share, amount / total, out=share)
        return share


def shared_of(claims: Claims, capacity: Resources) -> Shared:
    """Step 3: set idle CPU aside, and find the resources of which more is demanded than is left."""
    shared = Resources(capacity.rb, capacity.cpu - float(claims.idle.sum()), capacity.ue)
    demand = _above_idle(claims, claims.demand)
    asked = zip(Resources._fields, np.array(demand).sum(axis=1).tolist(), shared, strict=True)
    congested = [name for name, total, there in asked if total > there + CPU_TOLERANCE]
    crowded = claims.carriers.left(demand.rb) < 0 if claims.carriers else None
    return Shared(shared, demand, congested, crowded if crowded is not None and crowded.any() else None)


def weak(claims: Claims, shared: Shared) -> Mask:
    """Step 4: the eNBs that are within the cutoff of every resource. One that is not congested cuts nobody off."""
    demand = np.array(shared.demand)
    floor = np.array(_above_idle(claims, claims.minimum))
    weight = claims.weight
    limits = [total if name in shared.congested else np.inf for name, total in shared.capacity._asdict().items()]
    if len(weight) > _FEW_ENBS:
        served = within(demand, floor, cutoffs(demand, floor, weight, limits)[:, None] * weight)
    else:
        # With no sorting: does the total still fit at the level at which each eNB has its demand?
        amounts = np.minimum(np.maximum((demand / weight)[:, :, None] * weight, floor[:, None]), demand[:, None])
        served = (np.add(limits, CPU_TOLERANCE) >= amounts.sum(axis=2).T).T | (demand <= floor)
    is_weak = np.asarray(served.all(axis=0))
    if claims.carriers and shared.crowded is not None:
        for number in np.unique(claims.carriers.number[shared.crowded]):
            on = claims.carriers.number == number
            wanted = claims.demand[RB, on]
            least = claims.minimum[RB, on]
            (cutoff,) = cutoffs(wanted[None], least[None], weight[on], claims.carriers.rbs[on][:1])
            is_weak[on] &= within(wanted, least, cutoff * weight[on])
    return is_weak


def _above_idle(claims: Claims, units: Floats) -> ResourceArrays:
    return Resources(units[RB], claims.load_cpu(units), units[UE])


class Units(NamedTuple):
    """Whole RBs, or whole UEs, that are not granted yet, in the order of their eNBs' columns."""

    owner: Indices
    level: Floats
    fraction: Floats  # how much of its eNB's demand the unit completes

    def only(self, chosen: Mask | Indices | slice) -> "Units":
        """The chosen units alone."""
        return Units(self.owner[chosen], self.level[chosen], self.fraction[chosen])

    def order(self) -> Indices:
        """The order of granting: by level, then by fraction, and then by column."""
        return np.lexsort((self.fraction, self.level))


class Stock:
    """What a site has left, and the `units` (the rows `RB` and `UE`) that its eNBs have so far."""

    def __init__(self, units: Floats, unit_cpu: Floats, left: Resources, carriers: Carriers | None) -> None:
        self._carriers = carriers
        self.units = units.copy()
        self.unit_cpu = unit_cpu
        self.counts = [int(left.rb), int(left.ue)]
        self.cpu = left.cpu + CPU_TOLERANCE
        self._cheapest: list[float] = unit_cpu.min(axis=1).tolist()

    def has_room(self, row: int) -> bool:
        """Whether some eNB could still have an RB, or a UE slot."""
        return self.counts[row] > 0 and self._cheapest[row] <= self.cpu

    def has_ample_cpu(self, ues: Units) -> bool:
        """Whether the CPU is enough for the first of these UEs that have slots, and for all RBs at the highest cost."""
        per_rb, per_ue = self.unit_cpu
        return bool(per_ue[ues.owner[: self.counts[UE]]].sum() + self.counts[RB] * per_rb.max() < self.cpu)

    def take(self, row: int, owners: Indices) -> None:
        """Give one unit for each mention of an owner. They must fit."""
        counts = np.bincount(owners, minlength=self.units.shape[1])
        self.units[row] += counts
        self.counts[row] -= len(owners)
        self.cpu -= float(counts @ self.unit_cpu[row])

    def take_back(self, row: int, down_to: Floats) -> None:
        """Return the units above `down_to` to the stock."""
        counts = self.units[row] - down_to
        self.units[row] = down_to
        self.counts[row] += int(counts.sum())
        self.cpu += float(counts @ self.unit_cpu[row])

    def grant(self, row: int, units: Units) -> None:
        """Grant each of these RBs or UEs that still fits."""
        if self._carriers:
            self._take_in_order(row, units.owner[units.order()])
            return
        for band in _bands(units.level, self.counts[row]):
            if not self.has_room(row):
                return
            owners = units.owner[band]
            if len(band) <= self.counts[row] and self.unit_cpu[row][owners].sum() <= self.cpu:
                self.take(row, owners)
            else:
                self._take_in_order(row, owners[units.only(band).order()])

    def grant_bundles(self, ues: Units, rb_owners: Indices, rb_levels: Floats, bundled: Floats | None = None) -> None:
        """Grant the UEs, which are in order, for as long as the CPU also covers the RBs that come before each.

        Those are the RBs of no higher level, and the ones `bundled` with each earlier UE. All are left for `grant`.
        """
        per_rb, per_ue = self.unit_cpu
        owners = ues.owner[: self.counts[UE]]
        count = len(owners)
        places = ues.level.searchsorted(rb_levels)
        rbs = np.bincount(places, minlength=count)[:count].cumsum()
        rb_cpu = np.bincount(places, per_rb[rb_owners], count)[:count].cumsum()
        if bundled is not None:
            bundled_cpu = bundled[:count] * per_rb[owners]
            rbs = rbs + bundled[:count].cumsum() - bundled[:count]
            rb_cpu = rb_cpu + bundled_cpu.cumsum() - bundled_cpu
        # Where those are more RBs than the site has, the ones that it has count, at the mean cost.
        cpu = per_ue[owners].cumsum() + rb_cpu * self.counts[RB] / np.maximum(rbs, max(self.counts[RB], 1))
        self.take(UE, owners[: np.maximum.accumulate(cpu).searchsorted(self.cpu, side="right")])

    def _take_in_order(self, row: int, queue: Indices) -> None:
        """Grant a queue of units in rounds, each the longest run that fits. What does not fit now never will."""
        unit_cpu = self.unit_cpu[row]
        while len(queue):
            # Those behind a unit that lacks its CPU may yet get its place on their carrier.
            places = self._on_their_carriers(queue) if row == RB and self._carriers else np.arange(len(queue))
            owners = queue[places[: self.counts[row]]]
            run = int(unit_cpu[owners].cumsum().searchsorted(self.cpu, side="right"))
            self.take(row, owners[:run])
            if run == len(places) or not self.has_room(row):
                return
            queue = queue[places[run] :]
            queue = queue[unit_cpu[queue] <= self.cpu]

    def _on_their_carriers(self, queue: Indices) -> Indices:
        """The places in a queue of RBs that their carriers have room for, if all before them are granted."""
        assert self._carriers
        carrier = self._carriers.number[queue]
        order = carrier.argsort(kind="stable")
        ahead = np.empty(len(queue))
        ahead[order] = np.arange(len(queue)) - carrier[order].searchsorted(carrier[order])
        return np.flatnonzero(ahead < self._carriers.left(self.units[RB])[queue])


def _bands(level: Floats, left: int) -> list[Indices]:
    """Positions, from the lowest band to the highest. Equal levels share a band, and keep their order in it."""
    count = min(len(level) // _SHORTEST_BAND, _MOST_BANDS)
    if count >= 2:
        band = (level * (count / max(level.max(), 1e-300))).astype(np.uint8)
        order = band.argsort(kind="stable")  # a radix sort, for so small a type
        return np.split(order, np.bincount(band).cumsum()[:-1])
    if not 0 < 2 * left < len(level):
        return [np.arange(len(level))]
    is_low = level <= np.partition(level, left - 1)[left - 1]
    return [is_low.nonzero()[0], (~is_low).nonzero()[0]]
