"""`ddrf profile`: `fit`, `predict`, `show`, `sweep` and `day`."""

import logging
import os
import shlex
import sys
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.cli.help import example, group
from ddrf_rapp.cli.output import print_json, print_table, printable
from ddrf_rapp.errors import RunError, naming_file

if TYPE_CHECKING:
    from ddrf_profiling import CpuModel, Samples

log = logging.getLogger(__name__)

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

ModelFile = Annotated[Path, typer.Argument(help="A model from `ddrf profile fit`.")]

app = group("Learn what load costs in CPU.")


@app.command(epilog=example("profile fit samples.csv -o cpu.json"))
def fit(
    file: Annotated[Path, typer.Argument(help="Samples: cpu, rb, mcs and perhaps ue; or both directions.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="Where to write the model.")],
    form: Annotated[
        str | None, typer.Option(metavar="NAME", help="linear, interaction or piecewise; by default the best.")
    ] = None,
    coverage: Annotated[
        float, options.number("The part of all samples that a budget must cover.", 0.5, 0.999999)
    ] = 0.99,
    plots: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit and its residuals, as PNG.")] = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit a CPU model to measurements."""
    from ddrf_profiling import fit_model, read_samples

    samples = read_samples(file, options.table_options(columns, encoding))
    options.refuse_overwriting(output, file)
    options.refuse_overwriting(plots, file)
    with naming_file(file):
        model = fit_model(samples, form, coverage)
    _save_model(output, model, samples)
    if "ue" not in samples.loads:
        log.warning("%s has no ue column, so UEs cost nothing; name one with --column ue=NAME", file)
    if plots:
        from ddrf_profiling.internal import plot_fit

        plot_fit(model, samples, plots)
    if as_json:
        print_json(model.model_dump(exclude_none=True) | {"skipped_rows": samples.skipped})
    else:
        _print_model(model)
    _log_fit_warnings(model)


def _save_model(path: Path, model: "CpuModel", samples: "Samples") -> None:
    """Save a model. A different file that it replaces is kept, with a warning if that model may be better."""
    from ddrf_profiling import load_model
    from ddrf_profiling.internal import keep_copy, steps_back

    old = None
    with suppress(InputError):
        old = load_model(path) if path.is_file() else None
    if old:
        for regression in steps_back(old, model, samples):
            log.warning("warning: this model may be worse than the one that it replaces: %s", regression)

    is_unchanged = old is not None and old.model_dump() == model.model_dump()
    if path.is_file() and path.stat().st_size and not is_unchanged:
        log.warning("The old %s is kept as %s.", path.name, keep_copy(path))
    model.save(path)


@app.command(epilog=example("profile predict cpu.json loads.csv"))
def predict(
    model: ModelFile,
    file: Annotated[Path, typer.Argument(help="A table of loads, with the columns that the model was fitted on.")],
    columns: options.Columns = None,
    encoding: options.Encoding = None,
) -> None:
    """Print CSV with the CPU to expect and to budget for each row."""
    import numpy as np

    from ddrf_profiling import load_model
    from ddrf_profiling.internal import LOADS, read_loads
    from ddrf_profiling.tables import read_table, write_rows

    loaded = load_model(model)
    table = read_table(file, (*LOADS, "cqi"), options.table_options(columns, encoding))
    loads = read_loads(table, [name for name in LOADS if name in loaded.inputs] or ["rb"])
    expected = loaded.expected(loads)
    outside = loaded.outside(loads)
    out_of_range = [" ".join(name for name, rows in outside.items() if rows[row]) for row in range(len(table))]

    numbers = (*loads.values(), expected.round(6), (expected + loaded.margin).round(6))
    rows = zip(*(column.tolist() for column in numbers), out_of_range, strict=True)
    write_rows(sys.stdout, [*loads, "cpu_expected", "cpu_budget", "outside_range"], rows)

    blank = np.count_nonzero(np.isnan(expected))
    if blank:
        log.warning("%s: %d rows have a blank cell, and no prediction", file, blank)
    flagged = [names for names in out_of_range if names]
    if flagged:
        log.warning("%s: %d rows lie outside the measured range; see the column outside_range", file, len(flagged))


@app.command(epilog=example("profile show cpu.json --mcs 20"))
def show(
    model: ModelFile,
    mcs: Annotated[list[float] | None, options.number("Show the dependency at this MCS.", high=31)] = None,
) -> None:
    """Explain a model, and the dependency that it gives an eNB."""
    from ddrf_profiling import load_model

    loaded = load_model(model)
    _print_model(loaded)
    print("\nAn eNB's CPU budget, margin included, is  idle + per RB x rb + per UE x ue:")
    costs = {at: loaded.cost(at) for at in mcs or (0, 7, 14, 21, 28)}
    rows = [(f"{at:g}", f"{cost.idle:.2f}", f"{cost.per_rb:.3f}", f"{cost.per_ue:.3f}") for at, cost in costs.items()]
    print_table(("MCS", "idle", "per RB", "per UE"), rows, ">>>>")
    if {"rb_dl", "rb_ul"} <= set(loaded.inputs):
        print("That is with both directions equally loaded. Reports that give both get their own mix.")
    _log_fit_warnings(loaded)


def _print_model(model: "CpuModel") -> None:
    print(f"The {model.form} model. Expected CPU, in percent of one core, is the sum of these terms:")
    rows = []
    for term in model.terms:
        interval = "{:.4f} to {:.4f}".format(*term.interval) if term.interval else ""
        rows.append((term.name, f"{term.coefficient:.4f}", interval))
    print_table(("term", "coefficient", "95% interval"), rows, "<>>")
    if any(term.between for term in model.terms):
        print("mcs[a..b] is the part of the MCS that lies between a and b.")

    print(f"\nA budget adds a margin of {model.margin:.2f}.")
    fit = model.fit
    if fit:
        tried = ", ".join(f"{name} {rmse:.2f}" for name, rmse in fit.rmse_by_form.items())
        print(f"It covered {fit.coverage:.1%} of {fit.samples:,} held-out samples (aim: {fit.coverage_target:.1%}).")
        print(f"Held-out RMSE {fit.rmse:.2f}, R2 {fit.r2:.3f}. By form: {tried}.")
    if model.measured:
        ranges = ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in model.measured.items())
        print(f"Measured: {ranges}.")


def _log_fit_warnings(model: "CpuModel") -> None:
    sys.stdout.flush()  # so that the warnings come last where both streams go to one pipe
    if model.fit:
        for warning in model.fit.warnings:
            log.warning("warning: %s", warning)


@app.command(epilog=example("profile sweep --config agent.toml -o samples.csv"))
def sweep(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The agent's settings, with `[ocudu]`.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the samples.")],
    ratios: Annotated[str, typer.Option(metavar="LIST", help="The PRB ratios to step through.")] = "5,20,40,60,80,100",
    command: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Sets up each load from DDRF_UE and DDRF_MCS, and exits. No shell runs it."),
    ] = None,
    ue: Annotated[str | None, typer.Option(metavar="LIST", help="The numbers of UEs for the command.")] = None,
    mcs: Annotated[str | None, typer.Option(metavar="LIST", help="The MCS values for the command.")] = None,
    seconds: Annotated[float, options.number("How long each sample is measured.", 0.01, 3600)] = 5.0,
    timeout: Annotated[float, options.number("Seconds that the command, or the DU's restart, may take.", 0.01)] = 60.0,
) -> None:
    """Measure a running DU's CPU at several PRB ratios, for `ddrf profile fit`. Stop its agent first."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from ddrf_rapp.agent.cgroup import Cgroup
    from ddrf_rapp.agent.ocudu.du import Du
    from ddrf_rapp.agent.settings import AgentSettings
    from ddrf_rapp.agent.sweep import Reading, Sweep, SweepPlan
    from ddrf_rapp.tasks import Tasks

    settings = AgentSettings.load(config)
    if settings.ocudu is None:
        raise InputError(f"{config}: [ocudu] is missing, and a sweep needs the DU's socket")
    _check_samples_file(output)
    percents = sorted({min(each, settings.ocudu.max_ratio) for each in _whole_numbers("--ratios", ratios, 1, 100)})
    plan = SweepPlan(percents, _swept_loads(ue, mcs, command), _command_arguments(command), seconds, timeout)

    with Tasks() as tasks:
        tasks.stop_on_signals(on_hang_up=tasks.stop_soon)
        cgroup = Cgroup(settings.cgroup) if settings.cgroup else None
        measuring = Sweep(Du(settings.ocudu, settings.timeout), cgroup, plan, tasks.stop)
        console = Console(stderr=True, highlight=False)
        with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
            steps = bar.add_task("Measuring", total=len(plan.loads) * len(percents))

            def show_sample(sample: Reading) -> None:
                line = "ratio {ratio:3}%: {ue:2} UE, {rb_used:5.1f} RB at MCS {mcs:2.0f} took {cpu_used:5.1f} CPU"
                console.print(line.format(**sample))
                bar.advance(steps)

            measuring.run(output, show_sample)
    _conclude_sweep(measuring.samples, output)


def _check_samples_file(output: Path) -> None:
    if output.exists():
        raise InputError(f"{output}: exists already, and its samples would be lost; choose another name")
    if not os.access(output.parent, os.W_OK) or not output.parent.is_dir():
        raise InputError(f"{output}: cannot be written, since {output.parent} is no folder that is open to you")


def _swept_loads(ue: str | None, mcs: str | None, command: str | None) -> list[dict[str, int]]:
    """Every combination of the listed UE counts and MCS values."""
    if (ue or mcs) and not command:
        raise InputError("--ue and --mcs need a --command that sets them up, since the DU has no way to")
    varied = {}
    if ue:
        varied["ue"] = _whole_numbers("--ue", ue, 0, 10_000)
    if mcs:
        varied["mcs"] = _whole_numbers("--mcs", mcs, 0, 31)
    return [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]


def _command_arguments(command: str | None) -> list[str]:
    from ddrf_rapp.agent.commands import check_command

    try:
        arguments = shlex.split(command or "")
    except ValueError as error:
        raise InputError(f"--command: {str(error).lower()}") from error
    check_command("--command", arguments)
    return arguments


def _whole_numbers(flag: str, text: str, low: int, high: int) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and len(part) < 9 and low <= int(part) <= high for part in parts):
        raise InputError(f"{flag} {text}: must be whole numbers from {low} to {high}, with commas between them")
    return [int(part) for part in parts]


def _conclude_sweep(samples: list[dict[str, float]], output: Path) -> None:
    if not samples:
        raise RunError("every sample ran into the cgroup's quota, so none was kept")
    print(f"{output} has {len(samples)} samples. Next: ddrf profile fit {shlex.quote(str(output))} -o cpu.json")
    rbs = [sample["rb_used"] for sample in samples]
    if max(rbs) < min(rbs) + 2:
        print("The RBs hardly varied. The cell needs more traffic than it can carry, in the slice that is capped.")


@app.command(epilog=example("profile day kpi.csv --prbs 100 -o day.json"))
@options.with_option_groups
def day(
    trace: options.TraceArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the day.")],
    utc_offset: Annotated[float, options.number("Hours by which times with no zone are ahead of UTC.", -12, 14)] = 0.0,
    *,
    reading: options.TraceOptions,
) -> None:
    """Learn each eNB's last week from a KPI export, so that the loop knows its usual day from the start."""
    from ddrf_rapp.cli.experiments import describe_trace, load_trace
    from ddrf_rapp.files.days import day_of, with_topic_ids, write_day

    load = load_trace(trace, replace(reading, mcs=0))  # a day file has no MCS, so the export need have none
    options.refuse_overwriting(output, trace)
    with naming_file(trace):
        week = with_topic_ids(day_of(load, utc_offset))
    write_day(week, output)
    describe_trace(trace, replace(load, notes=tuple(note for note in load.notes if "MCS" not in note)))

    rows = []
    for name, enb in week.enbs.items():
        known = {quarter: rb for quarter, rb in enumerate(enb.rb) if rb is not None}
        busiest = max(known, key=known.__getitem__)
        rows.append((name, f"{len(known) / len(enb.rb):.0%}", _time_of_week(busiest), f"{known[busiest]:.1f}"))
    print_table(("eNB", "of the week seen", "busiest at (UTC)", "RBs then"), rows, "<>>>")
    print(f'\nSet day_file = "{printable(str(output))}" for the site. Its eNBs must report under these ids.')


def _time_of_week(quarter_hours: int) -> str:
    """A time such as `Tue 08:15`, from the quarter-hours since Monday began."""
    hours, quarter = divmod(quarter_hours, 4)
    weekday, hour = divmod(hours, 24)
    return f"{_WEEKDAYS[weekday]} {hour:02}:{15 * quarter:02}"
