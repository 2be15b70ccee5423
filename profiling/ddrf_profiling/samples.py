"""CPU measurements, and loads to predict for, from a table."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices, Mask
from ddrf_profiling.model import MAX_CPU, MAX_MCS, Columns
from ddrf_profiling.tables import Table, TableOptions, read_table

LOADS = ("rb", "mcs", "ue", "rb_dl", "rb_ul", "mcs_dl", "mcs_ul")
MAX_LOAD = 1e6
MOST_PRBS = 275  # of any cell, by TS 38.211

log = logging.getLogger(__name__)

_PERCENT_PER_UNIT = {"core": 100.0, "cores": 100.0, "millicores": 0.1, "mcpu": 0.1}

# For CQI 1 to 15 of TS 36.213, table 7.2.3-1, the MCS that carries most nearly as much.
_MCS_OF_CQI = (0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28)


@dataclass(frozen=True)
class Samples:
    """Loads and the CPU that they took. Samples of one of the `runs` are held out together."""

    loads: Columns
    cpu: Floats
    runs: Indices | None = None
    skipped: int = 0

    def only(self, rows: Mask) -> "Samples":
        """The samples in these rows."""
        loads = {name: values[rows] for name, values in self.loads.items()}
        return Samples(loads, self.cpu[rows], None if self.runs is None else self.runs[rows], self.skipped)


def read_samples(path: str | Path, options: TableOptions | None = None) -> Samples:
    """Read a table of loads and the CPU that they took. Rows with a blank are skipped, and counted."""
    table = read_table(Path(path), ("cpu", *LOADS, "run", "cqi", "rb_used", "ue_used"), options)
    named = options.columns.keys() if options else set()
    # Where a file has both demand and use, as one from `ddrf pull` may, it is the use that took the CPU.
    for name in ("rb", "ue"):
        if f"{name}_used" in table and name not in named:
            table.columns[name] = table.columns[f"{name}_used"]
    names = _radio_columns(table, plain=bool({"rb", "mcs"} & named))
    if "ue" in table:
        names.append("ue")
    table.require("cpu", *_needed(table, names))
    loads = read_loads(table, names)
    cpu = table.numbers("cpu", high=MAX_CPU) * _PERCENT_PER_UNIT.get(table.unit("cpu"), 1.0)
    kept = table.complete({name: np.isnan(values) for name, values in (loads | {"cpu": cpu}).items()})
    runs = table.columns["run"].codes if "run" in table else None
    return Samples(loads, cpu, runs, int((~kept).sum()) + len(table.unreliable)).only(kept)


def read_loads(table: Table, names: list[str]) -> dict[str, Floats]:
    """The load columns `names`, with NaN for blanks. A missing MCS is derived from the CQI."""
    table.require(*_needed(table, names))
    loads = {}
    for name in names:
        if name not in table:
            log.warning("%s: has no MCS, so it is derived from %r", table.path, table.columns["cqi"].header)
            loads[name] = mcs_from_cqi(table)
        elif name.startswith("rb") and table.unit(name) == "%":
            raise InputError(f"{table.path}: {name} is in percent, and must be a number of RBs")
        else:
            loads[name] = table.numbers(name, high=MAX_MCS if name.startswith("mcs") else MAX_LOAD)
    return loads


def mcs_from_cqi(table: Table) -> Floats:
    """An MCS for a table that has only the CQI, which is the channel quality that UEs report."""
    return np.asarray(np.interp(table.numbers("cqi", high=15), np.arange(1, 16), _MCS_OF_CQI))


def _needed(table: Table, names: list[str]) -> list[str]:
    """Those of the loads `names` that need a column of their own, which the MCS does not beside a CQI."""
    return [name for name in names if not (name == "mcs" and "cqi" in table)]


def _radio_columns(table: Table, plain: bool) -> list[str]:
    """The RB and MCS columns to read: a pair for each direction that the table has, or the plain pair."""
    ways = [way for way in ("dl", "ul") if f"rb_{way}" in table]
    if plain or not ways or ("rb" in table and "mcs" in table and len(ways) < 2):
        return ["rb", "mcs"]
    return [f"{kind}_{way}" for way in ways for kind in ("rb", "mcs")]
