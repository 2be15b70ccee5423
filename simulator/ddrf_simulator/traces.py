"""The load offered to each eNB at each step."""

import logging
from dataclasses import dataclass

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices

MAX_CELLS = 20_000_000

_MOST_OF_A_PERIOD = 0.95  # since stamps jitter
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


def steps_of(times: Floats, cells: Indices) -> tuple[Floats, Indices, Indices]:
    """Each step's time and first row, and each row's step.

    Cells need not stamp a period's rows alike. A step lasts until one of its cells comes again, or a period is up.
    """
    seconds, first, stamp = np.unique(times, return_index=True, return_inverse=True)
    order = np.lexsort((times, cells))
    gaps = np.diff(times[order])[np.diff(cells[order]) == 0]
    if not (gaps > 0).any() or np.diff(seconds).min() >= (period := _MOST_OF_A_PERIOD * np.median(gaps[gaps > 0])):
        return seconds, first, stamp
    by_time = stamp.argsort(kind="stable")
    cells_at = np.split(cells[by_time], np.bincount(stamp).cumsum()[:-1])
    begins = np.zeros(len(seconds), dtype=bool)
    began = -np.inf
    present: set[int] = set()
    for index, (time, each) in enumerate(zip(seconds.tolist(), map(np.ndarray.tolist, cells_at), strict=True)):
        if time - began >= period or not present.isdisjoint(each):
            begins[index] = True
            began = time
            present = set()
        present.update(each)
    return seconds[begins], first[begins], (begins.cumsum() - 1)[stamp]


def gridded(
    source: str, times: Floats, labels: list[str], ids: list[str], loads: Floats, skipped: int, notes: list[str]
) -> Trace:
    """Sort measurements (`loads` has the rows rb, ue, mcs) into steps, averaging those that coincide."""
    column_of = {name: column for column, name in enumerate(sorted(set(ids)))}
    columns = np.array([column_of[name] for name in ids])
    seconds, first, step = steps_of(times, columns)
    if (stamps := len(np.unique(times))) > len(seconds):
        notes = [*notes, f"Its cells stamp their rows apart, so {stamps} times were taken as {len(seconds)} steps."]
    shape = (len(first), len(column_of))
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(f"{source}: {shape[0]:,} times of {shape[1]:,} eNBs are more than the limit of {MAX_CELLS:,}")
    cell = step * shape[1] + columns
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
