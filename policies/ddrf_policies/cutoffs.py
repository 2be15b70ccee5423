"""Max-min fair cutoffs: the paper's algorithm 1, with weights and floors."""

import numpy as np

from ddrf_policies.arrays import Floats, Mask


def cutoff(demand: Floats, floor: Floats, weight: Floats, capacity: float) -> float:
    """The level at which the amounts `clamp(weight * level, floor, demand)` of a resource add up to capacity.

    Where every demand fits, this is the largest `demand / weight`, as in the paper.
    """
    # The total is piecewise linear in the level: a tenant starts to rise at its floor and stops at its demand.
    knees = np.concatenate((floor / weight, demand / weight))
    order = knees.argsort()
    knees = knees[order]
    slopes = np.concatenate((weight, -weight))[order].cumsum()
    risen = (slopes[:-1] * (knees[1:] - knees[:-1])).cumsum()
    room = max(capacity - floor.sum(), 0.0)
    passed = int(risen.searchsorted(room, side="right"))
    if passed == len(risen):
        return float(knees[-1])
    return float(knees[passed] + (room - (risen[passed - 1] if passed else 0.0)) / slopes[passed])


def within(demand: Floats, floor: Floats, fair_amount: Floats) -> Mask:
    """Which demands max-min fairness serves in full, given `weight * cutoff`. The paper's `1 - y`."""
    return demand <= np.maximum(fair_amount * (1 + 1e-12), floor)
