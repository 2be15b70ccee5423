"""Counts the RBs that were wanted and not carried on time, and on an observed site those that would not have been live.

All counts only grow, so a window is the difference of two.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import Mask, table_of
from ddrf_rapp.control.settings import MAX_MEMBERS

RECENT_SECONDS = 300.0
OWN_LIMIT = "own_limit"  # counted beside the congested resources: our own trial, and not the cores, held the load down

_CPU_STEP = 1.005  # from one class of CPU demand to the next


class Loss(NamedTuple):
    """What became of the traffic of an eNB or a site. The last three fields are seconds, and the others RB seconds."""

    offered: float = 0.0
    lost: float = 0.0  # of that, what was not carried
    late: float = 0.0  # and what was carried, but by an eNB that missed its deadlines
    inferred: float = 0.0  # and what was inferred from use
    observed_offered: float = 0.0  # what was offered while the site was only observed
    observed_missed: float = 0.0  # of that, what was lost or late
    lost_if_live: float = 0.0  # and what would have been lost under the budgets that were decided
    late_if_live: float = 0.0
    capped: float = 0.0
    heard: float = 0.0  # the time for which there was a load to count
    observed: float = 0.0  # of that, the time for which the site was only observed

    def part(self, rb_seconds: float) -> float:
        """The part of the offered RBs that so many are."""
        return min(max(rb_seconds / self.offered, 0.0), 1.0) if self.offered > 1e-9 else 0.0

    def plus(self, other: "Loss", times: int = 1) -> "Loss":
        """The sum of two losses, or with `times` -1 their difference."""
        return Loss(*(ours + times * theirs for ours, theirs in zip(self, other, strict=True)))


_SECONDS = slice(Loss._fields.index("capped"), None)


class Totals(NamedTuple):
    """All that has been counted for a site. Each of the site's times is that for which it held of any eNB."""

    site: Loss = Loss()
    enbs: Mapping[str, Loss] = {}
    congested: Mapping[str, float] = {}  # the seconds for which each resource was
    cpu: Mapping[int, float] = {}  # the seconds for which the demand's CPU was in each class

    def plus(self, other: "Totals", times: int = 1) -> "Totals":
        """The sum of the two, or with `times` -1 what was counted since `other`. The newest eNBs are kept."""
        enbs = {name: loss for name, loss in self.enbs.items() if name not in other.enbs}
        for name, loss in other.enbs.items():
            if times > 0 or name in self.enbs:
                enbs[name] = self.enbs.get(name, Loss()).plus(loss, times)
        congested = {name: self.congested.get(name, 0) + times * each for name, each in other.congested.items()}
        cpu = {step: self.cpu.get(step, 0) + times * each for step, each in other.cpu.items()}
        kept = dict(list(enbs.items())[-MAX_MEMBERS:])
        return Totals(self.site.plus(other.site, times), kept, {**self.congested, **congested}, {**self.cpu, **cpu})

    def cpu_needed(self, part: float) -> float | None:
        """The CPU that would have covered the demand for this part of the time."""
        left = (1 - part) * sum(self.cpu.values())
        for step in sorted(self.cpu, reverse=True):
            left -= self.cpu[step]
            if left < -1e-6:
                return float(math.ceil(_CPU_STEP**step))
        return None


class Losses:
    """Adds each period to a site's totals, and keeps a fading sum for the last few minutes."""

    def __init__(self) -> None:
        self._time: float | None = None
        self._ids: Sequence[str] = []
        self._totals = np.zeros((len(Loss._fields), 1))  # with a column for each eNB, and the site's last
        self._recent = np.zeros_like(self._totals)
        self._earlier = Totals()  # of the eNBs, from before the last change of the members
        self._congested: dict[str, float] = defaultdict(float)
        self._cpu: dict[int, float] = defaultdict(float)

    def count(self, rates: Mapping[str, Loss], cpu: float, congested: Iterable[str], now: float) -> None:
        """Add the time since the last call, in each second of which the eNBs had these losses and wanted this CPU."""
        seconds = 0.0 if self._time is None else now - self._time
        self._time = now
        table = table_of(rates.values(), len(Loss._fields))
        if list(rates) != self._ids:  # a newcomer's first report is from before it could have had a budget
            table = np.where(self._align(list(rates)), table, 0.0)
        site = table.sum(axis=1, keepdims=True)
        site[_SECONDS, 0] = table[_SECONDS].max(axis=1, initial=0)
        period = np.concatenate((table, site), axis=1) * seconds
        self._totals += period
        self._recent = self._recent * math.exp(-seconds / RECENT_SECONDS) + period
        if cpu > 0 and seconds:
            self._cpu[math.ceil(math.log(cpu, _CPU_STEP))] += seconds
            for name in congested:
                self._congested[name] += seconds

    def totals(self) -> Totals:
        """All that has been counted since the start."""
        *enbs, site = map(Loss._make, self._totals.T.tolist())
        present = Totals(site, dict(zip(self._ids, enbs, strict=True)), dict(self._congested), dict(self._cpu))
        return self._earlier.plus(present) if self._earlier.enbs else present

    def recent(self) -> Totals:
        """The site's and its eNBs' losses, where each second counts less the longer ago it was."""
        *enbs, site = map(Loss._make, self._recent.T.tolist())
        return Totals(site, dict(zip(self._ids, enbs, strict=True)))

    def _align(self, ids: Sequence[str]) -> Mask:
        """Give each of these eNBs its column, and return which of them had one."""
        column = {name: index for index, name in enumerate(self._ids)}
        gone = {name: Loss(*self._totals[:, column[name]].tolist()) for name in column.keys() - set(ids)}
        self._earlier = self._earlier.plus(Totals(enbs=gone))
        taken = [*(column.get(name, -1) for name in ids), len(column)]  # -1 is a new column of zeros
        self._totals, self._recent = (np.pad(each, ((0, 0), (0, 1)))[:, taken] for each in (self._totals, self._recent))
        self._ids = ids
        return np.array(taken[:-1]) >= 0
