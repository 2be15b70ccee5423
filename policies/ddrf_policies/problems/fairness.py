"""The fairness parameters of DDRF: the paper's algorithm 2, on the cutoffs of its algorithm 1."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.cutoffs import cutoffs, within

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
    cutoffs: Floats
    active: Mask
    groups: list[Group]

    @property
    def weak(self) -> Mask:
        return ~np.asarray(self.active.any(axis=1))


def fairness_of(
    demand: Floats,
    capacity: Floats,
    weight: Floats,
    floor: Floats,
    count: Floats,
    coupled: Sequence[Sequence[frozenset[int]]],
) -> Fairness:
    """`coupled` has, for each tenant, the resources of each of its dependencies."""
    shares = demand_shares(demand, capacity).tolist()
    levels = cutoffs(demand.T * count, floor.T * count, weight * count, capacity)
    active = ~within(demand, floor * (1 + TIE), np.outer(weight, levels) * (1 + TIE))

    groups, families = [], {}
    for tenant, (y, s) in enumerate(zip(active.tolist(), shares, strict=True)):
        if (key := tuple(coupled[tenant])) not in families:
            families[key] = merged([*key, *({j} for j in range(len(capacity)))])
        for resources in families[key]:
            candidates = list(filter(y.__getitem__, resources)) or resources
            nearly_largest = max(map(s.__getitem__, candidates)) * (1 - TIE)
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


def _with_levels(groups: list[Group], wanted: list[list[bool]]) -> list[Group]:
    """Constraint (3) equalises active groups that have a resource in common, so connected ones share one level.

    A zero demand connects nothing, and a group that can have nothing holds nobody else back.
    """
    links = [
        frozenset(filter(wanted[group.tenant].__getitem__, group.resources))
        if group.active and group.share < np.inf
        else None
        for group in groups
    ]
    level_of = {j: level for level, joined in enumerate(merged({link for link in links if link})) for j in joined}
    return [
        Group(*group[:-1], level_of[group.representative]) if link else group
        for group, link in zip(groups, links, strict=True)
    ]
