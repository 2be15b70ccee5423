"""`ddrf size` and `ddrf profile day`"""

from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_policies.internal import capacity_of
from ddrf_rapp.cli import options
from ddrf_rapp.cli.grouping import with_option_groups
from ddrf_rapp.cli.output import print_json, print_suspensions, print_table, printable

if TYPE_CHECKING:
    from ddrf_rapp.simulation.sizing import Curve
    from ddrf_simulator.internal import Summary

TraceArgument = Annotated[Path, typer.Argument(help="Offered load, as for `simulate`.")]

_ALWAYS = ("ddrf-fill", "planned", "static")
_DEDICATED = "dedicated"
_RIVALS = {"planned": "a planned split", "unlimited": "shared cores with no caps", _DEDICATED: "dedicated cores"}
_POINTS = 7
_BAR = 16
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@with_option_groups
def size(
    trace: TraceArgument,
    rb: Annotated[int | None, options.RB] = None,
    cpu: Annotated[float | None, options.number("The CPU that the site has now, to set beside what it needs.")] = None,
    ue: Annotated[int | None, options.UE] = None,
    carry: Annotated[
        float, options.number("The part of the offered RBs that must be carried on time.", 0.01, 1)
    ] = 0.95,
    policies: Annotated[
        list[str] | None, typer.Option("--policy", metavar="NAME", help=f"A policy to add to {', '.join(_ALWAYS)}.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw traffic against CPU, as PNG.")] = None,
    config: options.Config = None,
    site_name: options.SiteName = None,
    *,
    simulating: options.Simulating,
    reading: options.Reading,
    as_json: options.AsJson = False,
) -> None:
    """Find the least CPU on which each policy carries a trace on time."""
    from rich.console import Console
    from rich.progress import Progress

    from ddrf_rapp.cli.experiments import (
        at_site,
        experiment_on,
        load_trace,
        policies_named,
        say_what_was_read,
        warn_of_extrapolation,
    )
    from ddrf_rapp.simulation.baselines import UNLIMITED
    from ddrf_rapp.simulation.sizing import SEARCH_RUNS, Curve, dedicated_cpu

    added = policies_named(policies or ())
    load = load_trace(trace, reading)
    experiment = experiment_on(load, simulating, reading)
    if config:
        experiment = at_site(experiment, config, site_name, simulating)
    stated = experiment.settings.capacity.model_dump() if experiment.settings else {}
    stated |= options.capacity_flags(rb, cpu, ue)
    rb, present = stated.get("rb"), stated.get("cpu")
    names = policies_named([*_ALWAYS, *([UNLIMITED] if rb is None else [])]) | added
    site = capacity_of(rb, 0.0, stated.get("ue"))
    experiment.check(site)
    options.refuse_overwriting(plot, trace, config, *simulating.files)
    if plot and not plot.parent.is_dir():
        raise InputError(f"{plot}: cannot be written, since {plot.parent} is no folder")
    say_what_was_read(trace, load)
    warn_of_extrapolation(experiment)
    draws = bool(plot) or not as_json
    with Progress(console=Console(stderr=True)) as bar:
        runs = bar.add_task("Sizing", total=len(names) * (SEARCH_RUNS + _POINTS * draws))
        curves = {
            name: Curve(experiment, site.rb, site.ue, each, lambda: bar.advance(runs)) for name, each in names.items()
        }
        needs = {name: curve.least_cpu(carry) for name, curve in curves.items()}
        grid = _grid(needs, curves, present) if draws else []
        for curve, amount in product(curves.values(), grid):
            curve.at(amount)
        bar.update(runs, completed=bar.tasks[0].total)
    results = {name: curve.summaries[needs[name] or curve.ample_cpu] for name, curve in curves.items()}
    if plot:
        from ddrf_simulator.reports import plot_sizes

        on_time = {name: curve.on_time for name, curve in curves.items()}
        plot_sizes(on_time, needs, carry, (grid[0], grid[-1]), plot, present)
    if rb is None:
        # With the CPU for any load, DUs carry what they would on shared cores that are never overloaded.
        needs[_DEDICATED] = dedicated_cpu(experiment)
        results[_DEDICATED] = curves[UNLIMITED].summaries[curves[UNLIMITED].ample_cpu]
    if as_json:
        print_json([_answer(name, needs[name], result) for name, result in results.items()])
    else:
        _print_curves(grid, curves)
        _print_needs(needs, results, carry)
        if present:
            ours = curves["ddrf-fill"].at(present)
            print(f"On the {present / 100:.1f} cores that the site has now, ddrf-fill carries {ours:.1%} on time.")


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
    from ddrf_rapp.files.days import day_of, with_topic_ids, write_day

    load = load_trace(trace, replace(reading, mcs=0))
    options.refuse_overwriting(output, trace)
    try:
        usual = with_topic_ids(day_of(load, utc_offset))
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


def _grid(needs: dict[str, float | None], curves: dict[str, "Curve"], present: float | None) -> list[float]:
    """Amounts of CPU from well below the least need to just above the largest, and the site's present one."""
    known = [cpu for cpu in needs.values() if cpu] or [next(iter(curves.values())).ample_cpu / 4]
    low, high = 0.75 * min(known), 1.1 * min(max(known), 2 * min(known))
    grid: set[float] = {round(low + (high - low) * index / (_POINTS - 1)) for index in range(_POINTS)}
    return sorted(grid | {present} if present else grid)


def _answer(policy: str, cpu: float | None, result: "Summary") -> dict[str, object]:
    figures = {name: getattr(result, name) for name in ("carried", "on_time", "overloaded", "suspended")}
    return {"policy": policy, "cpu": cpu, "cores": cpu and round(cpu / 100, 2), **figures}


def _print_curves(grid: list[float], curves: dict[str, "Curve"]) -> None:
    print("Offered RBs carried on time, against the site's CPU:\n")
    points = {name: [curve.summaries[cpu] for cpu in grid] for name, curve in curves.items()}
    bars = [[f"{each.on_time:6.1%} {'#' * round(each.on_time * _BAR)}" for each in curve] for curve in points.values()]
    print_table(("CPU", *points), zip((f"{cpu:.10g}" for cpu in grid), *bars, strict=True), ">" + "<" * len(points))
    for name, curve in points.items():
        for (less, before), (more, after) in pairwise(zip(grid, curve, strict=True)):
            if after.on_time < before.on_time and before.suspended:
                print(f"{name} carries less on {more} than on {less}: more eNBs run, and each takes its idle CPU.")


def _print_needs(needs: dict[str, float | None], results: dict[str, "Summary"], carry: float) -> None:
    print(f"\nThe least CPU that carries {100 * carry:g}% on time, where 100 is one core:\n")
    rows = []
    for name, cpu in needs.items():
        amounts = (f"{cpu:.0f}", f"{cpu / 100:.1f}") if cpu else ("none is enough", "")
        rows.append((name, *amounts, f"{results[name].carried:.1%}", f"{results[name].on_time:.1%}"))
    print_table(("policy", "CPU", "cores", "carried", "on time"), rows, "<>>>>")
    print()
    for rival, words in _RIVALS.items():
        if (ours := needs["ddrf-fill"]) and (theirs := needs.get(rival)):
            word = "less" if ours <= theirs else "more"
            saved = abs(theirs - ours)
            print(f"ddrf-fill needs {saved / theirs:.0%} {word} CPU than {words}: {saved / 100:.1f} cores.")
    print_suspensions({name: result.suspended for name, result in results.items() if needs[name]})
    if None in needs.values():
        print("\nWhere no CPU is enough, the RBs or the UE slots are too few, and the figure is for ample CPU.")
