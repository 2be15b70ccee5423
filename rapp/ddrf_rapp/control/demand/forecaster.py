"""What the loop asks of a forecaster, and the simplest one that can answer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import RB, Floats, Mask, Scenarios
from ddrf_rapp.control.demand.tables import Tables, or_zero
from ddrf_rapp.control.week import WeeklyLoads

_ABOVE_THE_CAP = 2.0


class Samples(NamedTuple):
    """One period's load of some eNBs, with a column for each. One that has not reported has NaN.

    `load` and `most` have the rows `RB` and `UE`.
    """

    ids: Sequence[str]
    time: Floats  # when its last report was measured
    load: Floats
    capped: Mask  # a budget held its RBs down, so it wanted at least that many
    overloading: Mask  # it was late on shared cores, which bears out a leap
    most: Floats  # more than this could never be granted
    ceiling: Floats  # no hidden demand is taken to be more RBs than this
    week: WeeklyLoads  # its load on the last seven days


class Prediction(NamedTuple):
    """The loads of the next period: the likeliest, and all that may come. An eNB that has had no sample has none.

    Scenarios that come from past errors are in two halves, above and below the likeliest, each with the newest last.
    """

    load: Floats
    scenarios: Scenarios


class Forecaster(Tables, ABC):
    """Turns the loads that eNBs have had into those that they may have next."""

    @abstractmethod
    def add(self, samples: Samples) -> None:
        """Take one period's samples."""

    @abstractmethod
    def predict(self) -> Prediction:
        """The next period, in the columns of the last samples."""


class LastLoad(Forecaster):
    """Expects each eNB's last load again, or twice the RBs if a cap held them down. It serves `forecast = false`."""

    def __init__(self) -> None:
        super().__init__()
        self._load = np.empty((2, 0))

    def add(self, samples: Samples) -> None:
        """Keep each new load."""
        load = samples.load.copy()
        load[RB, samples.capped] *= _ABOVE_THE_CAP
        self._load = np.where(np.isnan(load), or_zero(self._load), load)

    def predict(self) -> Prediction:
        """Those loads, as if they were certain."""
        return Prediction(self._load, Scenarios.certain(self._load))
