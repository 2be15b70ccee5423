"""How far an eNB's real CPU cost lies above the model. This one estimate is its drift, and sets its extra CPU."""

import math
from typing import NamedTuple

from ddrf_policies import Resources
from ddrf_rapp.control.messages import Report

_SMOOTHING = 0.1
_BURSTS = 0.25  # of the CPU on which it starved, since a quota is met in bursts well before it is met on average
_FADING = 0.998  # at each report, so that finding the limit again costs one starved report in several hundred
_MOST = 3.0  # times what the model expects
_STEP = 2.0  # points of CPU, so that a moving estimate does not make a new budget in every period
_DUST = 1e-6


class Excess(NamedTuple):
    """Measured minus expected CPU, in points: its smoothed `mean`, and a `margin` for bursts."""

    mean: float = 0.0
    margin: float = 0.0

    def extra_cpu(self, model_margin: float) -> float:
        """What a budget needs beyond the model's cost, which has a margin of its own."""
        return max(math.ceil((self.mean + self.margin - model_margin - _DUST) / _STEP), 0) * _STEP


def updated(excess: Excess | None, report: Report, expected: float, budget: Resources | None) -> Excess | None:
    """The estimate after a report whose load the model expects to cost so much."""
    used = report.cpu_used or (budget.cpu if budget and report.starved else None)
    if used is None:
        return excess._replace(mean=_FADING * excess.mean, margin=_FADING * excess.margin) if excess else None
    # Bounded, so that one nonsense reading cannot take the site's CPU.
    error = min(used - expected, _MOST * expected)
    mean, margin = excess or Excess()
    if excess is None and not (report.starved and budget and used >= budget.cpu):
        mean = error
    if not report.starved:
        surprise = min(error - mean, expected)
        return Excess(mean + _SMOOTHING * surprise, _FADING * margin)
    if budget and expected + mean + margin > budget.cpu + _DUST:
        return excess  # we knew that this load would cost more, and had not foreseen its MCS
    # As with use at a cap, it needed at least what it had. Unless it ran into its quota, that is what it used.
    had = min(budget.cpu, (1 + _BURSTS) * used) if budget and report.throttled else used
    bursts = min((1 + _BURSTS) * max(had, used) - used, _MOST * expected - error)
    return Excess(max(mean, error), max(margin, bursts))
