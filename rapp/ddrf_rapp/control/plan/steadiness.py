"""Jitter must change few budgets, so the targets stay unless a new plan is clearly better for some eNB."""

import numpy as np

from ddrf_policies.internal import Division, Floats, Mask

_SLACK_RBS = 2
_LEAST_SLACK, _MOST_SLACK = 0.15, 0.2  # of the planned RBs


def worth_moving(previous: Floats, planned: Floats, division: Division, at_cap: Mask) -> bool:
    """Both have the rows rb, cpu and ue. An eNB at its cap has no slack, or it could never show what it wants."""
    claims = division.claims
    rb, ue = np.minimum(planned[::2], claims.demand)
    fewest_rbs = rb - np.clip(_SLACK_RBS, _LEAST_SLACK * rb, _MOST_SLACK * rb) * ~at_cap
    least_cpu = np.minimum(planned[1], claims.cpu(np.array((np.maximum(fewest_rbs, 1), ue)))) - 1e-6
    admission_changes = previous.any(axis=0) != planned.any(axis=0)
    too_large = (previous[::2] > claims.maximum).any(axis=0)
    return bool((admission_changes | too_large | (previous < (fewest_rbs, least_cpu, ue)).any(axis=0)).any())
