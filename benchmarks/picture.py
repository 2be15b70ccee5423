"""`python -m benchmarks.picture` draws the README's picture, from one of the runs that `make control` prints."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks import shared
from ddrf_policies.internal import capacity_of
from ddrf_rapp.simulation.closed_loop import run_policy

TRACE, LAW, CPU = "nokia18_hourly", "srsRAN", 1715
HOURS = slice(96, 168)
PARTS = {"carried on time": "#332288", "carried late": "#CC3311", "not carried": "#C9CCD6"}


def draw(ax, outcome, title):
    late = np.where(outcome.starved, outcome.carried, 0).sum(axis=1)
    carried, offered = outcome.carried.sum(axis=1), outcome.offered.sum(axis=1)
    parts = [part[HOURS] for part in (carried - late, late, offered - carried)]
    ax.stackplot(range(len(parts[0])), parts, labels=PARTS, colors=PARTS.values(), step="post", linewidth=0)
    ax.set_title(f"{title}: {outcome.summary().on_time:.0%} on time", loc="left", fontsize=13)
    ax.set(xlabel="hours", xticks=range(0, 72, 12))
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(x=0)


if __name__ == "__main__":
    figure = Figure((10, 3.3), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    server = shared.experiment(TRACE, LAW, LAW)
    for ax, (title, policy) in zip(
        axes, {"Without the rApp": "unlimited", "With it": "ddrf-fill"}.items(), strict=True
    ):
        draw(ax, run_policy(server, capacity_of(cpu=CPU), policy), title)
    axes[0].set_ylabel("resource blocks, all 18 cells")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig("docs/images/server.png", dpi=130)
