"""What an eNB's load really costs, as far as the CPU that it measures shows.

A Kalman filter tracks a factor on the whole model, and an addition to each of its three coefficients. The factor has
most of the prior variance, so one sample rescales the model, and samples at other loads then change its shape.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import Floats
from ddrf_rapp.control.messages import Report

RECENT_SAMPLES = 500

_PRIOR = np.diag(np.square([0.5, 10.0, 0.3, 1.0]))  # in the order of a `Correction`
_DRIFT = _PRIOR / 5000  # added at each sample, so that old samples fade
_LEAST_VARIANCE = 0.25  # of a measurement, in points of CPU squared
_SMOOTHING = 0.1
_OUTLIER = 5.0  # standard deviations
_LEAST_PER_RB = 0.05  # of the model's; noise must not make an RB look free
_BURSTS = 0.25  # of the CPU on which it starved, since a quota is met in bursts well before it is met on average
_FADING = 0.998  # at each report, so that finding the limit again costs one starved report in several hundred
_MOST = 3.0  # times what the model expects
_STEP = 2.0  # points of CPU, so that a moving estimate does not make a new budget in every period
_DUST = 1e-6
_CLEARLY_LESS = 5.0  # points of CPU
_MARGIN_DEVIATIONS = 2  # about so many standard deviations of a model's error make its margin


class CpuSample(NamedTuple):
    """What an eNB's load cost it. `directed` has the RBs down and up, and then the two MCS."""

    time: float
    enb: str
    cpu: float
    ue: float
    rb: float
    mcs: float
    directed: tuple[float, float, float, float] | None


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


class Residual(NamedTuple):
    """Measured minus expected CPU, in points: its smoothed `mean`, and a `margin` for bursts."""

    mean: float = 0.0
    margin: float = 0.0

    def extra_cpu(self, model_margin: float) -> float:
        """What a budget needs beyond the model's cost, which has a margin of its own."""
        return max(math.ceil((self.mean + self.margin - model_margin - _DUST) / _STEP), 0) * _STEP


def _updated(residual: Residual | None, report: Report, expected: float, budget: Resources | None) -> Residual | None:
    """The estimate after a report whose load the model expects to cost so much."""
    used = report.cpu_used or (budget.cpu if budget and report.starved else None)
    if used is None:
        return residual._replace(mean=_FADING * residual.mean, margin=_FADING * residual.margin) if residual else None
    # Bounded, so that one nonsense reading cannot take the site's CPU.
    error = min(used - expected, _MOST * expected)
    mean, margin = residual or Residual()
    if residual is None and not (report.starved and budget and used >= budget.cpu):
        mean = error
    if not report.starved:
        surprise = min(error - mean, expected)
        return Residual(mean + _SMOOTHING * surprise, _FADING * margin)
    if budget and expected + mean + margin > budget.cpu + _DUST:
        return residual  # we knew that this load would cost more, and had not foreseen its MCS
    # As with use at a cap, it needed at least what it had. Unless it ran into its quota, that is what it used.
    had = min(budget.cpu, (1 + _BURSTS) * used) if budget and report.throttled else used
    bursts = min((1 + _BURSTS) * max(had, used) - used, _MOST * expected - error)
    return Residual(max(mean, error), max(margin, bursts))


@dataclass(slots=True)
class CpuEstimate:
    """What one eNB's reports have shown of its CPU."""

    use: Use | None = None  # by its last report
    residual: Residual | None = None
    calibration: Calibration = field(default_factory=Calibration)
    correction: Correction = field(default_factory=Correction)  # of its model's cost, as budgets are to have it

    def update_residual(self, report: Report, expected: float, budget: Resources | None) -> None:
        """Learn from a report whose load the model expects to cost so much."""
        self.residual = _updated(self.residual, report, expected, budget)

    def calibrate(
        self, report: Report, held: Resources | None, margin: float, shared_cpu: bool, cores_are_full: bool
    ) -> None:
        """Learn from the CPU in a period's last report, and set the correction that budgets are to have."""
        if self.use and report.cpu_used:
            at_its_quota = held is not None and report.cpu_used >= held.cpu - 0.1
            self.calibration.add(self.use, report.cpu_used, cores_are_full or report.is_late or at_its_quota)
        excess = self.residual
        if shared_cpu:
            wanted = 0.0  # DUs do not all need their margins at once, so those count as a variance instead
        elif excess and self.calibration.is_measured and excess.mean + excess.margin < -2 * max(margin, _CLEARLY_LESS):
            wanted = max(margin, _CLEARLY_LESS) + excess.margin
        else:
            self.correction = Correction()  # a quota that is too small starves an eNB, so the model stays its floor
            return
        measured = self.calibration.correction
        self.correction = measured._replace(idle=measured.idle - measured.factor * margin + wanted)

    def variance(self, model_margin: float) -> float:
        """How far the CPU may lie from the corrected cost. Until that is measured, the model's margin tells."""
        return self.calibration.variance if self.calibration.is_measured else (model_margin / _MARGIN_DEVIATIONS) ** 2

    def extra(self, model_margin: float) -> float:
        """What a budget needs beyond the eNB's cost."""
        return self.residual.extra_cpu(model_margin) if self.residual else 0.0
