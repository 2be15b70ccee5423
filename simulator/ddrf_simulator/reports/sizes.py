"""The figure of `ddrf size`: traffic carried against CPU."""

from collections.abc import Mapping
from pathlib import Path

from ddrf_policies import InputError
from ddrf_simulator.reports.style import colour, legend_below, line, panels, percent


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
        style = line(policy)
        style["label"] = label
        keys += ax.plot(sorted(carried), [carried[cpu] for cpu in sorted(carried)], **style)
        if need:
            ax.plot(need, carried[need], "o", color=colour(policy), zorder=4)
    ax.axhline(target, color="black", linewidth=0.8)
    if present:
        keys.append(ax.axvline(present, color="black", linestyle=":", label=f"the site has {present:.0f}"))
    margin = 0.02 * (span[1] - span[0])  # or a line at either end would hide in the frame
    shown = [part for carried in curves.values() for cpu, part in carried.items() if span[0] <= cpu <= span[1]]
    ax.set(xlim=(span[0] - margin, span[1] + margin), ylim=(max(min(*shown, target) - 0.03, 0), 1.005))
    ax.set(xlabel="the site's CPU, in percent of one core", ylabel="offered RBs carried on time")
    percent(ax.yaxis)
    legend_below(figure, keys, columns=3)
    try:
        figure.savefig(path, format="png", dpi=130, metadata={"Software": None})
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
