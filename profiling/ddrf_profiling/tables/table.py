"""A table's known columns, converted on request, with faults reported by file, row and column."""

import logging
import math
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices, Mask
from ddrf_profiling.tables.grids import grids
from ddrf_profiling.tables.headers import Header, find_header, unit_of
from ddrf_profiling.tables.numbers import BLANKS, decimal_marks, parse_number
from ddrf_profiling.tables.times import TimeError, parse_times

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TableOptions:
    """`columns` maps our names to a file's headers. `encoding` is needed only where detection goes wrong."""

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None


@dataclass(frozen=True)
class _Column:
    """Exports repeat themselves, so each distinct cell is kept, and converted, once."""

    header: str
    distinct: list[str]
    codes: Indices


@dataclass(frozen=True)
class Table:
    path: Path
    headers: list[str]
    row_numbers: Indices
    separator: str | None
    _columns: dict[str, _Column]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self]:
            found = ", ".join(repr(header[:40]) for header in self.headers[:40] if header)
            raise InputError(
                f"{self.path}: has no column {' or '.join(map(repr, missing))}; its headers are {found}. "
                f"Name the right one with --column {missing[0]}=HEADER"
            )

    def unit(self, name: str) -> str:
        """The unit in the column's header, or `%` if its cells carry that sign."""
        column = self._columns[name]
        return "%" if any(cell.endswith("%") for cell in column.distinct[:100]) else unit_of(column.header)

    def text(self, name: str) -> list[str]:
        distinct, codes = self.categories(name)
        return [distinct[code] for code in codes.tolist()]

    def categories(self, name: str) -> tuple[list[str], Indices]:
        """The column's distinct texts, and each row's index into them."""
        return self._columns[name].distinct, self._columns[name].codes

    def numbers(self, name: str, low: float = 0.0, high: float = math.inf) -> Floats:
        """The column, with NaN for blanks."""
        column = self._columns[name]
        marks = decimal_marks(column.distinct) or decimal_marks(
            cell for other, each in self._columns.items() if other != "enb" for cell in each.distinct[:10_000]
        )
        values = np.empty(len(column.distinct))
        for code, cell in enumerate(column.distinct):
            try:
                value = values[code] = parse_number(cell, marks, self.separator)
            except ValueError as error:
                self.refuse(name, column.codes == code, str(error))
            if value < low or value > high:
                bound = f"at least {low:g}" if value < low else f"at most {high:g}"
                self.refuse(name, column.codes == code, f"must be {bound}, not {cell}")
        return values[column.codes]

    def times(self, name: str) -> Floats:
        """Numbers as they stand, dates and times as seconds, and NaN for blanks."""
        column = self._columns[name]
        cells = [cell for cell in column.distinct if cell.lower() not in BLANKS]
        try:
            parse_number(cells[0] if cells else "", {".", ","} & set(cells[0] if cells else ""), None)
        except ValueError:
            try:
                seconds = parse_times(cells)
            except TimeError as error:
                self.refuse(name, column.codes == column.distinct.index(error.cell), str(error))
            return np.array([seconds.get(cell, math.nan) for cell in column.distinct])[column.codes]
        return self.numbers(name, low=-math.inf)

    def complete(self, blanks: Mapping[str, Mask]) -> Mask:
        """The rows that are blank in none of these columns. The others are reported as skipped."""
        skipped: Mask = np.any(list(blanks.values()), axis=0)
        names = " or ".join(name for name, blank in blanks.items() if blank.any())
        if skipped.all():
            raise InputError(f"{self.path}: every row lacks {names}")
        if skipped.any():
            rows = ", ".join(map(str, self.row_numbers[skipped][:3])) + (", ..." if skipped.sum() > 3 else "")
            log.warning(
                "%s: skipped %d of %d rows that lack %s (row %s)", self.path, skipped.sum(), len(self), names, rows
            )
        return ~skipped

    def refuse(self, name: str, rows: Mask, cause: str) -> NoReturn:
        """Raise an error about the first of `rows`."""
        row = self.row_numbers[rows.argmax()]
        raise InputError(f"{self.path}, row {row}, column {self._columns[name].header!r}: {cause}")


def read_table(path: Path, names: Sequence[str], options: TableOptions | None = None) -> Table:
    """Read those of the columns `names` that the file has."""
    options = options or TableOptions()
    if unknown := [name for name in options.columns if name not in names]:
        raise InputError(f"--column {unknown[0]}: is not one of {', '.join(names)}")
    header = _header(path, names, options)
    headers = [" ".join(cell.split()) for cell in header.cells]
    for name, found in header.matches.items():
        if len(found) > 1:
            both = " and ".join(f"{headers[index]!r} (column {index + 1})" for index in found[:2])
            raise InputError(f"{path}: {both} could both be {name}; rename one, or give --column {name}=HEADER")
    rows, columns = _read_body(path, header, headers) if header.matches else (np.zeros(0, np.intp), {})
    table = Table(path, headers, rows, header.grid.separator, columns)
    for name in options.columns.keys() - columns.keys():
        raise InputError(
            f"{path}: has no header {options.columns[name]!r} for {name}; its headers are "
            + ", ".join(repr(each[:40]) for each in headers[:40])
        )
    if columns and not len(table):
        raise InputError(f"{path}: has no rows under its header")
    return table


def has_column(path: Path, name: str, options: TableOptions) -> bool:
    """Whether a table of eNBs has this column too."""
    header = _header(path, (name, "enb", "rb", "ue"), options)
    return name in header.matches


def _header(path: Path, names: Sequence[str], options: TableOptions) -> Header:
    candidates = grids(path, options.encoding)
    try:
        header = find_header(candidates, names, options.columns)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if header is None:
        raise InputError(f"{path}: is empty")
    return header


def _read_body(path: Path, header: Header, headers: list[str]) -> tuple[Indices, dict[str, _Column]]:
    width, numbers = len(headers), array("q")
    wanted: dict[str, tuple[int, dict[str, int], array[int]]]
    wanted = {name: (found[0], {}, array("q")) for name, found in header.matches.items()}
    for number, cells in header.grid.rows():
        if number <= header.row or cells == header.cells or _is_filler(cells):
            continue
        if len(cells) != width:
            cells = _fitted(cells, width, f"{path}, row {number}")
        numbers.append(number)
        for index, seen, codes in wanted.values():
            codes.append(seen.setdefault(cells[index].strip(), len(seen)))
    return np.array(numbers, np.intp), {
        name: _Column(headers[index], list(seen), np.array(codes, np.intp))
        for name, (index, seen, codes) in wanted.items()
    }


def _is_filler(cells: list[str]) -> bool:
    """An empty row, or a comment such as srsRAN's `#eof`."""
    first = cells[0].strip() if cells else ""
    return (not first or first[0] == "#") and not "".join(cells[1:]).strip()


def _fitted(cells: list[str], width: int, place: str) -> list[str]:
    if "".join(cells[width:]).strip():
        raise InputError(
            f"{place}: has {len(cells)} cells under {width} headers; a value that contains the separator needs quotes"
        )
    return cells + [""] * (width - len(cells))
