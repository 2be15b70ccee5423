"""The one question that every site policy is asked, by `allocate` and by the control loop alike, and its answer.

Every array has a column for each eNB, and the earlier column wins a tie. Steps are numbered as in docs/policies.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.sites.model import (
    CPU_TOLERANCE,
    RB,
    UE,
    CpuCost,
    Enb,
    ResourceArrays,
    Resources,
    Scenario,
    Site,
    is_limited,
)

MOST_RANKED_UNITS = 1_000_000

_REACH = 1.2  # times the largest load in any scenario


class Carriers(NamedTuple):
    """Which carrier each eNB is on, with a column for each eNB.

    Where all eNBs draw on the site's RBs alone, those are its one carrier, and it needs none of these.
    """

    names: Sequence[str | None]  # None for a cell that no other eNB can be on
    number: Indices  # the same for the slices of one cell
    rbs: Floats  # what its carrier has to give

    @classmethod
    def of(cls, names: Sequence[str | None], rbs: Floats) -> "Carriers":
        """The carriers of eNBs that are on cells of these names and sizes."""
        first: dict[str | None, int] = {}
        numbers = [column if name is None else first.setdefault(name, column) for column, name in enumerate(names)]
        return cls(names, np.array(numbers, dtype=np.intp), rbs)

    def only(self, chosen: Mask | Indices) -> "Carriers":
        """The carriers of the chosen eNBs."""
        columns = np.arange(len(self.names))[chosen].tolist()
        return Carriers([self.names[column] for column in columns], self.number[chosen], self.rbs[chosen])

    def total(self, values: Floats | Mask) -> Floats:
        """For each eNB, the sum of `values` over all eNBs on its carrier."""
        return np.bincount(self.number, values)[self.number].astype(float)

    def left(self, rbs: Floats) -> Floats:
        """For each eNB, what its carrier has left once all have these RBs; negative where it is exceeded."""
        return self.rbs - self.total(rbs)

    def idle_shares(self, idle: Floats, running: Mask) -> Floats:
        """What each eNB pays of its cell's idle CPU, which is the most that any of its running slices would need.

        Those that run pay equal parts. One that does not is shown with what it would add.
        """
        of_cell = np.zeros(self.number.max(initial=0) + 1)
        np.maximum.at(of_cell, self.number, idle * running)
        whole = of_cell[self.number]
        return np.where(running, whole / np.maximum(self.total(running), 1), np.maximum(idle - whole, 0))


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

    def only(self, chosen: Mask | Indices) -> "Scenarios":
        """The scenarios of the chosen eNBs."""
        return Scenarios(self.load[..., chosen], self.chance[:, chosen])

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
        most = MOST_RANKED_UNITS / max(self.chance.shape[1], 1)
        return capacity.rb + capacity.ue <= most or bool(self.reach(capacity).sum() <= most)


class Claims(NamedTuple):
    """What eNBs ask of a site in whole units, with a column for each.

    The first five fields have the two rows `RB` and `UE`. `demand` is `load`, cut at `maximum`. `idle` is the
    CPU that no budget can cut.
    """

    load: Floats
    demand: Floats
    minimum: Floats
    maximum: Floats
    unit_cpu: Floats
    idle: Floats
    weight: Floats
    priority: Floats
    running: Floats
    carriers: Carriers | None

    def load_cpu(self, units: Floats) -> Floats:
        """The CPU that `units` cost above idle."""
        cost = self.unit_cpu * units
        return cost[RB] + cost[UE]  # type: ignore[no-any-return]

    def cpu(self, units: Floats) -> Floats:
        """The CPU that each eNB needs for its `units`."""
        return self.idle + self.load_cpu(units)

    def only(self, chosen: Mask) -> "Claims":
        """The claims of the chosen eNBs."""
        if chosen.all():
            return self
        arrays: list[Any] = [np.asarray(column)[..., chosen] for column in self[:-1]]
        arrays.append(self.carriers and self.carriers.only(chosen))
        return Claims(*arrays)


@dataclass(frozen=True)
class Request:
    """All that a site policy is told: the capacity, and each eNB's load, terms, cost and carrier.

    `load` is the likeliest of the `scenarios`. A policy that ignores those divides it, and every answer is explained
    against it. `load`, `minimum` and `maximum` have the rows `RB` and `UE`, and `cost` has the rows of a `CpuCost`.
    """

    capacity: Resources
    ids: Sequence[str]
    load: Floats
    scenarios: Scenarios
    cost: Floats
    minimum: Floats
    maximum: Floats
    weight: Floats
    priority: Floats
    running: Floats
    carriers: Carriers | None = None

    def only(self, columns: Indices) -> "Request":
        """The request of these eNBs alone, in this order."""
        if columns.tolist() == list(range(len(self.ids))):
            return self
        arrays = ("load", "cost", "minimum", "maximum", "weight", "priority", "running")
        return replace(
            self,
            ids=[self.ids[column] for column in columns.tolist()],
            scenarios=self.scenarios.only(columns),
            carriers=self.carriers and self.carriers.only(columns),
            **{name: getattr(self, name).take(columns, axis=-1) for name in arrays},
        )

    @cached_property
    def admitted(self) -> Mask:
        """The eNBs whose minimums fit."""
        return _admit(self._unshared_claims, self.cost[0], self.capacity)

    @cached_property
    def claims(self) -> Claims:
        """The likeliest load and the terms, in whole units. The slices of a cell pay its idle CPU between them."""
        claims = self._unshared_claims
        if not self.carriers:
            return claims
        cell_idle = self.cost[0]
        return claims._replace(idle=claims.idle - cell_idle + self.carriers.idle_shares(cell_idle, self.admitted))

    @cached_property
    def limited_scenarios(self) -> Scenarios:
        """The scenarios as far as a budget can limit them. Where nothing limits UEs, their number does not vary."""
        if is_limited(self.capacity.ue):
            return self.scenarios
        load = np.array(np.broadcast_arrays(self.scenarios.load[RB], self.claims.load[UE]))
        return self.scenarios._replace(load=load)

    @property
    def is_uncertain(self) -> bool:
        """Whether the scenarios say more than the likeliest load does, and can be used."""
        return len(self.scenarios.chance) > 1 and self.scenarios.can_be_ranked(self.capacity)

    def enbs(self) -> list[Enb]:
        """The request's eNBs as objects, in the order of their columns."""
        costs = map(CpuCost._make, self.cost.T.tolist())
        terms = (self.weight.tolist(), self.priority.astype(int).tolist(), *self.minimum.astype(int).tolist())
        maximums = map(_stated_limits, self.maximum)
        running = self.running.astype(bool).tolist()
        cells = (self.carriers.names, _stated_limits(self.carriers.rbs)) if self.carriers else ()
        columns = zip(self.ids, *self.load.tolist(), costs, *terms, *maximums, running, *cells, strict=True)
        return [Enb(*column) for column in columns]

    def site(self) -> Site:
        """The request as objects, for a user's function or a file. `request_of` is the way back."""
        rows = zip(self.scenarios.chance.T.tolist(), *self.scenarios.load.transpose(0, 2, 1).tolist(), strict=True)
        scenarios = {name: list(map(Scenario, *row)) for name, row in zip(self.ids, rows, strict=True)}
        return Site(self.capacity, sorted(self.enbs(), key=attrgetter("id")), scenarios, list(self.ids))

    @cached_property
    def _unshared_claims(self) -> Claims:
        """Step 1: demand is rounded up and cut at the maximum, and the minimum is cut at the demand."""
        load = np.ceil(self.load)
        maximum = np.floor(self.maximum)
        minimum = np.ceil(self.minimum)
        idle = self.cost[0]
        unit_cpu = self.cost[1:]
        if not is_limited(self.capacity.ue):  # no budget can cut the UEs, so their CPU counts as idle
            minimum[UE] = maximum[UE] = load[UE]
            idle = idle + unit_cpu[UE] * load[UE]
            unit_cpu = unit_cpu * [[1], [0]]
        demand = np.minimum(load, maximum)
        minimum = np.minimum(minimum, demand)
        return Claims(
            load, demand, minimum, maximum, unit_cpu, idle, self.weight, self.priority, self.running, self.carriers
        )


class Grant(NamedTuple):
    """A policy's answer, in the columns of its request. `lost` is as in an `Allocation`."""

    units: Floats
    cpu: Floats
    admitted: Mask
    lost: dict[str, float] | None = None

    @property
    def amounts(self) -> ResourceArrays:
        """What each eNB gets, with its CPU rounded as a budget has it."""
        return Resources(self.units[RB], self.cpu.round(9), self.units[UE])


class SitePolicy(NamedTuple):
    """A way to divide a site: its function, and how the loop and the reasons are to treat it."""

    name: str
    grant: Callable[[Request], Grant]
    takes_headroom: bool = True  # what it leaves is handed out afterwards
    is_quick: bool = True  # it calls no solver, so it needs no thread of its own
    heeds_weights: bool = True


class Division(NamedTuple):
    """A request, and what a policy granted for it.

    `left` is what the grant leaves. `fallback` says why `ddrf-fill` answered in place of the policy that was asked.
    """

    policy: SitePolicy
    request: Request
    grant: Grant
    left: Resources
    fallback: str | None = None

    @property
    def congested(self) -> tuple[str, ...]:
        """The resources of which the admitted eNBs want more than there is."""
        running = self.request.claims.only(self.grant.admitted)
        return exceeded(left_over(self.request.capacity, running.demand, running.cpu(running.demand), running.carriers))


def left_over(capacity: Resources, units: Floats, cpu: Floats, carriers: Carriers | None = None) -> Resources:
    """What remains of `capacity`; negative where it is exceeded, or where one of the `carriers` is."""
    rb, ue = units.sum(axis=1).tolist()
    rb_left = capacity.rb - int(rb)
    least = int(carriers.left(units[RB]).min(initial=0)) if carriers else 0
    if least < 0:
        rb_left = min(rb_left, least)
    return Resources(rb_left, capacity.cpu - float(cpu.sum()), capacity.ue - int(ue))


def exceeded(left: Resources) -> tuple[str, ...]:
    """The names of the resources of which less than nothing is left."""
    return tuple(name for name, amount in zip(Resources._fields, left, strict=True) if amount < -CPU_TOLERANCE)


def _admit(claims: Claims, cell_idle: Floats, capacity: Resources) -> Mask:
    """Step 2: admit each eNB whose minimum still fits, by priority, running first, the cheaper first, and by column.

    `cell_idle` is the part of each one's idle CPU that the slices of a cell pay only once.
    """
    cpu = claims.cpu(claims.minimum)
    if not exceeded(left_over(capacity, claims.minimum, cpu, claims.carriers)):
        return np.ones(len(cpu), dtype=bool)
    carriers = claims.carriers or Carriers.of([None] * len(cpu), np.full(len(cpu), capacity.rb))
    rbs_left = dict(zip(carriers.number.tolist(), carriers.rbs.tolist(), strict=True))
    idle_paid = dict.fromkeys(rbs_left, 0.0)
    chosen = np.zeros(len(cpu), dtype=bool)
    left = capacity
    needs = list(zip(carriers.number.tolist(), *claims.minimum.tolist(), cpu.tolist(), cell_idle.tolist(), strict=True))
    for index in np.lexsort((cpu.round(9), -claims.running, -claims.priority)).tolist():
        carrier, rb, ue, alone, idle = needs[index]
        need = alone - min(idle, idle_paid[carrier])
        if rb <= min(left.rb, rbs_left[carrier]) and ue <= left.ue and need <= left.cpu + CPU_TOLERANCE:
            chosen[index] = True
            left = Resources(left.rb - rb, left.cpu - need, left.ue - ue)
            rbs_left[carrier] -= rb
            idle_paid[carrier] = max(idle, idle_paid[carrier])
    return chosen


def _stated_limits(limits: Floats) -> list[int | None]:
    return [int(limit) if is_limited(limit) else None for limit in limits.tolist()]
