"""Searches that prove nothing: SLSQP from many starts, and the paper's differential evolution."""

import numpy as np
from scipy.optimize import Bounds, differential_evolution, minimize

from ddrf_policies.arrays import Floats
from ddrf_policies.solvers.program import Deadline, Program, Sum

_POPULATION = 60
_GENERATIONS = 150
_PENALTY = 10.0


class LocalSearch:
    """SLSQP, which finds starts for the other solvers and polishes their answers. It keeps every feasible point."""

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self._program, self._deadline = program, deadline
        self._free = program.lower < program.upper
        self._found: list[Floats] = []
        self.rng = np.random.default_rng(0)
        probe = self.rng.uniform(program.lower, program.upper)
        # SLSQP cannot work with an equality that has nothing left to vary, as a weak tenant's has.
        varying = [c for c in program.constraints if c.expression.terms or self._free[list(c.expression.linear)].any()]
        self._constraints = [c for c in varying if not c.equality or self._gradient(c.expression, probe).any()]

    def best(self, count: int = 1) -> list[Floats]:
        """The best points found, no two of the same value."""
        by_value = {round(float(self._program.objective @ x), 7): x for x in reversed(self._found)}
        return [by_value[value] for value in sorted(by_value, reverse=True)[:count]]

    def explore(self, starts: int) -> None:
        """Search from `starts` points. Half are random, and the rest redraw a few tenants of the best point so far."""
        program, tenants = self._program, int(self._program.owner.max()) + 1
        self.polish(program.upper)
        for index in range(starts - 1):
            # Optima tend to serve a tenant well or hardly at all, and on all its resources alike.
            together = self.rng.beta(0.5, 0.5, tenants)[program.owner]
            part = np.clip(together + self.rng.normal(0, 0.05, len(together)), 0.01, 1)
            if index % 3 == 0:
                part = self.rng.random(len(part))
            start = program.lower + part * (program.upper - program.lower)
            if index >= starts // 2 and self._found:
                redrawn = self.rng.permutation(tenants)[: max(2, tenants // 5)]
                start = np.where(np.isin(program.owner, redrawn), start, self.best()[0])
            self.polish(start)

    def polish(self, start: Floats) -> None:
        """Run SLSQP from `start`, and keep its end and its start where they are feasible."""
        program, free = self._program, self._free

        def whole(y: Floats) -> Floats:
            x = program.lower.copy()
            x[free] = y
            return x

        def constraint(equality: bool) -> list[dict[str, object]]:
            chosen = [c.expression for c in self._constraints if c.equality == equality]

            def values(y: Floats) -> Floats:
                self._deadline.left()
                point = whole(y).tolist()
                return -np.array([expression.value(point) for expression in chosen])

            def slopes(y: Floats) -> Floats:
                point = whole(y)
                return -np.array([self._gradient(expression, point) for expression in chosen])

            return [{"type": "eq" if equality else "ineq", "fun": values, "jac": slopes}] if chosen else []

        ends = [start]
        if free.any():
            gain = program.objective[free]
            result = minimize(
                lambda y: -gain @ y,
                np.clip(start, program.lower, program.upper)[free],
                jac=lambda _: -gain,
                method="SLSQP",
                bounds=Bounds(program.lower[free], program.upper[free]),
                constraints=constraint(True) + constraint(False),
                options={"maxiter": 100, "ftol": 1e-10},
            )
            ends.insert(0, whole(result.x))
        # Stricter than the final check, or the best of many runs would be one that leans on the tolerance.
        points = (program.checked(end, 1e-8) for end in ends)
        self._found += [point for point in points if point is not None]

    def _gradient(self, expression: Sum, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        expression.add_gradient(x, 1.0, gradient)
        return gradient[self._free]


def evolve(program: Program, seeds: list[Floats], rng: np.random.Generator, deadline: Deadline) -> list[Floats]:
    """Differential evolution, for dependencies that have no structure to use.

    Returns the fittest of the last generation, which are only nearly feasible and need a polish.
    """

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
