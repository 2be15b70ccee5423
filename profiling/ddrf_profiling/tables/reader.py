"""From a file to a `Table`: find the header, reshape to a row for each sample, and drop the rows that are no data."""

import logging
import re
import shlex
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Indices
from ddrf_profiling.tables.grids import Grid, Rows, grids
from ddrf_profiling.tables.headers import (
    OTHER_MEASURES,
    PLACES,
    PLAIN,
    UNRELIABLE,
    VENDORS,
    Header,
    Histogram,
    find_header,
    folded,
    hinting,
    histograms_in,
    how_to_name,
    is_a_cqi,
    is_among,
    match_headers,
    unit_of,
)
from ddrf_profiling.tables.table import Column, Table, holds_times, some_rows
from ddrf_profiling.tables.values import is_number

_LONG = ("counter", "value")
_PLACES = (*PLACES, "enb", *PLAIN["enb"], *VENDORS["enb"])
_MOST_OTHERS = 200

log = logging.getLogger(__name__)

_TOTALS = re.compile(r"((grand |sub-?)?totals?|sum|average|mean|avg|合计|总计):?|total\b\W*\d+ (records|rows)\W*", re.I)
_NUMBER = re.compile(r"[-+]?[\d.,]+ ?%?")

_TIMES = ("time", "date", "hour", "minute")
_LOADS = ("rb", "ue", "mcs")
_NOT_A_CELL_NAME = re.compile(r"thr|thp|volume|traffic|rate|avail|bytes|bps|drop|succ|率|数", re.IGNORECASE)


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. `columns` maps our names to its headers, and `encoding` overrides detection."""

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None


class _Body(NamedTuple):
    """What stands under a header: the numbers of the rows, some columns by position, and the unreliable rows."""

    rows: Indices
    columns: dict[int, Column]
    unreliable: list[int]


def read_table(path: Path, names: Sequence[str], options: TableOptions | None = None) -> Table:
    """Read those of the columns `names` that the file has."""
    options = options or TableOptions()
    unknown = [name for name in options.columns if name not in (*names, *_LONG)]
    if unknown:
        raise InputError(f"--column {unknown[0]}: is not one of {', '.join(names)}")
    names = (*names, *UNRELIABLE)
    header, shape = _laid_out(path, names, options)
    headers = [" ".join(cell.split()) for cell in header.cells]
    histograms = histograms_in(headers)
    if histograms:
        _refuse_single_bins(path, header, histograms, options.columns)
        headers = folded(headers, histograms)
        header = header._replace(matches=match_headers(headers, names, options.columns))
    _check_matches(path, header, headers, {name: each for name, each in options.columns.items() if name in names})
    named = {name: found[0] for name, found in header.matches.items()}
    unnamed = [index for index in range(len(headers)) if index not in named.values()]
    places = [index for index in unnamed[:1000] if is_among(headers[index], _PLACES)] if "enb" in names else []
    places.sort(key=lambda index: is_among(headers[index], PLACES))  # a cell's own name is the best to show
    # With no known column, the caller's message about what is missing helps more than a fault in some row.
    source = header if named else header._replace(grid=Grid(lambda: iter(())))
    binned = {name: each for name, index in named.items() for each in histograms if index in each.columns.values()}
    bin_columns = [index for each in binned.values() for index in each.bins.values()]
    rows, columns, unreliable = _read_columns(path, source, [*named.values(), *places, *bin_columns])
    if named and not len(rows):
        cause = "marks every row as unreliable" if unreliable else "has no rows under its header"
        raise InputError(f"{path}: {cause}")

    def read_others() -> list[Column]:
        of_bins = {index for each in histograms for index in each.columns.values()}
        others = [index for index in unnamed if index not in places and index not in of_bins][:_MOST_OTHERS]
        found = _read_columns(path, header, others, quietly=True).columns.values() if others else ()
        return [column for column in found if column.distinct]  # under unknown headers there may be no rows

    return Table(
        path,
        headers,
        rows,
        header.grid.separator,
        {name: columns[index]._replace(header=headers[index]) for name, index in named.items()},
        [columns[index] for index in places],
        read_others,
        shape,
        bins={name: {index: columns[at] for index, at in each.bins.items()} for name, each in binned.items()},
        unreliable=tuple(unreliable),
    )


def _refuse_single_bins(path: Path, header: Header, histograms: list[Histogram], mapped: Mapping[str, str]) -> None:
    """Refuse a bin that was named as a column of its own, since it holds a count."""
    for histogram in histograms:
        for name, (index, *_) in header.matches.items():
            if name in mapped and mapped[name] != histogram.stem and index in histogram.columns.values():
                kind = "cqi" if is_a_cqi(histogram.stem) else "mcs"
                whole = f"name them all with --column {shlex.quote(f'{kind}={histogram.stem}')}"
                advice = whole if histogram.is_whole else "export all its bins, or its mean"
                raise InputError(f"{path}: {header.cells[index]!r} is one bin of a histogram, and no {name}; {advice}")


def _check_matches(path: Path, header: Header, headers: list[str], mapped: Mapping[str, str]) -> None:
    """Check that each name has one column, and that those which the user has `mapped` measure what they should."""
    for name, found in header.matches.items():
        if len(found) > 1 and name != "enb":
            both = " and ".join(f"{headers[index]!r} (column {index + 1})" for index in found[:2])
            raise InputError(f"{path}: {both} could both be {name}; rename one, or give --column {name}=HEADER")
    for name, wanted in mapped.items():
        if name not in header.matches:
            raise InputError(f"{path}: has no header {wanted!r} for {name}; {how_to_name(name, headers)}")
        text = headers[header.matches[name][0]]
        if name.startswith("mcs") and is_a_cqi(text):
            flag = shlex.quote(f"cqi={text}")
            raise InputError(f"{path}: {text!r} is a CQI, and no MCS; with --column {flag}, the MCS is derived from it")
        if name in OTHER_MEASURES and OTHER_MEASURES[name].search(text[:200]):
            log.warning("warning: %s: %r is read as %s, though its name is that of something else", path, text, name)


def has_times(path: Path, options: TableOptions) -> bool:
    """Whether a table of eNBs is a trace. One date for all its rows does not make it one."""
    names = ("time", "date", "hour", "enb", "rb", "ue", *_LONG)
    header = _header(path, grids(path, options.encoding), names, options.columns)
    if header.matches.keys() & {"time", "hour"}:
        return True
    columns = _read_columns(path, header, range(min(len(header.cells), _MOST_OTHERS)), quietly=True).columns
    dates = header.matches.get("date", ())
    return any(len(each.distinct) > 1 and (index in dates or holds_times(each)) for index, each in columns.items())


def _laid_out(path: Path, names: Sequence[str], options: TableOptions) -> tuple[Header, str]:
    """The header, once the table has a row for each sample; and how it was laid out before."""
    header = _header(path, grids(path, options.encoding), (*names, *_LONG), options.columns)
    has_loads = any(name.startswith(("rb", "cpu")) for name in header.matches)
    if not has_loads and header.matches.keys() >= set(_LONG):
        return _header(path, [_pivot_counters(path, header)], names, options.columns), "a row for each counter"
    header = header._replace(matches={name: found for name, found in header.matches.items() if name in names})
    grid = _unpivot_cells(path, header, options.columns) if "time" in names else None
    if grid:
        return _header(path, [grid], names, options.columns), "a column for each cell"
    return header, ""


def _header(path: Path, candidates: list[Grid], names: Sequence[str], mapped: Mapping[str, str]) -> Header:
    try:
        header = find_header(candidates, names, mapped)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if header is None:
        raise InputError(f"{path}: is empty")
    return header


def _read_columns(path: Path, header: Header, wanted: Iterable[int], quietly: bool = False) -> _Body:
    """The `wanted` columns, without the rows that are no data or that the file marks as unreliable."""
    numbers = array("q")
    left_out: list[int] = []
    unreliable: list[int] = []
    columns = {index: (dict[str, int](), array("q")) for index in wanted}
    fill = [(index, seen, codes.append) for index, (seen, codes) in columns.items()]
    verdicts = [(header.matches[name][0], words) for name, words in UNRELIABLE.items() if name in header.matches]
    for number, cells in _data_rows(path, header, left_out):
        if verdicts and any(cells[index].strip().lower() in words for index, words in verdicts):
            unreliable.append(number)
            continue
        numbers.append(number)
        for index, seen, append in fill:
            append(seen.setdefault(cells[index].strip(), len(seen)))
    for rows, kind in ((left_out, "of totals or notes"), (unreliable, "that it marks as unreliable")):
        if rows and not quietly:
            log.warning("%s: left out %d row(s) %s (row %s)", path, len(rows), kind, some_rows(rows))
    read = {
        index: Column(" ".join(header.cells[index].split()), list(seen), np.array(codes, np.intp))
        for index, (seen, codes) in columns.items()
    }
    return _Body(np.array(numbers, np.intp), read, unreliable)


def _data_rows(path: Path, header: Header, left_out: list[int]) -> Rows:
    """The rows of data, each as wide as the header. The numbers of rows of totals or notes go into `left_out`."""
    width = len(header.cells)
    labels = {0, *(found[0] for name, found in header.matches.items() if name in ("enb", "time", "date"))}
    for number, cells in _below(header):
        if len(cells) != width:
            cells = _fitted(cells, width, f"{path}, row {number}")
        is_total = any(_TOTALS.fullmatch(cells[index].strip()) for index in labels)
        if is_total or _is_note(cells) or (number == header.row + 1 and _is_second_header(cells)):
            left_out.append(number)
        else:
            yield number, cells


def _below(header: Header) -> Rows:
    """The rows under a header, without fillers and repeats of that header."""
    rows = header.grid.rows()
    return ((n, cells) for n, cells in rows if n > header.row and cells != header.cells and not _is_filler(cells))


def _is_filler(cells: list[str]) -> bool:
    """An empty row, or a comment such as srsRAN's `#eof`."""
    first = cells[0].strip() if cells else ""
    return (not first or first[0] == "#") and not "".join(cells[1:]).strip()


def _is_note(cells: list[str]) -> bool:
    """A few words on a line of their own, such as when the export was made."""
    is_alone = len(cells) > 2 and not cells[1] and not "".join(cells[2:]).strip()
    return is_alone and bool(re.search(r"[^\W\d]{3}.* \S", cells[0][:200]))


def _is_second_header(cells: list[str]) -> bool:
    """Whether a row continues the header: Nokia puts the KPIs' ids under their names, and others put units."""
    return not cells[0].strip() and not any(_NUMBER.fullmatch(cell.strip()) for cell in cells)


def _fitted(cells: list[str], width: int, place: str) -> list[str]:
    """A short row padded to `width`. A longer one is refused, unless its further cells are empty."""
    if "".join(cells[width:]).strip():
        raise InputError(
            f"{place}: has {len(cells)} cells under {width} headers; a value that contains the separator needs quotes"
        )
    return cells + [""] * (width - len(cells))


def _pivot_counters(path: Path, header: Header) -> Grid:
    """Turn a table with a row for each counter into one with a column for each.

    Rows are of one sample if they agree in every column that does not follow from the counter.
    """
    counter, value = header.matches["counter"][0], header.matches["value"][0]
    rows = list(_data_rows(path, header, []))
    known = {index for found in header.matches.values() for index in found}
    others = [index for index in range(len(header.cells)) if index not in (counter, value)]
    counters = list(dict.fromkeys(cells[counter].strip() for _, cells in rows))

    def is_key(index: int) -> bool:
        """A key varies for one counter, unlike a unit, and repeats, unlike a second value."""
        pairs = {(cells[counter], cells[index]) for _, cells in rows}
        return len(counters) < len(pairs) < len(rows) / 1.5

    keys = [index for index in others if index in known or is_key(index)]
    unit = next((index for index in others if header.cells[index].strip().lower() in ("unit", "units")), None)
    titles = {}
    for _, cells in rows:
        suffix = f" ({cells[unit]})" if unit is not None and cells[unit] else ""
        titles[cells[counter].strip()] = cells[counter] + suffix
    samples: list[tuple[int, tuple[str, ...], dict[str, str]]] = []
    newest: dict[tuple[str, ...], dict[str, str]] = {}
    for number, cells in rows:
        key, name = tuple(cells[index] for index in keys), cells[counter].strip()
        if key not in newest or name in newest[key]:  # a repeat starts a sample of its own
            samples.append((number, key, {}))
            newest[key] = samples[-1][2]
        newest[key][name] = cells[value]

    def laid_out() -> Rows:
        yield header.row, [*(header.cells[index] for index in keys), *map(titles.__getitem__, counters)]
        yield from ((number, [*key, *(values.get(name, "") for name in counters)]) for number, key, values in samples)

    return header.grid._replace(rows=laid_out)


def _unpivot_cells(path: Path, header: Header, mapped: Mapping[str, str]) -> Grid | None:
    """Turn a table with a column for each cell into one with a row for each.

    None unless all the columns but the time are named after cells, alone or with a load as in `hill rb`.
    """
    shared = {*_TIMES, *UNRELIABLE}  # by all the cells of a row
    times = [found[0] for name, found in header.matches.items() if name in shared]
    rest = {index: cell.strip() for index, cell in enumerate(header.cells) if index not in times and cell.strip()}
    if header.matches.keys().isdisjoint(_TIMES) or (header.matches.keys() | mapped.keys()) - shared:
        return None
    first_rows = [row for _, row in islice(_data_rows(path, header, []), 20)]
    rest = {index: text for index, text in rest.items() if any(is_number(row[index]) for row in first_rows)}
    parts = {index: _cell_and_load(text) for index, text in rest.items()}
    if len(rest) < 2 or any(_is_a_measure(cell) for cell, _ in parts.values()):
        return None
    cells: dict[str, dict[str, int]] = {}
    for index, (cell, load) in parts.items():
        cells.setdefault(cell, {})[load] = index
    if sum(map(len, cells.values())) < len(rest):
        return None
    loads = [load for load in _LOADS if any(load in columns for columns in cells.values())]
    in_percent = any(unit_of(rest[columns["rb"]]) == "%" for columns in cells.values() if "rb" in columns)

    def laid_out() -> Rows:
        titles = [f"{load} (%)" if load == "rb" and in_percent else load for load in loads]
        yield header.row, [*(header.cells[index] for index in times), "enb", *titles]
        for number, row in _data_rows(path, header, []):
            for cell, columns in cells.items():
                values = (row[columns[load]] if load in columns else "" for load in loads)
                yield number, [*(row[index] for index in times), cell, *values]

    return header.grid._replace(rows=laid_out)


def _cell_and_load(text: str) -> tuple[str, str]:
    """Split a header such as `hill rb` into a cell and a load. A cell's name alone stands for its RBs."""
    text = re.sub(r"\s*(\(%\)|\[%\]|%)", "", text[:200])
    for gap in re.finditer(r"[ _.:/|-]+", text):
        before, after = text[: gap.start()], text[gap.end() :]
        for cell, load in ((before, after), (after, before)):
            found = match_headers([load], _LOADS, {})
            if cell and found:
                return cell, next(iter(found))
    return text, "rb"


def _is_a_measure(text: str) -> bool:
    """Whether a header names something that is measured, and so is not the name of a cell."""
    return bool(_NOT_A_CELL_NAME.search(text)) or any(hinting(kind, [text]) for kind in (*_LOADS, "cqi", "cpu"))
