"""One look for every figure, and the figures that several commands draw."""

from collections.abc import Mapping, Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ddrf_policies.internal import Floats, writing_to
from ddrf_profiling.tables import FIRST_EPOCH_SECOND

IDLE = "#E6E6E6"

_WIDTH = 10.5
_UNITS = {"rb": "resource blocks", "cpu": "CPU, in percent of one core", "ue": "UE slots"}

# Paul Tol's muted set, which is safe for colour-blind readers. Neighbours in hue differ in dashes too.
_POLICIES = {
    "ddrf-fill": ("#332288", "-"),
    "ddrf": ("#117733", "-"),
    "pf-fill": ("#88CCEE", "--"),
    "d-util": ("#999933", "-."),
    "drf": ("#882255", ":"),
    "drf-fill": ("#AA4499", "--"),
    "pf": ("#44AA99", "-."),
    "mood": ("#DDCC77", "--"),
    "mmf": ("#CC6677", "-"),
    "utilitarian": ("#664400", ":"),
    "planned": ("#EE7733", "--"),
    "static": ("#888888", ":"),
    "unlimited": ("#CC3311", "-."),
}
_OTHER = ("#222222", "--")


def plot_shortage(
    seconds: Floats, resource: str, demand: Floats, capacity: Floats, use: Floats | None = None, zone: str = "UTC"
) -> Figure:
    """One resource over time: what was wanted, against what the site has.

    `seconds` and `zone` are as for `time_axis`. NaN is a value that is not known, or a capacity that has no limit.
    """
    figure, ((ax,),) = grid(1, 1, height=3.4)
    times = time_axis(ax, seconds, zone=zone)
    keys: list[Artist] = [*ax.plot(times, demand, color="#C2561C", linewidth=1.3, label="demand")]
    if use is not None and np.isfinite(use).any():
        keys += ax.plot(times, use, color="#332288", linewidth=1.3, label="use")
    if np.isfinite(capacity).any():
        keys += ax.plot(times, capacity, color="black", linestyle=":", label="capacity")
        short = (demand > capacity).tolist()
        area = ax.fill_between(times, capacity, demand, where=short, interpolate=True, color="#F3C9B0", label="short")
        if any(short):
            keys.append(area)
    legend_below(figure, keys)
    ax.set(ylabel=_UNITS[resource], ylim=(0, None))
    ax.margins(x=0)
    return figure


def plot_sizes(
    curves: Mapping[str, Mapping[float, float]],
    needs: Mapping[str, float | None],
    target: float,
    span: tuple[float, float],
    path: Path,
    present: float | None = None,
) -> None:
    """Draw what each policy carries against the CPU, with the least that it needs, and what the site has."""
    figure, (ax,) = panels(1, height=4.5)
    keys = []
    for policy, carried in curves.items():
        need = needs[policy]
        label = f"{policy} needs {need:.0f}" if need else f"{policy} never gets there"
        style: dict[str, Any] = line(policy) | {"label": label}
        keys += ax.plot(sorted(carried), [carried[cpu] for cpu in sorted(carried)], **style)
        if need:
            ax.plot(need, carried[need], "o", color=colour(policy), zorder=4)
    ax.axhline(target, color="black", linewidth=0.8)
    if present:
        keys.append(ax.axvline(present, color="black", linestyle=":", label=f"the site has {present:.0f}"))
    margin = 0.02 * (span[1] - span[0])  # or a line at either end would hide in the frame
    shown = [part for carried in curves.values() for cpu, part in carried.items() if span[0] <= cpu <= span[1]]
    ax.set(xlim=(span[0] - margin, span[1] + margin), ylim=(max(min([*shown, target]) - 0.03, 0), 1.005))
    ax.set(xlabel="the site's CPU, in percent of one core", ylabel="offered RBs carried on time")
    percent(ax.yaxis)
    legend_below(figure, keys, columns=3)
    with writing_to(path):
        figure.savefig(path, format="png", dpi=130, metadata={"Software": None})


def bar_panels(measures: Mapping[str, Mapping[str, tuple[float, float]]]) -> Figure:
    """A panel for each measure, and in it a bar for each policy's (fraction, margin of error)."""
    policies = list(next(iter(measures.values())))
    figure, axes = panels(len(measures), height=0.9 + 0.3 * len(policies))
    for ax, (label, bars) in zip(axes, measures.items(), strict=True):
        means, margins = zip(*bars.values(), strict=True)
        whiskers = margins if any(margins) else None
        drawn = ax.barh(policies, means, xerr=whiskers, color=[colour(policy) for policy in policies], ecolor="#333333")
        ax.bar_label(drawn, [f"{round(100 * mean, 1) + 0:.1f}%" for mean in means], padding=4, fontsize=9)
        ax.set_xlabel(label)
        ax.margins(x=0.3 if min(means) < 0 else 0.22, y=0.02)
        ax.grid(visible=False, axis="y")
        ax.set_xticks([tick for tick in ax.get_xticks() if ax.get_xlim()[0] <= tick <= min(ax.get_xlim()[1], 1.001)])
        percent(ax.xaxis)
    axes[0].invert_yaxis()
    return figure


def colour(policy: str) -> str:
    """The colour that a policy has in every figure."""
    return _POLICIES.get(policy, _OTHER)[0]


def line(policy: str) -> dict[str, Any]:
    """The arguments of `Axes.plot` for a policy's curve. DDRF's curves are thicker, and lie on top."""
    shade, dashes = _POLICIES.get(policy, _OTHER)
    width, layer = (2.4, 3) if policy.startswith("ddrf") else (1.6, 2)
    return {"color": shade, "linestyle": dashes, "linewidth": width, "zorder": layer, "label": policy}


def grid(rows: int, columns: int, height: float, width: float = _WIDTH) -> tuple[Figure, list[list[Axes]]]:
    """A figure and its rows of axes, each row with one y axis. Sizes are in inches."""
    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots(rows, columns, sharey="row", squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#EEEEEE")
        ax.set_axisbelow(True)
    return figure, axes.tolist()


def panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    """A figure with one row of axes. A single panel is narrower than the page."""
    figure, (axes,) = grid(1, count, height, _WIDTH if count > 1 else 7.5)
    return figure, axes


def percent(*axes: Axis) -> None:
    """Label axes that hold fractions in percent."""
    for axis in axes:
        axis.set_major_formatter(PercentFormatter(1, decimals=0))


def time_axis(ax: Axes, seconds: Floats, ticks: int = 8, zone: str = "UTC") -> Floats:
    """Label an axis with dates, or with steps if these are no seconds since the epoch. Returns the places on it."""
    if seconds[0] < FIRST_EPOCH_SECOND:
        ax.set_xlabel("step")
        return seconds
    locator = AutoDateLocator(tz=UTC, minticks=2, maxticks=ticks)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=UTC))  # type: ignore[no-untyped-call]
    ax.set_xlabel(zone)
    return seconds / 86_400


def legend_below(figure: Figure, keys: Sequence[Artist], columns: int | None = None) -> None:
    """Put the key under a figure, by default on one line if it is short."""
    columns = columns or (len(keys) if len(keys) < 7 else 5)
    figure.legend(handles=keys, loc="outside lower center", ncols=columns, frameon=False)
