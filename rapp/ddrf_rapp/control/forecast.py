"""The loop's forecaster: a few simple guesses, each trusted as far as it has lately been right.

It works on the square root of the load, whose errors depend far less on its size. RBs and UEs are forecast alike, as
the rows `RB` and `UE` of every table. NaN stands for what is not known yet. docs/loop.md describes the method.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import MAX_AMOUNT, RB, Floats, Mask, Scenarios
from ddrf_rapp.control.week import LONGEST_STEP, WeeklyLoads

_ABOVE_THE_CAP = 2.0
_KEPT = 24  # samples
_WEIGHTS = 0.9 ** np.arange(_KEPT)[:, None, None]
_ALL_WEIGHTS = float(_WEIGHTS.sum())
DEVIATIONS = 1.5  # a starved period loses all its traffic, and a margin only the RBs that its CPU would have bought
_GUESSES = 7
_LEVELS = slice(3)  # the guesses that know nothing of the time of day
_ERRORS = 24  # a whole day of hourly reports
_QUICK = 0.3  # the part of a new sample in a quick mean
_SLOW = 0.1  # and in a slow one, such as a guess's record
_CARRIED_OVER = 0.85  # of a deviation from the usual; below 1, so that a day that stays unusual loses its say
_SHARPNESS = 5  # a guess with a seventh more error than another has half its say
_EXACT = 0.01  # an error of a root that counts as none
_WILD = 4  # times the load that was expected
_HIDDEN = 1.15  # of a root; with no limit, filled-in samples would widen the scenarios that fill in the next
_RISE = 0.5  # of what a capped root lies above the slow mean, so that a long climb takes ever larger steps
_FURTHER = 0.02  # of a root, for each capped sample in a row, or a low guess and its low cap would confirm each other
_STEPS = np.array([10.0, 1.0])[:, None, None]  # to an RB and to a UE

# The rows of the table of means, and the part of a new sample in each. A record is how far a guess has lately been off.
_QUICK_MEAN, _SLOW_MEAN, _QUICK_DEVIATION = range(3)
_RECORDS = slice(3, None)
_PARTS = np.array([_QUICK, _SLOW, _QUICK, *[_SLOW] * _GUESSES])[:, None, None]


class Tables:
    """The base of a memory whose every array attribute is such a table. NaN stands for what is not known yet."""

    def __init__(self) -> None:
        self.ids: Sequence[str] = []

    def align(self, ids: Sequence[str]) -> None:
        """Have a column for each of these eNBs, and forget the others."""
        if ids == self.ids:
            return
        column = {name: index for index, name in enumerate(self.ids)}
        taken = [column.get(name, len(self.ids)) for name in ids]
        for name, table in self._tables():
            blank = np.full((*table.shape[:-1], 1), np.nan, dtype=table.dtype)
            setattr(self, name, np.concatenate((table, blank), axis=-1).take(taken, axis=-1))
        self.ids = ids

    def _tables(self) -> list[tuple[str, Floats]]:
        return [(name, table) for name, table in vars(self).items() if isinstance(table, np.ndarray)]


def or_zero(table: Floats) -> Floats:
    """0 in place of what is not known. `np.nan_to_num` takes several times as long, since it also seeks infinities."""
    return np.where(np.isnan(table), 0.0, table)


class Samples(NamedTuple):
    """One period's load of some eNBs, with a column for each. One that has not reported has NaN.

    `load` and `most` have the rows `RB` and `UE`.
    """

    ids: Sequence[str]
    time: Floats  # when its last report was measured
    load: Floats
    censored: Mask  # a budget held its RBs down, so it wanted at least that many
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
        load[RB, samples.censored] *= _ABOVE_THE_CAP
        self._load = np.where(np.isnan(load), or_zero(self._load), load)

    def predict(self) -> Prediction:
        """Those loads, as if they were certain."""
        return Prediction(self._load, Scenarios.certain(self._load))


class Ensemble(Forecaster):
    """Forecasts each eNB from its recent loads, and from what it has had at this time on the last seven days."""

    def __init__(self) -> None:
        super().__init__()
        self._time = np.empty(0)  # of its last sample
        self._gap = np.empty(0)  # since the one before that
        self._doubted = np.empty(0)  # 1 if the last sample was set aside as wild
        self._times_capped = np.empty(0)  # in a row
        self._last_shown = np.empty(0)  # the RBs of its last sample that was not capped
        self._last = np.empty((2, 0))
        self._usual = np.empty((2, 0))  # in the period that is being forecast
        self._usual_rise = np.empty((2, 0))  # from the period before
        self._last_deviation = np.empty((2, 0))  # from the usual
        self._means = np.empty((len(_PARTS), 2, 0))
        self._guesses = np.empty((_GUESSES, 2, 0))  # the last load is the first
        self._errors = np.empty((_ERRORS, _GUESSES, 2, 0), dtype=np.float16)  # the newest last; three digits will do

    def add(self, samples: Samples) -> None:
        """Learn from a period's samples, and guess at the next."""
        fresh = ~np.isnan(samples.time)
        if not fresh.any():  # counters may come far less often than decisions
            return
        roots = self._filled_in(samples, fresh)
        length = self._length(samples.time, fresh)
        wild = self._is_wild(roots, samples.time - length / 2, samples)
        samples.week.learn(samples.ids, samples.time, or_zero(length), roots)
        # A wild sample is believed only when the next confirms it.
        doubted = wild & (self._doubted != 1) & ~samples.overloading
        self._doubted = np.where(fresh, doubted, self._doubted)
        taken = fresh & ~doubted
        self._start_afresh(wild & taken, taken)
        self._learn(roots, taken)
        self._guess(samples.week.at(samples.ids, samples.time + length / 2), samples.most, fresh)

    def predict(self) -> Prediction:
        """The blend of the guesses, and as scenarios that blend plus and minus each of its recent errors."""
        # A guess that has no record yet is taken to be as good as the last load.
        records = self._means[_RECORDS]
        records = np.where(np.isnan(records), or_zero(records[0]), records)
        # Where the load rises every day, a level is about to be wrong, however right it has been for hours.
        records[_LEVELS] += _SLOW * or_zero(self._usual_rise)
        trust = (records + _EXACT) ** -_SHARPNESS * ~np.isnan(self._guesses)
        trust /= np.maximum(trust.sum(axis=0), 1e-300)
        blend = (trust * or_zero(self._guesses)).sum(axis=0)
        # The errors that this blend would have made, and not those of earlier blends that have since lost our trust.
        errors = (trust * self._errors).sum(axis=1).swapaxes(0, 1)
        known = ~np.isnan(errors[RB])
        known[-1] = True  # an eNB that has made no error yet has the blend as its one scenario
        chance = known * (0.5 / known.sum(axis=0)).round(6)
        errors = or_zero(errors)
        middle = blend[:, None]
        loads = _load(np.concatenate((middle, middle + errors, middle - errors), axis=1))
        return Prediction(loads[:, 0].copy(), Scenarios(loads[:, 1:], np.concatenate((chance, chance))))

    def _length(self, time: Floats, fresh: Mask) -> Floats:
        """How far apart an eNB's samples are: the shorter of its last two gaps, since the other may be an outage."""
        gap = time - self._time
        length = np.fmin(gap, self._gap)
        self._time = np.where(fresh, time, self._time)
        self._gap = np.where(fresh, gap, self._gap)
        return np.where(fresh & (length > 0) & (length <= LONGEST_STEP), length, np.nan)

    def _filled_in(self, samples: Samples, fresh: Mask) -> Floats:
        """The roots of the samples. RBs that were capped become the mean of the scenarios at or above them."""
        roots = np.sqrt(samples.load)
        in_a_row = (or_zero(self._times_capped) + 1) * samples.censored
        self._times_capped = np.where(fresh, in_a_row, self._times_capped)
        self._last_shown = np.where(fresh & ~samples.censored, roots[RB], self._last_shown)
        if not samples.censored.any():
            return roots
        least = roots[RB]
        foreseen = self.predict().scenarios
        scenarios = np.sqrt(foreseen.load[RB])
        above = foreseen.chance * (scenarios >= least)
        expected = (above * scenarios).sum(axis=0) / np.maximum(above.sum(axis=0), 1e-9)
        further = np.fmax(_RISE * (least - self._means[_SLOW_MEAN, RB]), _FURTHER * in_a_row * least)
        filled = np.maximum(np.minimum(expected, _HIDDEN * least), least + further)
        filled = np.fmax(filled, self._last_shown)  # our own cut is no sign that it wants less
        roots[RB] = np.where(samples.censored, np.maximum(np.minimum(filled, np.sqrt(samples.ceiling)), least), least)
        return roots

    def _is_wild(self, roots: Floats, times: Floats, samples: Samples) -> Mask:
        """Whether a load has fallen to nothing, or leapt, where it did neither at this time on an earlier day."""
        is_news = (roots == 0) & (self._last != 0) | (roots**2 > _WILD * or_zero(self._last) ** 2)
        if not is_news.any():  # so the earlier days need not be looked up
            return np.zeros(len(times), dtype=bool)
        seen = np.concatenate((samples.week.at(samples.ids, times), self._last[:, None]), axis=1)
        fall = (roots == 0) & (np.fmin.reduce(seen, axis=1) > 1)
        leap = _is_leap(roots, np.fmax.reduce(seen, axis=1), samples.most) & ~samples.censored
        return np.asarray((fall | leap).any(axis=0))

    def _start_afresh(self, changed: Mask, taken: Mask) -> None:
        """The past is no guide after a wild change, and little after any change of a load that stood still."""
        stood_still = ~(self._means[_RECORDS][0] > _EXACT)
        self._means[_QUICK_MEAN][stood_still & taken | changed] = np.nan
        if changed.any():
            self._means[_SLOW_MEAN][:, changed] = np.nan
            self._guesses[:, :, changed & stood_still[RB]] = np.nan  # so that the change counts as nobody's error

    def _learn(self, roots: Floats, taken: Mask) -> None:
        errors = roots - self._guesses
        deviation = roots - self._usual
        newest = np.where(np.isnan(errors), errors[0], errors).astype(self._errors.dtype)
        np.copyto(self._errors, np.concatenate((self._errors[1:], newest[None])), where=taken)
        self._means = _smoothed(self._means, np.concatenate(((roots, roots, deviation), abs(errors))), taken)
        self._last = np.where(taken, roots, self._last)
        self._last_deviation = np.where(taken, deviation, self._last_deviation)

    def _guess(self, days: Floats, most: Floats, fresh: Mask) -> None:
        """`days` has the load at the next period's time of day, from a week ago to yesterday."""
        # What only one day has shown, be it a leap or an outage, is not usual.
        if (leap := _is_leap(days, self._last[:, None], most[:, None])).any():
            days = np.where(leap & (leap.sum(axis=1, keepdims=True) < 2), np.nan, days)
        ordered = np.sort(days, axis=1)  # the unknown days last
        second_lowest = np.fmin(np.maximum(ordered[:, 0], self._last), ordered[:, 1])  # of those and the last load
        usual = _median(np.maximum(ordered, second_lowest[:, None]))
        guesses = (
            self._last,
            self._means[_QUICK_MEAN],
            self._means[_SLOW_MEAN],
            usual + _CARRIED_OVER * or_zero(self._last_deviation),
            usual + _CARRIED_OVER * or_zero(self._means[_QUICK_DEVIATION]),
            np.maximum(days[:, -1], second_lowest),
            np.maximum(days[:, 0], second_lowest),
        )
        self._usual_rise = np.where(fresh, np.fmax(usual - self._usual, 0), self._usual_rise)
        self._usual = np.where(fresh, usual, self._usual)
        self._guesses = np.where(fresh, np.maximum(guesses, 0), self._guesses)


def _load(roots: Floats) -> Floats:
    """Whole UEs, and RBs to a tenth, since the history keeps every scenario."""
    return np.asarray(np.minimum(np.rint(np.maximum(roots, 0) ** 2 * _STEPS) / _STEPS, MAX_AMOUNT))


def _is_leap(roots: Floats, expected: Floats, most: Floats) -> Mask:
    """Whether a load is several times what was expected, and over half of all that the eNB could have."""
    return np.asarray(roots**2 > np.maximum(_WILD * expected**2, most / 2))


def _smoothed(old: Floats, new: Floats, taken: Mask) -> Floats:
    """The means, moved towards `new` where that is known and taken. The first value is taken whole."""
    return np.where(taken & ~np.isnan(new), np.where(np.isnan(old), new, old + _PARTS * (new - old)), old)


def _median(ordered: Floats) -> Floats:
    """The median of the days that are known, which come first. `np.nanmedian` is slow, and warns where none is."""
    count = (~np.isnan(ordered)).sum(axis=1)
    resource, enb = np.indices(count.shape, sparse=True)
    return np.asarray((ordered[resource, (count - 1) // 2, enb] + ordered[resource, count // 2, enb]) / 2)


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


def new_forecaster(forecast: bool) -> Forecaster:
    """The forecaster for a value of the setting `forecast`."""
    return Ensemble() if forecast else LastLoad()
