"""A problem as the paper's matrices, checked: a row for each tenant, and a column for each resource."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.errors import InputError
from ddrf_policies.problems.algebra import MAX_RESOURCES
from ddrf_policies.problems.dependencies import Dependency, parse_dependency
from ddrf_policies.problems.fairness import Fairness, fairness_of
from ddrf_policies.problems.model import Problem, Tenant
from ddrf_policies.sites.columns import MAX_WEIGHT, MIN_WEIGHT
from ddrf_policies.solvers.expressions import Sum
from ddrf_policies.solvers.program import Constraint

MAX_TENANTS = 20_000
MAX_DEPENDENCIES = 100
MIN_AMOUNT, MAX_AMOUNT = 1e-30, 1e30


@dataclass(frozen=True)
class Instance:
    demand: Floats
    capacity: Floats
    weight: Floats
    floor: Floats
    dependencies: list[list[Dependency]]

    @cached_property
    def fairness(self) -> Fairness:
        coupled = [[dependency.resources for dependency in each] for each in self.dependencies]
        return fairness_of(self.demand, self.capacity, self.weight, self.floor, coupled)

    @cached_property
    def least_shares(self) -> Floats:
        return np.asarray(np.divide(self.floor, self.demand, out=np.zeros_like(self.floor), where=self.demand > 0))

    def constraints_of(self, tenant: int) -> list[Constraint]:
        return [constraint for dependency in self.dependencies[tenant] for constraint in dependency.constraints]


def capacity_constraint(demands: Mapping[int, float], capacity: float) -> Constraint:
    """Constraint (1) for one resource, from each variable's demand for it."""
    scale = capacity or max(demands.values(), default=0.0) or 1.0
    return Constraint(Sum(-capacity / scale, {index: d / scale for index, d in demands.items() if d}), False)


def instance_of(problem: Problem) -> Instance:
    if not 1 <= len(problem.capacity) <= MAX_RESOURCES:
        raise InputError(f"capacity: must have between 1 and {MAX_RESOURCES} resources")
    if not 1 <= len(problem.tenants) <= MAX_TENANTS:
        raise InputError(f"tenants: there must be between 1 and {MAX_TENANTS:,}")
    name, count = Counter(tenant.id for tenant in problem.tenants).most_common(1)[0]
    if count > 1:
        raise InputError(f"tenant {name!r} is listed more than once")
    columns = {name: column for column, name in enumerate(problem.capacity)}
    capacity = np.array(_row("capacity", problem.capacity, columns))
    parse = partial(parse_dependency, trees={})
    demands, floors, dependencies = zip(*(_tenant(tenant, columns, parse) for tenant in problem.tenants), strict=True)
    demand, weight = np.array(demands), np.array([tenant.weight for tenant in problem.tenants], dtype=float)
    return Instance(demand, capacity, weight, np.minimum(floors, demand), list(dependencies))


def _tenant(
    tenant: Tenant, columns: dict[str, int], parse: Callable[..., Dependency]
) -> tuple[list[float], list[float], list[Dependency]]:
    try:
        if not MIN_WEIGHT <= tenant.weight <= MAX_WEIGHT:
            raise InputError(f"weight must be between {MIN_WEIGHT:g} and {MAX_WEIGHT:g}, not {tenant.weight}")
        if isinstance(tenant.dependencies, str) or len(tenant.dependencies) > MAX_DEPENDENCIES:
            raise InputError(f"dependencies must be a list of at most {MAX_DEPENDENCIES} texts")
        demand = _row("demand", tenant.demand, columns)
        parsed = [parse(text, columns, demand) for text in tenant.dependencies]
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
