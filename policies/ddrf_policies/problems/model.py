"""What goes into `solve`, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ddrf_policies.solvers.program import Status

Amounts = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Tenant:
    """In a dependency, a resource's name is the amount allocated, and `x(name)` the share of its demand.

    `weight` divides the tenant's dominant share. `min` is a floor under its fair amounts.
    """

    id: str
    demand: Mapping[str, float]
    dependencies: Sequence[str] = ()
    weight: float = 1.0
    min: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """The paper's (D, C, F)."""

    capacity: Mapping[str, float]
    tenants: Sequence[Tenant]


@dataclass(frozen=True)
class Representative:
    """What algorithm 2 makes of a dependency group. Active groups with the same `level` are equalised."""

    resource: str
    active: bool
    dominant_share: float
    level: int | None


@dataclass(frozen=True)
class Solution:
    """With the status `infeasible` or `failed` there is a `reason`, and nothing else.

    `objective` is the sum of all shares. `used`, `waste` and `idle` are fractions of the summed capacities.
    `jain` is Jain's index of the amounts, averaged over the resources. `representatives` go with `groups`.
    `unique` is False if other allocations are as good, and None if that is not known.
    """

    policy: str
    status: Status
    reason: str = ""
    solver: str = ""
    allocation: Amounts = field(default_factory=dict)
    effective: Amounts = field(default_factory=dict)
    objective: float = 0.0
    used: float = 0.0
    waste: float = 0.0
    idle: float = 0.0
    jain: float = 0.0
    cutoffs: dict[str, float] = field(default_factory=dict)
    weak: list[str] = field(default_factory=list)
    groups: dict[str, list[list[str]]] = field(default_factory=dict)
    representatives: dict[str, list[Representative]] = field(default_factory=dict)
    unique: bool | None = None

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "local")
