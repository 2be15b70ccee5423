"""Step 6 of the filling: take the units by level, fraction, id and resource, and grant each that still fits.

The order matters only where a resource runs out. So a long list is dealt into bands of level, and a band that fits
whole, or not at all, is never sorted.
"""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Claims
from ddrf_policies.sites.model import Resources

_MOST_BANDS = 32
_SHORTEST_BAND = 1000  # on average; in a shorter one, the calls would cost more than the sorting saved


class Units(NamedTuple):
    """Whole RBs and UEs that are not granted yet, by id and with an eNB's RBs before its UEs."""

    slot: Indices  # 2 * eNB + resource
    fraction: Floats  # s: how much of the eNB's demand this unit completes
    counts: Indices  # of each eNB

    def spread(self, of_each_enb: Floats) -> Floats:
        """For each unit, its eNB's value."""
        return of_each_enb.repeat(self.counts)


def grant(claims: Claims, units: Units, level: Floats, left: Resources) -> Floats:
    """How many RBs and UEs each eNB is granted."""
    level, stock = np.rint(level * 1e12), _Stock(claims, left)
    bands = min(len(level) // _SHORTEST_BAND, _MOST_BANDS)
    if bands < 2:
        stock.take_in_order(units.slot[np.lexsort((units.fraction, level))])
    else:
        for band in _bands(level, bands):
            band = band[stock.affordable(units.slot[band])]
            if not stock.take_all(slots := units.slot[band]):
                stock.take_in_order(slots[np.lexsort((units.fraction[band], level[band]))])
    return stock.granted()


def _bands(level: Floats, count: int) -> list[Indices]:
    """Positions, from the lowest band to the highest. Equal levels share a band, and keep their order in it."""
    band = (level * (count / max(level.max(), 1.0))).astype(np.uint8)
    order = band.argsort(kind="stable")  # a radix sort, for so small a type
    return np.split(order, np.bincount(band).cumsum()[:-1])


class _Stock:
    """What the site has left, and the units that it has granted."""

    def __init__(self, claims: Claims, left: Resources) -> None:
        self._unit_cpu = claims.unit_cpu.T.ravel()
        self._rb, self._cpu, self._ue = left.rb, left.cpu + CPU_TOLERANCE, left.ue
        self._taken = [np.empty(0, np.intp)]

    def granted(self) -> Floats:
        return np.bincount(np.concatenate(self._taken), minlength=len(self._unit_cpu)).reshape(-1, 2).T.astype(float)

    def affordable(self, slots: Indices) -> Mask:
        """Which units would fit, each by itself. What does not fit now never will."""
        fits = self._unit_cpu <= self._cpu
        if not self._rb:
            fits[RB::2] = False
        if not self._ue:
            fits[UE::2] = False
        return fits[slots]

    def take_all(self, slots: Indices) -> bool:
        cpu, ues = float(self._unit_cpu[slots].sum()), int(np.count_nonzero(slots & 1))
        if fits := len(slots) - ues <= self._rb and cpu <= self._cpu and ues <= self._ue:
            self._take(slots, cpu, ues)
        return fits

    def take_in_order(self, queue: Indices) -> None:
        """Each round grants the longest run that fits, by cumulative sums."""
        while len(queue := queue[self.affordable(queue)]):
            cpu, ues = self._unit_cpu[queue].cumsum(), (queue & 1).cumsum()
            run = min(
                int((np.arange(1, len(queue) + 1) - ues).searchsorted(self._rb, side="right")),
                int(cpu.searchsorted(self._cpu, side="right")),
                int(ues.searchsorted(self._ue, side="right")),
            )
            self._take(queue[:run], float(cpu[run - 1]), int(ues[run - 1]))
            queue = queue[run:]

    def _take(self, slots: Indices, cpu: float, ues: int) -> None:
        self._taken.append(slots)
        self._rb, self._cpu, self._ue = self._rb - (len(slots) - ues), self._cpu - cpu, self._ue - ues
