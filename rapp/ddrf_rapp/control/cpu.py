"""What an eNB's load really costs, as far as its reports show, so that a wrong CPU model does no lasting harm.

A Kalman filter tracks a factor on the whole model, and an addition to each of its three coefficients. The factor has
most of the prior variance, so one sample rescales the model, and samples at other loads then change its shape.
"""

import math
from typing import NamedTuple

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import Floats
from ddrf_rapp.control.messages import Report

RECENT_SAMPLES = 500

_PRIOR = np.diag(np.square([0.5, 20.0, 0.3, 2.0]))  # of a `Correction`; real stacks differ about so much
_DRIFT = _PRIOR / 5000  # added at each sample, so that old samples fade
_LEAST_VARIANCE = 0.25  # of a measurement, in points of CPU squared
_SMOOTHING = 0.1
_OUTLIER = 5.0  # standard deviations
_LEAST_PER_RB = 0.25  # of the model's; if noise made an RB look free, no cut would seem worth trying
_MARGIN_DEVIATIONS = 2  # about so many standard deviations of a model's error make its margin
_CLEARLY_LESS = 5.0  # points of CPU
_BURSTS = 1.25  # times the CPU on which an eNB starved, since a quota is met in bursts well before it is on average
_FADING = 0.998  # at each report, so that finding the limit again costs one starved report in several hundred
_MOST_EXTRA = 3.0  # times what the model expects, so that one nonsense reading cannot take the site's CPU
_STEP = 2.0  # points of CPU, so that a moving estimate does not make a new budget in every period
_DUST = 1e-6


class CpuSample(NamedTuple):
    """One CPU measurement, which is kept for a new fit. `directed` has the RBs down and up, and then the two MCS."""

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


_UNCORRECTED = Correction()


class Use(NamedTuple):
    """The load that an eNB carried by its last report, and the model's `cost` for it, without a margin.

    A slice pays only the part `idle_share` of its cell's idle CPU.
    """

    cost: CpuCost
    idle_share: float
    rb: float
    ue: float

    def cpu(self, correction: Correction = _UNCORRECTED) -> float:
        """What the load costs by the model, or under a correction of it."""
        idle, per_rb, per_ue = correction.of(self.cost)
        return idle * self.idle_share + per_rb * self.rb + per_ue * self.ue

    def features(self) -> Floats:
        """What each field of a `Correction` is multiplied by."""
        return np.array((self.cpu(), self.idle_share, self.rb, self.ue))


class CpuEstimate:
    """What one eNB's reports have shown of its CPU. `model_margin` is that of its CPU model."""

    def __init__(self, model_margin: float) -> None:
        self.use: Use | None = None  # by its last report
        self.is_measured = False
        self.correction = _UNCORRECTED
        self._model_margin = model_margin
        self._variance = 4 * _LEAST_VARIANCE  # of the measurements around the corrected model
        self._covariance = _PRIOR
        self._had_an_outlier = False
        self._idle_share = 1.0
        self._starved_at = 0.0  # the CPU above the model that it needs, since it has starved on less

    @property
    def variance(self) -> float:
        """How far the CPU may lie from the corrected model. Until that is measured, the model's margin tells."""
        return self._variance if self.is_measured else (self._model_margin / _MARGIN_DEVIATIONS) ** 2

    @property
    def variance_of_use(self) -> float:
        """How far the CPU of the last load may lie from its estimate. That is far for a load unlike those measured."""
        if self.use is None:
            return self.variance
        features = self.use.features()
        return self.variance + float(features @ self._covariance @ features)

    @property
    def residual(self) -> float | None:
        """Measured minus expected CPU at the eNB's last load, once it has been measured."""
        return self.use.cpu(self.correction) - self.use.cpu() if self.use and self.is_measured else None

    @property
    def extra(self) -> float:
        """What a quota needs beyond the model's cost and margin, since the eNB has used more or was starved."""
        if self.use is None:
            return 0.0
        needed = min(max(self.residual or 0.0, self._starved_at), _MOST_EXTRA * self.use.cpu())
        return max(math.ceil((needed - self._model_margin - _DUST) / _STEP), 0) * _STEP

    def correction_for_budgets(self, shared_cpu: bool) -> Correction:
        """What turns the model's cost, which includes its margin, into the cost that budgets are to have."""
        margin = max(self._model_margin, _CLEARLY_LESS)
        if shared_cpu:
            margin = 0.0  # DUs do not all need their margins at once, so those count as a variance instead
        elif (self.residual or 0.0) > -2 * margin or self._starved_at > _STEP:
            return _UNCORRECTED  # a quota that is too small starves an eNB, so the model stays its floor
        factor, idle, per_rb, per_ue = self.correction
        return Correction(factor, idle - factor * self._model_margin + margin, per_rb, per_ue)

    def note_quota(self, report: Report, expected: float, budget: Resources | None) -> None:
        """Learn from whether an eNB with a quota of its own starved on a load that is `expected` to cost so much."""
        if not (report.starved and budget):
            self._starved_at *= _FADING
        elif expected + max(self.residual or 0.0, self._starved_at) <= budget.cpu + _DUST:  # or its MCS surprised us
            # It needed more than it had. Unless it ran into its quota, what it had is what it used.
            used = report.cpu_used or budget.cpu
            had = max(min(budget.cpu, _BURSTS * used), used) if report.throttled else used
            self._starved_at = max(self._starved_at, min(_BURSTS * had - expected, _MOST_EXTRA * expected))

    def calibrate(self, cpu: float, is_censored: bool) -> None:
        """Learn from the CPU that the last load took. If that met a quota or full cores, the load cost at least it."""
        use = self.use
        if use is None:
            return
        if use.idle_share != self._idle_share and not is_censored:  # a slice of its cell has come or gone
            self._idle_share = use.idle_share
            self.correction = _UNCORRECTED
            self._covariance = _PRIOR
        features = use.features()
        error = cpu - float(features @ self.correction)
        # Noise alone would ratchet the cost up, if every censored sample above it counted.
        if is_censored and (error <= 2 * self._variance**0.5 or not self.is_measured):
            return
        covariance = self._covariance + _DRIFT
        is_outlier = error**2 > _OUTLIER**2 * (features @ covariance @ features + self._variance)
        was_outlier, self._had_an_outlier = self._had_an_outlier, bool(is_outlier)
        if is_outlier and not was_outlier:
            return
        if is_outlier:  # the second in a row, so the eNB has changed
            covariance = covariance + _PRIOR
        spread = covariance @ features
        expected_variance = float(features @ spread) + self._variance
        narrowed = covariance - np.outer(spread, spread) / expected_variance
        self.correction = _constrained(self.correction + spread * error / expected_variance, narrowed, use.cost)
        if is_censored:  # the cost may be higher still, so it is no better known than before
            self._covariance = covariance
            return
        self._covariance = narrowed
        surprise = min(error**2 / expected_variance, _OUTLIER**2)
        self._variance = max(self._variance * (1 + _SMOOTHING * (surprise - 1)), _LEAST_VARIANCE)
        self.is_measured = True


def _constrained(state: Floats, covariance: Floats, cost: CpuCost) -> Correction:
    """The likeliest correction under which neither an RB nor a UE is too cheap. What was measured changes least."""
    for weights, least in (((cost.per_ue, 0, 0, 1), 0.0), ((cost.per_rb, 0, 1, 0), _LEAST_PER_RB * cost.per_rb)):
        lack = least - state @ weights
        if lack > 0:
            spread = covariance @ weights
            state = state + spread * lack / (spread @ weights)
    return Correction(*state.tolist())
