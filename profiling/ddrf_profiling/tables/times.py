"""Dates and times of day, in their usual spellings, to seconds."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from ddrf_policies.internal import Floats

_EXCEL_EPOCH = 25_569  # 1970-01-01
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"\(?((?:utc|gmt)? ?[+-]\d\d?:?(?:\d\d)?)?\)? ?\(?(z|[a-z]{3,4})?\)?(?:\[[\w/+-]+\])?$",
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


class TimeError(ValueError):
    def __init__(self, cell: str, cause: str) -> None:
        super().__init__(f"{cell[:40]!r} {cause}")
        self.cell = cell


def parse_times(cells: list[str]) -> dict[str, float]:
    """Seconds for each distinct cell: since the epoch (UTC unless it says), or since midnight without a date."""
    parts = {cell: _split(cell) for cell in cells}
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


def _from_excel_days(numbers: Floats, days: Floats) -> Floats:
    are_minutes = np.allclose(days * 1440, np.round(days * 1440), rtol=0, atol=0.02)
    if are_minutes and ((days > 36_000) & (days < 60_000)).all() and not np.allclose(days, days.round(3), rtol=0):
        return np.round((numbers - _EXCEL_EPOCH) * 1440) * 60
    return numbers


def _split(cell: str) -> tuple[str, float]:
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
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    east = _east(cell, clock[5], clock[6])
    return text[: clock.start()].rstrip("Tt ,_"), hour * 3600 + minute * 60 + second - east


def _east(cell: str, offset: str | None, name: str | None) -> int:
    """The seconds by which a time is ahead of UTC."""
    if zone := re.search(r"([+-])(\d\d?):?(\d\d)?$", offset or ""):
        return int(zone[1] + "1") * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60)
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
    if (
        len(in_a_row := [r for r in whole if max(r.values(), default=0) - min(r.values(), default=0) < 86_400 * len(r)])
        == 1
    ):
        return in_a_row[0]
    # Dots mean day first. Otherwise the choice may stay open only where it cannot change the order of the rows.
    if not all("." in date for date in dates) and len({tuple(sorted(r, key=r.__getitem__)) for r in whole}) > 1:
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
