"""The one question that every site policy is asked, by `allocate` and by the control loop alike."""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.errors import InputError
from ddrf_policies.sites.admission import admit
from ddrf_policies.sites.claims import RB, UE, Claims, claims_of
from ddrf_policies.sites.columns import EnbColumns, columns_of
from ddrf_policies.sites.model import MAX_AMOUNT, Resources, Scenario, Site, capacity_of, is_limited

_REACH = 1.2  # times the largest load in any scenario
_MOST_RANKED_UNITS = 1_000_000


class Scenarios(NamedTuple):
    """The loads that eNBs may have next, and how likely each is.

    `load` is indexed by `RB` or `UE`, scenario and eNB, and `chance` by the last two. Each eNB's chances add up to 1.
    """

    load: Floats
    chance: Floats

    @classmethod
    def certain(cls, load: Floats) -> "Scenarios":
        """A known demand, which is one scenario."""
        return cls(load[:, None], np.ones((1, load.shape[1])))

    def only(self, chosen: Mask) -> "Scenarios":
        """The scenarios of these eNBs alone."""
        return self if chosen.all() else Scenarios(self.load[..., chosen], self.chance[:, chosen])

    def usable_rbs(self, ues: Floats) -> Floats:
        """The RBs that each eNB could use in each scenario. With k of its n UEs, it can use k/n of its RBs."""
        return np.asarray(self.load[RB] * np.minimum(ues / np.maximum(np.ceil(self.load[UE]), 1), 1))

    def mean(self, values: Floats) -> Floats:
        """Each eNB's expectation of `values`, which are indexed by scenario and eNB."""
        return np.asarray((values * self.chance).sum(axis=-2))

    def reach(self, capacity: Resources) -> Floats:
        """How many RBs and UEs of each eNB are worth ranking. Headroom hands out whatever is left beyond that."""
        largest = self.load.max(axis=(1, 2), initial=0)
        return np.asarray(np.minimum(np.ceil(_REACH * largest + 4), (capacity.rb, capacity.ue)))

    def can_be_ranked(self, capacity: Resources) -> bool:
        """Whether the site is small enough for all its units to be ranked in good time."""
        most = _MOST_RANKED_UNITS / max(self.chance.shape[1], 1)
        return capacity.rb + capacity.ue <= most or bool(self.reach(capacity).sum() <= most)


@dataclass(frozen=True)
class Request:
    """All that a site policy is told: the capacity, and each eNB's carrier, terms, costs and scenarios.

    `enbs` has the likeliest load. A policy that ignores the scenarios divides that, and every answer is explained
    against it.
    """

    capacity: Resources
    enbs: EnbColumns
    scenarios: Scenarios

    @cached_property
    def admitted(self) -> Mask:
        """The eNBs whose minimums fit."""
        return admit(self._claims_alone, self.enbs.cost[0], self.capacity)

    @cached_property
    def claims(self) -> Claims:
        """The likeliest load and the terms, in whole units. The slices of a cell pay its idle CPU between them."""
        claims = self._claims_alone
        if not claims.carriers:
            return claims
        cell_idle = self.enbs.cost[0]
        return claims._replace(idle=claims.idle - cell_idle + claims.carriers.idle_shares(cell_idle, self.admitted))

    @cached_property
    def _claims_alone(self) -> Claims:
        return claims_of(self.enbs, self.capacity)

    @cached_property
    def limited_scenarios(self) -> Scenarios:
        """The scenarios as far as a budget can limit them. Where nothing limits UEs, their number does not vary."""
        if is_limited(self.capacity.ue):
            return self.scenarios
        return self.scenarios._replace(
            load=np.array(np.broadcast_arrays(self.scenarios.load[RB], self.claims.load[UE]))
        )

    @property
    def is_uncertain(self) -> bool:
        """Whether the scenarios say more than the likeliest load does, and can be used."""
        return len(self.scenarios.chance) > 1 and self.scenarios.can_be_ranked(self.capacity)

    def site(self) -> Site:
        """The same request as objects, for a user's function or a file. `request_of` is the way back."""
        rows = zip(self.scenarios.chance.T.tolist(), *self.scenarios.load.transpose(0, 2, 1).tolist(), strict=True)
        scenarios = {name: list(map(Scenario, *row)) for name, row in zip(self.enbs.ids, rows, strict=True)}
        enbs = sorted(self.enbs.enbs(), key=attrgetter("id"))
        return Site(self.capacity, enbs, scenarios, list(self.enbs.ids))


def request_of(site: Site) -> Request:
    """The checked request for a site that a user has given."""
    capacity = capacity_of(*site.capacity)
    enbs = columns_of(site.enbs, capacity)
    if not (site.scenarios or site.ties):
        return Request(capacity, enbs, Scenarios.certain(enbs.load))
    place = {name: index for index, name in enumerate(site.ties)}
    enbs = enbs.only(np.argsort([place.get(name, len(place)) for name in enbs.ids], kind="stable"))
    return Request(capacity, enbs, _scenarios_of(site, enbs))


def _scenarios_of(site: Site, enbs: EnbColumns) -> Scenarios:
    """An eNB that has none is certain of its load, and one that has fewer than others is padded with chances of 0."""
    listed = [
        site.scenarios.get(name) or [Scenario(1.0, rb, ue)]
        for name, (rb, ue) in zip(enbs.ids, enbs.load.T.tolist(), strict=True)
    ]
    most = max(map(len, listed), default=1)
    if most * len(listed) > _MOST_RANKED_UNITS:
        raise InputError(
            f"{most:,} scenarios of {len(listed):,} eNBs are more than the limit of {_MOST_RANKED_UNITS:,}"
        )
    table = np.zeros((len(Scenario._fields), most, len(listed)))
    for column, (name, scenarios) in enumerate(zip(enbs.ids, listed, strict=True)):
        given = np.array(scenarios, dtype=float).T
        if not (((given >= 0) & (given <= MAX_AMOUNT)).all() and abs(given[0].sum() - 1) < 1e-3):
            raise InputError(f"eNB {name!r}: its scenarios need loads of 0 or more, and chances that add up to 1")
        table[:, : len(scenarios), column] = given
    return Scenarios(table[1:], table[0])
