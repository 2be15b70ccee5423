"""A user's function as a policy. Its answer is checked, and a fault names the tenant and the resource."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ddrf_policies.arrays import Floats
from ddrf_policies.errors import InputError
from ddrf_policies.problems.instance import Instance
from ddrf_policies.problems.model import Problem
from ddrf_policies.solvers.program import TOLERANCE, Deadline, Result

OwnPolicy = Callable[[Floats, Floats], ArrayLike]

_DUST = 1e-9  # of a demand


def own_policy(policy: OwnPolicy, problem: Problem) -> tuple[str, Callable[[Instance, Deadline], Result]]:
    """Its name, and the policy in the shape of ours."""

    def run(instance: Instance, _: Deadline) -> Result:
        demand = instance.demand
        try:
            answer = policy(demand.copy(), instance.capacity.copy())
        except SystemExit as error:
            raise InputError(f"a policy must return its answer, and this one raised {error!r}") from error
        try:
            amounts = np.asarray(answer, dtype=float)
        except OverflowError:
            raise InputError(
                "a policy must return finite amounts, and this one has a number that is too large"
            ) from None
        except (TypeError, ValueError):
            raise InputError(f"a policy must return an array of numbers, not this {type(answer).__name__}") from None
        if amounts.shape != demand.shape:
            raise InputError(f"a policy must return amounts of shape {demand.shape}, not {amounts.shape}")
        if fault := _fault(amounts, instance, problem):
            return Result("failed", "own", reason=fault)
        return Result("local", "own", amounts.clip(instance.floor, demand) / demand)

    return getattr(policy, "__name__", "own"), run


def _fault(amounts: Floats, instance: Instance, problem: Problem) -> str | None:
    demand, floor, resources = instance.demand, instance.floor, list(problem.capacity)
    dust = _DUST * np.where(demand > 0, demand, demand.max(axis=0))
    for broken, bound, words in (
        (~(amounts <= demand + dust), demand, "demand is"),
        (amounts < floor - dust, floor, "minimum is"),
    ):
        for i, j in np.argwhere(broken):
            gives = f"the answer gives tenant {problem.tenants[i].id!r} {amounts[i, j]:g} of {resources[j]}"
            return f"{gives}, where its {words} {bound[i, j]:g}"
    totals = amounts.sum(axis=0)
    for j in np.flatnonzero(totals > instance.capacity * (1 + TOLERANCE) + dust.sum(axis=0)):
        return f"the answer gives out {totals[j]:g} of {resources[j]}, where the capacity is {instance.capacity[j]:g}"
    return None
