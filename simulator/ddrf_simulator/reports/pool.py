"""The report of `ddrf place`: how many servers to buy, what goes on each, and what it costs to lose one."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ddrf_policies.internal import Floats
from ddrf_simulator.pool import PlannedServer, Pool, PoolPlan, ServerLoss
from ddrf_simulator.reports.figures import colour, grid, legend_below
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

_CORE = 100
_DAY = 86_400
_HOUR = 3600
_MOST_DRAWN = 12
_MOST_POINTS = 96
_PANELS_A_ROW = 4
_RANGE = "#C9C5E4"


def write_pool(
    folder: Path,
    pool: Pool,
    plan: PoolPlan,
    *,
    lead: str,
    answer: Sequence[str],
    after_loss: Mapping[str, Mapping[str, float]],
    ids: Mapping[str, str],
    assumptions: Sequence[str],
) -> None:
    """Write the page, with its tables and pictures.

    `after_loss` has the part that each remaining server carries on time, by policy. `ids` are the cells' names in the
    settings.
    """
    ways = [
        ("dedicated cores", "Each cell has the CPU for all its PRBs at the highest MCS.", plan.dedicated),
        ("by own peaks", "Each cell has the CPU for its own busiest moment.", plan.by_own_peaks),
        ("this plan", "Cells that peak at different times share a server.", len(plan.servers)),
        ("one pool", "The bound: all cells share all the cores, as if in one machine.", plan.at_least),
    ]
    sections = [
        Section("The answer", " ".join(answer), [ReportTable("ways", ("planning", "meaning", "servers"), ways, 2)]),
        _each_server(pool, plan.servers),
        *([_lost_server(pool, plan.loss, after_loss)] if plan.loss else []),
        assumptions_section(assumptions),
        _each_cell(plan, ids),
        terms("cell", "RB", "on time", "cap", "rApp"),
    ]
    write_report(folder, "A plan for the pool", lead, sections)


def _each_server(pool: Pool, servers: Sequence[PlannedServer]) -> Section:
    rows = [
        (each.name, ", ".join(each.cells), _cores(each.cpu.mean()), _cores(each.cpu.max()), as_percent(each.on_time))
        for each in servers
    ]
    return Section(
        "Each server",
        f"What its cells cost with no caps. Above {pool.server.cpu / _CORE:.3g} cores, all of them are late.",
        [
            _picture("each_server", pool, servers),
            ReportTable("servers", ("server", "cells", "mean cores", "peak cores", "on time %"), rows, 2),
        ],
    )


def _lost_server(pool: Pool, loss: ServerLoss, on_time: Mapping[str, Mapping[str, float]]) -> Section:
    rows = [
        (
            each.name,
            ", ".join(cell for cell in each.cells if cell in loss.lost.cells),
            _cores(each.cpu.max()),
            as_percent(on_time["unlimited"][each.name]),
            as_percent(on_time["ddrf-fill"][each.name]),
        )
        for each in loss.others
    ]
    header = ("server", "takes over", "peak cores", "on time with no caps %", "on time with the rApp %")
    return Section(
        "If a server is lost",
        f"The costliest loss that was found is that of {loss.lost.name}. Its cells restart on the other servers, and "
        "no other cell moves. The figures are for a loss that lasts for the whole trace. With no caps, an overload "
        "makes every cell of a server late. The rApp caps the busiest cells instead. It does not move cells, so your "
        "orchestrator must.",
        [_picture("after_the_loss", pool, loss.others), ReportTable("one_server_lost", header, rows, 2)],
    )


def _each_cell(plan: PoolPlan, ids: Mapping[str, str]) -> Section:
    rows = sorted((cell, server.name, ids[cell]) for server in plan.servers for cell in server.cells)
    return Section(
        "Each cell",
        "ddrf.toml, beside this page, has a site for each server. Each DU must report to its server's site, under "
        "the id that is given here. The rApp only observes until you tell it to go live.",
        [ReportTable("cells", ("cell", "server", "id in the settings"), rows, 3)],
    )


def _cores(cpu: float) -> str:
    return f"{cpu / _CORE:.2f}"


def _picture(name: str, pool: Pool, servers: Sequence[PlannedServer]) -> Picture:
    fullest = sorted(servers, key=lambda each: -each.cpu.max())[:_MOST_DRAWN]
    which = "Each server" if len(servers) <= _MOST_DRAWN else f"The {_MOST_DRAWN} fullest servers"
    figure = _over_the_day(pool, sorted(fullest, key=lambda each: each.name))
    return Picture(name, f"{which}, with no caps. Hours are as in the file, or in UTC if it has a time zone.", figure)


def _over_the_day(pool: Pool, servers: Sequence[PlannedServer]) -> Figure:
    """A panel for each server, with its mean CPU and the range of that at each time of day."""
    columns = math.ceil(len(servers) / math.ceil(len(servers) / _PANELS_A_ROW))
    rows = math.ceil(len(servers) / columns)
    figure, axes = grid(rows, columns, height=1.1 + 2.1 * rows)
    panels = [ax for row in axes for ax in row]
    places, is_daily = _places(pool.trace)
    order = np.argsort(places, kind="stable")
    shown, starts, counts = np.unique(places[order], return_index=True, return_counts=True)
    usable = pool.server.cpu / _CORE
    top = 1.08 * max(usable, *(each.cpu.max() / _CORE for each in servers))
    for ax, server in zip(panels, servers, strict=False):
        cores = server.cpu[order] / _CORE
        low, high = np.minimum.reduceat(cores, starts), np.maximum.reduceat(cores, starts)
        mean = np.add.reduceat(cores, starts) / counts
        ax.fill_between(shown, low, high, color=_RANGE, linewidth=0)
        ax.plot(shown, mean, color=colour("ddrf-fill"), marker="o" if len(shown) == 1 else "")
        ax.axhline(usable, color=colour("unlimited"), linestyle="--")
        ax.set(title=server.name, ylim=(0, top), xlabel="hour of the day" if is_daily else "step")
        if is_daily:
            ax.set(xlim=(0, 24), xticks=range(0, 25, 6))
    for ax in panels[len(servers) :]:
        ax.set_visible(False)
    for row in axes:
        row[0].set_ylabel("cores")
    keys = [
        Line2D([], [], color=colour("ddrf-fill"), label="mean"),
        Patch(color=_RANGE, label="lowest to highest"),
        Line2D([], [], color=colour("unlimited"), linestyle="--", label="usable cores"),
    ]
    legend_below(figure, keys)
    return figure


def _places(trace: Trace) -> tuple[Floats, bool]:
    """Where each step is drawn, and whether that is an hour of the day. A trace of under half a day has its steps."""
    step = trace.step_seconds
    if step and trace.seconds is not None and step <= 6 * _HOUR and np.ptp(trace.seconds) >= _DAY / 2:
        width = max(step, _DAY / _MOST_POINTS)
        return (trace.seconds % _DAY // width + 0.5) * width / _HOUR, True
    width = math.ceil(len(trace.times) / _MOST_POINTS)
    return np.arange(float(len(trace.times))) // width * width, False
