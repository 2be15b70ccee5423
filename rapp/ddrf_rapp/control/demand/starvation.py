"""More CPU than the model asks for, for an eNB that was starved under what the model gave it."""

import numpy as np

from ddrf_policies.internal import Floats
from ddrf_rapp.control.demand.observation import Observation, Sample

_RAISE = 1.25  # of the CPU on which it starved
_MARGIN = 1.15  # of the CPU that it uses, since a quota is met in bursts well before it is met on average
_FADING, _SLOW_FADING = 0.98, 0.998
_MOST = 3.0
_STEP = 0.05


def in_steps(surcharges: Floats) -> Floats:
    """As budgeted, so that a fading surcharge does not make a new budget in every period."""
    return np.ceil(surcharges / _STEP) * _STEP


def next_surcharge(surcharge: float, seen: Observation, sample: Sample) -> float:
    """The part by which its CPU must exceed the model's. It rises while it starves, and fades to what it uses."""
    report, load = seen.report, sample.measured
    modelled = sample.cost.of(load.rb, load.ue) if load else sample.cost.of(report.rb_used or sample.rb, report.ue)
    if modelled <= 0:
        return 0.0
    if not report.starved:
        used = (report.cpu_used or 0.0) / modelled
        # Where the model covers its use, the starving may have been a single accident.
        least = (
            min(_MARGIN * used - 1, surcharge + _STEP, _MOST)
            if used > 1.001
            else _SLOW_FADING * min(surcharge, _MARGIN - 1)
        )
        faded = max(_FADING * surcharge, least)
        return faded if faded >= 0.01 else 0.0
    budget = seen.in_force
    if budget and load and (1 + surcharge) * sample.cost.of(load.rb, min(load.ue, budget.ue)) > budget.cpu + 1e-6:
        return surcharge  # its MCS has risen above the forecast, which is no fault of the model's
    # Unless it is our quota that it runs into, more CPU helps only as far as it uses what it has.
    had = report.cpu_used or (budget.cpu if budget else modelled)
    if report.throttled and budget:
        had = max(had, min(budget.cpu, _RAISE * had))
    return min(max(surcharge, _RAISE * had / modelled - 1), _MOST)
