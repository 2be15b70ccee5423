"""Convex programs on cvxpy, and differences of convex terms on dccp."""

import logging
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.solvers.program import Atom, Deadline, OutOfTimeError, Program, Result, Sum

log = logging.getLogger(__name__)

_METHOD = "ddrf-clarabel"


class NotConvexConcaveError(Exception):
    """Some term is neither convex nor concave."""


class ConvexConcave:
    """A program in which every constraint reads `convex <= convex`."""

    def __init__(self, program: Program) -> None:
        self._x = x = cp.Variable(len(program.objective), nonneg=True)
        constraints = [x >= program.lower, x <= program.upper]
        for expression, equality in program.constraints:
            affine, convex, concave = self._affine(expression), [], []
            for coefficient, atom in expression.terms:
                term = coefficient * self._atom(atom)
                if term.is_convex():
                    convex.append(term)
                elif term.is_concave():
                    concave.append(-term)
                else:
                    raise NotConvexConcaveError
            left, right = sum(convex, affine), sum(concave, cp.Constant(0.0))
            if not expression.terms:
                constraints.append(left == 0 if equality else left <= 0)
            else:
                constraints += [left <= right, right <= left] if equality else [left <= right]
        self._problem = cp.Problem(cp.Minimize(-program.objective @ x), constraints)

    @property
    def is_convex(self) -> bool:
        return bool(self._problem.is_dcp())

    def solve(self, deadline: Deadline) -> Result:
        """Solve a program that `is_convex` to its global optimum."""
        try:
            with warnings.catch_warnings(action="ignore"):
                _clarabel(self._problem, deadline)
        except cp.SolverError as error:
            return Result("failed", "cvxpy", reason=str(error))
        if self._problem.status == cp.INFEASIBLE:
            return Result("infeasible", "cvxpy")
        if self._x.value is None:
            return Result("failed", "cvxpy", reason=f"cvxpy ended with: {self._problem.status}")
        return Result("optimal" if self._problem.status == cp.OPTIMAL else "local", "cvxpy", self._x.value)

    def descend(self, start: Floats, deadline: Deadline) -> Floats | None:
        """The convex-concave procedure from `start`. None if it does not converge."""
        from dccp import dccp

        self._x.value = np.clip(start, 1e-6, 1.0)  # a square root has no tangent at 0
        try:
            with warnings.catch_warnings(action="ignore"):
                dccp(self._problem, max_iter=15, tau_ini=100.0, mu=3.0, ep=1e-4, method=_METHOD, deadline=deadline)
        except OutOfTimeError:
            raise
        except Exception:  # dccp and cvxpy raise many kinds, and each means that this start came to nothing
            log.debug("dccp gave up", exc_info=True)
            return None
        return np.array(self._x.value) if self._problem.status == cp.OPTIMAL else None

    def _affine(self, expression: Sum) -> Any:
        if not expression.linear:
            return cp.Constant(expression.constant)
        return self._x[list(expression.linear)] @ np.array(list(expression.linear.values())) + expression.constant

    def _atom(self, atom: Atom) -> Any:
        args = [sum((c * self._atom(inner) for c, inner in arg.terms), self._affine(arg)) for arg in atom.args]
        match atom.kind:
            case "log":
                return cp.log(args[0])
            case "exp":
                return cp.exp(args[0])
            case "max":
                return cp.maximum(*args)
            case "power" if atom.exponent == 2:
                return cp.square(args[0])
            case "power" if atom.needs_positive or atom.args[0].bounds()[0] >= 0:
                return cp.power(args[0], atom.exponent, approx=atom.exponent * 2 % 1 == 0)
            case "power" if atom.exponent % 2 == 0:
                return cp.power(cp.abs(args[0]), atom.exponent)
        raise NotConvexConcaveError


def _clarabel(problem: Any, deadline: Deadline) -> Any:
    value = problem.solve(solver=cp.CLARABEL, time_limit=deadline.left())
    deadline.left()
    return value


# dccp has no deadline of its own, but passes `method` on to each of its subproblems.
cp.Problem.register_solve(_METHOD, _clarabel)
