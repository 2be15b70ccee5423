"""Filling against the spread of each eNB's likely load, in place of one known demand.

A unit is ranked by its level over the cube of its chance of being used. Where every chance is 1 or 0, that is the
filling by level.
"""

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.sites.claims import RB, UE, Claims, left_over
from ddrf_policies.sites.granting import Stock, Units
from ddrf_policies.sites.model import Resources
from ddrf_policies.sites.request import Scenarios
from ddrf_policies.sites.shares import shared_of

_TAIL = 0.02  # the chance of a load that no scenario has; it falls with the square of the distance


def fill_by_spread(claims: Claims, scenarios: Scenarios, capacity: Resources, by_fraction: bool) -> Floats:
    """The RBs and UEs of eNBs that are all admitted. One may get more than its likeliest load."""
    ranks = Ranks(claims, scenarios, capacity, by_fraction)
    left = left_over(capacity, claims.minimum, claims.cpu(claims.minimum))
    stock = Stock(claims.minimum, claims.unit_cpu, left, claims.carriers)
    ues = ranks.ues(stock.units)
    ues = ues.only(ues.order())
    if not len(ues.owner) or stock.has_ample_cpu(ues):  # no UE takes CPU from an RB, so those need not be ranked twice
        stock.take(UE, ues.owner[: stock.counts[UE]])
    else:
        rbs = ranks.rbs(stock.units, with_every_ue=True)
        stock.grant_bundles(ues, rbs.owner, rbs.level)
    stock.grant(RB, ranks.rbs(stock.units))
    return stock.units


class Ranks:
    """Says in which order the units of a site with an uncertain load are to be granted.

    A unit's level is its eNB's dominant share, or with `by_fraction` the part of its mean load. The tables have a row
    for each eNB, and a column for its first unit, its second, and so on.
    """

    def __init__(self, claims: Claims, scenarios: Scenarios, capacity: Resources, by_fraction: bool = False) -> None:
        self._claims = claims
        self._scenarios = scenarios
        self._numbers = [np.arange(1.0, most + 1) for most in scenarios.reach(capacity)]
        self._ues = np.ceil(scenarios.load[UE])
        self._ue_worth = scenarios.chance
        if {"cpu", "ue"} & set(shared_of(claims, capacity).congested):
            # Where slots or their CPU are short, one whose UE sends less than an RB counts as only so much used.
            # An eNB whose load is certain has DDRF's share all the same.
            sent = np.minimum(scenarios.load[RB] / np.maximum(self._ues, 1), 1)
            self._ue_worth = scenarios.chance * np.where(np.ptp(scenarios.load, axis=1).any(axis=0), sent, 1)
        mean = np.maximum(scenarios.mean(np.array((scenarios.load[RB], self._ues))), 1)
        self._fractions = [numbers / mean[row, :, None] for row, numbers in enumerate(self._numbers)]
        levels = self._fractions
        if not by_fraction:
            likely = claims._replace(demand=np.maximum(np.minimum(mean, claims.maximum), claims.minimum))
            shared = shared_of(likely, capacity).or_fullest()
            if not shared.congested:  # only carriers are, and the eNBs on the others need some order too
                shared = shared._replace(congested=["cpu"])
            points = (np.maximum(mean[:, :, None] * each, claims.minimum[:, :, None]) for each in self._fractions)
            owner = np.arange(len(claims.weight))[:, None]
            levels = [shared.dominant_share(rb, ue, claims, owner) for rb, ue in points]
        self._levels = [each / claims.weight[:, None] for each in levels]

    def ues(self, held: Floats) -> Units:
        """The UE slots above those `held`, each with its rank."""
        return self._listed(UE, self._ues, held)

    def rbs(self, held: Floats, with_every_ue: bool = False) -> Units:
        """The RBs above those `held`, ranked by the use that the held UE slots could make of them."""
        scenarios = self._scenarios
        return self._listed(RB, scenarios.load[RB] if with_every_ue else scenarios.usable_rbs(held[UE]), held)

    def _listed(self, row: int, loads: Floats, held: Floats) -> Units:
        """The units above those `held`, and within each eNB's maximum."""
        numbers = self._numbers[row]
        tail = _TAIL * np.minimum((loads.max(axis=0)[:, None] + 2) / numbers, 1) ** 2
        chances = _chances(loads, self._ue_worth if row == UE else self._scenarios.chance, len(numbers))
        used = np.maximum(chances, tail)
        # With the square, more is granted that goes unused. Above the cube, a varying eNB loses its share.
        rank = self._levels[row] / (used * used * used)
        listed = np.flatnonzero((numbers > held[row, :, None]) & (numbers <= self._claims.maximum[row, :, None]))
        # As a logarithm, since the tail's ranks are many powers of ten above the rest.
        level = np.rint(np.log1p(1e3 * rank.take(listed)) * 1e9)
        return Units(listed // len(numbers), level, self._fractions[row].take(listed))


def _chances(loads: Floats, chance: Floats, most: int) -> Floats:
    """For each eNB and each of its first units, the expected part of that unit which the loads fill."""
    enbs = loads.shape[1]
    loads = np.minimum(loads, most)
    whole = loads.astype(np.intp)
    cells = (whole + np.arange(enbs) * (most + 2)).ravel()
    part = (loads - whole) * chance
    ending = np.bincount(cells, (chance - part).ravel(), enbs * (most + 2))
    ending += np.bincount(cells + 1, part.ravel(), enbs * (most + 2))
    return np.asarray(chance.sum(axis=0)[:, None] - ending.reshape(enbs, most + 2).cumsum(axis=1)[:, :most])
