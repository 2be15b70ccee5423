"""Forecasts of each eNB's load and cost, from tables that have a column for each eNB of a site.

The loop's forecaster is an ensemble of a few simple guesses, each trusted as far as it has lately been right. It works
on the square root of the load, whose errors depend far less on its size. RBs and UEs are forecast alike, as the rows
`RB` and `UE` of every table. NaN stands for what is not known yet. docs/loop.md describes the method.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import MAX_AMOUNT, RB, Floats, Mask, Scenarios
from ddrf_rapp.control.week import LONGEST_STEP, WeeklyLoads

_GUESSES = 7
_LEVELS = slice(3)  # the guesses that know nothing of the time of day
ERRORS = 24  # a whole day of hourly reports
_QUICK = 0.3  # the part of a new sample in a quick mean
_SLOW = 0.1  # and in a slow one, such as a guess's record
_CARRIED_OVER = 0.85  # of a deviation from the usual; below 1, so that a day that stays unusual loses its say
_SHARPNESS = 5  # a guess with a seventh more error than another has half its say
_EXACT = 0.01  # an error of a root that counts as none
_LEAP = 4  # times the load that was expected
_MOST_HIDDEN = 1.15  # times a censored root, or filled-in samples would widen the scenarios that fill in the next
_RISE = 0.5  # of what a censored root lies above the slow mean, so that a long climb takes ever larger steps
_FURTHER = 0.02  # of a censored root, for each censored sample in a row
_STEPS = np.array([10.0, 1.0])[:, None, None]  # to an RB and to a UE
_COST_WEIGHTS = 0.9 ** np.arange(24)  # of the recent costs, the newest first

# The rows of the table of means, and the part of a new sample in each. A record is how far a guess has lately been off.
_QUICK_MEAN, _SLOW_MEAN, _QUICK_DEVIATION = range(3)
_RECORDS = slice(3, None)
_PARTS = np.array([_QUICK, _SLOW, _QUICK, *[_SLOW] * _GUESSES])[:, None, None]


class Tables:
    """A memory whose every array attribute has a column for each eNB."""

    def __init__(self) -> None:
        self.ids: Sequence[str] = []

    def align(self, ids: Sequence[str]) -> None:
        """Have a column for each of these eNBs, and forget the others."""
        if ids == self.ids:
            return
        column = {name: index for index, name in enumerate(self.ids)}
        taken = [column.get(name, len(self.ids)) for name in ids]
        for name, table in list(vars(self).items()):
            if isinstance(table, np.ndarray):
                blank = np.full((*table.shape[:-1], 1), np.nan)
                setattr(self, name, np.concatenate((table, blank), axis=-1).take(taken, axis=-1))
        self.ids = ids


class PeriodSamples(NamedTuple):
    """One period's load of a site's eNBs, with a column for each. One that has not reported has NaN.

    `load`, `censored` and `most` have the rows `RB` and `UE`.
    """

    ids: Sequence[str]
    time: Floats  # when its last report was measured
    load: Floats
    censored: Mask  # a budget held it down, so it wanted at least that much
    shown_rb: Floats  # of its last sample that was not censored
    overloading: Mask  # it was late on shared cores, which bears out a leap
    most: Floats  # more than this could never be granted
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
    def add(self, samples: PeriodSamples) -> None:
        """Take one period's samples."""

    @abstractmethod
    def predict(self) -> Prediction:
        """The next period, in the columns of the last samples."""


class LastLoad(Forecaster):
    """Expects each eNB's last load again, or twice that if it was censored. It serves `forecast = false`."""

    def __init__(self) -> None:
        super().__init__()
        self._load = np.empty((2, 0))

    def add(self, samples: PeriodSamples) -> None:
        """Keep each new load."""
        load = np.where(samples.censored, 2 * samples.load, samples.load)
        self._load = np.where(np.isnan(load), self._load, load)

    def predict(self) -> Prediction:
        """The last loads, as if they were certain."""
        load = _or_zero(self._load)
        return Prediction(load, Scenarios.certain(load))


class Ensemble(Forecaster):
    """Forecasts each eNB from its recent loads, and from what it has had at this time on the last seven days."""

    def __init__(self) -> None:
        super().__init__()
        self._time = np.empty(0)  # of its last sample
        self._gap = np.empty(0)  # since the one before that
        self._doubted = np.empty(0)  # 1 if the last sample was set aside as an outlier
        self._times_censored = np.empty((2, 0))  # in a row
        self._last = np.empty((2, 0))
        self._usual = np.empty((2, 0))  # in the period that is being forecast
        self._usual_rise = np.empty((2, 0))  # from the period before
        self._last_deviation = np.empty((2, 0))  # from the usual
        self._means = np.empty((len(_PARTS), 2, 0))
        self._guesses = np.empty((_GUESSES, 2, 0))  # the last load is the first
        self._errors = np.empty((ERRORS, _GUESSES, 2, 0))  # the newest last

    def add(self, samples: PeriodSamples) -> None:
        """Learn from a period's samples, and guess at the next."""
        fresh = ~np.isnan(samples.time)
        if not fresh.any():  # counters may come far less often than decisions
            return
        in_a_row = np.where(samples.censored, _or_zero(self._times_censored) + 1, 0)
        self._times_censored = np.where(fresh, in_a_row, self._times_censored)
        roots = self._filled_in(samples)
        length = self._sample_length(samples.time, fresh)
        is_outlier = self._is_outlier(roots, samples.time - length / 2, samples)
        samples.week.learn(samples.ids, samples.time, _or_zero(length), roots)
        # An outlier is believed only when the next sample confirms it.
        doubted = is_outlier & (self._doubted != 1) & ~samples.overloading
        self._doubted = np.where(fresh, doubted, self._doubted)
        taken = fresh & ~doubted
        # The means are no guide after a confirmed outlier, nor after the first change of a load that stood still.
        stood_still = ~(self._means[_RECORDS][0] > _EXACT)
        self._means[_QUICK_MEAN][(stood_still | is_outlier) & taken] = np.nan
        self._means[_SLOW_MEAN][:, is_outlier & taken] = np.nan
        self._learn(roots, taken)
        self._guess(samples.week.at(samples.ids, samples.time + length / 2), fresh)

    def predict(self) -> Prediction:
        """The guesses' weighted mean, and as scenarios that mean plus and minus each of its recent errors."""
        # A guess that has no record yet is taken to be as good as the last load.
        records = self._means[_RECORDS]
        records = np.where(np.isnan(records), _or_zero(records[0]), records)
        # Where the load rises every day, a level is about to be wrong, however right it has been for hours.
        records[_LEVELS] += _SLOW * _or_zero(self._usual_rise)
        trust = np.where(np.isnan(self._guesses), 0.0, (records + _EXACT) ** -_SHARPNESS)
        trust /= np.maximum(trust.sum(axis=0), 1e-300)
        likeliest = (trust * _or_zero(self._guesses)).sum(axis=0)[:, None]
        # The errors that this weighting would have made, and not those of earlier ones that have since lost our trust.
        errors = (trust * self._errors).sum(axis=1).swapaxes(0, 1)
        known = ~np.isnan(errors[RB])
        known[-1] = True  # an eNB that has made no error yet has the likeliest load as its one scenario
        chance = known * (0.5 / known.sum(axis=0)).round(6)
        errors = _or_zero(errors)
        loads = _load(np.concatenate((likeliest, likeliest + errors, likeliest - errors), axis=1))
        return Prediction(loads[:, 0].copy(), Scenarios(loads[:, 1:], np.concatenate((chance, chance))))

    def _sample_length(self, time: Floats, fresh: Mask) -> Floats:
        """How far apart an eNB's samples are: the shorter of its last two gaps, since the other may be an outage."""
        gap = time - self._time
        length = np.fmin(gap, self._gap)
        self._time = np.where(fresh, time, self._time)
        self._gap = np.where(fresh, gap, self._gap)
        return np.where(fresh & (length > 0) & (length <= LONGEST_STEP), length, np.nan)

    def _filled_in(self, samples: PeriodSamples) -> Floats:
        """The roots of the samples. A censored one becomes the mean of the scenarios at or above it."""
        least = np.sqrt(samples.load)
        if not samples.censored.any():
            return least
        foreseen = self.predict().scenarios
        scenarios = np.sqrt(foreseen.load)
        above = np.where(scenarios >= least[:, None], foreseen.chance, 0.0)
        expected = (above * scenarios).sum(axis=1) / np.maximum(above.sum(axis=1), 1e-9)
        # Hardly any scenario is that high while a load climbs, or once a low guess and its cap confirm each other.
        step = np.fmax(_RISE * (least - self._means[_SLOW_MEAN]), _FURTHER * self._times_censored * least)
        filled = np.maximum(np.minimum(expected, _MOST_HIDDEN * least), least + step)
        filled[RB] = np.maximum(filled[RB], np.sqrt(samples.shown_rb))  # our own cut is no sign that it wants less
        return np.where(samples.censored, np.maximum(np.minimum(filled, np.sqrt(samples.most)), least), least)

    def _is_outlier(self, roots: Floats, times: Floats, samples: PeriodSamples) -> Mask:
        """Whether a load has fallen to nothing, or leapt, where it did neither at this time on an earlier day."""
        seen = np.concatenate((samples.week.at(samples.ids, times), self._last[:, None]), axis=1)
        fall = (roots == 0) & (np.fmin.reduce(seen, axis=1) > 1)
        leap = roots**2 > np.maximum(_LEAP * np.fmax.reduce(seen, axis=1) ** 2, samples.most / 2)
        return np.asarray((fall | (leap & ~samples.censored)).any(axis=0))

    def _learn(self, roots: Floats, taken: Mask) -> None:
        errors = roots - self._guesses
        deviation = roots - self._usual
        newest = np.where(np.isnan(errors), errors[0], errors)
        self._errors = np.where(taken, np.concatenate((self._errors[1:], newest[None])), self._errors)
        self._means = _smoothed(self._means, np.concatenate(((roots, roots, deviation), abs(errors))), taken)
        self._last = np.where(taken, roots, self._last)
        self._last_deviation = np.where(taken, deviation, self._last_deviation)

    def _guess(self, days: Floats, fresh: Mask) -> None:
        """Make each guess, from `days`: the load at the next period's time of day, from a week ago to yesterday."""
        # An outage that only one day has shown is not usual, so no day counts as less than the second lowest.
        ordered = np.sort(days, axis=1)  # the unknown days last
        second_lowest = np.fmin(np.maximum(ordered[:, 0], self._last), ordered[:, 1])  # of those and the last load
        usual = _median(np.maximum(ordered, second_lowest[:, None]))
        guesses = (
            self._last,
            self._means[_QUICK_MEAN],
            self._means[_SLOW_MEAN],
            usual + _CARRIED_OVER * _or_zero(self._last_deviation),
            usual + _CARRIED_OVER * _or_zero(self._means[_QUICK_DEVIATION]),
            np.maximum(days[:, -1], second_lowest),
            np.maximum(days[:, 0], second_lowest),
        )
        self._usual_rise = np.where(fresh, np.fmax(usual - self._usual, 0), self._usual_rise)
        self._usual = np.where(fresh, usual, self._usual)
        self._guesses = np.where(fresh, np.maximum(guesses, 0), self._guesses)


class CostHistory(Tables):
    """Forecasts what each eNB's RBs and UEs will cost. That follows its MCS, which moves from period to period."""

    def __init__(self) -> None:
        super().__init__()
        self._costs = np.empty((len(_COST_WEIGHTS), 3, 0))  # the newest first

    def add(self, costs: Floats) -> None:
        """Take the model's costs for one period's samples, with NaN where there is none."""
        known = np.where(np.isnan(self._costs), costs, self._costs)  # a first cost stands for all before it
        self._costs = np.where(np.isnan(costs), known, np.concatenate((costs[None], known[:-1])))

    def predict(self) -> tuple[Floats, Floats]:
        """The likeliest costs and their standard deviations, in the rows of a `CpuCost`. With no MCS, a cost is NaN."""
        costs = self._costs
        weights = (_COST_WEIGHTS / _COST_WEIGHTS.sum())[:, None, None]
        mean = (weights * costs).sum(axis=0)
        deviation = np.sqrt((weights * (costs - mean) ** 2).sum(axis=0))
        # The median of the last two costs and the mean of those before, so that one odd MCS counts for nothing.
        earlier = np.average(costs[2:], axis=0, weights=_COST_WEIGHTS[2:])
        likeliest = np.sort((costs[0], costs[1], earlier), axis=0)[1]
        return likeliest, _or_zero(deviation)


def new_forecaster(forecast: bool) -> Forecaster:
    """The forecaster for a value of the setting `forecast`."""
    return Ensemble() if forecast else LastLoad()


def _load(roots: Floats) -> Floats:
    """Loads from their roots: whole UEs, and RBs to a tenth, since the history keeps every scenario."""
    return np.asarray(np.minimum(np.rint(np.maximum(roots, 0) ** 2 * _STEPS) / _STEPS, MAX_AMOUNT))


def _smoothed(old: Floats, new: Floats, taken: Mask) -> Floats:
    """The means, moved towards `new` where that is known and taken. The first value is taken whole."""
    return np.where(taken & ~np.isnan(new), np.where(np.isnan(old), new, old + _PARTS * (new - old)), old)


def _median(ordered: Floats) -> Floats:
    """The median of the days that are known, which come first. `np.nanmedian` is slow, and warns where none is."""
    count = (~np.isnan(ordered)).sum(axis=1)
    resource, enb = np.indices(count.shape, sparse=True)
    return np.asarray((ordered[resource, (count - 1) // 2, enb] + ordered[resource, count // 2, enb]) / 2)


def _or_zero(table: Floats) -> Floats:
    return np.where(np.isnan(table), 0.0, table)
