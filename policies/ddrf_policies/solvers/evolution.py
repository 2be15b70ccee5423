"""The paper's evolutionary solver, for dependencies that have no structure to use."""

import numpy as np
from scipy.optimize import differential_evolution

from ddrf_policies.arrays import Floats
from ddrf_policies.solvers.program import Deadline, Program

_POPULATION = 60
_GENERATIONS = 150
_PENALTY = 10.0


def evolve(program: Program, seeds: list[Floats], rng: np.random.Generator, deadline: Deadline) -> list[Floats]:
    """The fittest of the last generation. They are near feasible only, and need a polish."""

    def cost(population: Floats) -> Floats:
        deadline.left()
        broken = sum(constraint.violation(population) for constraint in program.constraints)
        return np.nan_to_num(_PENALTY * len(population) * broken - program.objective @ population, nan=np.inf)

    first = rng.uniform(program.lower, program.upper, (_POPULATION, len(program.lower)))
    for row, seed in enumerate(seeds):
        first[row] = seed
    result = differential_evolution(
        cost,
        list(zip(program.lower, program.upper, strict=True)),
        strategy="rand1bin",
        init=first,
        maxiter=_GENERATIONS,
        rng=rng,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return list(result.population[np.argsort(result.population_energies, kind="stable")[:6]])
