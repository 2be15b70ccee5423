"""Guess every eNB's demand in the next period from its recent samples."""

from collections.abc import Sequence

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import Floats, Mask

ROWS = 6  # of a sample: rb, ue, the three of a `CpuCost`, and whether the eNB was at its cap
_RB, _UE, _COST, _AT_CAP = 0, 1, slice(2, 5), 5

# Chosen on simulated days, a 14-eNB test-bed trace and a 33-cell export together; see docs/loop.md.
_HISTORY = 30
_WINDOW = 6
_DECAY = 0.6
_WILD = 4


class Forecast:
    """One column an eNB. A sample is the last report that arrived in a period, and NaN stands for none."""

    def __init__(self) -> None:
        self.ids: Sequence[str] = []
        self._samples = np.empty((_HISTORY, ROWS, 0))  # the newest last
        self._doubted = np.empty((ROWS, 0))

    @property
    def latest(self) -> Floats:
        return self._samples[-1]  # type: ignore[no-any-return]

    @property
    def known(self) -> Mask:
        return np.asarray(~np.isnan(self.latest[_RB]))

    @property
    def steady(self) -> Mask:
        window = self._samples[-_WINDOW:]
        return np.asarray(((window == self.latest) | np.isnan(window)).all(axis=(0, 1)))

    @property
    def at_cap(self) -> Mask:
        return np.asarray(self.latest[_AT_CAP] > 0)

    @property
    def peak_cost(self) -> Floats:
        return np.asarray(np.fmax.reduce(self._samples[:, _COST]))

    def align(self, ids: Sequence[str]) -> None:
        """Keep a column for each of these eNBs, and no other."""
        if ids != self.ids:
            column = {name: index for index, name in enumerate(self.ids)}
            moved = [column.get(name, len(column)) for name in ids]
            self._samples, self._doubted = (
                np.concatenate((table, np.full((*table.shape[:-1], 1), np.nan)), axis=-1)[..., moved]
                for table in (self._samples, self._doubted)
            )
            self.ids = ids

    def follow(self, samples: Floats) -> None:
        """Take each sample as it stands."""
        fresh = ~np.isnan(samples[_RB])
        self._samples[:, :, fresh] = np.nan
        self._append(samples, fresh)

    def add(self, samples: Floats, capacity: Resources) -> None:
        """A fall to nothing, or a leap to much of the site, is believed only when the next report confirms it."""
        fresh, last, load = ~np.isnan(samples[_RB]), self.latest[:2], samples[:2]
        leap = np.maximum(_WILD * last, [[capacity.rb / 2], [capacity.ue / 2]])
        wild = (((load == 0) & (last > 0)) | (load > leap)).any(axis=0) & (samples[_AT_CAP] == 0)
        confirmed = wild & ~np.isnan(self._doubted[_RB])
        doubtful = wild & ~confirmed
        self._append(self._doubted, confirmed)
        self._append(samples, fresh & ~doubtful)
        self._doubted = np.where(fresh, np.where(doubtful, samples, np.nan), self._doubted)

    def predict(self) -> Floats:
        """The likely load, not the worst: on a full site, what is kept for one eNB's peak is taken from sure traffic.

        Headroom covers the bursts wherever there is room for them.
        """
        samples = self._samples[-_WINDOW:]
        known = ~np.isnan(samples[:, _RB])
        total = weights = np.zeros(len(self.ids))
        for rbs, counts in zip(np.where(known, samples[:, _RB], 0.0), known, strict=True):
            total, weights = _DECAY * total + rbs, _DECAY * weights + counts
        rb = total / np.maximum(weights, 1)
        # What an eNB showed under a cap was only a lower bound, and must not hold its estimate down.
        rb = np.where((samples[-2:, _AT_CAP] > 0).any(axis=0), np.maximum(rb, self.latest[_RB]), rb)
        # A UE that sends takes an RB at least. Any more would cost CPU and carry nothing.
        ue = np.minimum(np.fmax(samples[-1, _UE], samples[-2, _UE]), np.maximum(np.ceil(rb), 1))
        costs = samples[-3:, _COST]
        median = np.lexsort((costs[:, 2], costs[:, 1], costs[:, 0]), axis=0)[1]
        return np.where(self.steady, self.latest[:_AT_CAP], np.vstack((rb, ue, costs[median, :, np.arange(len(rb))].T)))

    def _append(self, samples: Floats, chosen: Mask) -> None:
        if chosen.any():
            self._samples = np.where(chosen, np.concatenate((self._samples[1:], samples[None])), self._samples)
