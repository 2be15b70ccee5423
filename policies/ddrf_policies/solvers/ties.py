"""Choose among a linear program's optima by a rule that no order of the tenants and no unit can change.

The rule is the least sum of squared shares, each taken of the capacity where that is below the demand.
It has one answer, so it gives equal tenants equal shares.
"""

from typing import Any

import highspy
import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.solvers.program import Deadline, Program

_TIE = 1e-9
_SAME = 1e-7  # of the capacity that a share takes, or of the demand if that is less


def most_even_optimum(highs: highspy.Highs, program: Program, deadline: Deadline) -> tuple[Floats, bool]:
    """`highs` has just solved the program. Also returns whether the optimum is unique."""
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
    priced = np.abs(prices) > _TIE
    return np.where(priced, values, lower), np.where(priced, values, upper)


def _is_one_point(highs: highspy.Highs, program: Program, vertex: Floats, deadline: Deadline) -> bool:
    """A set with two points is longer than nothing in almost every direction, so one at random will do."""
    count = len(vertex)
    direction = np.random.default_rng(0).uniform(1, 2, count) * (program.objective > 0) * program.stretch
    for sign in (1, -1):
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), sign * direction)
        highs.setOptionValue("time_limit", deadline.left())
        highs.run()
        moved = np.abs(np.array(highs.getSolution().col_value)[:count] - vertex) * program.stretch
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal and (moved[direction > 0] > _SAME).any():
            return False
    return True


def _least_squares(
    lp: Any, columns: tuple[Floats, Floats], rows: tuple[Floats, Floats], program: Program, deadline: Deadline
) -> Floats:
    """On Clarabel, since HiGHS's own method for this is slow with thousands of shares."""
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
