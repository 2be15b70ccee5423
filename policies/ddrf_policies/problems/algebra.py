"""Build expressions whose inner parts are all about 1 in size, so that units cannot matter to a solver.

Faults are raised as `ValueError` or `ArithmeticError`, for the parser to put in context.
"""

import math

from ddrf_policies.solvers.expressions import Atom, Sum

MAX_EXPONENT = 10

MAX_RESOURCES = 100

FULL = [1.0] * MAX_RESOURCES


def size(expression: Sum) -> float:
    """Its largest coefficient. Atoms are scaled already."""
    coefficients = [expression.constant, *expression.linear.values()]
    for coefficient, _ in expression.terms:
        coefficients.append(coefficient)
    if not math.isfinite(sum(coefficients)):
        raise OverflowError
    return max(map(abs, coefficients)) or 1.0


def product(left: Sum, right: Sum) -> Sum:
    if left.is_constant or right.is_constant:
        return right.times(left.constant) if left.is_constant else left.times(right.constant)
    a, b = left.times(1 / size(left)), right.times(1 / size(right))
    return _term(size(left) * size(right), Atom("power", [a], 2.0) if a == b else Atom("product", [a, b]))


def quotient(left: Sum, right: Sum) -> Sum:
    return product(left, power(right, Sum(-1.0)))


def power(base: Sum, exponent: Sum) -> Sum:
    if not exponent.is_constant:
        if not base.is_constant or base.constant <= 0:
            raise ValueError("an exponent must be a number, unless the base is a positive number")
        return exp(exponent.times(math.log(base.constant)))
    p = exponent.constant
    if base.is_constant:
        if base.constant == 0 and p < 0:
            raise ZeroDivisionError
        return Sum(math.pow(base.constant, p))
    if not abs(p) <= MAX_EXPONENT:
        raise ValueError(f"an exponent may be {MAX_EXPONENT} at most, not {p:g}")
    if p in (0, 1):
        return base if p else Sum(1.0)
    # A divisor keeps the sign that it has at full demand.
    scale = -size(base) if p < 0 and p % 1 == 0 and base.value(FULL) < 0 else size(base)
    return _term(math.pow(scale, p), Atom("power", [base.times(1 / scale)], p))


def sqrt(arg: Sum) -> Sum:
    return power(arg, Sum(0.5))


def log(arg: Sum) -> Sum:
    if arg.is_constant:
        return Sum(math.log(arg.constant))
    return Sum(math.log(size(arg))).add(_term(1.0, Atom("log", [arg.times(1 / size(arg))])))


def exp(arg: Sum) -> Sum:
    at_full = float(arg.value(FULL))
    return (
        Sum(math.exp(at_full)) if arg.is_constant else _term(math.exp(at_full), Atom("exp", [Sum(-at_full).add(arg)]))
    )


def maximum(*args: Sum) -> Sum:
    if all(arg.is_constant for arg in args):
        return Sum(max(arg.constant for arg in args))
    scale = max(size(arg) for arg in args if arg.constant or not arg.is_constant)
    return _term(scale, Atom("max", [arg.times(1 / scale) for arg in args]))


def minimum(*args: Sum) -> Sum:
    return maximum(*(arg.times(-1) for arg in args)).times(-1)


def _term(coefficient: float, atom: Atom) -> Sum:
    if atom.needs_positive and atom.args[0].value(FULL) < (0 if atom.kind == "power" and atom.exponent > 0 else 1e-12):
        raise ValueError("it is not defined at the full demand")
    return Sum(terms=((coefficient, atom),))
