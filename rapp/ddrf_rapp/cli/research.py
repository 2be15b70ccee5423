"""`ddrf evaluate` and `ddrf compare`"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError, Site
from ddrf_policies.internal import is_limited
from ddrf_rapp.cli import options
from ddrf_rapp.cli.grouping import with_option_groups
from ddrf_rapp.cli.output import print_json, print_summaries

if TYPE_CHECKING:
    from ddrf_profiling import TableOptions
    from ddrf_rapp.files.sites import SiteReader
    from ddrf_simulator.internal import Outcome

Jobs = Annotated[int | None, options.number("Processes to use; by default one a core.", 1, 1024)]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]

_USUAL_POLICIES = ("ddrf-fill", "planned", "pf-fill", "mmf", "static")


def evaluate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write tables, figures and report.html.")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer profiles and seeds.")] = False,
    seed: Annotated[int, options.number("The first seed.")] = 0,
    jobs: Jobs = None,
    dask: Dask = None,
    as_json: options.AsJson = False,
) -> None:
    """Run the paper's evaluation, and set its claims beside our figures."""
    from ddrf_rapp.simulation.parallel import run_all
    from ddrf_simulator.experiments import Results, plan_trials, run_trial, write_evaluation
    from ddrf_simulator.reports import prepare_folder

    prepare_folder(out)
    rows = run_all([partial(run_trial, trial) for trial in plan_trials(quick, seed)], "Solving", jobs, dask)
    claims = write_evaluation(Results(rows), out, f"ddrf evaluate{' --quick' * quick} --seed {seed}")
    if as_json:
        print_json({"report": str(out / "report.html"), "claims": [claim._asdict() for claim in claims]})
    else:
        for index, (claim, reading, ours, verdict) in enumerate(claims):
            if not index or claim != claims[index - 1].claim:
                print(f"\nThe paper: {claim}")
            print(f"  {verdict}: {ours}\n    read as {reading}")
        print(f"\nThe report is {out / 'report.html'}")


@with_option_groups
def compare(
    file: Annotated[Path, typer.Argument(help="A site, as for `allocate`, or a trace, as for `simulate`.")],
    rb: Annotated[int | None, options.RB] = None,
    cpu: Annotated[float | None, options.CPU] = None,
    ue: Annotated[int | None, options.UE] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="NAME",
            help=f"Repeat it for each, with module:function for your own; by default {', '.join(_USUAL_POLICIES)}, "
            "and unlimited where cells have their own carriers.",
        ),
    ] = None,
    ceiling: Annotated[
        bool, typer.Option("--ceiling", help="Add the first policy, knowing each step beforehand.")
    ] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write tables, figures and report.html here.")] = None,
    config: options.Config = None,
    site_name: options.SiteName = None,
    *,
    simulating: options.Simulating,
    reading: options.Reading,
    jobs: Jobs = None,
    dask: Dask = None,
    as_json: options.AsJson = False,
) -> None:
    """Run several policies on your own site or trace."""
    from ddrf_profiling import load_model
    from ddrf_rapp.cli.experiments import (
        at_site,
        capacity_for,
        experiment_on,
        load_trace,
        policies_named,
        say_what_was_read,
        warn_of_extrapolation,
    )
    from ddrf_rapp.files.sites import SiteReader
    from ddrf_rapp.simulation.baselines import BASELINES, UNLIMITED
    from ddrf_rapp.simulation.closed_loop import run_policy
    from ddrf_rapp.simulation.one_site import run_once
    from ddrf_rapp.simulation.parallel import run_all
    from ddrf_rapp.terms import spelt

    chosen = policies_named(policies or _USUAL_POLICIES)
    first = next(iter(chosen))
    flags = options.capacity_flags(rb, cpu, ue)
    runs: dict[str, Callable[[], Outcome]]
    if site := _site(file, SiteReader(load_model(simulating.model), flags), reading.table):
        for_traces = {"--rigid": simulating.rigid, "--law": simulating.law, "--config": config}
        for_traces |= {"--shared-cpu": simulating.shared_cpu, "--cell-prbs": bool(simulating.cell_prbs)}
        if flag := next((flag for flag, given in for_traces.items() if given), None):
            raise InputError(f"{file}: is one site, and {flag} needs a trace")
        capacity = site.capacity
        runs = {name: partial(run_once, site, each) for name, each in chosen.items()}
    else:
        experiment = experiment_on(load_trace(file, reading), simulating, reading)
        if config:
            experiment = at_site(experiment, config, site_name, simulating)
        capacity = capacity_for(experiment, flags)
        if not (policies or is_limited(capacity.rb)):
            chosen[UNLIMITED] = UNLIMITED
        runs = {name: partial(run_policy, experiment, capacity, each) for name, each in chosen.items()}
        if ceiling:
            if first in BASELINES:
                raise InputError(f"--ceiling runs the first policy with foresight, and {first} has no use for that")
            told = experiment._replace(use_only=False)
            runs["foresight"] = partial(run_policy, told, capacity, chosen[first], forecast="foresight")
        say_what_was_read(file, experiment.trace)
        warn_of_extrapolation(experiment)
    if out:
        from ddrf_simulator.reports import prepare_folder, write_comparison

        prepare_folder(out)
        for name in ("steps.csv", "summary.csv", "enbs.csv"):
            options.refuse_overwriting(out / name, file)
    outcomes = dict(zip(runs, run_all(list(runs.values()), "Running", 1 if site else jobs, dask), strict=True))
    summaries = {name: outcome.summary()._asdict() for name, outcome in outcomes.items()}
    print_json(summaries) if as_json else print_summaries(summaries, simulating.rigid)
    if out:
        from ddrf_simulator.reports.terms import model_named

        path = simulating.model or (None if site or not experiment.settings else experiment.settings.model)
        model = model_named(path.name if path else "reference")
        lead = f"{file.name} on {spelt(capacity)}. CPU figures come from {model}."
        if "foresight" in runs:
            lead += f" “foresight” is {first}, told each step's load beforehand."
        write_comparison(outcomes, out, lead, capacity, load_model(path))


def _site(file: Path, reader: "SiteReader", table: "TableOptions") -> Site | None:
    """None if the file is a trace."""
    from ddrf_profiling.tables import AS_A_TABLE, has_times
    from ddrf_rapp.adapters.pm.files import is_pm_trace
    from ddrf_rapp.files.documents import documents, is_json

    if is_pm_trace(file):
        return None
    if not is_json(file):
        return (
            None
            if table.columns.keys() & {"time", "date", "hour"} or has_times(file, table)
            else reader.from_table(file, table)
        )
    document = next(documents(file))
    try:
        if '"enbs"' not in document.text:
            raise InputError(f"is JSON, and neither a site nor a table; for a trace, {AS_A_TABLE}")
        if document.line:
            raise InputError("holds many sites, and compare takes one")
        site, _ = reader.from_json(document.parse())
        if not site.enbs:
            raise InputError("has no eNBs")
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    return site
