"""A picture of how a model fits its samples."""

from pathlib import Path

import numpy as np

from ddrf_policies import InputError
from ddrf_profiling.model import CpuModel
from ddrf_profiling.samples import Samples

_MOST_POINTS = 6000
_POINTS, _MARGIN = "#332288", "#CC6677"


def plot_fit(model: CpuModel, samples: Samples, path: Path) -> None:
    """Measured against expected CPU, the residuals' distribution, and the residuals against each column."""
    from matplotlib.figure import Figure

    expected = model.expected(samples.loads)
    residuals = samples.cpu - expected
    shown = np.random.default_rng(0).permutation(len(expected))[:_MOST_POINTS]
    dots = {"s": 5, "alpha": 0.25 if len(shown) > 500 else 0.8, "color": _POINTS, "linewidths": 0}
    figure = Figure((10.5, 7.5), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    fit, spread = top.subplots(1, 2, squeeze=False)[0]

    ends = np.array([expected.min(), expected.max()])
    fit.scatter(expected[shown], samples.cpu[shown], **dots)
    fit.plot(ends, ends, color="black", linewidth=1, label="expected")
    fit.plot(ends, ends + model.margin, color=_MARGIN, label="budget")
    fit.set(title=f"The {model.form} model", xlabel="expected CPU, % of a core", ylabel="measured CPU, % of a core")
    fit.legend(frameon=False)

    spread.hist(residuals, bins=80, color=_POINTS, log=True)
    spread.axvline(model.margin, color=_MARGIN, label=f"margin, {model.margin:.1f}")
    spread.set(title="Residuals", xlabel="measured minus expected CPU, points", ylabel="samples")
    spread.legend(frameon=False)

    axes = bottom.subplots(1, len(samples.loads), sharey=True, squeeze=False)[0]
    axes[0].set_ylabel("measured minus expected CPU, points")
    for ax, (name, values) in zip(axes, samples.loads.items(), strict=True):
        ax.scatter(values[shown], residuals[shown], **dots)
        ax.axhline(0, color="black", linewidth=1)
        ax.axhline(model.margin, color=_MARGIN)
        ax.set_xlabel(name)
    try:
        figure.savefig(path, dpi=120)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {getattr(error, 'strerror', error)}") from error
