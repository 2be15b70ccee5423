"""Choose a solver by a program's structure. Each is imported only when a program needs it."""

from ddrf_policies.arrays import Floats
from ddrf_policies.errors import InputError
from ddrf_policies.solvers.program import Deadline, Program, Result

MAX_NONLINEAR_SHARES = 1000


def maximise(program: Program, deadline: Deadline, quick: bool = False) -> Result:
    """Solve a program with the cheapest solver that suits it. The statuses `optimal` and `infeasible` are proved.

    `quick` is for one tenant's few shares, where local search will do.
    """
    from ddrf_policies.solvers.highs import is_piecewise_linear, solve_linear

    if (program.objective >= 0).all():
        everything = program.checked(program.upper)
        if everything is not None:
            return Result("optimal", "none", everything, unique=True)
    is_linear = all(is_piecewise_linear(constraint.expression) for constraint in program.constraints)
    relaxed = solve_linear(program, deadline, settle_ties=is_linear and not quick)
    if is_linear or relaxed.status == "infeasible":
        return _checked(program, relaxed)
    # An optimum of the relaxation that meets the true constraints is their optimum too.
    feasible = program.checked(relaxed.x)
    if feasible is not None:
        return relaxed._replace(x=feasible)
    if len(program.objective) > MAX_NONLINEAR_SHARES:
        raise InputError(
            f"with non-linear dependencies, tenants times resources may be {MAX_NONLINEAR_SHARES:,} at most"
        )
    return _search(program, deadline) if quick else _nonlinear(program, deadline)


def _nonlinear(program: Program, deadline: Deadline) -> Result:
    """Solve a convex program exactly. Search any other locally, and improve on that with dccp or by evolution."""
    from ddrf_policies.solvers.convex import ConvexConcave, NotConvexConcaveError
    from ddrf_policies.solvers.local import LocalSearch, evolve

    try:
        structured = ConvexConcave(program)
    except NotConvexConcaveError:
        structured = None
    if structured and structured.is_convex:
        return _checked(program, structured.solve(deadline))
    search, size = LocalSearch(program, deadline), len(program.objective)
    search.explore(starts=_starts_for(size))
    if structured:
        starts = search.best(3) or list(search.rng.uniform(program.lower, program.upper, (3, size)))
        ends = [structured.descend(start, deadline) for start in starts]
    else:
        ends = [*evolve(program, search.best(3), search.rng, deadline)]
    for end in ends:
        if end is not None:
            search.polish(end)
    return _best(search.best(), "dccp" if structured else "differential-evolution")


def _starts_for(variables: int) -> int:
    """How many local searches to run. Each takes longer in a larger program."""
    if variables <= 30:
        return 80
    return 16 if variables <= 150 else 2


def _search(program: Program, deadline: Deadline) -> Result:
    from ddrf_policies.solvers.local import LocalSearch

    search = LocalSearch(program, deadline)
    search.explore(starts=8)
    return _best(search.best(), "slsqp")


def _best(points: list[Floats], solver: str) -> Result:
    if points:
        return Result("local", solver, points[0])
    return Result("failed", solver, reason="no start led to a point that meets every constraint, though one may exist")


def _checked(program: Program, result: Result) -> Result:
    if result.x is None:
        return result
    x = program.checked(result.x)
    if x is None:
        return Result("failed", result.solver, reason=f"the answer of {result.solver} breaks a constraint")
    return result._replace(x=x)
