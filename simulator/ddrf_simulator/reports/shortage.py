"""The picture of one resource over time: what was wanted, against what the site has."""

import numpy as np
from matplotlib.figure import Figure

from ddrf_policies.internal import Floats
from ddrf_simulator.reports.style import WIDTH, grid, legend_below, time_axis

NAMES = {"rb": "RBs", "cpu": "CPU", "ue": "UE slots"}

_UNITS = {"rb": "resource blocks", "cpu": "CPU, in percent of one core", "ue": "UE slots"}


def shortage(seconds: Floats, resource: str, demand: Floats, capacity: Floats, use: Floats | None = None) -> Figure:
    """The times are those of `time_axis`. NaN is a value that is not known, or a capacity that has no limit."""
    figure, ((ax,),) = grid(1, 1, height=3.4, width=WIDTH)
    times = time_axis(ax, seconds)
    keys = [*ax.plot(times, demand, color="#C2561C", linewidth=1.3, label="demand")]
    if use is not None and np.isfinite(use).any():
        keys += ax.plot(times, use, color="#332288", linewidth=1.3, label="use")
    if np.isfinite(capacity).any():
        keys += ax.plot(times, capacity, color="black", linestyle=":", label="capacity")
        short = (demand > capacity).tolist()
        area = ax.fill_between(times, capacity, demand, where=short, interpolate=True, color="#F3C9B0", label="short")
        legend_below(figure, [*keys, area] if any(short) else keys)
    else:
        legend_below(figure, keys)
    ax.set(ylabel=_UNITS[resource], ylim=(0, None))
    ax.margins(x=0)
    return figure
