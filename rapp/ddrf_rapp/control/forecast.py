"""Guess an eNB's demand in the next period from its recent reports."""

import math
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources

# Chosen on simulated days, a 14-eNB test-bed trace and a 33-cell export together; see docs/loop.md.
_WINDOW = 6
_DECAY = 0.6
_NEAR = 0.95  # of a budget: use above this part of it may be hiding more demand
_PROBE = 1.5
_WILD = 4


class Demand(NamedTuple):
    rb: float
    ue: float
    cost: CpuCost


def demand_behind_use(used: float, ue: float, cost: CpuCost, budget: Resources | None) -> float:
    """The RBs that an eNB wants, from the RBs that it used under our own cap."""
    if budget is None or not budget.ue:
        return used / _NEAR
    admitted = min(ue, budget.ue)
    covered = (budget.cpu - cost.of(0, admitted)) / cost.per_rb if cost.per_rb else budget.rb
    with_every_ue = used * max(ue / budget.ue, 1.0)
    if used >= _NEAR * min(budget.rb, covered) and used > 0:
        return max(_PROBE * with_every_ue, used + 2)
    # A little above its use, or the budget that follows would look saturated again.
    return with_every_ue / (_NEAR - 0.02)


class Forecast:
    """One sample a period: the last report that arrived in it."""

    __slots__ = ("_doubted", "_samples", "estimate")

    def __init__(self) -> None:
        self.estimate: Demand | None = None
        self._samples: list[Demand] = []  # a deque would take 1 KB for each eNB of a fleet
        self._doubted: Demand | None = None

    @property
    def steady(self) -> bool:
        return self._samples.count(self._samples[-1]) == len(self._samples)

    @property
    def connected(self) -> float:
        return self._samples[-1].ue if self._samples else 0.0

    def follow(self, sample: Demand) -> None:
        """Take the last report as it stands."""
        self._samples, self.estimate = [sample], sample

    def add(self, sample: Demand, capacity: Resources) -> None:
        doubted, self._doubted = self._doubted, None
        if not self._is_wild(sample, capacity):
            self._samples.append(sample)
        elif doubted:
            self._samples += (doubted, sample)
        else:
            self._doubted = sample
            return
        del self._samples[:-_WINDOW]
        self.estimate = sample if self.steady else _predict(self._samples)

    def _is_wild(self, sample: Demand, capacity: Resources) -> bool:
        """A fall to nothing, or a leap to much of the site, is believed only when the next report confirms it."""
        if not self._samples:
            return False
        last = self._samples[-1]
        fell = sample.rb == 0 < last.rb or sample.ue == 0 < last.ue
        return (
            fell
            or sample.rb > max(_WILD * last.rb, capacity.rb / 2)
            or sample.ue > max(_WILD * last.ue, capacity.ue / 2)
        )


def _predict(samples: list[Demand]) -> Demand:
    """The likely load, not the worst: on a full site, what is kept for one eNB's peak is taken from certain traffic.

    Headroom covers the bursts wherever there is room for them.
    """
    total = weights = 0.0
    for sample in samples:
        total, weights = _DECAY * total + sample.rb, _DECAY * weights + 1
    rb = total / weights
    # A UE that sends takes an RB at least. Any more would cost CPU and carry nothing.
    ue = min(max(samples[-1].ue, samples[-2].ue), max(math.ceil(rb), 1))
    costs = sorted([sample.cost for sample in samples[-3:]])
    return Demand(rb, ue, costs[len(costs) // 2])
