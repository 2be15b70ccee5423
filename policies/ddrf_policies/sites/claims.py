"""What eNBs claim in whole units, and what a policy grants them."""

from typing import NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.sites.columns import EnbColumns
from ddrf_policies.sites.model import Resources

CPU_TOLERANCE = 1e-9

RB, UE = 0, 1


class Claims(NamedTuple):
    """One column an eNB. The first five have the two rows `RB` and `UE`. `demand` is `load`, cut at `maximum`."""

    load: Floats
    demand: Floats
    minimum: Floats
    maximum: Floats
    unit_cpu: Floats
    idle: Floats
    weight: Floats
    priority: Floats
    running: Floats

    def load_cpu(self, units: Floats) -> Floats:
        """The CPU that `units` cost above idle."""
        cost = self.unit_cpu * units
        return cost[RB] + cost[UE]  # type: ignore[no-any-return]

    def cpu(self, units: Floats) -> Floats:
        return self.idle + self.load_cpu(units)

    def only(self, chosen: Mask | Indices) -> "Claims":
        return Claims(*(column[..., chosen] for column in self))


class Grant(NamedTuple):
    """A policy's answer, in the columns of its `Claims`."""

    units: Floats
    cpu: Floats
    admitted: Mask
    lost: dict[str, float] | None = None


def claims_of(enbs: EnbColumns) -> Claims:
    """Step 1: demand is rounded up and cut at the maximum, and the minimum is cut at the demand."""
    load, maximum = np.ceil(enbs.load), np.floor(enbs.maximum)
    demand = np.minimum(load, maximum)
    minimum = np.minimum(np.ceil(enbs.minimum), demand)
    return Claims(load, demand, minimum, maximum, enbs.cost[1:], enbs.cost[0], enbs.weight, enbs.priority, enbs.running)


def left_over(capacity: Resources, units: Floats, cpu: Floats) -> Resources:
    """What remains of `capacity`; negative where it is exceeded."""
    rb, ue = units.sum(axis=1).tolist()
    return Resources(capacity.rb - int(rb), capacity.cpu - float(cpu.sum()), capacity.ue - int(ue))


def exceeded(left: Resources) -> tuple[str, ...]:
    return ("rb",) * (left.rb < 0) + ("cpu",) * (left.cpu < -CPU_TOLERANCE) + ("ue",) * (left.ue < 0)
