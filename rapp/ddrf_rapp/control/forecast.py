"""Guess an eNB's demand in the next period from its recent reports."""

from collections import deque
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources

WINDOW = 8
_DECAY = 0.85
_NEAR = 0.9  # of a budget: use above this part of it may be hiding more demand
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
        return max(with_every_ue, _PROBE * used, used + 2)
    # A little above its use, or the budget that follows would look saturated again.
    return with_every_ue / (_NEAR - 0.02)


class Forecast:
    """One sample a period: the last report that arrived in it."""

    __slots__ = ("_doubted", "_samples", "estimate")

    def __init__(self) -> None:
        self.estimate: Demand | None = None
        self._samples: deque[Demand] = deque(maxlen=WINDOW)
        self._doubted = False

    @property
    def steady(self) -> bool:
        return self._samples.count(self._samples[-1]) == len(self._samples)

    def follow(self, sample: Demand) -> None:
        """Take the last report as it stands."""
        self._samples.clear()
        self._samples.append(sample)
        self.estimate = sample

    def add(self, sample: Demand, capacity: Resources) -> None:
        self._doubted = not self._doubted and self._is_wild(sample, capacity)
        if not self._doubted:
            self._samples.append(sample)
            self.estimate = sample if self.steady else _predict(list(self._samples))

    def _is_wild(self, sample: Demand, capacity: Resources) -> bool:
        """A leap to much of the site is believed only when the next report confirms it."""
        known = self.estimate
        return known is not None and (
            sample.rb > max(_WILD * known.rb, capacity.rb / 2) or sample.ue > max(_WILD * known.ue, capacity.ue / 2)
        )


def _predict(samples: list[Demand]) -> Demand:
    rb = max(sample.rb for sample in samples[-4:])
    ue = max(sample.ue for sample in samples[-2:])
    return Demand(rb, ue, max(sample.cost for sample in samples[-4:]))
