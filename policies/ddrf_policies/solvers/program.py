"""What a solver is given and what it returns, and our own check, which has the last word.

Variables lie in [0, 1]. Expressions have the one shape that every solver reads: a sum of terms.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ddrf_policies.arrays import Floats, Indices

# Evaluation stays finite at the edge of a domain. Staying inside the domain is a constraint of its own.
_EDGE = 1e-12

TOLERANCE = 1e-6  # by which an answer may break a scaled constraint

Point = Floats | Sequence[float]
Status = Literal["optimal", "local", "infeasible", "failed"]


@dataclass(slots=True)
class Sum:
    """An expression: `constant + sum(coefficient * x[index]) + sum(coefficient * atom)`."""

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=dict)
    terms: tuple[tuple[float, "Atom"], ...] = ()

    @property
    def is_constant(self) -> bool:
        return not self.linear and not self.terms

    def add(self, other: "Sum", factor: float = 1.0) -> "Sum":
        """Add `factor * other` in place, and return this sum."""
        if factor:
            self.constant += factor * other.constant
            for index, coefficient in other.linear.items():
                self.linear[index] = self.linear.get(index, 0.0) + factor * coefficient
            if other.terms:
                self.terms += tuple((factor * coefficient, atom) for coefficient, atom in other.terms)
        return self

    def times(self, factor: float) -> "Sum":
        """A copy, multiplied by `factor`."""
        if not factor:
            return Sum()
        terms = tuple((factor * coefficient, atom) for coefficient, atom in self.terms)
        return Sum(factor * self.constant, {index: factor * c for index, c in self.linear.items()}, terms)

    def shifted(self, offset: int) -> "Sum":
        """A copy with `offset` added to each variable's index, which places one tenant's shares in a whole program."""
        terms = tuple((coefficient, atom.shifted(offset)) for coefficient, atom in self.terms)
        return Sum(self.constant, {index + offset: c for index, c in self.linear.items()}, terms)

    def atoms(self) -> Iterator["Atom"]:
        """Every atom of the expression, at any depth."""
        for _, atom in self.terms:
            yield atom
            for arg in atom.args:
                yield from arg.atoms()

    def value(self, x: Point) -> Any:
        """Evaluate at one point, or at each column of a matrix."""
        total = self.constant
        for index, coefficient in self.linear.items():
            total = total + coefficient * x[index]
        for coefficient, atom in self.terms:
            total = total + coefficient * atom.value(x)
        return total

    def add_gradient(self, x: Point, factor: float, gradient: Floats) -> None:
        """Add `factor` times the gradient at `x` into `gradient`, by the chain rule."""
        for index, coefficient in self.linear.items():
            gradient[index] += factor * coefficient
        for coefficient, atom in self.terms:
            for arg, slope in zip(atom.args, atom.slopes(x), strict=True):
                arg.add_gradient(x, factor * coefficient * slope, gradient)

    def bounds(self) -> tuple[float, float]:
        """A lower and an upper bound on the expression's value, by interval arithmetic."""
        ends = [(0.0, c) for c in self.linear.values()] + [[c * end for end in a.bounds()] for c, a in self.terms]
        return self.constant + sum(map(min, ends)), self.constant + sum(map(max, ends))


@dataclass(slots=True)
class Atom:
    """A non-linear function of sums. Only a power has an `exponent`."""

    kind: Literal["power", "log", "exp", "max", "product"]
    args: list[Sum]
    exponent: float = 1.0

    @property
    def needs_positive(self) -> bool:
        """Whether the function is undefined for a negative argument."""
        return self.kind == "log" or (self.kind == "power" and (self.exponent < 0 or self.exponent % 1 != 0))

    def shifted(self, offset: int) -> "Atom":
        return Atom(self.kind, [arg.shifted(offset) for arg in self.args], self.exponent)

    def value(self, x: Point) -> Any:
        return self._of([arg.value(x) for arg in self.args])

    def slopes(self, x: Point) -> list[float]:
        """The derivative by each argument."""
        values = [float(arg.value(x)) for arg in self.args]
        first = np.float64(max(values[0], _EDGE) if self.needs_positive else values[0])
        match self.kind:
            case "power":
                return [float(self.exponent * first ** (self.exponent - 1))]
            case "log":
                return [float(1 / first)]
            case "exp":
                return [float(self._of(values))]
            case "max":
                largest = values.index(max(values))
                return [1.0 if index == largest else 0.0 for index in range(len(values))]
            case "product":
                return values[::-1]

    def bounds(self) -> tuple[float, float]:
        """A lower and an upper bound on the function's value, from those of its arguments."""
        ranges = [arg.bounds() for arg in self.args]
        if self.kind == "max":
            return max(low for low, _ in ranges), max(high for _, high in ranges)
        low, high = ranges[0]
        if self.kind == "product":
            corners = [a * b for a in ranges[0] for b in ranges[1]]
        else:
            corners = [float(self._of([end])) for end in (low, high, min(max(0.0, low), high))]
        return (-math.inf, math.inf) if any(map(math.isnan, corners)) else (min(corners), max(corners))

    def _of(self, values: list[Any]) -> Any:
        match self.kind:
            case "power" if self.needs_positive:
                return np.maximum(values[0], 0.0 if self.exponent > 0 else _EDGE) ** self.exponent
            case "power":
                return np.power(values[0], self.exponent)
            case "log":
                return np.log(np.maximum(values[0], _EDGE))
            case "exp":
                return np.exp(np.minimum(values[0], 200.0))
            case "max":
                return np.max(np.broadcast_arrays(*values), axis=0)
            case "product":
                return values[0] * values[1]


class Constraint(NamedTuple):
    """`expression == 0` or `expression <= 0`, scaled so that its largest term is about 1."""

    expression: Sum
    equality: bool

    def violation(self, x: Point) -> Any:
        """How far `x` is from meeting the constraint, and 0 if it does."""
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
        snapped = np.where(clipped < self.lower + 1e-8 / self.stretch, self.lower, clipped)
        snapped = np.where(clipped > self.upper - 1e-8, self.upper, snapped)
        return next((point for point in (snapped, clipped) if holds(self.constraints, point, tolerance)), None)


class Result(NamedTuple):
    """A solver's answer. `unique` is whether `x` is the only optimum, or None if that is not known."""

    status: Status
    solver: str
    x: Floats | None = None
    reason: str = ""
    unique: bool | None = None


class OutOfTimeError(Exception):
    """A `Deadline` has passed."""


class Deadline:
    """A time limit. A solver finishes a fixed amount of work or fails, so the clock never changes an answer."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    def left(self) -> float:
        """The seconds that remain. Raises `OutOfTimeError` if there are none."""
        left = self._end - time.monotonic()
        if left <= 0:
            raise OutOfTimeError
        return left


def holds(constraints: list[Constraint], x: Floats, tolerance: float = TOLERANCE) -> bool:
    """Whether `x` meets every constraint. A value of NaN meets none."""
    point = x.tolist()
    for expression, equality in constraints:
        value = expression.value(point)
        if not (abs(value) if equality else value) <= tolerance:
            return False
    return True
