"""What is doubtful about a set of samples, said by column name."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ddrf_profiling.samples import MOST_PRBS, Samples

_COLLINEAR = 0.95
_EXPLAINED = 0.2


def doubts(samples: Samples, terms: int, coverage: float, r2: float) -> Iterator[str]:
    yield from _columns(samples)
    if r2 < _EXPLAINED and np.ptp(samples.cpu):
        yield f"load does not explain this CPU (R2 {r2:.2f}). The column may be a quota, or the CPU of a whole host"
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


def _columns(samples: Samples) -> Iterator[str]:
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
