"""A trace from a table, such as a vendor's KPI export, and which of its cells belong together."""

import logging
from pathlib import Path

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices, Mask
from ddrf_profiling import TableOptions
from ddrf_profiling.internal import MAX_LOAD, MAX_MCS, MOST_PRBS, mcs_from_cqi
from ddrf_profiling.tables import PRB_COUNTERS, Table, is_among, is_in_percent, keys_of, match_headers, read_table
from ddrf_simulator.traces import Trace, gridded, steps_of, strays

log = logging.getLogger(__name__)

_COLUMN_NAMES = (
    *("time", "enb", "rb", "ue", "mcs"),
    *("date", "hour", "minute", "cqi", "prbs", "rb_sum", "rb_count", "ue_sum", "ue_count", "ue_id"),
)
_MOST_UES = 5000
_MOST_HEADERS_LISTED = 20


def read_trace(
    path: str | Path,
    options: TableOptions | None = None,
    *,
    prbs: int | None = None,
    mcs: float | None = None,
    scale: float = 1.0,
    ues: float | None = None,
    fraction: bool = False,
) -> Trace:
    """Read a trace from a table with the columns `time,enb,rb,ue,mcs`, or a vendor's names for them.

    With `prbs`, `rb` is a percentage of a cell of that many, or with `fraction` a part of 1. `mcs` and `ues` stand in
    where the file has none. `scale` multiplies the RBs, to make a light trace contend.
    """
    table = read_table(Path(path), _COLUMN_NAMES, options)
    _check_needs(table, has_prbs=bool(prbs), has_mcs=mcs is not None, has_ues=ues is not None)
    cells, labels, times = keys_of(table)

    notes = [f"It has {table.shape}."] if table.shape else []
    if "column" in table.shape:
        cell = "each cell's name from its header"
    elif cells.header:
        cell = f"the cell from '{cells.header}'"
    else:
        cell = "it names no cell, so it is of one"
    notes.append(f"The time is from '{labels.header}', and {cell}.")

    rb = _rbs(table, prbs, fraction, notes)
    ue = _ues(table, ues, notes)
    loads = {"rb": rb * scale, "ue": ue, "mcs": _mcs(table, mcs, cells.codes, rb == 0, notes)}
    blanks = {name: np.isnan(values) for name, values in {"time": times, **loads}.items()}
    kept = table.complete(blanks | {"enb": np.array([not name for name in cells.distinct])[cells.codes]})
    rows = np.flatnonzero(kept)
    values = np.array([each[kept] for each in loads.values()])
    if "ue_id" in table:
        notes.append(f"It has a row for each UE, by '{table.columns['ue_id'].header}', and their RBs are summed.")
        chosen, values = _of_whole_cells(times[kept], cells.codes[kept], table.columns["ue_id"].codes[kept], values)
        rows = rows[chosen]
    warn_of_implausible(str(path), values[0], values[1])
    row_labels = [labels.distinct[code] for code in labels.codes[rows].tolist()]
    row_cells = [cells.distinct[code] for code in cells.codes[rows].tolist()]
    skipped = int((~kept).sum()) + len(table.unreliable)
    return gridded(str(path), times[rows], row_labels, row_cells, values, skipped, notes)


def read_groups(path: Path, header: str, options: TableOptions) -> dict[str, str]:
    """Each cell's value in the column under `header`. A cell whose value is always blank is left out."""
    # The table is read as for a trace, since the column may also be part of the cells' names.
    table = read_table(path, _COLUMN_NAMES, options)
    cells = keys_of(table).cells
    columns = [*table.columns.values(), *table.places, *table.read_others()]
    headers = [column.header for column in columns]
    found = match_headers(headers, ["group"], {"group": header}).get("group", [])
    if len(found) != 1:
        count = "more than one" if found else "no"
        listed = ", ".join(map(repr, table.headers[:_MOST_HEADERS_LISTED]))
        raise InputError(f"{path}: has {count} column {header!r} for --together; its headers are {listed}")

    column = columns[found[0]]
    groups: dict[str, str] = {}
    pairs = np.unique(cells.codes * len(column.distinct) + column.codes)
    for pair in pairs.tolist():
        cell_code, value_code = divmod(pair, len(column.distinct))
        cell, value = cells.distinct[cell_code], column.distinct[value_code]
        if cell and value and groups.setdefault(cell, value) != value:
            raise InputError(
                f"{path}: cell {cell!r} has both {groups[cell]!r} and {value!r} under {column.header!r}, "
                "and --together needs one value for each cell"
            )
    if not groups:
        raise InputError(f"{path}: column {column.header!r} is empty, so --together has nothing to go by")
    return groups


def _check_needs(table: Table, has_prbs: bool, has_mcs: bool, has_ues: bool) -> None:
    """Refuse a table that lacks something, with one message for all the columns and flags that it needs."""
    has = table.columns.keys()
    is_met = {
        "time": not has.isdisjoint(("time", "date", "hour")),
        "rb": "rb" in has or has >= {"rb_sum", "rb_count"},
        "ue": has_ues or "ue" in has or "ue_id" in has or has >= {"ue_sum", "ue_count"} or not table.likely("ue"),
        "mcs": has_mcs or "mcs" in has or "cqi" in has,
    }
    missing = [name for name, met in is_met.items() if not met]
    if not missing:
        return
    message = table.lacking(*missing)
    stated = {"ue": "the UEs of every cell with --ues", "mcs": "one MCS for all rows with --mcs"}
    others = [stated[name] for name in missing if name in stated]
    if others:
        message += f", or state {' and '.join(others)}"
    if "rb" in has:
        is_relative = table.unit("rb") == "%"
    else:
        is_relative = is_met["rb"] or any(map(is_in_percent, table.likely("rb")[:1]))
    if is_relative and not has_prbs and "prbs" not in has:
        message += ". Its RBs are a part of a cell, so also give the PRBs of a cell with --prbs"
    raise InputError(message)


def warn_of_implausible(source: str, rb: Floats, ue: Floats) -> None:
    """Warn of loads that no single cell can have, which are likely to be sums."""
    over = rb > MOST_PRBS
    if over.any():
        log.warning(
            "warning: %s: %d RB value(s) are above the %d that any cell can have, up to %g. They may be sums over a "
            "period, or over several cells; --scale can divide them",
            *(source, over.sum(), MOST_PRBS, rb.max()),
        )
    if ue.max() > _MOST_UES:
        log.warning("warning: %s: its UEs reach %g in one cell. They may be sums over a period", source, ue.max())


def _rbs(table: Table, prbs: int | None, fraction: bool, notes: list[str]) -> Floats:
    """Each row's RBs: from a count, a percentage, a fraction, or a ratio of two raw counters."""
    summed = "rb" not in table
    header = table.columns["rb_sum" if summed else "rb"].header
    if not (summed or fraction or prbs or table.unit("rb") == "%"):
        notes.append(f"RBs are from '{header}', as counts.")
        rbs = table.numbers("rb", high=MAX_LOAD)
        if 0 < np.nanmax(rbs, initial=0) <= 1 and np.nansum(rbs % 1):
            log.warning(
                "warning: %s: no value of %r passes 1 RB. If they are parts of a cell, add --prbs and --fraction",
                table.path,
                header,
            )
        return _possible(table, rbs)
    if not prbs and "prbs" not in table:
        kind = "is a part of a cell" if fraction or summed else "is in percent"
        raise InputError(f"{table.path}: rb ({header!r}) {kind}; give the PRBs of a cell with --prbs")
    if fraction and not summed and any(cell.endswith("%") for cell in table.columns["rb"].distinct[:100]):
        raise InputError(f"{table.path}: the cells of {header!r} are percentages, so --fraction does not fit them")
    part, unit = _part_of_a_cell(table, fraction)
    if not fraction and 0 < np.nanmax(part, initial=0) <= 0.01:
        log.warning(
            "warning: %s: no value of %r passes 1%%. If 0.8 stands for 80%%, add --fraction", table.path, header
        )
    if is_among(header, PRB_COUNTERS):
        log.warning("warning: %s: %r usually counts RBs, and --prbs makes it a percentage", table.path, header)
    size = f"{prbs} PRBs" if prbs else f"'{table.columns['prbs'].header}'"
    notes.append(f"RBs are from '{header}', {unit} of {size}.")
    return part * (prbs or table.numbers("prbs", high=MAX_LOAD))


def _possible(table: Table, rbs: Floats) -> Floats:
    """Counts of RBs, with NaN for stray ones above the size of the row's cell, or of any cell."""
    sizes = table.numbers("prbs", high=MAX_LOAD) if "prbs" in table else np.full(len(table), np.nan)
    stray = strays(rbs / np.where(sizes > 0, sizes, MOST_PRBS))
    if stray.any():
        log.warning(
            "%s, row %d: its cell cannot have %g RBs; the %d such value(s) count as blank",
            *(table.path, table.row_numbers[stray][0], rbs[stray][0], stray.sum()),
        )
    return np.where(stray, np.nan, rbs)


def _part_of_a_cell(table: Table, fraction: bool) -> tuple[Floats, str]:
    """Each row's RBs as a part of 1, and the words for how the table gave them."""
    if "rb" not in table:
        return _ratio(table, "rb"), f"over '{table.columns['rb_count'].header}', as a part"
    if fraction:
        return table.numbers("rb", high=1), "as a fraction"
    return table.numbers("rb", high=100) / 100, "in percent"


def _ues(table: Table, stated: float | None, notes: list[str]) -> Floats:
    """Each row's UEs: from the table, or else as `stated`, or else 1."""
    if "ue" in table or ("ue_sum" in table and "ue_count" in table):
        names = ("ue",) if "ue" in table else ("ue_sum", "ue_count")
        notes.append("UEs are from '" + "' over '".join(table.columns[name].header for name in names) + "'.")
        values = table.numbers("ue", high=MAX_LOAD) if "ue" in table else _ratio(table, "ue")
        return values if stated is None else _filled(values, stated, "UE", "--ues", notes)
    if stated is not None:
        notes.append(f"Every cell has {stated:g} UE, from --ues.")
    elif "ue_id" in table:
        notes.append("UEs are counted from the rows.")
    else:
        log.warning(
            "warning: %s: has no UE column, so each cell is taken to have 1 UE; --ues states another number", table.path
        )
    return np.full(len(table), 1.0 if stated is None else stated)


def _mcs(table: Table, stated: float | None, cells: Indices, idle: Mask, notes: list[str]) -> Floats:
    """Each row's MCS: from the table, or else as `stated`, or else derived from the CQI."""
    values = table.numbers("mcs", high=MAX_MCS) if "mcs" in table else np.full(len(table), np.nan)
    if not np.isnan(values).all():
        notes.append(f"The MCS is from {_source(table, 'mcs')}.")
        if stated is not None:
            return _filled(values, stated, "MCS", "--mcs", notes)
        # A cell has no MCS while it is idle, and that it is idle must not be lost for that.
        values[idle] = _filled(values[idle], _means(values, cells)[idle], "MCS", "their idle cells' means", notes)
        return values
    if stated is not None:
        notes.append(f"The MCS is {stated:g} throughout, from --mcs.")
        return np.full(len(table), stated)
    if "cqi" in table:
        values = mcs_from_cqi(table)
    if not np.isnan(values).all():
        notes.append(f"The MCS is derived from the CQI in {_source(table, 'cqi')}.")
        # A cell has no CQI while it is idle, and its load must not be lost for that.
        return _filled(values, _means(values, cells), "CQI", "their cells' means", notes)
    empty = "mcs" if "mcs" in table else "cqi"
    raise InputError(f"{table.path}: its {empty} column is empty; state one MCS for all rows with --mcs")


def _source(table: Table, name: str) -> str:
    """Where the MCS or the CQI comes from, for a note."""
    header = table.columns[name].header
    if name not in table.bins:
        return f"'{header}'"
    return f"the bins of '{header}', whose mean is {np.nanmean(table.numbers(name)):.2f}"


def _of_whole_cells(times: Floats, cells: Indices, ues: Indices, loads: Floats) -> tuple[Indices, Floats]:
    """A row of each cell and step, and that cell's load: its UEs' RBs together, their number, and their mean MCS."""
    _, _, step = steps_of(times, np.unique(cells * (ues.max() + 1) + ues, return_inverse=True)[1])
    _, first, group = np.unique(step * (cells.max() + 1) + cells, return_index=True, return_inverse=True)
    _, of_ue, repeats = np.unique(group * (ues.max() + 1) + ues, return_inverse=True, return_counts=True)
    once = 1 / repeats[of_ue]  # a UE's repeated rows are averaged
    rb, stated, mcs = (np.bincount(group, each * once) for each in loads)
    count = np.bincount(group, once).round()
    return first, np.array((rb, np.maximum(count, stated / count), mcs / count))


def _means(values: Floats, cells: Indices) -> Floats:
    """For each row, the mean of its cell's known values, or of all cells' if it has none."""
    known = ~np.isnan(values)
    sums, counts = (np.bincount(cells, each) for each in (np.nan_to_num(values), known))
    return np.where(counts > 0, sums / np.maximum(counts, 1), values[known].mean())[cells]


def _ratio(table: Table, name: str) -> Floats:
    total, count = table.numbers(f"{name}_sum"), table.numbers(f"{name}_count")
    return np.asarray(np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0))


def _filled(values: Floats, stand_in: Floats | float, what: str, source: str, notes: list[str]) -> Floats:
    blanks = int(np.isnan(values).sum())
    if blanks:
        notes.append(f"{blanks} blank {what} value(s) were filled in from {source}.")
    return np.where(np.isnan(values), stand_in, values)
