"""Jitter must change few budgets, so the targets stay unless a new plan is clearly better for some eNB."""

import numpy as np

from ddrf_policies.internal import Division, Floats

_SLACK_RBS = 2
_SLACK_PART = 0.15


def worth_moving(previous: Floats, planned: Floats, division: Division) -> bool:
    """Both have the rows rb, cpu and ue."""
    claims = division.claims
    rb, ue = np.minimum(planned[::2], claims.demand)
    fewest_rbs = rb - np.maximum(_SLACK_RBS, _SLACK_PART * rb)
    least_cpu = np.minimum(planned[1], claims.cpu(np.array((np.maximum(fewest_rbs, 1), ue)))) - 1e-6
    admission_changes = previous.any(axis=0) != planned.any(axis=0)
    too_large = (previous[::2] > claims.maximum).any(axis=0)
    return bool((admission_changes | too_large | (previous < (fewest_rbs, least_cpu, ue)).any(axis=0)).any())
