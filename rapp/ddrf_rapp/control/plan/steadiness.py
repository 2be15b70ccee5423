"""Jitter must change few budgets, so the targets stay unless a new plan is clearly better.

Targets have the rows rb, cpu and ue.
"""

import numpy as np

from ddrf_policies.internal import Division, Floats, Mask, Scenarios
from ddrf_rapp.control.values import Demands

_SLACK_RBS = 2
_LEAST_SLACK, _MOST_SLACK = 0.15, 0.2  # of an eNB's planned RBs
_SITE_SLACK = 0.015  # of what the whole site is expected to carry
_LEAST_GAIN = 0.5  # RBs
_SLACK_CPU = 1.0


def gains_on_demand(previous: Floats, planned: Floats, division: Division, demands: Demands) -> bool:
    """Whether some eNB would get clearly more of its likeliest demand."""
    claims = division.claims
    rb, ue = np.minimum(planned[::2], claims.demand)
    fewest_rbs = rb - _slack(rb, demands.at_cap)
    least_cpu = np.minimum(planned[1], claims.cpu(np.array((np.maximum(fewest_rbs, 1), ue)))) - 1e-6
    return bool((previous < (fewest_rbs, least_cpu, ue)).any())


def gains_on_spread(previous: Floats, planned: Floats, division: Division, demands: Demands) -> bool:
    """Whether some eNB, or the site, can expect to carry clearly more."""
    before, after = (_expected_rbs(each, division, demands.scenarios) for each in (previous, planned))
    for_one = after - before > np.maximum(_slack(after, demands.at_cap), _LEAST_GAIN)
    return bool(for_one.any() or after.sum() - before.sum() > _SITE_SLACK * after.sum())


def cannot_stay(previous: Floats, planned: Floats, division: Division, demands: Demands) -> bool:
    """Whether the targets run other eNBs than the plan, pass a maximum, or leave an eNB to starve."""
    claims = division.claims
    shortfall = claims.cpu(previous[::2]) - previous[1] - np.maximum(claims.cpu(planned[::2]) - planned[1], 0)
    starving = ~demands.keeps_to_cpu & previous.any(axis=0) & (shortfall > _SLACK_CPU * ~demands.at_cap + 1e-6)
    below_minimum = previous[1] < np.minimum(claims.cpu(claims.minimum), planned[1]) - _SLACK_CPU
    admission_changes = previous.any(axis=0) != planned.any(axis=0)
    return bool((starving | below_minimum | admission_changes | (previous[::2] > claims.maximum).any(axis=0)).any())


def _slack(rbs: Floats, at_cap: Mask) -> Floats:
    """An eNB at its cap has none, or it could never show what it wants."""
    return np.asarray(np.minimum(np.maximum(_SLACK_RBS, _LEAST_SLACK * rbs), _MOST_SLACK * rbs) * ~at_cap)


def _expected_rbs(amounts: Floats, division: Division, scenarios: Scenarios) -> Floats:
    (rb, cpu, ue), (per_rb, per_ue), (rbs, ues) = amounts, division.claims.unit_cpu, scenarios.load
    covered = np.maximum(cpu - division.claims.idle, 0) * rbs / np.maximum(per_rb * rbs + per_ue * np.ceil(ues), 1e-9)
    return scenarios.mean(np.minimum(np.minimum(scenarios.usable_rbs(ue), rb), covered))
