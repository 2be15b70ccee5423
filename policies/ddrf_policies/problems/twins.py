"""Non-linear programs, solved so that the order of the tenants cannot matter, and equal tenants get equal shares."""

from collections.abc import Callable

import numpy as np

from ddrf_policies.problems.fairness import demand_shares
from ddrf_policies.problems.instance import Instance
from ddrf_policies.solvers.program import Deadline, Result


def by_kinds(solve: Callable[[Instance, Deadline], Result], instance: Instance, deadline: Deadline) -> Result:
    """Equal tenants become one row, and the rows are sorted. A linear program settles its own ties."""
    constraints = [instance.constraints_of(tenant) for tenant in range(len(instance.weight))]
    if not any(each.expression.terms for own in constraints for each in own):
        return solve(instance, deadline)
    shares = demand_shares(instance.demand, instance.capacity)
    table = np.column_stack((shares, instance.weight, instance.least_shares, instance.demand)).tolist()
    keys = [
        ([float(f"{figure:.10g}") for figure in row], sorted(map(repr, own)))
        for row, own in zip(table, constraints, strict=True)
    ]
    rows: list[int] = []
    kind_of = np.empty(len(keys), dtype=np.intp)
    for tenant in sorted(range(len(keys)), key=keys.__getitem__):
        if not rows or keys[tenant] != keys[rows[-1]]:
            rows.append(tenant)
        kind_of[tenant] = len(rows) - 1
    kinds = Instance(
        instance.demand[rows],
        instance.capacity,
        instance.weight[rows],
        instance.floor[rows],
        [instance.dependencies[row] for row in rows],
        instance.tied_floor[rows],
        np.bincount(kind_of).astype(float),
    )
    result = solve(kinds, deadline)
    if result.x is None:
        return result
    # Equal tenants might trade among themselves at no loss, and this program cannot show that.
    unknown = result.unique and len(rows) < len(keys) and result.solver != "none"
    return result._replace(x=result.x[kind_of], unique=None if unknown else result.unique)
