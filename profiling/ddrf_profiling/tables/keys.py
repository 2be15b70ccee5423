"""Which cell a row is of, and at which time. Each may span several columns, and rows that differ are never merged."""

import logging
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices
from ddrf_profiling.tables.body import Column
from ddrf_profiling.tables.numbers import is_number
from ddrf_profiling.tables.table import Table
from ddrf_profiling.tables.times import TimeError, parse_times

log = logging.getLogger(__name__)

_LIKE_AN_ID = re.compile(r"(id|no|nr|number|index|pci|arfcn)\W*$", re.IGNORECASE)
_DAY, _FIRST_EPOCH_SECOND = 86_400, 1e8


class Keys(NamedTuple):
    """For each row. The `header` of each column names all the headers that it was made of."""

    cells: Column
    labels: Column
    seconds: Floats


def keys_of(table: Table) -> Keys:
    """Where rows still repeat a cell and a time, a column that we have no name for may tell them apart."""
    keys = Keys(cells_of(table), *_times_of(table))
    if "date" not in table and _is_time_of_day(keys) and (dates := next(filter(_has_days, table.read_others()), None)):
        table = replace(table, columns=table.columns | {"date": dates})
        keys = Keys(keys.cells, *_times_of(table))
    ues = [table.columns["ue_id"]] if "ue_id" in table else []  # rows of single UEs are no repeats, and no cells
    if repeats := _repeats(keys.cells, keys.labels, *ues):
        for column in filter(_may_be_a_key, table.read_others()):
            if 2 * _repeats(keys.cells, keys.labels, *ues, column) <= repeats:
                if "date" not in table and _holds_dates(column):
                    table = replace(table, columns=table.columns | {"date": column})
                else:
                    table = replace(table, places=[*table.places, column])
                keys = Keys(cells_of(table), *_times_of(table))
                if not (repeats := _repeats(keys.cells, keys.labels, *ues)):
                    break
    if repeats and "enb" not in table and not table.places:
        table.require("enb")
    warn_of_lookalikes(keys.cells.distinct, f"{table.path}: ")
    return keys


def warn_of_lookalikes(cells: Iterable[str], where: str = "") -> None:
    """Name the first two cells whose names differ only in case, width or a trailing dot or space."""
    spellings: dict[str, str] = {}
    for name in cells:
        # Punctuation inside a name may matter, as in 1-11 and 11-1.
        alike = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(". "), name)
        if alike != name:
            log.warning("warning: %s%r and %r are read as two cells, and may be one", where, alike, name)
            return


def cells_of(table: Table) -> Column:
    """By the fewest columns that tell the cells apart. A table with no such column is of one cell."""
    given = [*filter(None, [table.columns.get("enb")]), *table.places]
    if len(given) > 1 and given[0].header.lower() == "id" and len(given[0].distinct) == len(table) > _count(*given[1:]):
        given = given[1:] if "time" in table else given  # it only numbers the rows
    if not given:
        return Column("", [table.path.name.partition(".")[0] or "cell"], np.zeros(len(table), np.intp))
    # A blank says nothing of which cell it is.
    needed = [given[0], *(each for each in given[1:] if "" not in each.distinct or len(each.distinct) > 2)]
    count = _count(*needed)
    if alone := next((each for each in needed if len(each.distinct) == count), None):
        return alone
    for column in sorted(needed[1:], key=lambda each: -len(each.distinct)):
        if _count(*(rest := [each for each in needed if each is not column])) == count:
            needed = rest
    return _joined([*needed[1:], needed[0]], "/")


def _times_of(table: Table) -> tuple[Column, Floats]:
    if "time" not in table and "date" not in table and "hour" not in table:
        table.require("time")
    used, seconds = [], np.zeros(len(table))
    if "time" in table:
        used, seconds = ["time"], table.times("time")
    has_date = "time" in table and not np.nanmax(seconds, initial=0) < _FIRST_EPOCH_SECOND
    if "hour" in table and not ("time" in table and np.nansum(seconds % _DAY)):
        used, seconds = [*used, "hour"], seconds + _hours(table, "hour")
    if "minute" in table and not np.nansum(seconds % 3600):
        used, seconds = [*used, "minute"], seconds + 60 * table.numbers("minute", high=60)
    if "date" in table and not has_date and (not used or len(table.columns["date"].distinct) > 1):
        if used == ["time"] and is_number(table.columns["time"].distinct[0]):
            if (
                _count(table.columns["time"], table.columns["date"]) == len(table.columns["time"].distinct)
                and np.nanmax(seconds) > 24
            ):
                return table.columns["time"], seconds  # it counts on across the days
            seconds = _hours(table, "time") if np.nanmax(seconds) <= 24 else seconds
        used, seconds = ["date", *used], seconds + _dates(table)
    return _joined([table.columns[name] for name in used], " "), seconds


def _hours(table: Table, name: str) -> Floats:
    """As `13` or as `13:00`."""
    return table.numbers(name, high=24) * 3600 if is_number(table.columns[name].distinct[0]) else table.times(name)


def _dates(table: Table) -> Floats:
    """As dates, as `20260504`, or as the number of a day."""
    column = table.columns["date"]
    if not is_number(column.distinct[0]):
        return table.times("date")
    if not all(re.fullmatch(r"(\d{8})?", cell) for cell in column.distinct):
        return table.numbers("date") * _DAY
    try:
        days = parse_times([cell for cell in column.distinct if cell])
    except TimeError as error:
        raise InputError(f"{table.path}, column {column.header!r}: {error}") from error
    return np.array([days.get(cell, np.nan) for cell in column.distinct])[column.codes]


def _is_time_of_day(keys: Keys) -> bool:
    return bool(np.nanmax(keys.seconds, initial=0) <= _DAY) and (
        ":" in keys.labels.distinct[0] or len(keys.labels.distinct) <= 25
    )


def _has_days(column: Column) -> bool:
    return len(column.distinct) > 1 and not any(":" in cell for cell in column.distinct[:10]) and _holds_dates(column)


def _holds_dates(column: Column) -> bool:
    try:
        return not is_number(column.distinct[0]) and min(parse_times(column.distinct).values()) > _FIRST_EPOCH_SECOND
    except TimeError:
        return False


def _may_be_a_key(column: Column) -> bool:
    is_text = not all(map(is_number, column.distinct[:100]))
    return 1 < len(column.distinct) <= len(column.codes) / 2 and (is_text or bool(_LIKE_AN_ID.search(column.header)))


def _combined(*columns: Column) -> tuple[Indices, Indices]:
    """The first row of each distinct combination, and each row's index into those."""
    first, codes = np.zeros(1, np.intp), np.zeros(len(columns[0].codes), np.intp)
    for column in columns:
        _, first, codes = np.unique(codes * len(column.distinct) + column.codes, return_index=True, return_inverse=True)
    return first, codes


def _count(*columns: Column) -> int:
    return len(columns[0].distinct) if len(columns) == 1 else len(_combined(*columns)[0])


def _repeats(*columns: Column) -> int:
    return len(columns[0].codes) - _count(*columns)


def _joined(columns: list[Column], joint: str) -> Column:
    if len(columns) == 1:
        return columns[0]
    first, codes = _combined(*columns)
    texts = [joint.join(each.distinct[each.codes[row]] for each in columns).strip(joint) for row in first.tolist()]
    return Column("' and '".join(each.header for each in columns), texts, codes)
