"""The load offered to each eNB at each step: measurements sorted into steps, or seeded synthetic traffic."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices, Mask
from ddrf_profiling.tables import FIRST_EPOCH_SECOND

MAX_CELLS = 20_000_000

_MOST_OF_A_PERIOD = 0.95  # since stamps jitter
_LAST_EPOCH_SECOND = 1e10

_FEW = 0.05  # of the values; more above a cell's size are its demand, or a wrong size
_APART = 1.5  # the factor between a stray value and the next below it

_SYNTHETIC_CELL_PRBS = 50

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trace:
    """Offered load, with a row for each of `times` and a column for each of `enbs`. NaN is a gap in the measurements.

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
        return step if step > 1 or self.seconds[0] > FIRST_EPOCH_SECOND else None

    def within(self, prbs: float | Floats) -> "Trace":
        """The trace without the stray values that cells of `prbs` cannot have had. Each eNB may have its own size."""
        stray = strays(self.rb / prbs)
        if not stray.any():
            return self
        step, enb = np.argwhere(stray)[0]
        log.warning(
            "warning: left out %d value(s) far above the size of their cell, such as the %g RBs of %r at %r",
            *(stray.sum(), self.rb[step, enb], self.enbs[enb], self.times[step]),
        )
        rb, ue, mcs = (np.where(stray, np.nan, values) for values in (self.rb, self.ue, self.mcs))
        return replace(self, rb=rb, ue=ue, mcs=mcs, skipped=self.skipped + int(stray.sum()))


def strays(parts: Floats) -> Mask:
    """Which loads, each as a part of its cell, are faults of a counter: a few, far above the cell and all the others.

    Offered load may exceed a cell, but real peaks trail off from the rest with no such gap.
    """
    above = np.sort(np.append(parts[parts > 1], 1.0))
    beyond_gaps = np.flatnonzero(above[1:] > _APART * above[:-1]) + 1
    few = beyond_gaps[len(above) - beyond_gaps <= _FEW * np.isfinite(parts).sum()]
    return parts >= (above[few[0]] if len(few) else np.inf)


def gridded(
    source: str, times: Floats, labels: list[str], ids: list[str], loads: Floats, skipped: int, notes: list[str]
) -> Trace:
    """Sort measurements (`loads` has the rows rb, ue, mcs) into steps, averaging those that coincide."""
    column_of = {name: column for column, name in enumerate(sorted(set(ids)))}
    columns = np.array([column_of[name] for name in ids])
    seconds, first, step = steps_of(times, columns)
    stamps = len(np.unique(times))
    if stamps > len(seconds):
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


def steps_of(times: Floats, cells: Indices) -> tuple[Floats, Indices, Indices]:
    """Each step's time and first row, and each row's step.

    Cells need not stamp a period's rows alike. A step lasts until one of its cells comes again, or a period is up.
    """
    seconds, first, stamp = np.unique(times, return_index=True, return_inverse=True)
    order = np.lexsort((times, cells))
    gaps = np.diff(times[order])[np.diff(cells[order]) == 0]
    if not (gaps > 0).any():
        return seconds, first, stamp
    period = _MOST_OF_A_PERIOD * np.median(gaps[gaps > 0])
    if np.diff(seconds).min() >= period:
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


def synthetic_trace(enbs: int = 12, steps: int = 288, seed: int = 0) -> Trace:
    """One seeded day in `steps` steps, with a daily cycle, bursts and drifting radio conditions.

    A quarter of the eNBs are weak, and the others peak at different hours.
    """
    rng = np.random.default_rng(seed)
    weak = np.arange(enbs) >= enbs - enbs // 4
    day = np.arange(steps)[:, None] / steps
    cycle = (0.5 + 0.5 * np.cos(2 * np.pi * (day - rng.uniform(0.2, 0.9, enbs)))) ** 2
    usual = np.where(weak, rng.uniform(1, 3, enbs), rng.uniform(15, 45, enbs)) * (0.12 + 0.88 * cycle)

    bursts, fading = np.zeros((steps, enbs), dtype=bool), np.zeros((steps, enbs))
    for step in range(1, steps):
        bursts[step] = rng.random(enbs) < np.where(bursts[step - 1], 0.85, 0.02)
        fading[step] = 0.95 * fading[step - 1] + rng.normal(0, 0.8, enbs)

    rb = np.minimum(usual * np.where(bursts, 2.2, 1.0) * rng.lognormal(0, 0.15, (steps, enbs)), _SYNTHETIC_CELL_PRBS)
    ue = np.ceil(usual * np.where(bursts, 1.5, 1.0) / rng.uniform(7, 12, enbs))
    mcs = np.clip(rng.uniform(8, 22, enbs) + fading, 1, 27)
    names = [f"enb-{index + 1:0{max(len(str(enbs)), 2)}}" for index in range(enbs)]
    return Trace([str(step) for step in range(steps)], names, rb.round(2), ue, mcs.round(1))
