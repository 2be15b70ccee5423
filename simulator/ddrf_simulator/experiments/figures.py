"""The paper's four figures for a set of scenarios, and ours on traffic."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ddrf_simulator.experiments.results import Results, over_seeds
from ddrf_simulator.reports.style import IDLE, bar_panels, colour, legend_below, line, panels, percent


def partition(results: Results, scenarios: Sequence[str]) -> Figure:
    policies = results.policies(scenarios[0])
    figure, axes = panels(len(scenarios), height=1.3 + 0.33 * len(policies))
    for ax, scenario in zip(axes, scenarios, strict=True):
        used, waste, idle = (
            np.array([results.mean(scenario, p, m).mean for p in policies]) for m in ("used", "waste", "idle")
        )
        ax.barh(policies, used, color=[colour(policy) for policy in policies])
        ax.barh(policies, waste, left=used, color="white", edgecolor="#444444", hatch="////", linewidth=0)
        ax.barh(policies, idle, left=used + waste, color=IDLE)
        for row, parts in enumerate(zip(used, waste, strict=True)):
            ax.text(1.02, row, "{:.0%} / {:.0%}".format(*parts), va="center", fontsize=8)
        ax.set(title=_title(scenario), xlim=(0, 1), xlabel="part of the capacity (figures: used / wasted)")
        ax.grid(visible=False)
        percent(ax.xaxis)
    axes[0].invert_yaxis()
    keys = [
        Patch(color="#555555", label="used (in the policy's colour)"),
        Patch(facecolor="white", edgecolor="#444444", hatch="////", label="wasted"),
        Patch(color=IDLE, label="idle"),
    ]
    legend_below(figure, keys)
    return figure


def satisfaction(results: Results, scenarios: Sequence[str], minimum: bool) -> Figure:
    figure, axes = panels(len(scenarios), height=3.9)
    for ax, scenario in zip(axes, scenarios, strict=True):
        for policy in results.policies(scenario):
            shares = results.effective(scenario, policy)
            values = np.sort(shares.min(axis=1) if minimum else shares.ravel())
            grid = np.linspace(-0.004, 1.004, 505)
            ax.plot(grid, values.searchsorted(grid, side="right") / len(values), **line(policy))
        ax.set(title=_title(scenario), xlabel=("a tenant's least " if minimum else "") + "effective satisfaction")
        percent(ax.xaxis, ax.yaxis)
    axes[0].set_ylabel(f"{'tenants' if minimum else 'tenant-resource pairs'} at or below")
    legend_below(figure, axes[0].get_lines())
    return figure


def fairness(results: Results, scenarios: Sequence[str]) -> Figure:
    policies = results.policies(scenarios[0])
    figure, axes = panels(len(scenarios), height=1.1 + 0.33 * len(policies))
    for ax, scenario in zip(axes, scenarios, strict=True):
        boxes = ax.boxplot(
            [results.jain(scenario, policy) for policy in policies],
            orientation="horizontal",
            widths=0.6,
            patch_artist=True,
            medianprops={"color": "black", "linewidth": 1.5},
            flierprops={"markersize": 3},
        )
        for box, policy in zip(boxes["boxes"], policies, strict=True):
            box.set(facecolor=colour(policy), edgecolor=colour(policy))
        ax.set(title=_title(scenario), xlabel="Jain's index of the amounts (1 is equal)", xlim=(0.2, 1.01))
        ax.set_yticks(range(1, len(policies) + 1), policies)
    axes[0].invert_yaxis()
    return figure


def traffic(results: Results, measures: dict[str, str]) -> Figure:
    """`measures` maps columns of the traffic table to axis labels."""
    order = sorted(results.traffic, key=lambda policy: -over_seeds(results.traffic[policy], "carried").mean)
    return bar_panels({label: {p: over_seeds(results.traffic[p], m) for p in order} for m, label in measures.items()})


def _title(scenario: str) -> str:
    return "vRAN" if scenario == "vran" else f"EC2, {scenario}"
