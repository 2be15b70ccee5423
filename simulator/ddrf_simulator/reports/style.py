"""One look for every figure. Colours are Paul Tol's muted set, which is safe for colour-blind readers."""

from collections.abc import Mapping, Sequence
from datetime import UTC
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ddrf_policies.internal import Floats

_FIRST_EPOCH_SECOND = 1e8
IDLE = "#E6E6E6"
WIDTH = 10.5

# Neighbours in hue differ in dashes too.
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


def colour(policy: str) -> str:
    return _POLICIES.get(policy, _OTHER)[0]


def line(policy: str) -> dict[str, Any]:
    shade, dashes = _POLICIES.get(policy, _OTHER)
    ours = policy.startswith("ddrf")
    return {"color": shade, "linestyle": dashes, "linewidth": 2.4 if ours else 1.6, "zorder": 2 + ours, "label": policy}


def grid(rows: int, columns: int, height: float, width: float = WIDTH) -> tuple[Figure, list[list[Axes]]]:
    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots(rows, columns, sharey="row", squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#EEEEEE")
        ax.set_axisbelow(True)
    return figure, axes.tolist()


def panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    figure, (axes,) = grid(1, count, height, WIDTH if count > 1 else 7.5)
    return figure, axes


def percent(*axes: Axis) -> None:
    for axis in axes:
        axis.set_major_formatter(PercentFormatter(1, decimals=0))


def time_axis(ax: Axes, seconds: Floats, ticks: int = 8, zone: str = "UTC") -> Floats:
    """Label an axis with dates, or with steps if these are no seconds since the epoch. Returns the places on it."""
    if seconds[0] < _FIRST_EPOCH_SECOND:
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
