"""What a solver is given and what it returns, and our own check, which has the last word."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices
from ddrf_policies.solvers.expressions import Point, Sum

TOLERANCE = 1e-6

Status = Literal["optimal", "local", "infeasible", "failed"]


class Constraint(NamedTuple):
    """`expression == 0` or `expression <= 0`, scaled so that its largest term is about 1."""

    expression: Sum
    equality: bool

    def violation(self, x: Point) -> Any:
        value = self.expression.value(x)
        return abs(value) if self.equality else np.maximum(value, 0.0)

    def shifted(self, offset: int) -> "Constraint":
        return Constraint(self.expression.shifted(offset), self.equality)


@dataclass(frozen=True)
class Program:
    """Maximise `objective @ x`, for `x` between bounds that lie in [0, 1]. `owner` is each variable's tenant."""

    objective: Floats
    lower: Floats
    upper: Floats
    constraints: list[Constraint]
    owner: Indices

    @cached_property
    def stretch(self) -> Floats:
        """Each variable's largest coefficient, and 1 at least. A tiny share of a huge demand is not a small amount."""
        largest = np.ones(len(self.objective))
        for expression, _ in self.constraints:
            for index, coefficient in expression.linear.items():
                if abs(coefficient) > 1:
                    largest[index] = max(largest[index], abs(coefficient))
        return largest

    def checked(self, x: Floats | None, tolerance: float = TOLERANCE) -> Floats | None:
        """`x` with a solver's dust removed, or None if it breaks a constraint."""
        if x is None or not np.isfinite(x).all():
            return None
        clipped = np.clip(x, self.lower, self.upper) + 0.0  # adding zero turns -0.0 into 0.0
        snapped = np.where(
            clipped > self.upper - 1e-8,
            self.upper,
            np.where(clipped < self.lower + 1e-8 / self.stretch, self.lower, clipped),
        )
        return next((point for point in (snapped, clipped) if holds(self.constraints, point, tolerance)), None)


class Result(NamedTuple):
    """`unique` is whether `x` is the only optimum, or None if that is not known."""

    status: Status
    solver: str
    x: Floats | None = None
    reason: str = ""
    unique: bool | None = None


class OutOfTimeError(Exception):
    pass


class Deadline:
    """Solvers do a fixed amount of work or none that counts, so the clock never changes an answer."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    def left(self) -> float:
        if (left := self._end - time.monotonic()) <= 0:
            raise OutOfTimeError
        return left


def holds(constraints: list[Constraint], x: Floats, tolerance: float = TOLERANCE) -> bool:
    point = x.tolist()
    for expression, equality in constraints:
        value = expression.value(point)
        if not (abs(value) if equality else value) <= tolerance:
            return False
    return True
