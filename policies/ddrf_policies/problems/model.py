"""What goes into `solve` and what comes out, and a problem as the paper's matrices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.errors import InputError
from ddrf_policies.fairness import MAX_WEIGHT, MIN_WEIGHT, Fairness, fairness_of
from ddrf_policies.printing import as_table
from ddrf_policies.problems.dependencies import MAX_RESOURCES, Dependency, SyntaxTrees, parse_dependency
from ddrf_policies.solvers.program import Constraint, Status, Sum

AmountsByTenant = dict[str, dict[str, float]]

MAX_DEPENDENCIES = 100
MIN_AMOUNT, MAX_AMOUNT = 1e-30, 1e30
MAX_OVERLOAD = 1e6  # a demand over its capacity; the shares of a larger one would be lost in a solver's tolerance


@dataclass(frozen=True)
class Tenant:
    """One party's demand for each resource, and the dependencies among them.

    In a dependency, a resource's name is the amount allocated, and `x(name)` the share of its demand.
    `weight` divides the tenant's dominant share. `min` is a floor under its fair amounts.
    """

    id: str
    demand: Mapping[str, float]
    dependencies: Sequence[str] = ()
    weight: float = 1.0
    min: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """Capacities, and the tenants that compete for them: the paper's (D, C, F)."""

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
    """A policy's allocation and its measures. With the status `infeasible` or `failed` there is only a `reason`.

    `objective` is the sum of all shares. `used`, `waste` and `idle` are fractions of the summed capacities.
    `jain` is Jain's index of the amounts, averaged over the resources. `representatives` go with `groups`.
    `unique` is False if other allocations are as good, and None if that is not known.
    """

    policy: str
    status: Status
    reason: str = ""
    solver: str = ""
    allocation: AmountsByTenant = field(default_factory=dict)
    effective: AmountsByTenant = field(default_factory=dict)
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
        """Whether there is an allocation."""
        return self.status in ("optimal", "local")

    def __str__(self) -> str:
        if not self.solved:
            return f"{self.policy}: {self.status}, since {self.reason}"
        resources = list(next(iter(self.allocation.values())))
        rows: list[list[str | float]] = [[tenant, *amounts.values()] for tenant, amounts in self.allocation.items()]
        heading = f"{self.policy}: {self.status}; of the capacity, {self.waste:.1%} is wasted and {self.idle:.1%} idle"
        return f"{heading}\n{as_table(('tenant', *resources), rows)}"


class Solutions(dict[str, Solution]):
    """Each policy's solution of one problem, by the policy's name. It prints as a table of their measures."""

    def __str__(self) -> str:
        rows: list[list[str | float]] = []
        for name, each in self.items():
            measures = [round(100 * part, 1) for part in (each.used, each.waste, each.idle)] + [round(each.jain, 3)]
            rows.append([name, each.status, *measures] if each.solved else [name, each.status, *"----"])
        return as_table(("policy", "status", "used %", "waste %", "idle %", "Jain's index"), rows)


class TooLargeError(Exception):
    """A demand is over `MAX_OVERLOAD` times its capacity. The arguments are its row and its column."""


@dataclass(frozen=True)
class Instance:
    """A checked problem as matrices: a row for each tenant, and a column for each resource.

    `tied_floor` is `floor`, lifted by the dependencies. A row stands for `count` equal tenants.
    """

    demand: Floats
    capacity: Floats
    weight: Floats
    floor: Floats
    dependencies: list[list[Dependency]]
    tied_floor: Floats
    count: Floats

    @cached_property
    def fairness(self) -> Fairness:
        """The cutoffs and dependency groups, by the paper's algorithms 1 and 2."""
        coupled = [[dependency.resources for dependency in each] for each in self.dependencies]
        return fairness_of(self.demand, self.capacity, self.weight, self.tied_floor, self.count, coupled)

    @cached_property
    def least_shares(self) -> Floats:
        """The floors, as shares of the demand."""
        return self.shares_of(self.floor)

    def shares_of(self, amounts: Floats) -> Floats:
        """Amounts as shares of the demand, and 0 where there is no demand."""
        return np.asarray(np.divide(amounts, self.demand, out=np.zeros_like(amounts), where=self.demand > 0))

    def check_for_a_solver(self) -> None:
        """Raise `TooLargeError` if some share would be lost in a solver's tolerance."""
        too_large = (self.demand > MAX_OVERLOAD * self.capacity) & (self.capacity > 0)
        if too_large.any():
            tenant, resource = np.argwhere(too_large)[0].tolist()
            raise TooLargeError(tenant, resource)

    def constraints_of(self, tenant: int) -> list[Constraint]:
        """The constraints of all a tenant's dependencies. Variable `j` is its share of resource `j`."""
        return [constraint for dependency in self.dependencies[tenant] for constraint in dependency.constraints]


def instance_of(problem: Problem) -> Instance:
    """The checked matrices of a problem that has tenants."""
    if not 1 <= len(problem.capacity) <= MAX_RESOURCES:
        raise InputError(f"capacity: must have between 1 and {MAX_RESOURCES} resources")
    name, count = Counter(tenant.id for tenant in problem.tenants).most_common(1)[0]
    if count > 1:
        raise InputError(f"tenant {name!r} is listed more than once")
    columns = {name: column for column, name in enumerate(problem.capacity)}
    capacity = np.array(_row("capacity", problem.capacity, columns))
    trees: SyntaxTrees = {}
    rows = [_tenant(tenant, columns, trees) for tenant in problem.tenants]
    demands, floors, dependencies = zip(*rows, strict=True)
    demand = np.array(demands)
    weight = np.array([tenant.weight for tenant in problem.tenants], dtype=float)
    floor = np.minimum(floors, demand)
    return Instance(demand, capacity, weight, floor, list(dependencies), floor, np.ones(len(weight)))


def capacity_constraint(demands: Mapping[int, float], capacity: float) -> Constraint:
    """Constraint (1) for one resource, from each variable's demand for it."""
    scaled = {index: d / capacity if capacity else 1.0 for index, d in demands.items() if d}
    return Constraint(Sum(-1.0 if capacity else 0.0, scaled), False)


def _tenant(
    tenant: Tenant, columns: dict[str, int], trees: SyntaxTrees
) -> tuple[list[float], list[float], list[Dependency]]:
    """A tenant's demands, floors and parsed dependencies. A fault names the tenant."""
    try:
        if not MIN_WEIGHT <= tenant.weight <= MAX_WEIGHT:
            raise InputError(f"weight must be between {MIN_WEIGHT:g} and {MAX_WEIGHT:g}, not {tenant.weight}")
        if callable(tenant.dependencies) or any(map(callable, tenant.dependencies)):
            raise InputError(
                "a dependency cannot be a function, since the solvers need its formula. Write it as text, such as "
                '["cpu >= 26 + 0.3 * rb"] for amounts, or ["x(rb) <= x(cpu)**2"] for shares of the demand'
            )
        if isinstance(tenant.dependencies, str) or len(tenant.dependencies) > MAX_DEPENDENCIES:
            raise InputError(f"dependencies must be a list of at most {MAX_DEPENDENCIES} texts")
        demand = _row("demand", tenant.demand, columns)
        parsed = [parse_dependency(text, columns, demand, trees) for text in tenant.dependencies]
        return demand, _row("min", tenant.min, columns), parsed
    except InputError as error:
        raise InputError(f"tenant {tenant.id!r}: {error}") from None


def _row(what: str, amounts: Mapping[str, float], columns: dict[str, int]) -> list[float]:
    row = [0.0] * len(columns)
    for name, amount in amounts.items():
        if name not in columns:
            raise InputError(f"{what}: {name!r} is not a resource; the capacity has {', '.join(columns)}")
        if amount and not MIN_AMOUNT <= amount <= MAX_AMOUNT:
            raise InputError(f"{what}: {name} must be 0, or between {MIN_AMOUNT:g} and {MAX_AMOUNT:g}, not {amount}")
        row[columns[name]] = float(amount)
    return row
