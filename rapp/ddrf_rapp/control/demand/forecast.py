"""Every eNB's likely load in the next period: the likeliest one, and a weighted set of scenarios.

Each scenario is a recent sample, moved by what the time of day has usually done to the load since it was taken.
The constants were chosen on simulated days and public traces together; see docs/loop.md.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import Floats, Indices, Mask, Scenarios
from ddrf_rapp.control.day import LONGEST_STEP, DailyPattern

ROWS = 8  # of a sample: rb, ue, the three of a `CpuCost`, the `at_cap` and `escalation` of an `Inference`, and the time
_RB, _UE, _LOAD, _COST, _AT_CAP, _ESCALATION, _TIME = 0, 1, slice(2), slice(2, 5), 5, 6, 7

_HISTORY, _WINDOW = 30, 6  # samples, for the scenarios and for the likeliest load
_WILD = 4

_AGES = np.arange(_HISTORY)[::-1, None]
_LIKELIEST = 0.6 ** _AGES[-_WINDOW:]
_QUICK, _SLOW, _QUICK_PART = 0.6**_AGES, 0.95**_AGES, 0.75
_MOST_BLUR = 0.25


class Prediction(NamedTuple):
    """One column an eNB, and NaN for one that has no sample. `Demands` explains the fields."""

    load: Floats
    cost: Floats
    peak_cost: Floats
    mean_cost: Floats
    cost_deviation: Floats
    connected: Floats
    steady: Mask
    at_cap: Mask
    scenarios: Scenarios


class Samples(NamedTuple):
    """One period's samples, with a column for each of a site's eNBs. NaN stands for none."""

    ids: Sequence[str]
    values: Floats
    capacity: Resources


class Forecaster(Protocol):
    """Turns the loads that eNBs have had into those that they may have next."""

    def add(self, samples: Samples) -> None:
        """Take one period's samples, and forget the eNBs that are not among them."""

    def predict(self) -> Prediction:
        """The next period, in the columns of the last samples."""


class Forecast:
    """Forecasts from recent samples and the time of day, or with `follows` takes each sample as it stands."""

    def __init__(self, pattern: DailyPattern, follows: bool) -> None:
        self.ids: Sequence[str] = []
        self.pattern = pattern
        self._follows = follows
        self._samples = np.empty((ROWS, _HISTORY, 0))  # the newest last
        self._shifts = np.empty((2, _HISTORY, 0))  # of the roots of each sample's load
        self._doubted = np.empty((ROWS, 0))

    def add(self, samples: Samples) -> None:
        self._align(samples.ids)
        if self._follows:
            self._follow(samples.values)
        else:
            self._weigh(samples.values, samples.capacity)

    def _align(self, ids: Sequence[str]) -> None:
        """Keep a column for each of these eNBs, and no other."""
        if ids != self.ids:
            column = {name: index for index, name in enumerate(self.ids)}
            moved = [column.get(name, len(column)) for name in ids]
            self._samples, self._shifts, self._doubted = (
                np.concatenate((table, np.full((*table.shape[:-1], 1), blank)), axis=-1).take(moved, axis=-1)
                for table, blank in ((self._samples, np.nan), (self._shifts, 0.0), (self._doubted, np.nan))
            )
            self.ids = ids

    def _follow(self, samples: Floats) -> None:
        """Take each sample as it stands."""
        fresh = ~np.isnan(samples[_RB])
        self._samples[:, :, fresh], self._shifts[:, :, fresh] = np.nan, 0.0
        self._samples[:, -1, fresh] = samples[:, fresh]

    def _weigh(self, samples: Floats, capacity: Resources) -> None:
        """A fall to nothing, or a leap to much of the site, is believed only when the next report confirms it."""
        fresh, last, load = ~np.isnan(samples[_RB]), self._samples[_LOAD, -1], samples[_LOAD]
        leap = np.maximum(_WILD * last, [[capacity.rb / 2], [capacity.ue / 2]])
        wild = (((load == 0) & (last > 0)) | (load > leap)).any(axis=0) & (samples[_AT_CAP] == 0)
        confirmed = wild & ~np.isnan(self._doubted[_RB])
        doubtful = wild & ~confirmed
        self._append(self._doubted, confirmed)
        self._append(samples, fresh & ~doubtful)
        self._doubted = np.where(fresh, np.where(doubtful, samples, np.nan), self._doubted)

    def predict(self) -> Prediction:
        samples, latest = self._samples, self._samples[:, -1]
        known = ~np.isnan(samples[_RB])
        window = samples[:_TIME, -_WINDOW:]
        steady = ((window == latest[:_TIME, None]) | ~known[-_WINDOW:]).all(axis=(0, 1))
        loads = np.where(known, samples[_LOAD], 0.0)
        if self._shifts.any():
            loads = np.maximum(np.sqrt(loads) + self._shifts, 0) ** 2 * known
        # What an eNB showed under a cap was only a lower bound, and must not hold its estimate down.
        was_capped = samples[_AT_CAP, -2:] > 0
        rb = (loads[_RB, -_WINDOW:] * _normalised(_LIKELIEST * known[-_WINDOW:])).sum(axis=0)
        rb = np.where(was_capped.any(axis=0), np.maximum(rb, loads[_RB, -1]), rb)
        # A UE that sends takes an RB at least. Any more would cost CPU and carry nothing.
        ue = np.minimum(loads[_UE, -2:].max(axis=0), np.maximum(np.ceil(rb), 1))
        costs = samples[_COST, -3:]
        median = np.lexsort(costs[::-1], axis=0)[1]
        cost = np.where(steady, latest[_COST], costs[:, median, np.arange(len(rb))])
        quick = _normalised(_QUICK * known)
        weight = _QUICK_PART * quick + (1 - _QUICK_PART) * _normalised(_SLOW * known)
        off = np.where(known & ~steady, samples[_COST] - cost[:, None], 0.0)
        mean_off = (off * weight).sum(axis=1)
        peak_cost = np.fmax.reduce(samples[_COST], axis=1)
        loads = np.where(was_capped.all(axis=0), np.maximum(loads, loads[:, -1:]), loads)
        loads = np.where(steady & (latest[_RB] > 0), latest[_LOAD, None], loads)
        return Prediction(
            load=np.where(steady, latest[_LOAD], (rb, ue)),
            cost=cost,
            peak_cost=peak_cost,
            mean_cost=cost + mean_off,
            cost_deviation=np.sqrt(((off - mean_off[:, None]) ** 2 * weight).sum(axis=1)),
            connected=latest[_UE].copy(),
            steady=steady,
            at_cap=was_capped[-1],
            scenarios=_blurred(loads, quick, weight),
        )

    def _append(self, samples: Floats, chosen: Mask) -> None:
        if not len(columns := np.flatnonzero(chosen)):
            return
        new = samples[:, columns]
        # An eNB's reports are as far apart as the shorter of its last two gaps, since the other may be an outage.
        gaps = np.diff((*self._samples[_TIME, -2:][:, columns], new[_TIME]), axis=0)
        lengths = np.where((step := np.fmin(*gaps)) <= LONGEST_STEP, np.maximum(step, 0), 0.0)
        rows = self.pattern.rows([self.ids[column] for column in columns.tolist()])
        change = self.pattern.change(rows, new[_TIME], lengths)
        self.pattern.learn(rows, new[_TIME], lengths * (new[_AT_CAP] == 0), new[_LOAD])
        self._deflate(columns[(new[_ESCALATION] == 0) & (self._samples[_ESCALATION, -1, columns] > 0)])
        self._samples[:, :, columns] = np.concatenate((self._samples[:, 1:, columns], new[:, None]), axis=1)
        self._shifts[:, :, columns] = np.concatenate(
            (self._shifts[:, 1:, columns] + change[:, None], change[:, None]), axis=1
        )

    def _deflate(self, columns: Indices) -> None:
        """These eNBs show their demand again. Guesses that overshot would skew their mix of RBs and UEs for long."""
        excess = np.fmax(self._samples[_ESCALATION][:, columns], 1)
        for row in (_RB, _ESCALATION):
            self._samples[row][:, columns] /= excess


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / np.maximum(weights.sum(axis=0), 1e-300))


def _blurred(loads: Floats, quick: Floats, weight: Floats) -> Scenarios:
    """Few samples leave gaps, so each also stands for a higher and a lower load, as far off as the load varies."""
    mean = (loads * quick).sum(axis=1, keepdims=True)
    deviation = np.sqrt(((loads - mean) ** 2 * quick).sum(axis=1, keepdims=True))
    blur = 1 + np.minimum(deviation / np.maximum(mean, 1e-9), _MOST_BLUR)
    return Scenarios(
        np.concatenate((loads, loads * blur, loads / blur), axis=1),
        np.concatenate((weight / 2, weight / 4, weight / 4)),
    )
