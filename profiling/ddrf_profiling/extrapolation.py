"""Whether a load lies so far from a model's measurements that its CPU is only a guess."""

import numpy as np

from ddrf_policies.internal import Floats
from ddrf_profiling.model import CpuModel

_TIMES = 2  # the largest load that was measured
_MCS_STEPS = 5
_PART = 0.05  # of the samples; a rare peak is not worth a warning


def extrapolation(model: CpuModel, rb: Floats, ue: Floats, mcs: Floats) -> str | None:
    """A sentence on what these samples have that the model never saw, or None if it has seen their like."""
    busy = rb > 0  # an idle cell's MCS means nothing
    measured, seen = [], []
    for name, values in (("rb", rb), ("ue", ue), ("mcs", mcs[busy])):
        spans = [span for column, span in model.measured.items() if column.partition("_")[0] == name]
        known = values[~np.isnan(values)]
        if not spans or not len(known):
            continue
        low, high = min(span[0] for span in spans), max(span[1] for span in spans)
        beyond = np.abs(known - np.clip(known, low, high))
        if np.mean(beyond > _MCS_STEPS if name == "mcs" else known > _TIMES * high) >= _PART:
            span = f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"
            farthest = known[beyond.argmax()] if name == "mcs" else known.max()
            wording = {"rb": "{} RBs", "ue": "{} UEs", "mcs": "MCS {}"}[name]
            measured.append(wording.format(span))
            seen.append(wording.format(f"{farthest:.0f}"))
    if not measured:
        return None
    return (
        f"the CPU model was measured with {' and '.join(measured)}, and this load reaches {' and '.join(seen)}, "
        "so its CPU is a guess; fit your own model with `ddrf profile fit`"
    )
