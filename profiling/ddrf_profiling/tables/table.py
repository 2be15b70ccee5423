"""A table's known columns, converted on request, with faults reported by file, row and column."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices, Mask
from ddrf_profiling.tables.headers import how_to_name_all, is_in_percent, likeliest, unit_of
from ddrf_profiling.tables.values import (
    BLANKS,
    AmbiguousError,
    TimeError,
    as_seconds,
    decimal_marks,
    is_number,
    parse_number,
    parse_times,
)

log = logging.getLogger(__name__)

_FEW = 0.05  # of the rows; more bad cells than this mean a wrong column, and not a few bad samples
_OVERFLOWS = (2**16 - 1, 2**31 - 1, 2**32 - 1)  # what counters hold when they have no value
_MOST_BAD_TIMES = 20
_MOST = {"rb": math.inf, "ue": 5000, "mcs": 31, "cqi": 15, "cpu": math.inf}  # that a column's usual value can be


class Column(NamedTuple):
    """A column's distinct cells, and each row's index into them. Exports repeat themselves, so each is parsed once."""

    header: str
    distinct: list[str]
    codes: Indices


@dataclass(frozen=True)
class Table:
    """The `columns` of a file that we have a name for.

    `places` are further columns that tell cells apart, and `read_others` gives all the rest. `shape` says how the file
    was laid out, if not with a row for each sample. `bins` has the columns of each name that is a histogram, by index.
    `unreliable` are the numbers of the rows that were left out because the file itself disowns them.
    """

    path: Path
    headers: list[str]
    row_numbers: Indices
    separator: str | None
    columns: dict[str, Column]
    places: list[Column]
    read_others: Callable[[], list[Column]]
    shape: str = ""
    bins: dict[str, dict[int, Column]] = field(default_factory=dict)
    unreliable: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def unused_headers(self) -> list[str]:
        """The headers of the columns that were read neither by name nor as places."""
        used = {column.header for column in (*self.columns.values(), *self.places)}
        return [header for header in self.headers if header and header not in used]

    def require(self, *names: str) -> None:
        """Raise `InputError`, with advice, unless the table has all these columns."""
        missing = [name for name in names if name not in self]
        if missing:
            raise InputError(self.lacking(*missing))

    def lacking(self, *names: str) -> str:
        """The message for missing columns, with advice on how to name each. A CQI serves where no MCS is likely."""
        likely = {name: self.likely(name) for name in names}
        if "mcs" in likely and not likely["mcs"] and self.likely("cqi"):
            del likely["mcs"]
            likely["cqi"] = self.likely("cqi")
        advice = how_to_name_all(likely, self.unused_headers or self.headers)
        return f"{self.path}: has no column {' or '.join(map(repr, names))}; {advice}"

    def likely(self, name: str) -> list[str]:
        """The unused columns that may be `name`, by their headers and by their values, the best first."""
        others = {column.header: column for column in self.read_others()}
        by_header = likeliest(name, self.unused_headers)
        if name == "time":
            clocks = [header for header, column in others.items() if ":" in column.distinct[0] and holds_times(column)]
            return [*clocks, *by_header, *(header for header, column in others.items() if holds_times(column))]
        most = _MOST.get(name.partition("_")[0])
        if most is None:
            return by_header
        return [header for header in by_header if header not in others or _could_be(others[header], most)]

    def unit(self, name: str) -> str:
        """The unit in the column's header, or `%` if its cells carry that sign or its name means a percentage."""
        column = self.columns[name]
        if any(cell.endswith("%") for cell in column.distinct[:100]):
            return "%"
        if name.startswith("rb") and is_in_percent(column.header):
            return "%"
        return unit_of(column.header)

    def text(self, name: str) -> list[str]:
        """Each row's cell of the column `name`, as it was written."""
        column = self.columns[name]
        return [column.distinct[code] for code in column.codes.tolist()]

    def numbers(self, name: str, low: float = 0.0, high: float = math.inf, strict: bool = False) -> Floats:
        """The column, with NaN for blanks. Unless `strict`, a few bad cells among many are counted, and are NaN too."""
        if name in self.bins:
            return self._mean_index(name, strict)
        column = self.columns[name]
        faults: dict[int, str] = {}
        marks = decimal_marks(column.distinct) or decimal_marks(
            cell for other, each in self.columns.items() if other != "enb" for cell in each.distinct[:10_000]
        )
        values = np.full(len(column.distinct), math.nan)
        for code, cell in enumerate(column.distinct):
            try:
                value = parse_number(cell, marks, self.separator)
                if value < low:
                    raise ValueError(f"must be at least {low:g}, not {cell}")
                if value > high:
                    raise ValueError(f"must be at most {high:g}, not {cell}")
                if value in _OVERFLOWS and name in ("rb", "ue", "cpu") and not strict:
                    raise ValueError(f"{cell} is what a counter holds when it has no value")
                values[code] = value
            except AmbiguousError as error:
                self.refuse(name, column.codes == code, str(error))
            except ValueError as error:
                faults[code] = str(error)
        self._allow(name, faults, 0.0 if strict else _FEW)
        return values[column.codes]

    def times(self, name: str) -> Floats:
        """Numbers as they stand, dates and times as seconds, and NaN for blanks."""
        column = self.columns[name]
        faults: dict[int, str] = {}
        cells = [cell for cell in column.distinct if cell.lower() not in BLANKS]
        if is_number(cells[0] if cells else ""):
            return as_seconds(self.numbers(name, low=-math.inf))
        while True:
            try:
                seconds = parse_times(cells)
                break
            except TimeError as error:
                faults[column.distinct.index(error.cell)] = str(error)
                cells.remove(error.cell)
                if "month first" in str(error) or len(faults) > _MOST_BAD_TIMES:
                    self._allow(name, faults, 0.0)
        self._allow(name, faults, _FEW)
        return np.array([seconds.get(cell, math.nan) for cell in column.distinct])[column.codes]

    def complete(self, blanks: Mapping[str, Mask]) -> Mask:
        """The rows that are blank in none of these columns. The others are reported as skipped."""
        skipped: Mask = np.any(list(blanks.values()), axis=0)
        names = " or ".join(name for name, blank in blanks.items() if blank.any())
        if skipped.all():
            raise InputError(f"{self.path}: every row lacks {names}")
        if skipped.any():
            rows = some_rows(self.row_numbers[skipped])
            log.warning(
                "%s: skipped %d of %d rows that lack %s (row %s)", self.path, skipped.sum(), len(self), names, rows
            )
        return ~skipped

    def refuse(self, name: str, rows: Mask, cause: str) -> NoReturn:
        """Raise an error about the first of `rows`."""
        raise InputError(f"{self._place(name, rows)}: {cause}")

    def _mean_index(self, name: str, strict: bool) -> Floats:
        """The mean of each row's histogram. It is NaN if a bin is blank, or if nothing was counted."""
        total, weighted = np.zeros((2, len(self)))
        for index, column in self.bins[name].items():
            counts = replace(self, columns=self.columns | {"bin": column}).numbers("bin", strict=strict)
            total += counts
            weighted += index * counts
        return np.asarray(np.divide(weighted, total, out=np.full(len(self), np.nan), where=total > 0))

    def _allow(self, name: str, faults: dict[int, str], part: float) -> None:
        """Warn of a column's bad cells, or refuse it if they are in more than `part` of the rows."""
        if not faults:
            return
        codes = self.columns[name].codes
        first, cause = next(iter(faults.items()))
        count = int(np.isin(codes, list(faults)).sum())
        if count > part * len(self):
            self.refuse(name, codes == first, cause)
        place = self._place(name, codes == first)
        log.warning("%s: %s; the %d bad cell(s) of this column count as blank", place, cause, count)

    def _place(self, name: str, rows: Mask) -> str:
        return f"{self.path}, row {self.row_numbers[rows.argmax()]}, column {self.columns[name].header!r}"


def holds_times(column: Column) -> bool:
    """Whether a column's first values are dates or times of day, and not plain numbers."""
    cells = [cell for cell in column.distinct[:100] if cell.lower() not in BLANKS]
    try:
        return bool(cells) and not is_number(cells[0]) and bool(parse_times(cells))
    except TimeError:
        return False


def some_rows(numbers: Iterable[int]) -> str:
    """The first three row numbers, for a message."""
    listed = [str(number) for number in islice(numbers, 4)]
    return ", ".join(listed[:3]) + (", ..." if len(listed) > 3 else "")


def _could_be(column: Column, most: float) -> bool:
    """Whether most of a column's first values lie between 0 and `most`."""
    cells = [cell for cell in column.distinct[:100] if cell.lower() not in BLANKS]
    values = [parse_number(cell, {".", ","} & set(cell), None) for cell in cells if is_number(cell)]
    return 2 * sum(1 for value in values if 0 <= value <= most) > len(cells)
