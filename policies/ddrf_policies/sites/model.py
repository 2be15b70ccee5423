"""What goes into a site's division, and what comes out."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

State = Literal["full", "capped", "suspended"]


class Resources(NamedTuple):
    """Resource blocks, CPU in percent of one core, and UE slots. A capacity may leave out `rb` or `ue`, with None."""

    rb: int
    cpu: float
    ue: int


NOTHING = Resources(0, 0.0, 0)
MAX_AMOUNT = 1e9
UNLIMITED = 10**12  # what a capacity has of a resource that was left out; whatever is taken, it stays above any amount


def is_limited(amount: float) -> bool:
    """Whether a capacity, or what is left of one, has a limit on this resource."""
    return amount <= MAX_AMOUNT


def capacity_of(rb: int | None, cpu: float, ue: int | None) -> Resources:
    """A capacity to reckon with, from one that may leave out its RBs or its UE slots."""
    return Resources(UNLIMITED if rb is None else rb, cpu, UNLIMITED if ue is None else ue)


def as_stated(capacity: Resources) -> dict[str, float | None]:
    """A capacity as users see it, with None for what it leaves out."""
    return {name: amount if is_limited(amount) else None for name, amount in capacity._asdict().items()}


class CpuCost(NamedTuple):
    """An eNB's dependency at its present MCS: `cpu = idle + per_rb * rb + per_ue * ue`."""

    idle: float
    per_rb: float
    per_ue: float

    def of(self, rb: float, ue: float) -> float:
        """The CPU that so many RBs and UEs cost."""
        return self.idle + self.per_rb * rb + self.per_ue * ue


class Enb(NamedTuple):
    """One eNB's demand, and the terms on which it shares the site.

    `weight` scales its fair share. `priority`, and then `running`, decide who is admitted when not
    every minimum fits. It is on a cell of `prbs` PRBs, and eNBs that name the same `cell` are its slices.
    """

    id: str
    rb: float
    ue: float
    cost: CpuCost
    weight: float = 1.0
    priority: int = 0
    min_rb: int = 1
    min_ue: int = 1
    max_rb: int | None = None
    max_ue: int | None = None
    running: bool = False
    cell: str | None = None
    prbs: int | None = None


class Scenario(NamedTuple):
    """A load that an eNB may have next, and the chance that it will."""

    chance: float
    rb: float
    ue: float


class Site(NamedTuple):
    """A capacity, and the eNBs that share it.

    With `scenarios`, which list the loads that an eNB may have, its `rb` and `ue` are only its likeliest load.
    `ties` has the ids in the order in which they win ties, which is otherwise the order of the alphabet.
    """

    capacity: Resources
    enbs: Sequence[Enb]
    scenarios: Mapping[str, Sequence[Scenario]] = {}
    ties: Sequence[str] = ()


class Budget(NamedTuple):
    """What one eNB may use. `demand` is what it asked for, rounded up and cut at its maximum."""

    id: str
    state: State
    rb: int
    cpu: float
    ue: int
    demand: Resources
    reason: str

    @property
    def amounts(self) -> Resources:
        """Its RBs, CPU and UE slots."""
        return Resources(self.rb, self.cpu, self.ue)


class Allocation(NamedTuple):
    """A budget for each eNB, in the order of the site's eNBs.

    `lost` is what a fractional or dependency-blind answer gave up to become whole and safe. `fallback` says
    why `ddrf-fill` answered in place of the policy that was asked for.
    """

    policy: str
    congested: tuple[str, ...]
    budgets: list[Budget]
    lost: dict[str, float] | None = None
    fallback: str | None = None
