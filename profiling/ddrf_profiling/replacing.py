"""Put a new model where an old one is: say if it is a step back, and lose nothing."""

import math
import shutil
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from ddrf_policies import InputError
from ddrf_profiling.model import CpuModel
from ddrf_profiling.samples import Samples

_CLEARLY_WORSE, _LEAST_ERROR = 1.5, 0.5
_CLEARLY_NARROWER = 0.75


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


def keep_copy(path: Path) -> Path:
    """As `NAME.old1`, or under the next free number."""
    copy = next(each for number in count(1) if not (each := path.with_name(f"{path.name}.old{number}")).exists())
    try:
        shutil.copy2(path, copy)
    except OSError as error:
        raise InputError(f"{path}: is not replaced, since no copy of it can be kept: {error.strerror}") from error
    return copy


def _error_on(model: CpuModel, samples: Samples) -> float:
    if not samples.loads.keys() >= set(model.inputs):
        return 0.0
    return math.sqrt(float(np.mean((model.expected(samples.loads) - samples.cpu) ** 2)))
