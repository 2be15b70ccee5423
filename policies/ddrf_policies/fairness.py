"""Max-min fair cutoffs and the fairness parameters of DDRF (the paper's algorithms 1 and 2), and Jain's index."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Mask

MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e6

TIE = 1e-9  # figures this close are equal, since a change of units moves their last digits


class Group(NamedTuple):
    """A dependency group: its `representative` is the paper's j*, `active` its y, and `share` its mu."""

    tenant: int
    resources: list[int]
    representative: int
    active: bool
    share: float
    level: int | None = None


class Fairness(NamedTuple):
    """The result of algorithm 2: each resource's cutoff, which demands exceed it (y), and the dependency groups."""

    cutoffs: Floats
    active: Mask
    groups: list[Group]

    @property
    def weak(self) -> Mask:
        """The tenants whose every demand is within its cutoff."""
        return ~np.asarray(self.active.any(axis=1))


def cutoffs(demand: Floats, floor: Floats, weight: Floats, capacity: Iterable[float]) -> Floats:
    """For each resource, the level at which the amounts `clamp(weight * level, floor, demand)` add up to capacity.

    This is the paper's algorithm 1, with weights and floors. `demand` and `floor` have a row for each resource.
    Where every demand fits, the level is the largest `demand / weight`, as in the paper.
    """
    # The total is piecewise linear in the level: a tenant starts to rise at its floor and stops at its demand.
    knees = np.concatenate((floor / weight, demand / weight), axis=1)
    slopes = np.concatenate((weight, -weight))[knees.argsort()].cumsum(axis=1)
    knees.sort()
    risen = (slopes[:, :-1] * (knees[:, 1:] - knees[:, :-1])).cumsum(axis=1)
    levels = []
    for row, (total, floors) in enumerate(zip(capacity, floor.sum(axis=1).tolist(), strict=True)):
        free = max(total - floors, 0.0)
        passed = int(risen[row].searchsorted(free, side="right"))
        rest = free - (risen[row, passed - 1] if passed else 0.0)
        past_the_knee = rest / slopes[row, passed] if passed < risen.shape[1] else 0.0
        levels.append(knees[row, passed] + past_the_knee)
    return np.array(levels)


def within(demand: Floats, floor: Floats, fair_amount: Floats) -> Mask:
    """Which demands max-min fairness serves in full, given `weight * cutoff`. The paper's `1 - y`."""
    return demand <= np.maximum(fair_amount * (1 + 1e-12), floor)


def fairness_of(
    demand: Floats,
    capacity: Floats,
    weight: Floats,
    floor: Floats,
    count: Floats,
    coupled: Sequence[Sequence[frozenset[int]]],
) -> Fairness:
    """The paper's algorithm 2: group each tenant's resources, and choose each group's representative.

    `coupled` has, for each tenant, the resources of each of its dependencies. A row stands for `count` equal tenants.
    """
    shares = demand_shares(demand, capacity).tolist()
    levels = cutoffs(demand.T * count, floor.T * count, weight * count, capacity)
    active = ~within(demand, floor * (1 + TIE), np.outer(weight, levels) * (1 + TIE))

    groups = []
    families = {}  # tenants mostly couple the same resources, so each family is merged once
    for tenant, (y, s) in enumerate(zip(active.tolist(), shares, strict=True)):
        key = tuple(coupled[tenant])
        if key not in families:
            families[key] = merged([*key, *({j} for j in range(len(capacity)))])
        for resources in families[key]:
            candidates = [j for j in resources if y[j]] or resources
            nearly_largest = max(s[j] for j in candidates) * (1 - TIE)
            star = next(j for j in candidates if s[j] >= nearly_largest)
            groups.append(Group(tenant, resources, star, y[star], s[star]))
    return Fairness(levels, active, _with_levels(groups, (demand > 0).tolist()))


def demand_shares(demand: Floats, capacity: Floats) -> Floats:
    """The paper's s. A demand for something that does not exist has an infinite share."""
    return np.asarray(np.divide(demand, capacity, out=np.where(demand > 0, np.inf, 0.0), where=capacity > 0))


def merged(sets: Iterable[Iterable[int]]) -> list[list[int]]:
    """Overlapping sets joined, as in the paper's definition of a dependency family."""
    family: list[set[int]] = []
    for members in map(set, sets):
        apart = [group for group in family if not group & members]
        family = [*apart, members.union(*(group for group in family if group & members))]
    return sorted(sorted(group) for group in family)


def jain_index(values: Sequence[float]) -> float:
    """Jain's fairness index: 1 where all values are equal, down to 1/n where one has everything."""
    squares = sum(value * value for value in values)
    return sum(values) ** 2 / (len(values) * squares) if squares else 1.0


def _with_levels(groups: list[Group], wanted: list[list[bool]]) -> list[Group]:
    """Constraint (3) equalises active groups that have a resource in common, so connected ones share one level.

    A zero demand connects nothing, and a group that can have nothing holds nobody else back.
    """
    links = []
    for group in groups:
        is_equalised = group.active and group.share < np.inf
        links.append(frozenset(j for j in group.resources if is_equalised and wanted[group.tenant][j]))
    level_of = {j: level for level, joined in enumerate(merged({link for link in links if link})) for j in joined}
    return [
        group._replace(level=level_of[group.representative]) if link else group
        for group, link in zip(groups, links, strict=True)
    ]
