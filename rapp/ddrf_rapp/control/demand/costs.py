"""What an eNB's RBs and UEs will cost next. That follows its MCS, which moves from period to period."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import Floats
from ddrf_rapp.control.demand.tables import Tables

_KEPT = 24  # samples
_WEIGHTS = 0.9 ** np.arange(_KEPT)[:, None, None]
_ALL_WEIGHTS = float(_WEIGHTS.sum())
DEVIATIONS = 1.5  # a starved period loses all its traffic, and a margin only the RBs that its CPU would have bought


class Costs(NamedTuple):
    """Four views of each eNB's cost, with the rows of a `CpuCost`. One that has given no MCS has NaN."""

    likeliest: Floats
    cautious: Floats  # for an eNB that would starve if its MCS rose
    peak: Floats
    deviation: Floats


class CostHistory(Tables):
    """Keeps the cost that the model gave for each of an eNB's recent samples."""

    def __init__(self) -> None:
        super().__init__()
        self._costs = np.empty((_KEPT, 3, 0))  # the newest first

    def add(self, costs: Floats) -> None:
        """Take one period's costs, where NaN stands for none."""
        self._costs = np.where(np.isnan(costs), self._costs, np.concatenate((costs[None], self._costs[:-1])))

    def predict(self) -> Costs:
        """The costs of the next period."""
        last = self._costs[0]
        costs = np.where(np.isnan(self._costs), last, self._costs)
        mean = (_WEIGHTS * costs).sum(axis=0) / _ALL_WEIGHTS
        deviation = np.sqrt((_WEIGHTS * (costs - mean) ** 2).sum(axis=0) / _ALL_WEIGHTS)
        peak = costs.max(axis=0)
        median_of_three = np.sort(costs[:3], axis=0)[1]  # so that one wild MCS counts for nothing
        return Costs(median_of_three, np.minimum((last + mean) / 2 + DEVIATIONS * deviation, peak), peak, deviation)
