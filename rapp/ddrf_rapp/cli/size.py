"""`ddrf size` and `ddrf profile day`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.cli.grouping import with_option_groups
from ddrf_rapp.cli.output import print_json, print_table, printable

if TYPE_CHECKING:
    from ddrf_rapp.simulation.sizing import Curve
    from ddrf_simulator.internal import Summary

TraceArgument = Annotated[Path, typer.Argument(help="Offered load, as for `simulate`.")]

_ALWAYS = ("ddrf-fill", "planned", "static")
_POINTS = 7
_BAR = 16
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@with_option_groups
def size(
    trace: TraceArgument,
    rb: Annotated[int, options.RB],
    ue: Annotated[int, options.UE],
    carry: Annotated[
        float, options.number("The part of the offered RBs that must be carried on time.", 0.01, 1)
    ] = 0.95,
    policies: Annotated[
        list[str] | None, typer.Option("--policy", metavar="NAME", help=f"A policy to add to {', '.join(_ALWAYS)}.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw traffic against CPU, as PNG.")] = None,
    *,
    simulating: options.Simulating,
    reading: options.Reading,
    as_json: options.AsJson = False,
) -> None:
    """Find the least CPU on which each policy carries a trace on time."""
    from rich.console import Console
    from rich.progress import Progress

    from ddrf_rapp.cli.experiments import experiment_on, load_trace, policies_named, say_what_was_read
    from ddrf_rapp.simulation.sizing import SEARCH_RUNS, Curve

    names = policies_named([*_ALWAYS, *(policies or ())])
    load = load_trace(trace, reading)
    experiment = experiment_on(load, simulating)
    options.refuse_overwriting(plot, trace, *simulating.files)
    if plot and not plot.parent.is_dir():
        raise InputError(f"{plot}: cannot be written, since {plot.parent} is no folder")
    say_what_was_read(trace, load)
    draws = bool(plot) or not as_json
    with Progress(console=Console(stderr=True)) as bar:
        runs = bar.add_task("Sizing", total=len(names) * (SEARCH_RUNS + _POINTS * draws))
        curves = {name: Curve(experiment, rb, ue, each, lambda: bar.advance(runs)) for name, each in names.items()}
        needs = {name: curve.least_cpu(carry) for name, curve in curves.items()}
        grid = _grid(needs, curves) if draws else []
        points = {name: [curve.at(cpu) for cpu in grid] for name, curve in curves.items()}
        bar.update(runs, completed=bar.tasks[0].total)
    results = {name: curve.summaries[needs[name] or curve.ample_cpu] for name, curve in curves.items()}
    if plot:
        from ddrf_simulator.reports import plot_sizes

        plot_sizes({name: curve.on_time for name, curve in curves.items()}, needs, carry, (grid[0], grid[-1]), plot)
    if as_json:
        print_json(
            [
                {"policy": name, "cpu": needs[name], "carried": each.carried, "on_time": each.on_time}
                for name, each in results.items()
            ]
        )
    else:
        _print_curves(grid, points)
        _print_needs(needs, results, carry)


@with_option_groups
def day(
    trace: TraceArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the day.")],
    utc_offset: Annotated[float, options.number("Hours by which times with no zone are ahead of UTC.", -12, 14)] = 0.0,
    *,
    reading: options.Reading,
) -> None:
    """Learn each eNB's last week from a KPI export, so that the loop knows its usual day from the start."""
    from ddrf_rapp.cli.experiments import load_trace, say_what_was_read
    from ddrf_rapp.files.days import day_of, write_day

    load = load_trace(trace, replace(reading, mcs=0))
    options.refuse_overwriting(output, trace)
    try:
        usual = day_of(load, utc_offset)
    except InputError as error:
        raise InputError(f"{trace}: {error}") from error
    write_day(usual, output)
    say_what_was_read(trace, replace(load, notes=tuple(note for note in load.notes if "MCS" not in note)))
    rows = []
    for name, enb in usual.enbs.items():
        seen = {quarter: rb for quarter, rb in enumerate(enb.rb) if rb is not None}
        busiest = max(seen, key=seen.__getitem__)
        when = f"{_WEEKDAYS[busiest // 96]} {busiest % 96 // 4:02}:{busiest % 4 * 15:02}"
        rows.append((name, f"{len(seen) / len(enb.rb):.0%}", when, f"{seen[busiest]:.1f}"))
    print_table(("eNB", "of the week seen", "busiest at (UTC)", "RBs then"), rows, "<>>>")
    print(f'\nSet day_file = "{printable(str(output))}" for the site. Its eNBs must report under these ids.')


def _grid(needs: dict[str, float | None], curves: dict[str, "Curve"]) -> list[float]:
    """Amounts of CPU from well below the least need to just above the largest."""
    known = [cpu for cpu in needs.values() if cpu] or [next(iter(curves.values())).ample_cpu / 4]
    low, high = 0.75 * min(known), 1.1 * min(max(known), 2 * min(known))
    return [round(low + (high - low) * index / (_POINTS - 1)) for index in range(_POINTS)]


def _print_curves(grid: list[float], points: dict[str, list[float]]) -> None:
    print("Offered RBs carried on time, against the site's CPU:\n")
    bars = [[f"{part:6.1%} {'#' * round(part * _BAR)}" for part in parts] for parts in points.values()]
    print_table(("CPU", *points), zip(grid, *bars, strict=True), ">" + "<" * len(points))


def _print_needs(needs: dict[str, float | None], results: dict[str, "Summary"], carry: float) -> None:
    print(f"\nThe least CPU that carries {100 * carry:g}% on time, where 100 is one core:\n")
    rows = [
        (
            name,
            f"{cpu:.0f}" if cpu else "none is enough",
            f"{results[name].carried:.1%}",
            f"{results[name].on_time:.1%}",
        )
        for name, cpu in needs.items()
    ]
    print_table(("policy", "CPU", "carried", "on time"), rows, "<>>>")
    if (ours := needs["ddrf-fill"]) and (planned := needs["planned"]):
        word, saved = "less" if ours <= planned else "more", abs(planned - ours)
        print(f"\nddrf-fill needs {saved / planned:.0%} {word} CPU than a planned split: {saved / 100:.1f} cores.")
    if None in needs.values():
        print("\nWhere no CPU is enough, the RBs or the UE slots are too few, and the figure is for ample CPU.")
