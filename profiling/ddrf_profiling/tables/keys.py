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
from ddrf_profiling.tables.table import Column, Table
from ddrf_profiling.tables.values import TimeError, is_number, parse_times

log = logging.getLogger(__name__)

FIRST_EPOCH_SECOND = 1e8  # in 1973; a smaller time is a time of day, or counts steps

_LIKE_AN_ID = re.compile(r"(id|no|nr|number|index|pci|arfcn)\W*$", re.IGNORECASE)
_DAY = 86_400


class Keys(NamedTuple):
    """Each row's cell, and its time as a label and in seconds. A `header` names all that its column was made of."""

    cells: Column
    labels: Column
    seconds: Floats


def keys_of(table: Table) -> Keys:
    """Each row's cell and time. Where rows repeat both, a column that we have no name for may tell them apart."""
    keys = Keys(cells_of(table), *_times_of(table))
    if "date" not in table and _is_time_of_day(keys):
        dates = next(filter(_has_days, table.read_others()), None)
        if dates:
            table = replace(table, columns=table.columns | {"date": dates})
            keys = Keys(keys.cells, *_times_of(table))
    ues = [table.columns["ue_id"]] if "ue_id" in table else []  # rows of single UEs are no repeats, and no cells
    repeats = _repeats(keys.cells, keys.labels, *ues)
    if repeats:
        for column in filter(_may_be_a_key, table.read_others()):
            if 2 * _repeats(keys.cells, keys.labels, *ues, column) <= repeats:
                if "date" not in table and _holds_dates(column):
                    table = replace(table, columns=table.columns | {"date": column})
                else:
                    table = replace(table, places=[*table.places, column])
                keys = Keys(cells_of(table), *_times_of(table))
                repeats = _repeats(keys.cells, keys.labels, *ues)
                if not repeats:
                    break
    if repeats and "enb" not in table and not table.places:
        table.require("enb")
    warn_of_lookalikes(keys.cells.distinct, f"{table.path}: ")
    return keys


def cells_of(table: Table) -> Column:
    """Each row's cell, named by the fewest columns that tell cells apart. A table with none is of one cell."""
    given = [*filter(None, [table.columns.get("enb")]), *table.places]
    if "time" in table and len(given) > 1 and _numbers_the_rows(given[0], given[1:]):
        given = given[1:]
    if not given:
        return Column("", [table.path.name.partition(".")[0] or "cell"], np.zeros(len(table), np.intp))
    # A blank says nothing of which cell it is.
    needed = [given[0], *(each for each in given[1:] if "" not in each.distinct or len(each.distinct) > 2)]
    count = _count(*needed)
    for column in needed:
        if len(column.distinct) == count:
            return column
    for column in sorted(needed[1:], key=lambda each: -len(each.distinct)):
        rest = [each for each in needed if each is not column]
        if _count(*rest) == count:
            needed = rest
    return _joined([*needed[1:], needed[0]], "/")


def warn_of_lookalikes(cells: Iterable[str], where: str = "") -> None:
    """Name the first two cells whose names differ only in case, width or a trailing dot or space."""
    spellings: dict[str, str] = {}
    for name in cells:
        # Punctuation inside a name may matter, as in 1-11 and 11-1.
        alike = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(". "), name)
        if alike != name:
            log.warning("warning: %s%r and %r are read as two cells, and may be one", where, alike, name)
            return


def _times_of(table: Table) -> tuple[Column, Floats]:
    """Each row's time as a label and in seconds, from those of date, time, hour and minute that add something."""
    if "time" not in table and "date" not in table and "hour" not in table:
        table.require("time")
    used, seconds = [], np.zeros(len(table))
    if "time" in table:
        used, seconds = ["time"], table.times("time")
    has_date = "time" in table and not np.nanmax(seconds, initial=0) < FIRST_EPOCH_SECOND
    if "hour" in table and not ("time" in table and np.nansum(seconds % _DAY)):
        used, seconds = [*used, "hour"], seconds + _hours(table, "hour")
    if "minute" in table and not np.nansum(seconds % 3600):
        used, seconds = [*used, "minute"], seconds + 60 * table.numbers("minute", high=60)
    if "date" in table and not has_date and (not used or len(table.columns["date"].distinct) > 1):
        if used == ["time"] and is_number(table.columns["time"].distinct[0]):
            time = table.columns["time"]
            counts_across_days = _count(time, table.columns["date"]) == len(time.distinct) and np.nanmax(seconds) > 24
            if counts_across_days:
                return time, seconds
            seconds = _hours(table, "time") if np.nanmax(seconds) <= 24 else seconds
        used, seconds = ["date", *used], seconds + _dates(table)
    return _joined([table.columns[name] for name in used], " "), seconds


def _hours(table: Table, name: str) -> Floats:
    """The seconds of a column of hours, which are written as `13` or as `13:00`."""
    return table.numbers(name, high=24) * 3600 if is_number(table.columns[name].distinct[0]) else table.times(name)


def _dates(table: Table) -> Floats:
    """The seconds of the date column, which has dates, numbers such as `20260504`, or the number of a day."""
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


def _numbers_the_rows(column: Column, others: list[Column]) -> bool:
    """Whether a column named `id` differs in every row, while the other columns that name cells repeat."""
    return column.header.lower() == "id" and not _repeats(column) and _repeats(*others) > 0


def _is_time_of_day(keys: Keys) -> bool:
    if not np.nanmax(keys.seconds, initial=0) <= _DAY:
        return False
    return ":" in keys.labels.distinct[0] or len(keys.labels.distinct) <= 25


def _has_days(column: Column) -> bool:
    return len(column.distinct) > 1 and not any(":" in cell for cell in column.distinct[:10]) and _holds_dates(column)


def _holds_dates(column: Column) -> bool:
    try:
        return not is_number(column.distinct[0]) and min(parse_times(column.distinct).values()) > FIRST_EPOCH_SECOND
    except TimeError:
        return False


def _may_be_a_key(column: Column) -> bool:
    """Whether a column has names or ids that repeat, and so may tell cells apart."""
    is_text = not all(map(is_number, column.distinct[:100]))
    return 1 < len(column.distinct) <= len(column.codes) / 2 and (is_text or bool(_LIKE_AN_ID.search(column.header)))


def _combined(*columns: Column) -> tuple[Indices, Indices]:
    """The first row of each distinct combination, and each row's index into those."""
    first, codes = np.zeros(1, np.intp), np.zeros(len(columns[0].codes), np.intp)
    for column in columns:
        _, first, codes = np.unique(codes * len(column.distinct) + column.codes, return_index=True, return_inverse=True)
    return first, codes


def _count(*columns: Column) -> int:
    """How many distinct combinations of values the columns have."""
    return len(columns[0].distinct) if len(columns) == 1 else len(_combined(*columns)[0])


def _repeats(*columns: Column) -> int:
    """How many rows repeat an earlier one in all these columns."""
    return len(columns[0].codes) - _count(*columns)


def _joined(columns: list[Column], joint: str) -> Column:
    """One column whose cells are those of these columns, with `joint` between them."""
    if len(columns) == 1:
        return columns[0]
    first, codes = _combined(*columns)
    texts = [joint.join(each.distinct[each.codes[row]] for each in columns).strip(joint) for row in first.tolist()]
    return Column("' and '".join(each.header for each in columns), texts, codes)
