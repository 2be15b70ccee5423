"""The paper's two dependency-aware programs. Variable `i * M + j` is x_ij, and the levels follow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddrf_policies.fairness import Group, demand_shares
from ddrf_policies.problems.model import Instance, capacity_constraint
from ddrf_policies.solvers.choice import maximise
from ddrf_policies.solvers.program import Atom, Constraint, Deadline, Program, Result, Sum


def d_util(instance: Instance, deadline: Deadline) -> Result:
    """Maximise the sum of all shares, within (1) the capacities, (2) the dependencies and (5) the bounds."""
    return _by_kinds(_d_util, instance, deadline)


def ddrf(instance: Instance, deadline: Deadline) -> Result:
    """D-Util, with (3) the dominant shares of connected active groups equal, and (4) inactive groups satisfied."""
    return _by_kinds(_ddrf, instance, deadline)


def _d_util(instance: Instance, deadline: Deadline) -> Result:
    result = maximise(_utility_program(instance), deadline)
    return _as_shares(result, instance, "no allocation meets the capacities, dependencies and minimums together")


def _ddrf(instance: Instance, deadline: Deadline) -> Result:
    floors = instance.shares_of(instance.tied_floor)
    program = _utility_program(instance)
    tenants, resources = instance.demand.shape
    lower = program.lower.copy()
    levels: dict[int, list[tuple[Group, float]]] = {}  # each level's groups, with their floors
    for group in instance.fairness.groups:
        if not group.active:
            for j in group.resources:
                lower[group.tenant * resources + j] = 1.0 if instance.demand[group.tenant, j] > 0 else 0.0
        elif group.level is not None:
            floor = floors.item(group.tenant, group.representative)
            if floor < 1 - 1e-9:
                levels.setdefault(group.level, []).append((group, floor))

    equalities, weight = [], instance.weight.tolist()
    for variable, members in enumerate(levels.values(), start=len(lower)):
        # The variable runs from 0 to 1, where the first of these groups has all that it asked for.
        top = min(group.share / weight[group.tenant] for group, _ in members)
        for group, floor in members:
            fair = Sum(linear={variable: top * weight[group.tenant] / group.share})
            if floor:
                fair = Sum(terms=((1.0, Atom("max", [fair, Sum(floor)])),))
            fair.linear[group.tenant * resources + group.representative] = -1.0
            equalities.append(Constraint(fair.times(max(group.share, 1.0)), True))

    program = replace(
        program,
        objective=np.pad(program.objective, (0, len(levels))),
        lower=np.pad(lower, (0, len(levels))),
        upper=np.ones(len(lower) + len(levels)),
        constraints=program.constraints + equalities,
        owner=np.pad(program.owner, (0, len(levels)), constant_values=tenants),
    )
    why = "no allocation within the capacities and dependencies serves weak tenants in full and equalises the others"
    return _as_shares(maximise(program, deadline), instance, why)


def _utility_program(instance: Instance) -> Program:
    """D-Util's program, to which DDRF adds its fairness constraints."""
    tenants, resources = instance.demand.shape
    demands = (instance.demand.T * instance.count).tolist()
    constraints = []
    for j, capacity in enumerate(instance.capacity.tolist()):
        by_variable = {i * resources + j: demand for i, demand in enumerate(demands[j])}
        constraints.append(capacity_constraint(by_variable, capacity))
    constraints += [each.shifted(i * resources) for i in range(tenants) for each in instance.constraints_of(i)]
    # The share of a zero demand is free, and worth nothing.
    objective = np.where(instance.demand > 0, instance.count[:, None], 0.0).ravel()
    owner = np.arange(tenants).repeat(resources)
    return Program(objective, instance.least_shares.ravel(), np.ones(len(objective)), constraints, owner)


def _as_shares(result: Result, instance: Instance, why_infeasible: str) -> Result:
    if result.x is not None:
        return result._replace(x=result.x[: instance.demand.size].reshape(instance.demand.shape))
    return result._replace(reason=result.reason or why_infeasible)


def _by_kinds(solve: Callable[[Instance, Deadline], Result], instance: Instance, deadline: Deadline) -> Result:
    """Solve so that the order of the tenants cannot matter, and equal tenants get equal shares.

    Equal tenants become one row, and the rows are sorted. A linear program settles its own ties instead.
    """
    instance.check_for_a_solver()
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
