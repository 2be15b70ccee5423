"""`ddrf solve`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import ddrf_policies
from ddrf_policies import POLICIES, Problem, Solution
from ddrf_policies.internal import DEFAULT_DEADLINE, check_policy
from ddrf_rapp.cli import options
from ddrf_rapp.cli.answering import answer_each
from ddrf_rapp.cli.output import print_json, print_table, printable

if TYPE_CHECKING:
    from ddrf_rapp.files.documents import Document


def solve(
    file: Annotated[Path, typer.Argument(help="One problem as JSON, or many as JSON Lines.")],
    policy: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(POLICIES)}; or all.")] = "ddrf",
    deadline: Annotated[float, options.number("Seconds until a solve counts as failed.", 0.001)] = DEFAULT_DEADLINE,
    as_json: options.AsJson = False,
) -> None:
    """Allocate any resources among any tenants, under any dependencies."""
    from ddrf_rapp.files.problems import problem_from_json, solution_document

    names = POLICIES if policy == "all" else (check_policy(policy),)

    def answer(document: "Document") -> int:
        problem = problem_from_json(document.parse())
        solutions = [ddrf_policies.solve(problem, name, deadline) for name in names]
        if as_json:
            results = [solution_document(solution) for solution in solutions]
            print_json(results if policy == "all" else results[0])
        else:
            _print_side_by_side(problem, solutions)
        return 0 if all(solution.solved for solution in solutions) else 1

    answer_each(file, as_json, answer)


def _print_side_by_side(problem: Problem, solutions: list[Solution]) -> None:
    resources, rows = list(problem.capacity), []
    for solution in solutions:
        status = solution.status + (f" ({solution.solver})" if solution.solver not in ("", "none") else "")
        parts = (f"{part:.2%}" for part in (solution.used, solution.waste, solution.idle))
        totals = [*parts, f"{solution.objective:.3f}", f"{solution.jain:.3f}", status]
        if not solution.solved:
            rows.append([solution.policy, *[""] * (len(resources) + 6), status])
        for index, (tenant, amounts) in enumerate(solution.allocation.items()):
            cells = [tenant + " (weak)" * (tenant in solution.weak), *map(_amount, amounts.values())]
            rows.append(["", *cells, *[""] * len(totals)] if index else [solution.policy, *cells, *totals])
    header = ["policy", "tenant", *resources, "used", "wasted", "idle", "objective", "Jain", "status"]
    print_table(header, rows, "<<" + ">" * (len(resources) + 5) + "<")
    for solution in solutions:
        if not solution.solved:
            print(f"{solution.policy}: {printable(solution.reason)}")
        elif solution.unique is False:
            print(f"{solution.policy}: the optimum is not unique, and this is the most even one.")


def _amount(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 1e7 or not value else f"{value:.3g}"
