"""A floor on one resource lifts the resources that are tied to it."""

from dataclasses import replace

import numpy as np

from ddrf_policies.problems.fairness import merged
from ddrf_policies.problems.instance import Instance
from ddrf_policies.solvers.choice import maximise
from ddrf_policies.solvers.program import Deadline, Program


def with_tied_floors(instance: Instance, deadline: Deadline) -> Instance:
    floor, size = instance.floor.copy(), len(instance.capacity)
    for tenant in np.flatnonzero(instance.floor.any(axis=1)).tolist():
        least, own = instance.least_shares[tenant], instance.constraints_of(tenant)
        program = Program(np.zeros(size), least, np.ones(size), own, np.zeros(size, dtype=np.intp))
        if program.checked(least, 1e-12) is not None:
            continue
        for group in merged(dependency.resources for dependency in instance.dependencies[tenant]):
            for j in group if least[group].any() else ():
                if (x := maximise(replace(program, objective=-np.eye(size)[j]), deadline, quick=True).x) is not None:
                    floor[tenant, j] = x[j] * instance.demand[tenant, j]
    return replace(instance, tied_floor=floor)
