"""What eNBs claim in whole units, and what a policy grants them."""

from collections.abc import Iterable, Iterator
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Mask, table_of
from ddrf_policies.sites.carriers import Carriers
from ddrf_policies.sites.columns import EnbColumns
from ddrf_policies.sites.model import Resources, is_limited

CPU_TOLERANCE = 1e-9

RB, UE = 0, 1  # the rows of `units`, which are the two resources that come in whole numbers


class Amounts(NamedTuple):
    """The `Resources` of many eNBs, with an entry for each in every field."""

    rb: Floats
    cpu: Floats
    ue: Floats

    @classmethod
    def of(cls, resources: Iterable[Resources]) -> "Amounts":
        """These eNBs' amounts as arrays."""
        return cls(*table_of(resources, 3))

    @property
    def units(self) -> Floats:
        """The RBs and UE slots, as the rows `RB` and `UE`."""
        return np.array((self.rb, self.ue))

    @property
    def running(self) -> Mask:
        """Which eNBs have anything at all."""
        return self.rb + self.cpu + self.ue > 0

    def each(self) -> list[Resources]:
        """The amounts of one eNB after another."""
        return list(starmap(Resources, self.rows()))

    def rows(self) -> Iterator[tuple[int, float, int]]:
        """The same as plain tuples."""
        return zip(self.rb.astype(int).tolist(), self.cpu.tolist(), self.ue.astype(int).tolist(), strict=True)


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
        """The claims of these eNBs alone."""
        if chosen.all():
            return self
        arrays: list[Any] = [np.asarray(column)[..., chosen] for column in self[:-1]]
        arrays.append(self.carriers and self.carriers.only(chosen))
        return Claims(*arrays)


class Grant(NamedTuple):
    """A policy's answer, in the columns of its request. `lost` is as in an `Allocation`."""

    units: Floats
    cpu: Floats
    admitted: Mask
    lost: dict[str, float] | None = None

    @property
    def amounts(self) -> Amounts:
        """What each eNB gets, with its CPU rounded as a budget has it."""
        return Amounts(self.units[RB], self.cpu.round(9), self.units[UE])


def claims_of(enbs: EnbColumns, capacity: Resources) -> Claims:
    """Step 1 of a division: demand is rounded up and cut at the maximum, and the minimum is cut at the demand."""
    load = np.ceil(enbs.load)
    maximum = np.floor(enbs.maximum)
    minimum = np.ceil(enbs.minimum)
    idle = enbs.cost[0]
    unit_cpu = enbs.cost[1:]
    if not is_limited(capacity.ue):
        minimum[UE] = maximum[UE] = load[UE]
        idle = idle + unit_cpu[UE] * load[UE]
        unit_cpu = unit_cpu * [[1], [0]]
    demand = np.minimum(load, maximum)
    minimum = np.minimum(minimum, demand)
    return Claims(
        load, demand, minimum, maximum, unit_cpu, idle, enbs.weight, enbs.priority, enbs.running, enbs.carriers
    )


def left_over(capacity: Resources, units: Floats, cpu: Floats, carriers: Carriers | None = None) -> Resources:
    """What remains of `capacity`; negative where it is exceeded, or where one of the `carriers` is."""
    rb, ue = units.sum(axis=1).tolist()
    rb_left = capacity.rb - int(rb)
    if carriers and (least := int(carriers.left(units[RB]).min(initial=0))) < 0:
        rb_left = min(rb_left, least)
    return Resources(rb_left, capacity.cpu - float(cpu.sum()), capacity.ue - int(ue))


def exceeded(left: Resources) -> tuple[str, ...]:
    """The names of the resources of which less than nothing is left."""
    return tuple(name for name, amount in zip(Resources._fields, left, strict=True) if amount < -CPU_TOLERANCE)
