"""Corrects an eNB's CPU model by the CPU that the eNB measures, so that a wrong model does no lasting harm.

A Kalman filter tracks a factor on the whole model, and an addition to each of its three coefficients. The factor has
most of the prior variance, so one sample rescales the model, and samples at other loads then change its shape.
"""

from typing import NamedTuple

import numpy as np

from ddrf_policies import CpuCost
from ddrf_policies.internal import Floats

_PRIOR = np.diag(np.square([0.5, 10.0, 0.3, 1.0]))  # in the order of a `Correction`
_DRIFT = _PRIOR / 5000  # added at each sample, so that old samples fade
_LEAST_VARIANCE = 0.25  # of a measurement, in points of CPU squared
_SMOOTHING = 0.1
_OUTLIER = 5.0  # standard deviations
_LEAST_PER_RB = 0.05  # of the model's; noise must not make an RB look free


class Correction(NamedTuple):
    """What turns a model's cost into the measured one: a factor, and then an addition to each coefficient."""

    factor: float = 1.0
    idle: float = 0.0
    per_rb: float = 0.0
    per_ue: float = 0.0

    def of(self, cost: CpuCost) -> CpuCost:
        """The corrected cost, in which no coefficient is negative."""
        return CpuCost(
            max(self.factor * cost.idle + self.idle, 0.0),
            max(self.factor * cost.per_rb + self.per_rb, _LEAST_PER_RB * cost.per_rb),
            max(self.factor * cost.per_ue + self.per_ue, 0.0),
        )


def corrected(costs: Floats, corrections: Floats) -> Floats:
    """`Correction.of` for tables that have a column for each eNB."""
    return np.asarray(np.maximum(corrections[0] * costs + corrections[1:], costs * [[0], [_LEAST_PER_RB], [0]]))


class Use(NamedTuple):
    """The load that an eNB carried by its last report, and the model's `cost` for it, without a margin.

    A slice pays only the part `idle_share` of its cell's idle CPU.
    """

    cost: CpuCost
    idle_share: float
    rb: float
    ue: float

    def cpu(self, correction: Correction) -> float:
        """What this load costs under a correction."""
        idle, per_rb, per_ue = correction.of(self.cost)
        return idle * self.idle_share + per_rb * self.rb + per_ue * self.ue


class Calibration:
    """One eNB's `correction`, and the `variance` of the measurements around the corrected model."""

    def __init__(self) -> None:
        self.correction = Correction()
        self.variance = 4 * _LEAST_VARIANCE
        self.is_measured = False
        self._covariance = _PRIOR
        self._had_an_outlier = False
        self._idle_share = 1.0

    def add(self, use: Use, cpu: float, is_censored: bool) -> None:
        """Learn from a measurement. A censored one met a quota or full cores, so the load cost at least that much."""
        if use.idle_share != self._idle_share and not is_censored:  # a slice of its cell has come or gone
            self._idle_share = use.idle_share
            self.correction = Correction()
            self._covariance = _PRIOR
        features = np.array((use.cpu(Correction()), use.idle_share, use.rb, use.ue))
        error = cpu - float(features @ self.correction)
        # Noise alone would ratchet the cost up, if every censored sample above it counted.
        if is_censored and (error <= 2 * self.variance**0.5 or not self.is_measured):
            return
        covariance = self._covariance + _DRIFT
        is_outlier = error**2 > _OUTLIER**2 * (features @ covariance @ features + self.variance)
        was_outlier, self._had_an_outlier = self._had_an_outlier, bool(is_outlier)
        if is_outlier and not was_outlier:
            return
        if is_outlier:  # the second in a row, so the eNB has changed
            covariance = covariance + _PRIOR
        spread = covariance @ features
        expected_variance = float(features @ spread) + self.variance
        self.correction = Correction(*(self.correction + spread * error / expected_variance).tolist())
        self._covariance = covariance - np.outer(spread, spread) / expected_variance
        surprise = min(error**2 / expected_variance, _OUTLIER**2)
        self.variance = max(self.variance * (1 + _SMOOTHING * (surprise - 1)), _LEAST_VARIANCE)
        self.is_measured = True
