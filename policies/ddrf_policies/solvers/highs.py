"""Linear programs on HiGHS. `max` and `min` of linear terms stay exact, with binaries where they are not convex.

Any other term becomes a variable within that term's range. That is a relaxation, so it can prove infeasibility.
"""

from typing import Any

import highspy
import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.solvers.program import Atom, Deadline, Program, Result, Sum

_NAME = "highs"
_WIDEST = 1e6
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}

_TIE = 1e-9
_SAME = 1e-7  # of the capacity that a share takes, or of the demand if that is less


def is_piecewise_linear(expression: Sum) -> bool:
    """Whether `max` is the only non-linear function in an expression. A `min` is written as a `max` too."""
    return not expression.terms or all(atom.kind == "max" for atom in expression.atoms())


def solve_linear(program: Program, deadline: Deadline, settle_ties: bool) -> Result:
    """Solve a piecewise linear program, or the linear relaxation of any other.

    With `settle_ties`, the answer is the most even of the optima, and says whether there are others.
    """
    model = _Model(program)
    highs = model.loaded()
    status = _run(highs, deadline)
    if status == highspy.HighsModelStatus.kOptimal and model.binaries:
        # A binary may be 1e-6 short of whole, so the pieces are fixed and the rest is solved again.
        pieces = np.array(model.binaries, dtype=np.int32)
        chosen = np.round(highs.getSolution().col_value)[pieces]
        highs.changeColsBounds(len(pieces), pieces, chosen, chosen)
        highs.changeColsIntegrality(len(pieces), pieces, np.zeros(len(pieces), dtype=np.uint8))
        if _run(highs, deadline) != highspy.HighsModelStatus.kOptimal:
            return Result("failed", _NAME, reason="the problem is too close to infeasible for HiGHS")
    if status == highspy.HighsModelStatus.kOptimal:
        x, unique = np.array(highs.getSolution().col_value[: len(program.objective)]), None
        if settle_ties:
            x, unique = _most_even_optimum(highs, program, deadline)
        # Other pieces than the chosen ones may be as good.
        return Result("optimal", _NAME, x, unique=None if unique and model.binaries else unique)
    if status == highspy.HighsModelStatus.kInfeasible:
        return Result("infeasible", _NAME)
    return Result("failed", _NAME, reason=f"HiGHS ended with: {highs.modelStatusToString(status)}")


def _run(highs: highspy.Highs, deadline: Deadline) -> Any:
    """Solve the model as it now stands, and return its status. Raises `OutOfTimeError` at the deadline."""
    # HiGHS holds its limit against the time of all its runs so far.
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left())
    highs.run()
    deadline.left()
    return highs.getModelStatus()


class _Model:
    """A program as linear rows, with further variables that stand in for its non-linear terms."""

    def __init__(self, program: Program) -> None:
        self.objective = program.objective
        self.lower, self.upper = program.lower.tolist(), program.upper.tolist()
        self.binaries: list[int] = []
        self.rows: list[tuple[Sum, bool]] = []
        for expression, equality in program.constraints:
            flat = self._flat(expression, 0 if equality else 1)
            self.rows.append((flat, equality))

    def loaded(self) -> highspy.Highs:
        """A HiGHS instance that holds the model, and has not run yet."""
        highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        count, rows = len(self.lower), [row for row, _ in self.rows]
        highs.addVars(count, np.array(self.lower), np.array(self.upper))
        highs.changeColsCost(len(self.objective), np.arange(len(self.objective), dtype=np.int32), -self.objective)
        binaries = np.array(self.binaries, dtype=np.int32)
        highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), dtype=np.uint8))
        upper = np.array([-row.constant for row in rows])
        lower = np.where([equality for _, equality in self.rows], upper, -np.inf)
        starts = np.cumsum([0] + [len(row.linear) for row in rows], dtype=np.int32)
        indices = np.array([index for row in rows for index in row.linear], dtype=np.int32)
        values = np.array([value for row in rows for value in row.linear.values()], dtype=float)
        highs.addRows(len(rows), lower, upper, len(values), starts[:-1], indices, values)
        return highs

    def _flat(self, expression: Sum, side: int) -> Sum:
        """A linear stand-in: at least the expression if `side` is 1, at most if -1, and equal to it if 0."""
        if not expression.terms:
            return expression
        flat = Sum(expression.constant, dict(expression.linear))
        for coefficient, atom in expression.terms:
            if atom.kind == "max" and all(map(is_piecewise_linear, atom.args)):
                flat.add(self._maximum(atom, side if coefficient > 0 else -side), coefficient)
            else:
                low, high = atom.bounds()
                if not -_WIDEST < low <= high < _WIDEST:
                    low, high = -np.inf, np.inf
                flat.add(self._variable(low, high), coefficient)
        return flat

    def _maximum(self, atom: Atom, side: int) -> Sum:
        """A variable for a `max`. Holding it down to the largest argument takes big-M rows and a binary for each."""
        low, high = atom.bounds()
        top, choice = self._variable(low, high), Sum(-1.0)
        for arg in atom.args:
            gap = top.times(-1).add(self._flat(arg, side))
            if side >= 0:
                self.rows.append((gap, False))
            if side <= 0:
                self.binaries.append(len(self.lower))
                chosen, big = self._variable(0, 1), high - arg.bounds()[0]
                self.rows.append((Sum(-big).add(gap, -1).add(chosen, big), False))
                choice.add(chosen)
        if side <= 0:
            self.rows.append((choice, True))
        return top

    def _variable(self, low: float, high: float) -> Sum:
        self.lower.append(low)
        self.upper.append(high)
        return Sum(linear={len(self.lower) - 1: 1.0})


def _most_even_optimum(highs: highspy.Highs, program: Program, deadline: Deadline) -> tuple[Floats, bool]:
    """Choose among the optima of the program that `highs` has just solved, and say whether there is only one.

    The rule is the least sum of squared shares, each taken of the capacity where that is below the demand. It has one
    answer, which no order of the tenants and no unit can change, so it gives equal tenants equal shares.
    """
    count, solution, lp = len(program.objective), highs.getSolution(), highs.getLp()
    vertex = np.array(solution.col_value)[:count]
    # The optima are the points that stay on every bound that has a price.
    columns = _tightened(lp.col_lower_, lp.col_upper_, solution.col_value, solution.col_dual)
    rows = _tightened(lp.row_lower_, lp.row_upper_, solution.row_value, solution.row_dual)
    highs.changeColsBounds(lp.num_col_, np.arange(lp.num_col_, dtype=np.int32), *columns)
    highs.changeRowsBounds(lp.num_row_, np.arange(lp.num_row_, dtype=np.int32), *rows)
    if _is_one_point(highs, program, vertex, deadline):
        return vertex, True
    even = _least_squares(lp, columns, rows, program, deadline)
    is_sound = program.checked(even, 1e-8) is not None and program.objective @ (vertex - even) <= 1e-7 * count
    return even if is_sound else vertex, False


def _tightened(lower: Any, upper: Any, values: Any, prices: Any) -> tuple[Floats, Floats]:
    """Bounds that pin each variable or row with a non-zero dual value to where it is."""
    priced = np.abs(prices) > _TIE
    return np.where(priced, values, lower), np.where(priced, values, upper)


def _is_one_point(highs: highspy.Highs, program: Program, vertex: Floats, deadline: Deadline) -> bool:
    """Whether the optimum is unique. Two optima differ along almost any direction, so one at random will do."""
    count = len(vertex)
    draws = np.random.default_rng(0).uniform(1, 2, count)
    direction = np.where(program.objective > 0, draws * program.stretch, 0.0)
    for sign in (1, -1):
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), sign * direction)
        status = _run(highs, deadline)
        moved = np.abs(np.array(highs.getSolution().col_value)[:count] - vertex) * program.stretch
        if status == highspy.HighsModelStatus.kOptimal and (moved[direction > 0] > _SAME).any():
            return False
    return True


def _least_squares(
    lp: Any, columns: tuple[Floats, Floats], rows: tuple[Floats, Floats], program: Program, deadline: Deadline
) -> Floats:
    """The point of least norm within the bounds. On Clarabel, since HiGHS is slow at it with thousands of shares."""
    import clarabel
    from scipy import sparse

    a, size, count = lp.a_matrix_, lp.num_col_, len(program.objective)
    kind = sparse.csc_matrix if a.format_ == highspy.MatrixFormat.kColwise else sparse.csr_matrix
    # The variables are stretched shares, which are all about 1 in size.
    stretch = np.pad(program.stretch, (0, size - count), constant_values=1.0)
    matrix = kind((a.value_, a.index_, a.start_), shape=(lp.num_row_, size)) @ sparse.diags(1 / stretch)
    matrix = sparse.vstack((matrix, sparse.identity(size)), format="csr")
    lower, upper = (np.concatenate((row, column * stretch)) for row, column in zip(rows, columns, strict=True))
    equal = lower == upper
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, deadline.left()
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solver = clarabel.DefaultSolver(
        sparse.diags(np.pad(program.objective, (0, size - count)), format="csc"),
        np.zeros(size),
        sparse.vstack((matrix[equal], matrix[above], -matrix[below]), format="csc"),
        np.concatenate((upper[equal], upper[above], -lower[below])),
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))],
        settings,
    )
    x = np.array(solver.solve().x) / stretch
    deadline.left()
    return np.asarray(x[:count])
