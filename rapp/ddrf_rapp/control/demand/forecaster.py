"""What the loop asks of a forecaster, and the simplest one that can answer."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ddrf_policies.internal import RB, Floats, Mask, Scenarios

_ABOVE_THE_CAP = 2.0


class Samples(NamedTuple):
    """One period's load of a site's eNBs, with a column for each. One that has not reported has NaN.

    `load` and `most` have the rows `RB` and `UE`.
    """

    ids: Sequence[str]
    time: Floats  # when its last report was measured
    load: Floats
    capped: Mask  # a budget held its RBs down, so it wanted at least that many
    most: Floats  # more than this could never be granted
    ceiling: Floats  # no hidden demand is taken to be more RBs than this


class Prediction(NamedTuple):
    """The loads of the next period: the likeliest, and all that may come. An eNB that has had no sample has none."""

    load: Floats
    scenarios: Scenarios


class Forecaster(Protocol):
    """Turns the loads that eNBs have had into those that they may have next."""

    def add(self, samples: Samples) -> None:
        """Take one period's samples, and forget the eNBs that are not among them."""

    def predict(self) -> Prediction:
        """The next period, in the columns of the last samples."""


class LastLoad:
    """Expects each eNB's last load again, or twice the RBs if a cap held them down. It serves `forecast = false`."""

    def __init__(self) -> None:
        self._ids: Sequence[str] = []
        self._load = np.empty((2, 0))

    def add(self, samples: Samples) -> None:
        """Keep each new load."""
        load = samples.load.copy()
        load[RB, samples.capped] *= _ABOVE_THE_CAP
        self._load = np.where(np.isnan(load), realigned(self._load, self._ids, samples.ids, 0.0), load)
        self._ids = samples.ids

    def predict(self) -> Prediction:
        """Those loads, as if they were certain."""
        return Prediction(self._load, Scenarios.certain(self._load))


def realigned(table: Floats, old: Sequence[str], new: Sequence[str], blank: float = np.nan) -> Floats:
    """A table that had a column for each of the `old` eNBs, with one for each of the `new`."""
    if old == new:
        return table
    column = {name: index for index, name in enumerate(old)}
    padded = np.concatenate((table, np.full((*table.shape[:-1], 1), blank, dtype=table.dtype)), axis=-1)
    return padded.take([column.get(name, len(old)) for name in new], axis=-1)


def or_zero(table: Floats) -> Floats:
    """0 in place of what is not known. `np.nan_to_num` takes several times as long, since it also seeks infinities."""
    return np.where(np.isnan(table), 0.0, table)
