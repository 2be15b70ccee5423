"""Cells to numbers and to times, whichever decimal mark, digit grouping or date format they were saved with."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from ddrf_policies.internal import Floats

BLANKS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "none", "\\n", "?", "*", "no data"}
    | {"nil", "/0", "nodata", "invalid"}  # vendors' marks for no value
    | {"#n/a", "#div/0!", "#div/0", "#value!", "#ref!", "#num!", "#name?", "#null!"}  # spreadsheet errors
)

_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " ", "'": " "})
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., ])\d{3}(\1\d{3})*(?=$|(?!\1)[.,])")

_EXCEL_EPOCH = 25_569  # 1970-01-01
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"\(?((?:utc|gmt)? ?[+-]\d\d?:?(?:\d\d)?)?(?::00)?\)? ?\(?(z|[a-z]{3,4})?\)?(?:\[[\w/+-]+\])?$",
    re.IGNORECASE,
)
# Hours ahead of UTC. Names with several meanings, such as CST and IST, are left out. Huawei marks summer time as DST.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "msk": 3},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"sast": 2, "wib": 7, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "dst": 1},
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_PLAIN_DATES = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")


class AmbiguousError(ValueError):
    """A cell such as `1,234`, which could be either of two numbers."""


class TimeError(ValueError):
    """A `cell` that cannot be read as a date or a time."""

    def __init__(self, cell: str, cause: str) -> None:
        super().__init__(f"{cell[:40]!r} {cause}")
        self.cell = cell


def parse_number(cell: str, marks: set[str], separator: str | None) -> float:
    """A cell's number, or NaN for a blank. `marks` are the decimal marks in evidence, which settle `1,234`."""
    text = _tidy(cell)
    if text.lower() in BLANKS:
        return math.nan
    if _EITHER.fullmatch(text):
        mark = text[-4]
        usual = not marks and (mark == "." or separator == ";")
        if marks != {mark} and not usual:
            raise AmbiguousError(
                f"{cell.strip()!r} may be {text.replace(mark, '')} or {text.replace(mark, '.')}; "
                "save the file with one decimal mark and no thousands separators"
            )
        return float(text.replace(mark, "."))
    value = _with_mark(text, ".")
    if value is None:
        value = _with_mark(text, ",")
    if value is None or math.isinf(value):
        raise ValueError(f"{cell.strip()[:40]!r} is not a finite number")
    return value


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal: `2,5` and `1.234,5` prove the comma, `1,234` nothing."""
    marks = set()
    for cell in cells:
        if "," in cell or "." in cell:
            text = _tidy(cell)
            mark = text[max(text.rfind(","), text.rfind("."))]
            proves = text.count(mark) == 1 and not _EITHER.fullmatch(text)
            if mark not in marks and proves and _with_mark(text, mark) is not None:
                marks.add(mark)
    return marks


def is_number(cell: str) -> bool:
    """Whether a cell is a number or a blank."""
    try:
        parse_number(cell, {".", ","} & set(cell), None)
    except ValueError:
        return False
    return True


def parse_times(cells: list[str]) -> dict[str, float]:
    """Seconds for each distinct cell: since the epoch (UTC unless it says), or since midnight without a date."""
    parts = {cell: _date_and_seconds(cell) for cell in cells}
    dates = {date: cell for cell, (date, _) in parts.items()}
    if "" in dates and len(dates) > 1:
        raise TimeError(dates[""], "has no date, but other rows have one")
    days = _days(dates)
    return {cell: days[date] + seconds for cell, (date, seconds) in parts.items()}


def as_seconds(numbers: Floats) -> Floats:
    """Epoch seconds from milliseconds and finer, from 202605041300, or from Excel's days. Other numbers stay."""
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return numbers
    for low, layout in ((2e11, "%Y%m%d%H%M"), (2e13, "%Y%m%d%H%M%S")):
        if low <= known.min() and known.max() < 1.05 * low:
            with suppress(ValueError):
                stamps = {
                    each: datetime.strptime(f"{each:.0f}+0000", f"{layout}%z").timestamp()
                    for each in set(known.tolist())
                }
                return np.array([stamps.get(each, np.nan) for each in numbers.tolist()])
    for unit in (1e3, 1e6, 1e9):
        if 9e8 * unit < known.min() and known.max() < 4e9 * unit:
            return numbers / unit
    return _from_excel_days(numbers, known)


def _tidy(cell: str) -> str:
    return cell.translate(_TIDY).strip().removesuffix("%").rstrip()


def _with_mark(text: str, mark: str) -> float | None:
    """The number that a text is if `mark` is its decimal mark, or None."""
    grouped = _GROUPED.match(text)
    if grouped and grouped[1] != mark:
        text = text.replace(grouped[1], "")
    if mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if len(text) < 400 and _PLAIN.fullmatch(text) else None


def _from_excel_days(numbers: Floats, days: Floats) -> Floats:
    are_minutes = np.allclose(days * 1440, np.round(days * 1440), rtol=0, atol=0.02)
    if are_minutes and ((days > 36_000) & (days < 60_000)).all() and not np.allclose(days, days.round(3), rtol=0):
        return np.round((numbers - _EXCEL_EPOCH) * 1440) * 60
    return numbers


def _date_and_seconds(cell: str) -> tuple[str, float]:
    """The date as it was written, and the seconds into that day."""
    text = " ".join(cell[:80].split())
    clock = _CLOCK.search(text)
    if not clock:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            return text, 0.0
        midnight = datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
        return moment.date().isoformat(), (moment.replace(tzinfo=moment.tzinfo or UTC) - midnight).total_seconds()
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
        raise TimeError(cell, "is not a time")
    if clock[4]:
        hour = hour % 12 + (12 if clock[4].lower() == "p" else 0)
    east = _utc_offset(cell, clock[5], clock[6])
    return text[: clock.start()].rstrip("Tt ,_"), hour * 3600 + minute * 60 + second - east


def _utc_offset(cell: str, offset: str | None, name: str | None) -> int:
    """The seconds by which a time is ahead of UTC."""
    zone = re.search(r"([+-])(\d\d?):?(\d\d)?$", offset or "")
    if zone:
        sign = 1 if zone[1] == "+" else -1
        return sign * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60)
    if name and name.lower() not in _ZONES:
        raise TimeError(cell, f"has the zone {name}, which is unknown or has several meanings; write it as in +08:00")
    return 3600 * _ZONES[name.lower()] if name else 0


def _days(dates: dict[str, str]) -> dict[str, float]:
    """Each date's midnight. Whether the day or the month comes first must follow from the dates themselves."""
    day_first = {date: _midnight(date, _PLAIN_DATES + _DAY_FIRST) for date in dates}
    month_first = {date: _midnight(date, _PLAIN_DATES + _MONTH_FIRST) for date in dates}
    readings = [{date: day for date, day in reading.items() if day is not None} for reading in (day_first, month_first)]
    whole = [reading for reading in readings if len(reading) == len(dates)]
    if not whole:
        likelier = max(readings, key=len)
        raise TimeError(next(cell for date, cell in dates.items() if date not in likelier), "is not a time")
    # An export covers days in a row, and the wrong reading would scatter them over months.
    in_a_row = [r for r in whole if max(r.values(), default=0) - min(r.values(), default=0) < 86_400 * len(r)]
    if len(in_a_row) == 1:
        return in_a_row[0]
    # Dots mean day first. Otherwise the choice may stay open only where it cannot change the order of the rows.
    orders = {tuple(sorted(reading, key=reading.__getitem__)) for reading in whole}
    if len(orders) > 1 and not all("." in date for date in dates):
        unclear = next(cell for date, cell in dates.items() if day_first[date] != month_first[date])
        raise TimeError(unclear, "may have the day or the month first; write dates as YYYY-MM-DD")
    return whole[0]


def _midnight(date: str, formats: tuple[str, ...]) -> float | None:
    if not date:
        return 0.0
    words = " ".join(re.split(r"[-/., ]+", _WEEKDAY.sub("", date))).strip()
    for each in formats:
        try:
            return datetime.strptime(words, each).replace(tzinfo=UTC).timestamp()
        except ValueError:
            continue
    return None
