"""Research: `ddrf allocate`, `solve` and `evaluate`."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, NoReturn

import typer

import ddrf_policies
from ddrf_policies import POLICIES, Allocation, InputError, Problem, Resources, Site, Solution
from ddrf_policies.internal import DEFAULT_DEADLINE, DEFAULT_POLICY, check_policy, is_limited, site_policy
from ddrf_rapp.cli import options
from ddrf_rapp.cli.help import example
from ddrf_rapp.cli.output import print_json, print_table, printable
from ddrf_rapp.errors import naming_file

_SOLUTION_TOTALS = ("used", "wasted", "idle", "objective", "Jain")

app = typer.Typer()


@app.command(epilog=example("allocate site.json --policy ddrf-fill"))
def allocate(
    file: Annotated[Path, typer.Argument(help="One site as JSON, many as JSON Lines, or a table of eNBs.")],
    rb: options.Rb = None,
    cpu: options.Cpu = None,
    ue: options.Ue = None,
    model: options.Model = None,
    policy: options.Policy = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Divide a site once, and say why each eNB gets what it gets."""
    from ddrf_profiling import load_model
    from ddrf_rapp.files.documents import is_json
    from ddrf_rapp.files.sites import SiteReader, allocation_document

    site_policy(policy or DEFAULT_POLICY)  # refuses an unknown name once, and not at every line of the file
    reader = SiteReader(load_model(model), options.capacity_flags(rb, cpu, ue))

    def divide(site: Site, policy_in_file: str | None = None) -> None:
        allocation = ddrf_policies.allocate(site, policy or policy_in_file or DEFAULT_POLICY)
        if as_json:
            print_json(allocation_document(allocation))
        else:
            _print_allocation(allocation, site.capacity)

    def answer(document: object) -> int:
        divide(*reader.from_json(document))
        return 0

    if is_json(file):
        _answer_each(file, as_json, answer)
    else:
        site = reader.from_table(file, options.table_options(columns, encoding))
        with naming_file(file):
            divide(site)


def _print_allocation(allocation: Allocation, capacity: Resources) -> None:
    budgets = allocation.budgets
    total = Resources(sum(b.rb for b in budgets), sum(b.cpu for b in budgets), sum(b.ue for b in budgets))
    rows = [(b.id, b.state, *_part_of_whole(b.amounts, b.demand), b.reason) for b in budgets]
    total_row = ("all", "", *_part_of_whole(total, capacity), "Of the site's capacity.")

    print(f"{allocation.policy}; congested: {', '.join(allocation.congested) or 'nothing'}")
    print_table(("eNB", "state", "RB / demand", "CPU / demand", "UE / demand", "reason"), [*rows, total_row], "<<>>><")
    if allocation.lost and any(allocation.lost.values()):
        print("Lost to whole units and missing CPU: {rb:.1f} RB, {cpu:.1f} CPU, {ue:.1f} UE.".format(**allocation.lost))
    if allocation.fallback:
        print(allocation.fallback)


def _part_of_whole(part: Resources, whole: Resources) -> tuple[str, str, str]:
    rb = f"{part.rb} / {whole.rb}" if is_limited(whole.rb) else str(part.rb)
    ue = f"{part.ue} / {whole.ue}" if is_limited(whole.ue) else str(part.ue)
    return rb, f"{part.cpu:.1f} / {whole.cpu:.1f}", ue


@app.command(epilog=example("solve problem.json --policy all"))
def solve(
    file: Annotated[Path, typer.Argument(help="One problem as JSON, or many as JSON Lines.")],
    policy: Annotated[str, typer.Option(metavar="NAME", help=f"One of {', '.join(POLICIES)}; or all.")] = "ddrf",
    deadline: Annotated[float, options.number("Seconds until a solve counts as failed.", 0.001)] = DEFAULT_DEADLINE,
    as_json: options.AsJson = False,
) -> None:
    """Allocate any resources among any tenants, under any dependencies."""
    from ddrf_rapp.files.documents import problem_from_json, solution_document

    names = POLICIES if policy == "all" else (check_policy(policy),)

    def answer(document: object) -> int:
        problem = problem_from_json(document)
        solutions = [ddrf_policies.solve(problem, name, deadline) for name in names]
        if as_json:
            results = [solution_document(solution) for solution in solutions]
            print_json(results if policy == "all" else results[0])
        else:
            _print_solutions(problem, solutions)
        return 0 if all(solution.solved for solution in solutions) else 1

    _answer_each(file, as_json, answer)


def _print_solutions(problem: Problem, solutions: list[Solution]) -> None:
    numeric_columns = [*problem.capacity, *_SOLUTION_TOTALS]
    rows = [row for solution in solutions for row in _solution_rows(solution, len(numeric_columns))]
    print_table(["policy", "tenant", *numeric_columns, "status"], rows, "<<" + ">" * len(numeric_columns) + "<")
    for solution in solutions:
        if not solution.solved:
            print(f"{solution.policy}: {printable(solution.reason)}")
        elif solution.unique is False:
            print(f"{solution.policy}: the optimum is not unique, and this is the most even one.")


def _solution_rows(solution: Solution, numeric_columns: int) -> list[list[str]]:
    """A row for each tenant, of which only the first has the policy's name and totals."""
    status: str = solution.status
    if solution.solver not in ("", "none"):
        status += f" ({solution.solver})"
    percentages = [f"{part:.2%}" for part in (solution.used, solution.waste, solution.idle)]
    totals = [*percentages, f"{solution.objective:.3f}", f"{solution.jain:.3f}", status]

    rows = []
    if not solution.solved:
        rows.append([solution.policy, "", *[""] * numeric_columns, status])
    for index, (tenant, amounts) in enumerate(solution.allocation.items()):
        label = f"{tenant} (weak)" if tenant in solution.weak else tenant
        cells = [label, *map(_amount, amounts.values())]
        if index == 0:
            rows.append([solution.policy, *cells, *totals])
        else:
            rows.append(["", *cells, *[""] * len(totals)])
    return rows


def _amount(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 1e7 or not value else f"{value:.3g}"


def _answer_each(path: Path, as_json: bool, answer: Callable[[object], int]) -> NoReturn:
    """Answer each document of a JSON or JSON Lines file. One bad line does not stop the others.

    `answer` prints its result and returns an exit status. The command ends with the worst.
    """
    from ddrf_rapp.files.documents import documents

    worst = 0
    for document in documents(path):
        if document.line and not as_json:
            print(f"\n== line {document.line} ==", flush=True)
        try:
            worst = max(worst, answer(document.parse()))
        except InputError as error:
            if document.line is None:
                raise InputError(f"{path}: {error}") from error
            worst = 2
            message = printable(f"{path}, line {document.line}: {error}")
            if as_json:
                print_json({"error": message})
            print(f"ddrf: {message}", file=sys.stderr)
    raise typer.Exit(worst)


@app.command(epilog=example("evaluate --quick --out evaluation"))
def evaluate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write tables, figures and report.html.")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer profiles and seeds.")] = False,
    seed: Annotated[int, options.number("The first seed.")] = 0,
    jobs: options.Jobs = None,
    dask: options.Dask = None,
    as_json: options.AsJson = False,
) -> None:
    """Run the paper's evaluation, and set its claims beside our figures."""
    from ddrf_rapp.simulation.parallel import run_all
    from ddrf_simulator.experiments import Results, plan_trials, run_trial, write_evaluation
    from ddrf_simulator.reports import prepare_folder

    prepare_folder(out)
    trials = [partial(run_trial, trial) for trial in plan_trials(quick, seed)]
    results = Results(run_all(trials, "Solving", jobs, dask))
    command = "ddrf evaluate --quick" if quick else "ddrf evaluate"
    claims = write_evaluation(results, out, f"{command} --seed {seed}")
    if as_json:
        print_json({"report": str(out / "report.html"), "claims": [claim._asdict() for claim in claims]})
        return

    previous_claim = None
    for claim, interpretation, ours, verdict in claims:
        if claim != previous_claim:
            print(f"\nThe paper: {claim}")
        print(f"  {verdict}: {ours}\n    read as {interpretation}")
        previous_claim = claim
    print(f"\nThe report is {out / 'report.html'}")
