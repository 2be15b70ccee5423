"""Model warnings: doubtful samples, a load beyond the measured range, and a refit that is worse than the old model."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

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
