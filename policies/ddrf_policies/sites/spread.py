"""Filling against the spread of each eNB's likely load, in place of one known demand.

A unit is ranked by its level over the square of its chance of being used. Where every chance is 1 or 0, that is the
filling by level.
"""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.sites.claims import RB, UE, Claims, claims_of, left_over
from ddrf_policies.sites.columns import EnbColumns
from ddrf_policies.sites.division import Division, checked_division
from ddrf_policies.sites.filling import among_admitted
from ddrf_policies.sites.granting import Stock, Units
from ddrf_policies.sites.model import Resources
from ddrf_policies.sites.shares import shared_of

_TAIL = 0.02  # the chance of a load that no scenario has; it falls with the square of the distance
_REACH = 1.2  # times the largest load in any scenario
_MOST_UNITS = 1_000_000


class Scenarios(NamedTuple):
    """`load` is indexed by resource, scenario and eNB, and `weight` by the last two. Each eNB's weights add up to 1."""

    load: Floats
    weight: Floats

    def only(self, chosen: Mask) -> "Scenarios":
        return self if chosen.all() else Scenarios(self.load[..., chosen], self.weight[:, chosen])

    def usable_rbs(self, ues: Floats) -> Floats:
        """In each scenario. With k of its n UEs, an eNB can use k/n of its RBs."""
        return np.asarray(self.load[RB] * np.minimum(ues / np.maximum(np.ceil(self.load[UE]), 1), 1))

    def mean(self, values: Floats) -> Floats:
        return np.asarray((values * self.weight).sum(axis=-2))


def can_spread(scenarios: Scenarios, capacity: Resources) -> bool:
    """False on a site so large that its units cannot all be ranked in good time."""
    return bool(_reach(scenarios, capacity).sum() * scenarios.weight.shape[1] <= _MOST_UNITS)


def divide_by_spread(enbs: EnbColumns, scenarios: Scenarios, capacity: Resources, policy: str) -> Division:
    """`enbs` has the likeliest load, against which the answer is explained. It may give an eNB more than that."""
    claims = claims_of(enbs)

    def fill(running: Claims, admitted: Mask) -> Floats:
        ranks = _Ranks(running, scenarios.only(admitted), capacity, policy)
        stock = Stock(
            running.minimum, running.unit_cpu, left_over(capacity, running.minimum, running.cpu(running.minimum))
        )
        ues = ranks.ues(stock.units)
        ues = ues.only(ues.order())
        rbs = ranks.rbs(stock.units, with_every_ue=True)
        stock.grant_bundles(ues, rbs.owner, rbs.level)
        stock.grant(RB, ranks.rbs(stock.units))
        return stock.units

    return checked_division(policy, capacity, enbs, claims, among_admitted(claims, capacity, fill))


def with_ceilings(division: Division, amounts: Floats, scenarios: Scenarios, keeps_to_cpu: Mask) -> Floats:
    """`amounts` (the rows rb, cpu and ue) with the RBs and UE slots that are left when CPU has run out.

    They go to the eNBs that keep to their CPU by themselves, which can then choose their mix when the traffic comes.
    Any other eNB would starve.
    """
    running, capacity = division.grant.admitted, division.capacity
    left = left_over(capacity, amounts[::2], amounts[1])
    if not ((left.rb or left.ue) and (keeps_to_cpu & running).any()):
        return amounts
    claims, units = division.claims.only(running), amounts[::2, running]
    ranks = _Ranks(claims, scenarios.only(running), capacity, division.policy)
    stock = Stock(units, np.zeros_like(units), left._replace(cpu=0.0))
    for row, ranked in ((UE, ranks.ues), (RB, ranks.rbs)):
        listed = ranked(stock.units)
        stock.grant(row, listed.only(keeps_to_cpu[running][listed.owner]))
    raised = amounts.copy()
    raised[::2, running] = stock.units
    return raised


class _Ranks:
    """Its tables have a row for each eNB, and a column for its first unit, its second, and so on."""

    def __init__(self, claims: Claims, scenarios: Scenarios, capacity: Resources, policy: str) -> None:
        self._claims, self._scenarios = claims, scenarios
        self._numbers = [np.arange(1.0, most + 1) for most in _reach(scenarios, capacity)]
        # A UE that sends takes an RB at least. Any more would cost CPU and carry nothing.
        self._ues = np.minimum(np.ceil(scenarios.load[UE]), np.maximum(np.ceil(scenarios.load[RB]), 1))
        mean = np.maximum(scenarios.mean(np.array((scenarios.load[RB], self._ues))), 1)
        self._fractions = [numbers / mean[row, :, None] for row, numbers in enumerate(self._numbers)]
        levels = self._fractions
        if policy != "pf-fill":
            likely = claims._replace(demand=np.maximum(np.minimum(mean, claims.maximum), claims.minimum))
            shared = shared_of(likely, capacity).or_fullest()
            points = (np.maximum(mean[:, :, None] * each, claims.minimum[:, :, None]) for each in self._fractions)
            levels = [shared.dominant_share(*point, *claims.unit_cpu[:, :, None]) for point in points]
        self._levels = [each / claims.weight[:, None] for each in levels]

    def ues(self, held: Floats) -> Units:
        return self._listed(UE, self._ues, held)

    def rbs(self, held: Floats, with_every_ue: bool = False) -> Units:
        scenarios = self._scenarios
        return self._listed(RB, scenarios.load[RB] if with_every_ue else scenarios.usable_rbs(held[UE]), held)

    def _listed(self, row: int, loads: Floats, held: Floats) -> Units:
        """The units above those `held`, and within each eNB's maximum."""
        numbers = self._numbers[row]
        tail = _TAIL * np.minimum((self._scenarios.mean(loads)[:, None] + 2) / numbers, 1) ** 2
        rank = self._levels[row] / np.maximum(_chances(loads, self._scenarios.weight, len(numbers)), tail) ** 2
        listed = (numbers > held[row, :, None]) & (numbers <= self._claims.maximum[row, :, None])
        # As a logarithm, since the tail's ranks are many powers of ten above the rest.
        return Units(listed.nonzero()[0], np.rint(np.log1p(1e3 * rank[listed]) * 1e9), self._fractions[row][listed])


def _reach(scenarios: Scenarios, capacity: Resources) -> Floats:
    """How many RBs and UEs of each eNB are ranked. Headroom hands out whatever is left beyond that."""
    return np.asarray(
        np.minimum(np.ceil(_REACH * scenarios.load.max(axis=(1, 2), initial=0) + 4), (capacity.rb, capacity.ue))
    )


def _chances(loads: Floats, weight: Floats, most: int) -> Floats:
    """For each eNB and each of its first units, the expected part of that unit which the loads fill."""
    enbs, loads = loads.shape[1], np.minimum(loads, most)
    whole = loads.astype(np.intp)
    cells, part = (whole + np.arange(enbs) * (most + 2)).ravel(), (loads - whole) * weight
    ending = np.bincount(cells, (weight - part).ravel(), enbs * (most + 2)) + np.bincount(
        cells + 1, part.ravel(), enbs * (most + 2)
    )
    return np.asarray(1 - ending.reshape(enbs, most + 2).cumsum(axis=1)[:, :most])
