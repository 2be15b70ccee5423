"""Effective satisfaction (the paper's section V-E): the most of an allocation that respects the dependencies."""

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.problems.instance import Instance
from ddrf_policies.solvers.choice import maximise
from ddrf_policies.solvers.program import Deadline, Program, holds


def effective_shares(instance: Instance, shares: Floats, deadline: Deadline) -> Floats:
    """A tenant's row is zero where no point under its allocation meets its dependencies."""
    effective = shares.copy()
    for tenant, given in enumerate(shares):
        constraints = instance.constraints_of(tenant)
        if not holds(constraints, given):
            wanted, nothing = (instance.demand[tenant] > 0).astype(float), np.zeros(len(given))
            program = Program(wanted, nothing, given, constraints, np.zeros(len(given), dtype=np.intp))
            best = maximise(program, deadline, quick=True).x
            effective[tenant] = nothing if best is None else best
    return effective
