"""How far to trust a model: doubtful samples, a load beyond the measured range, a worse refit, and a picture."""

import math
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Mask
from ddrf_profiling.model import CpuModel
from ddrf_profiling.samples import MOST_PRBS, Samples

_COLLINEAR = 0.95  # a correlation above which a fit cannot tell two columns' effects apart
_EXPLAINED = 0.2  # an R2 below which the CPU column is probably of something else
_POOR_R2, _POOR_ERROR = 0.5, 0.15  # the latter is a part of the mean CPU

_FAR_FACTOR = 2  # times the largest load that was measured
_FAR_MCS_STEPS = 5
_FAR_PART = 0.05  # of the samples; a rare peak is not worth a warning

_CLEARLY_WORSE, _LEAST_ERROR = 1.5, 0.5
_CLEARLY_NARROWER = 0.75

_MOST_POINTS = 6000
_POINT_COLOUR, _MARGIN_COLOUR = "#332288", "#CC6677"


def sample_warnings(samples: Samples, terms: int, coverage: float, r2: float, rmse: float) -> Iterator[str]:
    """What is doubtful about samples that were fitted with this many `terms`, said by column name."""
    yield from _column_warnings(samples)
    if r2 < _EXPLAINED and np.ptp(samples.cpu):
        yield f"load does not explain this CPU (R2 {r2:.2f}). The column may be a quota, or the CPU of a whole host"
    elif np.ptp(samples.cpu) and (r2 < _POOR_R2 or rmse > _POOR_ERROR * samples.cpu.mean()):
        yield (
            f"the fit is poor: load explains {r2:.0%} of how the CPU varies, and the error is {rmse:.1f} points. "
            "The samples may mix several hosts, releases or processes; fit each by itself"
        )
    for name, values in samples.loads.items():
        if name.startswith("rb") and values.max() > MOST_PRBS:
            yield f"{name} reaches {values.max():g}, and no cell has over {MOST_PRBS}. It may be a sum over a period"
    needed = max(10 * terms, math.ceil(round(1 / (1 - coverage), 6)))
    if len(samples.cpu) < needed:
        yield f"too few samples: {len(samples.cpu)}, where this form and a {coverage:.1%} margin need {needed}"
    typical = float(np.quantile(samples.cpu, 0.95))
    if typical <= 1:
        yield "cpu stays below 1, which looks like a fraction; it must be percent of one core"
    elif typical <= 16:
        yield f"cpu stays below {math.ceil(typical)}, which looks like cores; it must be percent of one core"


def ceiling_warning(cpu: Floats, censored: Mask) -> str:
    """What to say of the samples that were left out because they lie at a ceiling."""
    return (
        f"{censored.sum()} of {len(cpu)} samples lie at a ceiling of about {np.median(cpu[censored]):.0f} CPU, such as "
        "a quota, and were left out. The cost of the loads that reach it is extrapolated; lift it to measure them"
    )


def extrapolation(model: CpuModel, rb: Floats, ue: Floats, mcs: Floats) -> str | None:
    """A warning if these loads lie so far beyond the model's measurements that their CPU is only a guess."""
    busy = rb > 0  # an idle cell's MCS means nothing
    measured, reached = [], []
    for name, values in (("rb", rb), ("ue", ue), ("mcs", mcs[busy])):
        spans = [span for column, span in model.measured.items() if column.partition("_")[0] == name]
        known = values[~np.isnan(values)]
        if not spans or not len(known):
            continue
        low, high = min(span[0] for span in spans), max(span[1] for span in spans)
        if name == "mcs":
            beyond = np.abs(known - np.clip(known, low, high))
            is_far, farthest = beyond > _FAR_MCS_STEPS, known[beyond.argmax()]
        else:
            is_far, farthest = known > _FAR_FACTOR * high, known.max()
        if is_far.mean() >= _FAR_PART:
            span = f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"
            wording = {"rb": "{} RBs", "ue": "{} UEs", "mcs": "MCS {}"}[name]
            measured.append(wording.format(span))
            reached.append(wording.format(f"{farthest:.0f}"))
    if not measured:
        return None
    return (
        f"the CPU model was measured with {' and '.join(measured)}, and this load reaches {' and '.join(reached)}, "
        "so its CPU is a guess; fit your own model with `ddrf profile fit`"
    )


def steps_back(old: CpuModel, new: CpuModel, samples: Samples) -> Iterator[str]:
    """The ways in which the new model, which was fitted on `samples`, is clearly worse or narrower."""
    if old.fit and new.fit:
        # A larger error is still a step forward if the eNB has changed so much that the old model does worse.
        outdated = _error_on(old, samples) > _CLEARLY_WORSE * new.fit.rmse and new.fit.r2 >= 0.5
        if new.fit.rmse > _CLEARLY_WORSE * old.fit.rmse + _LEAST_ERROR and not outdated:
            yield f"its held-out error is {new.fit.rmse:.2f}, and the old one's was {old.fit.rmse:.2f}"
    for name, (low, high) in old.measured.items():
        # A model for one direction and a model for both name the same load differently.
        alike = [span for other, span in new.measured.items() if other.partition("_")[0] == name.partition("_")[0]]
        if not alike:
            yield f"it knows nothing of {name}, and the old one did"
            continue
        least, most = new.measured.get(name, alike[0])
        if high > low and min(most, high) - max(least, low) < _CLEARLY_NARROWER * (high - low):
            yield f"it has seen {name} from {least:g} to {most:g}, and the old one from {low:g} to {high:g}"


def plot_fit(model: CpuModel, samples: Samples, path: Path) -> None:
    """Draw measured against expected CPU, the residuals' distribution, and the residuals against each column."""
    from matplotlib.figure import Figure

    expected = model.expected(samples.loads)
    residuals = samples.cpu - expected
    shown = np.random.default_rng(0).permutation(len(expected))[:_MOST_POINTS]
    dots = {"s": 5, "alpha": 0.25 if len(shown) > 500 else 0.8, "color": _POINT_COLOUR, "linewidths": 0}
    figure = Figure((10.5, 7.5), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    fit, spread = top.subplots(1, 2, squeeze=False)[0]

    ends = np.array([expected.min(), expected.max()])
    fit.scatter(expected[shown], samples.cpu[shown], **dots)
    fit.plot(ends, ends, color="black", linewidth=1, label="expected")
    fit.plot(ends, ends + model.margin, color=_MARGIN_COLOUR, label="budget")
    fit.set(title=f"The {model.form} model", xlabel="expected CPU, % of a core", ylabel="measured CPU, % of a core")
    fit.legend(frameon=False)

    spread.hist(residuals, bins=80, color=_POINT_COLOUR, log=True)
    spread.axvline(model.margin, color=_MARGIN_COLOUR, label=f"margin, {model.margin:.1f}")
    spread.set(title="Residuals", xlabel="measured minus expected CPU, points", ylabel="samples")
    spread.legend(frameon=False)

    axes = bottom.subplots(1, len(samples.loads), sharey=True, squeeze=False)[0]
    axes[0].set_ylabel("measured minus expected CPU, points")
    for ax, (name, values) in zip(axes, samples.loads.items(), strict=True):
        ax.scatter(values[shown], residuals[shown], **dots)
        ax.axhline(0, color="black", linewidth=1)
        ax.axhline(model.margin, color=_MARGIN_COLOUR)
        ax.set_xlabel(name)
    try:
        figure.savefig(path, dpi=120)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {getattr(error, 'strerror', error)}") from error


def _column_warnings(samples: Samples) -> Iterator[str]:
    """Name the columns that are constant or collinear, whose effects a fit cannot find."""
    varied = {}
    for name, values in {**samples.loads, "cpu": samples.cpu}.items():
        if np.ptp(values) == 0:
            yield f"{name} is constant at {values[0]:g}, so the model knows nothing of its effect"
        elif name != "cpu":
            varied[name] = values
    pairs = [(a, b, np.corrcoef(varied[a], varied[b])[0, 1]) for a, b in combinations(varied, 2)]
    for a, b, correlation in pairs:
        if abs(correlation) > _COLLINEAR:
            yield f"{a} and {b} are collinear (r = {correlation:.2f}); trust the model only where they move together"
    if len(varied) > 2 and all(abs(correlation) <= _COLLINEAR for *_, correlation in pairs):
        sizes, directions = np.linalg.eigh(np.corrcoef(list(varied.values())))
        if sizes[0] < 0.01:
            names = [name for name, part in zip(varied, directions[:, 0], strict=True) if abs(part) > 0.1]
            yield f"{', '.join(names)} are collinear: each follows from the others"


def _error_on(model: CpuModel, samples: Samples) -> float:
    """A model's RMSE on samples, or 0 if they lack a column that it needs."""
    if not samples.loads.keys() >= set(model.inputs):
        return 0.0
    return math.sqrt(float(np.mean((model.expected(samples.loads) - samples.cpu) ** 2)))
