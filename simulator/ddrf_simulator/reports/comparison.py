"""The report of `ddrf compare`: several policies on one trace, or on one site, which is a trace of one step."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ddrf_policies import Resources
from ddrf_policies.internal import RESOURCE_NAMES, Floats, is_limited
from ddrf_profiling import CpuModel
from ddrf_profiling.tables import FIRST_EPOCH_SECOND, write_csv
from ddrf_simulator.outcome import Outcome, Summary
from ddrf_simulator.reports.figures import bar_panels, colour, grid, legend_below, plot_shortage, time_axis
from ddrf_simulator.reports.page import (
    Picture,
    ReportTable,
    Section,
    as_percent,
    assumptions_section,
    terms,
    write_report,
)
from ddrf_simulator.traces import Trace

_DEMAND = "#D9D9D9"
_ZONE = "the file's time"
_MOST_POINTS = 120
_MOST_ENBS = 30
# Columns of the summary that on some sites only repeat another.
_ALIKE = {"on time %": "RBs carried %", "worst busy eNB %": "worst eNB %", "steps starved %": "steps overloaded %"}


def write_comparison(
    outcomes: Mapping[str, Outcome],
    folder: Path,
    lead: str,
    capacity: Resources,
    model: CpuModel,
    assumptions: Sequence[str],
) -> None:
    """Write the page, with its tables and pictures. `model` prices the trace's demand."""
    write_csv(
        folder / "steps.csv", ("policy", "time", "enb", "offered_rb", "carried_rb", "rb", "cpu", "ue"), _steps(outcomes)
    )
    summaries = {name: outcome.summary() for name, outcome in outcomes.items()}
    first = next(iter(outcomes.values()))
    bars = {
        "offered RBs carried by the site": {name: (s.carried, 0.0) for name, s in summaries.items()},
        "carried on time": {name: (s.on_time, 0.0) for name, s in summaries.items()},
        "by its worst eNB": {name: (s.worst_enb, 0.0) for name, s in summaries.items()},
    }
    if all(summary.on_time == summary.carried for summary in summaries.values()):
        del bars["carried on time"]
    totals = [_summary_row(name, summary) for name, summary in summaries.items()]
    repeats = [name for name, like in _ALIKE.items() if all(row[name] == row[like] for row in totals)]
    shares = np.array([outcome.by_enb() for outcome in outcomes.values()]).T
    by_enb = [
        (name, f"{offered:.1f}", *map(as_percent, row))
        for name, offered, row in zip(first.trace.enbs, first.offered.mean(axis=0), shares, strict=True)
    ]
    if len(first.offered) > 1:
        shortages = [_what_was_short(first.trace, capacity, model)]
        detail = Picture("over_time", "The whole site, and its three busiest eNBs.", _over_time(outcomes))
    else:
        shortages = []
        detail = Picture("by_enb", f"The busiest eNBs, {_MOST_ENBS} at most.", _at_once(outcomes))
    sections = [
        Section("Conclusion", _conclusion(summaries), []),
        *shortages,
        Section(
            "Traffic carried",
            "Every policy is offered the same load. An eNB with k of its n UEs carries at most k/n of its RBs, and "
            "only what its CPU covers. What it carries while it is starved of CPU is not on time. A busy eNB is "
            "offered an RB a step or more.",
            [
                Picture("carried", "Traffic carried under each policy.", bar_panels(bars)),
                ReportTable("summary", list(totals[0]), [list(row.values()) for row in totals], 2, repeats),
            ],
        ),
        Section(
            "Demand, budget and traffic", "In resource blocks. steps.csv has every value, with CPU and UEs.", [detail]
        ),
        Section(
            "Each eNB",
            "The percentage of its offered RBs that it carried.",
            [ReportTable("enbs", ("eNB", "mean RBs offered", *outcomes), by_enb)],
        ),
        *([assumptions_section(assumptions)] if assumptions else []),
        terms("eNB", "RB", "CPU", "carried", "on time", "worst eNB", *outcomes),
    ]
    write_report(folder, "Policies compared", lead, sections)


def _summary_row(policy: str, summary: Summary) -> dict[str, object]:
    """A policy's row of the summary table, by column."""
    return {
        "policy": policy,
        "its worst eNB": summary.worst_enb_id or "",
        "RBs carried %": as_percent(summary.carried),
        "bits carried %": as_percent(summary.carried_bits),
        "worst eNB %": as_percent(summary.worst_enb),
        "worst busy eNB %": as_percent(summary.worst_busy_enb),
        "RBs moved a step": f"{summary.rb_changed_per_step:.1f}",
        "steps starved %": as_percent(summary.starved),
        "fallbacks": summary.fallbacks,
        "on time %": as_percent(summary.on_time),
        "steps overloaded %": as_percent(summary.overloaded),
    }


def _conclusion(summaries: Mapping[str, Summary]) -> str:
    """The first policy against the best of the others, and against doing nothing."""
    first, *others = summaries
    ours = summaries[first].on_time
    text = f"{first} carries {ours:.1%} of the offered RBs on time."
    rivals = [name for name in others if name != "foresight"]
    best = max(rivals, key=lambda name: summaries[name].on_time, default=None)
    for name in (name for name in rivals if name in (best, "planned", "unlimited")):
        gap = round(100 * (summaries[name].on_time - ours), 1)
        difference = f"{abs(gap)} points {'more' if gap > 0 else 'less'}" if gap else "the same"
        text += f" {name} carries {summaries[name].on_time:.1%}, which is {difference}."
    worst = summaries[first].worst_enb_id
    if worst:
        text += f" Under {first}, {worst} fares worst, and carries {summaries[first].worst_enb:.1%}."
    for name, summary in summaries.items():
        if summary.suspended:
            text += f" {name} suspended {len(summary.suspended)} eNB(s), {summary.suspended[0]} among them."
    return text


def _what_was_short(trace: Trace, capacity: Resources, model: CpuModel) -> Section:
    """The section on how often the demand for each resource exceeds the capacity, with a picture of the worst."""
    rb, ue, mcs = np.nan_to_num((trace.rb, np.ceil(trace.ue), trace.mcs))
    levels = range(32)
    idle, per_rb, per_ue = (np.interp(mcs, levels, row) for row in np.array([model.cost(each) for each in levels]).T)
    loads = {"rb": rb, "cpu": idle + per_rb * rb + per_ue * ue, "ue": ue}
    demand = {name: load.sum(axis=1) for name, load in loads.items() if is_limited(getattr(capacity, name))}
    times_short = {name: float(np.mean(each > getattr(capacity, name))) for name, each in demand.items()}
    resource = max(
        demand, key=lambda name: (times_short[name], demand[name].max() / max(getattr(capacity, name), 1e-9))
    )
    shortages = [f"of {RESOURCE_NAMES[name]} in {part:.0%} of the steps" for name, part in times_short.items() if part]
    text = f"The site is short {', and '.join(shortages)}." if shortages else "The site is never short as a whole."
    limit = np.full(len(rb), getattr(capacity, resource))
    figure = plot_shortage(_times(trace), resource, demand[resource], limit, zone=_ZONE)
    return Section(
        "What is short",
        text,
        [Picture("shortage", f"The demand for {RESOURCE_NAMES[resource]}, before any policy.", figure)],
    )


def _times(trace: Trace) -> Floats:
    """Each step's seconds since the epoch, or its number if the trace has no dates."""
    if trace.step_seconds and trace.seconds is not None and trace.seconds[0] > FIRST_EPOCH_SECOND:
        return trace.seconds
    return np.arange(float(len(trace.times)))


def _steps(outcomes: Mapping[str, Outcome]) -> Iterator[tuple[object, ...]]:
    for policy, outcome in outcomes.items():
        values = np.dstack((outcome.trace.rb, outcome.carried, outcome.budgets))
        for time, step in zip(outcome.trace.times, values, strict=True):
            yield from ((policy, time, name, *row) for name, row in zip(outcome.trace.enbs, step.tolist(), strict=True))


def _over_time(outcomes: Mapping[str, Outcome]) -> Figure:
    """A column of panels for each policy, and a row for the site and for each of its three busiest eNBs."""
    first = next(iter(outcomes.values()))
    busiest = np.argsort(-first.offered.sum(axis=0), kind="stable")[:3].tolist()
    rows = [("site", list(range(len(first.trace.enbs)))), *((first.trace.enbs[index], [index]) for index in busiest)]
    figure, axes = grid(len(rows), len(outcomes), height=1 + 1.6 * len(rows))
    width = math.ceil(len(first.offered) / _MOST_POINTS)
    starts = np.arange(0, len(first.offered), width)
    for row, (label, enbs) in zip(axes, rows, strict=True):
        row[0].set_ylabel(f"{label[:18]}\nRBs", parse_math=False)
        for ax, (policy, outcome) in zip(row, outcomes.items(), strict=True):
            offered, budget, carried = (
                np.add.reduceat(values[:, enbs].sum(axis=1), starts) / np.diff(starts, append=len(values))
                for values in (outcome.offered, outcome.budgets[:, :, 0], outcome.carried)
            )
            times = time_axis(ax, _times(first.trace)[starts], ticks=4, zone=_ZONE)
            ax.fill_between(times, offered, color=_DEMAND, linewidth=0)
            ax.fill_between(times, carried, color=colour(policy), linewidth=0, alpha=0.8)
            ax.plot(times, budget, color="black", linewidth=0.9)
            ax.margins(x=0)
            ax.set_title(policy if row is axes[0] else "")
            if row is not axes[-1]:
                ax.set_xlabel("")
                ax.tick_params(labelbottom=False)
            elif ax.get_xlabel() == _ZONE:
                ax.set_xlabel("")  # in a narrow panel it would run into the month
    _legend(figure, f"; means of {width} steps" if width > 1 else "")
    return figure


def _at_once(outcomes: Mapping[str, Outcome]) -> Figure:
    """A panel for each policy, with a bar for each of the busiest eNBs of a single step."""
    first = next(iter(outcomes.values()))
    shown = np.argsort(-first.offered[0], kind="stable")[:_MOST_ENBS]
    figure, (axes,) = grid(1, len(outcomes), height=1.5 + 0.28 * len(shown))
    places = range(len(shown))
    for ax, (policy, outcome) in zip(axes, outcomes.items(), strict=True):
        ax.barh(places, outcome.offered[0, shown], color=_DEMAND)
        ax.barh(places, outcome.carried[0, shown], color=colour(policy))
        ax.plot(outcome.budgets[0, shown, 0], places, "k|", markersize=14)
        ax.set(title=policy, xlabel="RBs")
    axes[0].set_yticks(places, [first.trace.enbs[index][:24] for index in shown], parse_math=False)
    axes[0].invert_yaxis()
    _legend(figure, "")
    return figure


def _legend(figure: Figure, note: str) -> None:
    keys = [Patch(color=_DEMAND, label="demand"), Line2D([], [], color="black", label="budget")]
    legend_below(figure, [*keys, Patch(color="#555555", label=f"carried (in the policy's colour){note}")])
