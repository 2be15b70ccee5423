"""What goes into a site's division, and what comes out."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Generic, Literal, NamedTuple

import numpy as np
from typing_extensions import TypeVar

from ddrf_policies.arrays import Floats, Mask, table_of
from ddrf_policies.errors import InputError
from ddrf_policies.printing import as_table

State = Literal["full", "capped", "suspended"]

RB, UE = 0, 1  # the rows of a table of `units`, which are the two resources that come in whole numbers
RESOURCE_NAMES = {"rb": "RBs", "cpu": "CPU", "ue": "UE slots"}  # as a sentence has them
CPU_TOLERANCE = 1e-9
MAX_AMOUNT = 1e9  # the most of anything that an input may state
# Users say "no limit" with None, and the code with this number. It stays above `MAX_AMOUNT` whatever is taken from it.
UNLIMITED = 10**12

_Whole = TypeVar("_Whole", default=int, covariant=True)
_Real = TypeVar("_Real", default=float, covariant=True)


class Resources(NamedTuple, Generic[_Whole, _Real]):
    """Resource blocks, CPU in percent of one core, and UE slots. A capacity may leave out `rb` or `ue`.

    The fields are numbers for one eNB or site, and arrays for many eNBs. `+` and `-` work on each resource.
    """

    # Only a user's capacity has None, and `capacity_of` replaces that before any arithmetic.
    rb: _Whole = None  # type: ignore[assignment]
    cpu: _Real = None  # type: ignore[assignment]
    ue: _Whole = None  # type: ignore[assignment]

    def __add__(self: "Resources[Any, Any]", other: "Resources") -> "Resources":  # type: ignore[override]
        return Resources(self.rb + other.rb, self.cpu + other.cpu, self.ue + other.ue)

    def __sub__(self: "Resources[Any, Any]", other: "Resources") -> "Resources":
        return Resources(self.rb - other.rb, self.cpu - other.cpu, self.ue - other.ue)

    def at_least(self: "Resources[Any, Any]", other: "Resources") -> "Resources":
        """The larger of the two amounts of each resource."""
        return Resources(max(self.rb, other.rb), max(self.cpu, other.cpu), max(self.ue, other.ue))

    def at_most(self: "Resources[Any, Any]", other: "Resources") -> "Resources":
        """The smaller of the two amounts of each resource."""
        return Resources(min(self.rb, other.rb), min(self.cpu, other.cpu), min(self.ue, other.ue))

    def fits_in(self: "Resources[Any, Any]", other: "Resources") -> bool:
        """Whether these amounts exceed the other ones on no resource."""
        return bool(self.rb <= other.rb and self.ue <= other.ue and self.cpu <= other.cpu + CPU_TOLERANCE)

    @staticmethod
    def stack(each: Iterable["Resources"]) -> "ResourceArrays":
        """Several eNBs' amounts as arrays."""
        return Resources(*table_of(each, 3))

    def each(self: "Resources[Any, Any]") -> list["Resources"]:
        """The arrays' amounts, for one eNB after another."""
        return list(map(Resources, self.rb.astype(int).tolist(), self.cpu.tolist(), self.ue.astype(int).tolist()))

    def units(self: "Resources[Any, Any]") -> Floats:
        """The arrays of RBs and of UE slots, as the rows `RB` and `UE`."""
        return np.array((self.rb, self.ue))

    def running(self: "Resources[Any, Any]") -> Mask:
        """Which eNBs of the arrays have any RB, CPU or UE slot."""
        return np.asarray(self.rb + self.cpu + self.ue > 0)


ResourceArrays = Resources[Floats, Floats]
NOTHING = Resources(0, 0.0, 0)


def is_limited(amount: float) -> bool:
    """Whether a capacity, a maximum or what is left of either sets a limit."""
    return amount <= MAX_AMOUNT


def capacity_of(rb: int | None = None, cpu: float | None = None, ue: int | None = None) -> Resources:
    """A capacity to reckon with, from one that may leave out its RBs or its UE slots."""
    if cpu is None or not all(each is None or isinstance(each, Real) for each in (rb, cpu, ue)):
        raise InputError("capacity: must have numbers, and at least its cpu, as in Resources(cpu=800)")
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
        """The budget's RBs, CPU and UE slots."""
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

    def __str__(self) -> str:
        rows = [(each.id, each.state, *each.amounts, each.reason) for each in self.budgets]
        heading = f"{self.policy}; congested: {', '.join(self.congested) or 'nothing'}"
        return f"{heading}\n{as_table(('eNB', 'state', 'RB', 'CPU', 'UE', 'reason'), rows)}"
