"""The load offered to each eNB at each step, and how it is read from a table."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats
from ddrf_profiling import TableOptions
from ddrf_profiling.internal import MAX_LOAD, MAX_MCS, Table, read_table

MAX_CELLS = 20_000_000

_FIRST_EPOCH_SECOND, _LAST_EPOCH_SECOND = 1e8, 1e10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trace:
    """A row for each of `times` and a column for each of `enbs`. NaN is a gap: nothing was measured.

    `seconds` are the times as numbers: since the epoch, or since midnight if they have no date.
    """

    times: list[str]
    enbs: list[str]
    rb: Floats
    ue: Floats
    mcs: Floats
    skipped: int = 0
    merged: int = 0
    seconds: Floats | None = None

    @property
    def step_seconds(self) -> float | None:
        """The usual time from one row to the next. None if the times cannot be seconds, or only count the rows."""
        if self.seconds is None or len(self.seconds) < 2 or np.abs(self.seconds).max() > _LAST_EPOCH_SECOND:
            return None
        step = float(np.median(np.diff(self.seconds)))
        return step if step > 1 or self.seconds[0] > _FIRST_EPOCH_SECOND else None


def read_trace(
    path: str | Path,
    options: TableOptions | None = None,
    *,
    prbs: int | None = None,
    mcs: float | None = None,
    scale: float = 1.0,
) -> Trace:
    """Read `time,enb,rb,ue,mcs`.

    With `prbs`, `rb` is a percentage of a cell of that many. `mcs` stands in where the file has none.
    `scale` multiplies the RBs, to make a light trace contend.
    """
    table = read_table(Path(path), ("time", "enb", "rb", "ue", "mcs"), options)
    table.require("time", "enb", "rb", "ue")
    loads = {"rb": _rbs(table, prbs) * scale, "ue": table.numbers("ue", high=MAX_LOAD), "mcs": _mcs(table, mcs)}
    times, (ids, id_codes), (labels, label_codes) = (
        table.times("time"),
        table.categories("enb"),
        table.categories("time"),
    )
    blanks = {name: np.isnan(values) for name, values in {"time": times, **loads}.items()}
    kept = table.complete(blanks | {"enb": np.array([not name for name in ids])[id_codes]})
    return gridded(
        str(path),
        times[kept],
        np.array(labels, dtype=object)[label_codes[kept]].tolist(),
        np.array(ids, dtype=object)[id_codes[kept]].tolist(),
        np.array([values[kept] for values in loads.values()]),
        skipped=int((~kept).sum()),
    )


def gridded(source: str, times: Floats, labels: list[str], ids: list[str], loads: Floats, skipped: int) -> Trace:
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
    return Trace([labels[index] for index in first], list(column_of), rb, ue, mcs, skipped, merged, seconds)


def _rbs(table: Table, prbs: int | None) -> Floats:
    if prbs is not None:
        return table.numbers("rb", high=100) / 100 * prbs
    if table.unit("rb") == "%":
        raise InputError(f"{table.path}: rb is in percent; give the PRBs of a cell with --prbs")
    return table.numbers("rb", high=MAX_LOAD)


def _mcs(table: Table, stated: float | None) -> Floats:
    values = table.numbers("mcs", high=MAX_MCS) if "mcs" in table else np.full(len(table), np.nan)
    if stated is not None:
        return np.where(np.isnan(values), stated, values)
    try:
        table.require("mcs")
    except InputError as error:
        raise InputError(f"{error}, or state one MCS for all rows with --mcs") from error
    if np.isnan(values).all():
        raise InputError(f"{table.path}: its mcs column is empty; state one MCS for all rows with --mcs")
    return values
