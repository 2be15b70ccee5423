"""Study a site: `ddrf compare`, `size`, `simulate` and `pull`. `place` and `profile` have modules of their own."""

import logging
import math
import os
import sys
import time
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import SITE_POLICIES, InputError, Resources
from ddrf_policies.internal import DEFAULT_POLICY, capacity_of, is_limited
from ddrf_rapp.cli import options, place, profile
from ddrf_rapp.cli.help import example
from ddrf_rapp.cli.output import print_json, print_summaries, print_suspensions, print_table, printable
from ddrf_rapp.units import CORE

if TYPE_CHECKING:
    from ddrf_rapp.simulation.experiment import Wire
    from ddrf_rapp.simulation.sizing import Sizing
    from ddrf_simulator.internal import Outcome, Summary

log = logging.getLogger(__name__)

_COMPARED_POLICIES = ("ddrf-fill", "planned", "pf-fill", "mmf", "static")
_SIZED_POLICIES = ("ddrf-fill", "planned", "static")
_RIVALS = {"planned": "a planned split", "unlimited": "shared cores with no caps", "dedicated": "dedicated cores"}
_ALONE_EXPLAINED = (
    "A policy's merit is in its row marked alone, where each eNB gets only what the policy gives it. "
    "In its other row the loop hands out what the policy leaves, as it would on a live site."
)
_BAR_WIDTH = 16
_MOST_PULLED_STEPS = 1_000_000
_MOST_FAULTS_NAMED = 10

TraceFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Offered load: time,enb,rb,ue,mcs, or PM XML. By default a simulated day."),
]
Headroom = Annotated[bool, typer.Option(help="Without it, each eNB gets only what the policy gives it.")]
SimulatedPolicy = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help=f"One of {', '.join(SITE_POLICIES)}; planned or unlimited; or module:function, for your own.",
    ),
]

app = typer.Typer()
app.add_typer(place.app)
app.add_typer(profile.app, name="profile")


@app.command(epilog=example("compare kpi.csv --prbs 100 --cpu 800 --kind server"))
@options.with_option_groups
def compare(
    file: Annotated[Path, typer.Argument(help="A site, as for `allocate`, or a trace, as for `simulate`.")],
    rb: options.Rb = None,
    cpu: options.Cpu = None,
    ue: options.Ue = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="NAME",
            help=f"Repeat it for each, with module:function for your own; by default {', '.join(_COMPARED_POLICIES)}, "
            "and unlimited where cells have their own carriers. On a server it replaces static.",
        ),
    ] = None,
    ceiling: Annotated[
        bool, typer.Option("--ceiling", help="Add the first policy, knowing each step beforehand.")
    ] = False,
    headroom: Headroom = True,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write tables, figures and report.html here.")] = None,
    config: options.Config = None,
    site_name: options.SiteName = None,
    *,
    simulating: options.SimulationOptions,
    reading: options.TraceOptions,
    jobs: options.Jobs = None,
    dask: options.Dask = None,
    as_json: options.AsJson = False,
) -> None:
    """Run several policies on your own site or trace."""
    from ddrf_profiling import load_model
    from ddrf_rapp.cli import experiments
    from ddrf_rapp.files.sites import SiteReader
    from ddrf_rapp.simulation import comparison
    from ddrf_rapp.simulation.assumptions import assumptions
    from ddrf_rapp.simulation.closed_loop import UNLIMITED
    from ddrf_rapp.simulation.parallel import run_all

    chosen = experiments.policies_named(policies or _COMPARED_POLICIES)
    flags = options.capacity_flags(rb, cpu, ue)
    model_file = simulating.model
    model = load_model(model_file)
    site = comparison.read_site(file, SiteReader(model, flags), reading.table)
    if site:
        _refuse_trace_flags(file, simulating, config, ceiling)
        capacity = site.capacity
        runs = comparison.site_runs(site, chosen)
        rigid, assumed, warnings = False, [], list[str]()
        jobs = 1  # one step takes less time than starting a process
    else:
        with experiments.recording_warnings() as warnings:
            trace = experiments.load_trace(file, reading)
            experiment = experiments.experiment_on(trace, simulating, reading, config, site_name)
            experiments.describe_trace(file, experiment.trace)
            experiments.warn_of_extrapolation(experiment)
        capacity = experiments.capacity_for(experiment, flags)
        if not policies and not is_limited(capacity.rb):
            chosen[UNLIMITED] = UNLIMITED
        if not policies and experiment.shares_only_cores(capacity):
            del chosen["static"]  # an equal share of the cores caps nothing, so it would repeat `unlimited`
        model, rigid, assumed = experiment.model, experiment.rigid, assumptions(experiment, simulating.uplink)
        runs = comparison.trace_runs(experiment, capacity, chosen, ceiling, headroom)
        if any(name.endswith(comparison.ALONE) for name in runs):
            assumed = [_ALONE_EXPLAINED, *assumed]
        if experiment.settings:
            model_file = model_file or experiment.settings.model

    if out:
        _prepare_comparison_folder(out, file)
    outcomes = dict(zip(runs, run_all(list(runs.values()), "Running", jobs, dask), strict=True))
    summaries = {name: outcome.summary()._asdict() for name, outcome in outcomes.items()}
    if as_json:
        print_json(summaries)
    else:
        print_summaries(summaries, rigid)
    if assumed:
        experiments.print_assumptions(assumed, as_json)
    if out:
        from ddrf_simulator.reports import write_comparison

        lead = _lead(list(outcomes), file, capacity, model_file)
        write_comparison(outcomes, out, lead, capacity, model, [*warnings, *assumed])


def _refuse_trace_flags(file: Path, simulating: options.SimulationOptions, config: Path | None, ceiling: bool) -> None:
    trace_flags = {
        "--rigid": simulating.rigid,
        "--law": simulating.law,
        "--kind": simulating.kind,
        "--uplink": simulating.uplink is not None,
        "--config": config,
        "--shared-cpu": simulating.shared_cpu,
        "--cell-prbs": simulating.cell_prbs,
        "--use-only": simulating.use_only,
        "--day": simulating.day,
        "--risk": simulating.risk is not None,
        "--ceiling": ceiling,
    }
    for flag, given in trace_flags.items():
        if given:
            raise InputError(f"{file}: is one site, and {flag} needs a trace")


def _prepare_comparison_folder(folder: Path, source: Path) -> None:
    from ddrf_simulator.reports import prepare_folder

    prepare_folder(folder)
    for name in ("steps.csv", "summary.csv", "enbs.csv", "assumptions.csv"):
        options.refuse_overwriting(folder / name, source)


def _lead(policies: list[str], source: Path, capacity: Resources, model_file: Path | None) -> str:
    """What a comparison's page is of."""
    from ddrf_rapp.terms import spelt
    from ddrf_simulator.reports import model_named

    model = model_named(model_file.name if model_file else "reference")
    lead = f"{source.name} on {spelt(capacity)}. CPU figures come from {model}."
    if "foresight" in policies:
        lead += f" “foresight” is {policies[0]}, told each step's load beforehand."
    return lead


@app.command(epilog=example("size kpi.csv --prbs 100 --config ddrf.toml --plot size.png"))
@options.with_option_groups
def size(
    trace: options.TraceArgument,
    rb: options.Rb = None,
    cpu: Annotated[float | None, options.number("The CPU that the site has now, to set beside what it needs.")] = None,
    ue: options.Ue = None,
    carry: Annotated[
        float, options.number("The part of the offered RBs that must be carried on time.", 0.01, 1)
    ] = 0.95,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", metavar="NAME", help=f"A policy to add to {', '.join(_SIZED_POLICIES)}."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw traffic against CPU, as PNG.")] = None,
    config: options.Config = None,
    site_name: options.SiteName = None,
    *,
    simulating: options.SimulationOptions,
    reading: options.TraceOptions,
    as_json: options.AsJson = False,
) -> None:
    """Find the least CPU on which each policy carries a trace on time."""
    from ddrf_rapp.cli import experiments
    from ddrf_rapp.simulation.assumptions import assumptions
    from ddrf_rapp.simulation.closed_loop import UNLIMITED
    from ddrf_rapp.simulation.sizing import size_site

    added = experiments.policies_named(policies or ())
    experiment = experiments.experiment_on(
        experiments.load_trace(trace, reading), simulating, reading, config, site_name
    )
    load = experiment.trace
    stated = experiment.settings.capacity.model_dump() if experiment.settings else {}
    stated |= options.capacity_flags(rb, cpu, ue)
    rb, present_cpu, ue = stated.get("rb"), stated.get("cpu"), stated.get("ue")
    standard = (*_SIZED_POLICIES, UNLIMITED) if rb is None else _SIZED_POLICIES
    chosen = experiments.policies_named(standard)
    if experiment.shares_only_cores(capacity_of(rb, 0.0, ue)):
        del chosen["static"]  # as in `compare`
    chosen |= added

    experiment.check(capacity_of(rb, 0.0, ue))
    options.refuse_overwriting(plot, trace, config, *simulating.files)
    if plot and not plot.parent.is_dir():
        raise InputError(f"{plot}: cannot be written, since {plot.parent} is no folder")
    experiments.describe_trace(trace, load)
    experiments.warn_of_extrapolation(experiment)

    experiments.warn_if_too_short(load, as_json)
    sizing = size_site(experiment, rb, ue, chosen, carry, present_cpu, with_grid=bool(plot) or not as_json)
    if plot:
        _plot_curves(sizing, carry, plot, present_cpu)
    if as_json:
        print_json([_need_document(name, sizing.needs[name], result) for name, result in sizing.results.items()])
    else:
        _print_curves(sizing)
        _print_needs(sizing, carry, present_cpu)
    experiments.print_assumptions(assumptions(experiment, simulating.uplink), as_json)


def _plot_curves(sizing: "Sizing", carry: float, path: Path, present_cpu: float | None) -> None:
    from ddrf_simulator.reports import plot_sizes

    on_time = {name: curve.on_time for name, curve in sizing.curves.items()}
    needs = {name: sizing.needs[name] for name in sizing.curves}
    plot_sizes(on_time, needs, carry, (sizing.grid[0], sizing.grid[-1]), path, present_cpu)


def _need_document(policy: str, cpu: float | None, result: "Summary") -> dict[str, object]:
    figures = {name: getattr(result, name) for name in ("carried", "on_time", "overloaded", "suspended")}
    return {"policy": policy, "cpu": cpu, "cores": cpu and round(cpu / CORE, 2), **figures}


def _print_curves(sizing: "Sizing") -> None:
    print("Offered RBs carried on time, against the site's CPU:\n")
    curves = sizing.curves
    rows = [(f"{cpu:.10g}", *(_bar(curve.summaries[cpu].on_time) for curve in curves.values())) for cpu in sizing.grid]
    print_table(("CPU", *curves), rows, ">" + "<" * len(curves))

    for name, curve in curves.items():
        for less, more in pairwise(sizing.grid):
            with_less, with_more = curve.summaries[less], curve.summaries[more]
            if with_more.on_time < with_less.on_time and with_less.suspended:
                print(f"{name} carries less on {more} than on {less}: more eNBs run, and each takes its idle CPU.")


def _bar(part: float) -> str:
    return f"{part:6.1%} {'#' * round(part * _BAR_WIDTH)}"


def _print_needs(sizing: "Sizing", carry: float, present_cpu: float | None) -> None:
    from ddrf_rapp.simulation.sizing import PRECISION

    needs, results = sizing.needs, sizing.results
    print(f"\nThe least CPU that carries {100 * carry:g}% on time, where 100 is one core:\n")
    rows = []
    for name, cpu in needs.items():
        amounts = (f"{cpu:.0f}", f"{cpu / CORE:.1f}") if cpu else ("none is enough", "")
        rows.append((name, *amounts, f"{results[name].on_time:.1%}", f"{results[name].carried:.1%}"))
    header = ("policy", "CPU", "cores", "on time", "carried")
    shown = len(header) if any(each.carried != each.on_time for each in results.values()) else len(header) - 1
    print_table(header[:shown], [row[:shown] for row in rows], "<>>>>"[:shown])
    print()

    ours = needs["ddrf-fill"]
    for rival, description in _RIVALS.items():
        theirs = needs.get(rival)
        if ours and theirs and max(ours, theirs) <= PRECISION * min(ours, theirs):
            print(f"ddrf-fill needs the same CPU as {description}, to within {PRECISION - 1:.0%}.")
        elif ours and theirs:
            word = "less" if ours <= theirs else "more"
            gap = abs(theirs - ours)
            print(f"ddrf-fill needs {gap / theirs:.0%} {word} CPU than {description}: {gap / CORE:.1f} cores.")
    print_suspensions({name: result.suspended for name, result in results.items() if needs[name]})
    if None in needs.values():
        print("\nWhere no CPU is enough, the RBs or the UE slots are too few, and the figure is for ample CPU.")
    if present_cpu:
        on_time = sizing.curves["ddrf-fill"].at(present_cpu)
        print(f"On the {present_cpu / CORE:.1f} cores that the site has now, ddrf-fill carries {on_time:.1%} on time.")


@app.command(epilog=example("simulate --cell-prbs 50 --cpu 510 --kind server"))
@options.with_option_groups
def simulate(
    rb: options.Rb = None,
    cpu: options.Cpu = None,
    ue: options.Ue = None,
    trace: TraceFile = None,
    config: options.Config = None,
    policy: SimulatedPolicy = None,
    delay: Annotated[int, options.number("Steps that an eNB takes to apply a budget.", high=1000)] = 0,
    forecast: Annotated[bool, typer.Option(help="Without it, budget for the last report.")] = True,
    headroom: Headroom = True,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="Send the run through this MQTT broker.")] = None,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="The site's name in topics, and in --config.")
    ] = None,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the budgets in force as CSV.")] = None,
    enbs: options.Enbs = 12,
    seed: options.Seed = 0,
    *,
    simulating: options.SimulationOptions,
    reading: options.TraceOptions,
    as_json: options.AsJson = False,
) -> None:
    """Run the control loop against a simulated site, on a virtual clock."""
    from ddrf_rapp.cli import experiments
    from ddrf_rapp.simulation.closed_loop import run_policy

    chosen = experiments.policies_named([policy] if policy else [])
    if len(chosen) > 1:
        raise InputError("--policy: simulate runs one policy, and compare runs several")
    load = experiments.load_trace(trace, reading) if trace else experiments.simulated_day(enbs, seed, reading)
    experiment = experiments.experiment_on(load, simulating, reading, config, site)._replace(delay=delay)
    load = experiment.trace
    capacity = experiments.capacity_for(experiment, options.capacity_flags(rb, cpu, ue))
    default = experiment.settings.policy if experiment.settings else DEFAULT_POLICY
    policy_name, policy_to_run = next(iter(chosen.items()), (default, default))
    site_name = site or "simulated"

    options.refuse_overwriting(log, trace, config, *simulating.files)
    if broker:
        options.check_topic_ids(site_name, *load.enbs)
    if trace:
        experiments.describe_trace(trace, load)
    experiments.warn_of_extrapolation(experiment)

    with _wire_through(broker, site_name) if broker else nullcontext() as wire:
        # Budgets are numbered from the time, and must outrank those that a broker has retained from an earlier run.
        start = float(int(time.time())) if broker else 0.0
        outcome = run_policy(experiment, capacity, policy_to_run, wire, start, forecast=forecast, headroom=headroom)
    if log:
        _write_budget_log(log, outcome)

    summary = outcome.summary()._asdict()
    sizes = {"steps": len(load.times), "enbs": len(load.enbs), "skipped_rows": load.skipped, "merged_rows": load.merged}
    if as_json:
        print_json({"policy": policy_name, **summary, **sizes})
    else:
        print(f"{len(load.times)} steps of {len(load.enbs)} eNBs")
        print_summaries({policy_name: summary}, experiment.rigid)


def _wire_through(broker: str, site: str) -> AbstractContextManager["Wire"]:
    from ddrf_rapp.adapters.mqtt.settings import broker_settings
    from ddrf_rapp.simulation.mqtt import broker_wire

    return broker_wire(broker_settings(broker, dict(os.environ)), site)


def _write_budget_log(path: Path, outcome: "Outcome") -> None:
    from ddrf_profiling.tables import write_csv

    rows = (
        (label, name, *budget)
        for label, step in zip(outcome.trace.times, outcome.budgets, strict=True)
        for name, budget in zip(outcome.trace.enbs, step.tolist(), strict=True)
    )
    write_csv(path, ("time", "enb", "rb", "cpu", "ue"), rows)


@app.command(epilog=example("pull lab --config ddrf.toml --since 7d > week.csv"))
def pull(
    site: Annotated[str, typer.Argument(help="One of the sites in the settings.")],
    config: Annotated[Path, typer.Option(metavar="FILE", help="The settings, with their [prometheus] queries.")],
    since: Annotated[str, typer.Option(metavar="TIME", help="From then: 2027-01-31T18:00Z, or 2h or 7d ago.")] = "7d",
    until: options.Until = None,
    step: Annotated[
        str, typer.Option(metavar="SPAN", help="The time from one row to the next, as in 30s or 1h.")
    ] = "5m",
) -> None:
    """Print a site's past load from Prometheus, as a trace."""
    from rich.console import Console
    from rich.progress import track

    from ddrf_profiling.tables import write_rows
    from ddrf_rapp.service.settings import Settings
    from ddrf_rapp.simulation.pull import PrometheusTrace, pages_of

    settings = Settings.load(config)
    if site not in settings.sites:
        raise InputError(f"{config}: has no site {site[:64]!r}, only {', '.join(list(settings.sites)[:20])}")
    if settings.prometheus is None:
        raise InputError(f"{config}: [prometheus] is missing; `ddrf config init --source prometheus` prints one")
    times = _step_times(since, until, step)

    trace = PrometheusTrace(settings.prometheus, settings.sites, site)
    has_rows = False
    for page in track(pages_of(times), "Pulling", console=Console(stderr=True)):
        rows = trace.rows(page)
        if rows:
            write_rows(sys.stdout, None if has_rows else trace.header, rows)
            has_rows = True

    faults = trace.faults()
    if not has_rows:
        cause = f": {faults[0]}" if faults else "; try the queries in Prometheus itself"
        raise InputError(f"{settings.prometheus.url} has no load of {site} in that time{cause}")
    for fault in faults[:_MOST_FAULTS_NAMED]:
        log.warning("warning: %s", printable(fault))
    if len(faults) > _MOST_FAULTS_NAMED:
        log.warning("warning: and %d more such faults", len(faults) - _MOST_FAULTS_NAMED)


def _step_times(since: str, until: str | None, step: str) -> range:
    """The epoch seconds of each row that is to be pulled. They are multiples of the step."""
    seconds = options.span_seconds(step)
    if not seconds:
        raise InputError(f"--step {step}: must look like 30s, 5m or 1h")
    first = options.time_flag("--since", since).timestamp()
    last = time.time() if until is None else options.time_flag("--until", until).timestamp()
    start = math.ceil(first / seconds) * seconds
    times = range(start, math.floor(last) + 1, seconds)
    if not times:
        raise InputError(f"--since {since}: leaves no step of {step} before the end")
    if len(times) > _MOST_PULLED_STEPS:
        raise InputError(f"--step {step}: gives {len(times):,} steps, more than the limit of {_MOST_PULLED_STEPS:,}")
    return times
