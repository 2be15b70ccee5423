"""Max-min fair cutoffs: the paper's algorithm 1, with weights and floors."""

from collections.abc import Iterable

import numpy as np

from ddrf_policies.arrays import Floats, Mask


def cutoffs(demand: Floats, floor: Floats, weight: Floats, capacity: Iterable[float]) -> Floats:
    """For each resource, the level at which the amounts `clamp(weight * level, floor, demand)` add up to capacity.

    `demand` and `floor` have a row for each resource. Where every demand fits, the level is the largest
    `demand / weight`, as in the paper.
    """
    # The total is piecewise linear in the level: a tenant starts to rise at its floor and stops at its demand.
    knees = np.concatenate((floor / weight, demand / weight), axis=1)
    slopes = np.concatenate((weight, -weight))[knees.argsort()].cumsum(axis=1)
    knees.sort()
    risen = (slopes[:, :-1] * (knees[:, 1:] - knees[:, :-1])).cumsum(axis=1)
    levels = []
    for row, (total, floors) in enumerate(zip(capacity, floor.sum(axis=1).tolist(), strict=True)):
        room = max(total - floors, 0.0)
        passed = int(risen[row].searchsorted(room, side="right"))
        rest = room - (risen[row, passed - 1] if passed else 0.0)
        levels.append(knees[row, passed] + (rest / slopes[row, passed] if passed < risen.shape[1] else 0.0))
    return np.array(levels)


def within(demand: Floats, floor: Floats, fair_amount: Floats) -> Mask:
    """Which demands max-min fairness serves in full, given `weight * cutoff`. The paper's `1 - y`."""
    return demand <= np.maximum(fair_amount * (1 + 1e-12), floor)
