"""The load offered to each eNB at each step."""

import logging
from dataclasses import dataclass

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats

MAX_CELLS = 20_000_000

_FIRST_EPOCH_SECOND, _LAST_EPOCH_SECOND = 1e8, 1e10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trace:
    """A row for each of `times` and a column for each of `enbs`. NaN is a gap: nothing was measured.

    `seconds` are the times as numbers: since the epoch, or since midnight if they have no date. `notes` say how
    a file was read.
    """

    times: list[str]
    enbs: list[str]
    rb: Floats
    ue: Floats
    mcs: Floats
    skipped: int = 0
    merged: int = 0
    seconds: Floats | None = None
    notes: tuple[str, ...] = ()

    @property
    def step_seconds(self) -> float | None:
        """The usual time from one row to the next. None if the times cannot be seconds, or only count the rows."""
        if self.seconds is None or len(self.seconds) < 2 or np.abs(self.seconds).max() > _LAST_EPOCH_SECOND:
            return None
        step = float(np.median(np.diff(self.seconds)))
        return step if step > 1 or self.seconds[0] > _FIRST_EPOCH_SECOND else None


def gridded(
    source: str, times: Floats, labels: list[str], ids: list[str], loads: Floats, skipped: int, notes: list[str]
) -> Trace:
    """Sort measurements (`loads` has the rows rb, ue, mcs) into steps, averaging those that coincide."""
    seconds, first, step = np.unique(times, return_index=True, return_inverse=True)
    column_of = {name: column for column, name in enumerate(sorted(set(ids)))}
    shape = (len(first), len(column_of))
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(f"{source}: {shape[0]:,} times of {shape[1]:,} eNBs are more than the limit of {MAX_CELLS:,}")
    cell = step * shape[1] + np.array([column_of[name] for name in ids])
    counts = np.bincount(cell, minlength=shape[0] * shape[1]).astype(float)
    gaps = int((counts == 0).sum())
    merged = len(cell) - (len(counts) - gaps)
    if merged:
        log.warning("%s: %d rows repeat an eNB and a time; such rows were averaged", source, merged)
    if gaps:
        log.warning("%s: %d of %d steps of an eNB have no row; it is silent in those", source, gaps, len(counts))
    counts[counts == 0] = np.nan
    rb, ue, mcs = ((np.bincount(cell, values, len(counts)) / counts).reshape(shape) for values in loads)
    return Trace(
        [labels[index] for index in first], list(column_of), rb, ue, mcs, skipped, merged, seconds, tuple(notes)
    )
