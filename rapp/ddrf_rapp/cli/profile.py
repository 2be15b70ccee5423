"""`ddrf profile fit`, `predict` and `show`"""

import logging
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.cli.help import group
from ddrf_rapp.cli.output import print_json, print_table
from ddrf_rapp.cli.size import day
from ddrf_rapp.cli.sweep import sweep

if TYPE_CHECKING:
    from ddrf_profiling import CpuModel, Samples

log = logging.getLogger(__name__)


ModelFile = Annotated[Path, typer.Argument(help="A model from `ddrf profile fit`.")]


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
    try:
        model = fit_model(samples, form, coverage)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    _replace(output, model, samples)
    if "ue" not in samples.loads:
        log.warning("%s has no ue column, so UEs cost nothing; name one with --column ue=NAME", file)
    if plots:
        from ddrf_profiling.internal import plot_fit

        plot_fit(model, samples, plots)
    if as_json:
        print_json(model.model_dump(exclude_none=True) | {"skipped_rows": samples.skipped})
    else:
        _describe(model)
    _warn(model)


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
    expected, outside = loaded.expected(loads), loaded.outside(loads)
    flags = [" ".join(name for name, rows in outside.items() if rows[row]) for row in range(len(table))]
    numbers = (*loads.values(), expected.round(6), (expected + loaded.margin).round(6))
    rows = zip(*(column.tolist() for column in numbers), flags, strict=True)
    write_rows(sys.stdout, [*loads, "cpu_expected", "cpu_budget", "outside_range"], rows)
    if blank := int(np.isnan(expected).sum()):
        log.warning("%s: %d rows have a blank cell, and no prediction", file, blank)
    if flagged := sum(map(bool, flags)):
        log.warning("%s: %d rows lie outside the measured range; see the column outside_range", file, flagged)


def show(
    model: ModelFile,
    mcs: Annotated[list[float] | None, options.number("Show the dependency at this MCS.", high=31)] = None,
) -> None:
    """Explain a model, and the dependency that it gives an eNB."""
    from ddrf_profiling import load_model

    loaded = load_model(model)
    _describe(loaded)
    print("\nAn eNB's CPU budget, margin included, is  idle + per RB x rb + per UE x ue:")
    costs = {at: loaded.cost(at) for at in mcs or (0, 7, 14, 21, 28)}
    rows = [(f"{at:g}", f"{c.idle:.2f}", f"{c.per_rb:.3f}", f"{c.per_ue:.3f}") for at, c in costs.items()]
    print_table(("MCS", "idle", "per RB", "per UE"), rows, ">>>>")
    if {"rb_dl", "rb_ul"} <= set(loaded.inputs):
        print("That is with both directions equally loaded. Reports that give both get their own mix.")
    _warn(loaded)


def _replace(path: Path, model: "CpuModel", samples: "Samples") -> None:
    from ddrf_profiling import load_model
    from ddrf_profiling.internal import keep_copy, steps_back

    old = None
    with suppress(InputError):
        old = load_model(path) if path.is_file() else None
    for step in steps_back(old, model, samples) if old else ():
        log.warning("warning: this model may be worse than the one that it replaces: %s", step)
    if path.is_file() and path.stat().st_size and (old is None or old.model_dump() != model.model_dump()):
        log.warning("The old %s is kept as %s.", path.name, keep_copy(path))
    model.save(path)


def _describe(model: "CpuModel") -> None:
    print(f"The {model.form} model. Expected CPU, in percent of one core, is the sum of these terms:")
    rows = [
        (term.name, f"{term.coefficient:.4f}", "{:.4f} to {:.4f}".format(*term.interval) if term.interval else "")
        for term in model.terms
    ]
    print_table(("term", "coefficient", "95% interval"), rows, "<>>")
    if any(term.between for term in model.terms):
        print("mcs[a..b] is the part of the MCS that lies between a and b.")
    print(f"\nA budget adds a margin of {model.margin:.2f}.")
    if fit := model.fit:
        tried = ", ".join(f"{name} {rmse:.2f}" for name, rmse in fit.rmse_by_form.items())
        print(f"It covered {fit.coverage:.1%} of {fit.samples:,} held-out samples (aim: {fit.coverage_target:.1%}).")
        print(f"Held-out RMSE {fit.rmse:.2f}, R2 {fit.r2:.3f}. By form: {tried}.")
    if model.measured:
        print(
            "Measured:", ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in model.measured.items()) + "."
        )


def _warn(model: "CpuModel") -> None:
    sys.stdout.flush()
    for warning in model.fit.warnings if model.fit else ():
        log.warning("warning: %s", warning)


app = group("Learn what load costs in CPU.", fit, predict, show, sweep, day)
