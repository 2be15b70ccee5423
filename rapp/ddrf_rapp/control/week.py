"""Each eNB's load over the last seven days. Its size is fixed: a value for each quarter-hour of the week."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field

from ddrf_policies.internal import MAX_AMOUNT, Floats, Indices
from ddrf_rapp.control.settings import MAX_MEMBERS

DAY_FORMAT = 2
DAYS = 7
BINS = 96  # of a day
BIN_SECONDS = 900.0
LONGEST_STEP = 6 * 3600.0

_FIRST_MONDAY = 4 * 86_400  # the epoch was a Thursday
_LATER_DAYS = BINS * np.arange(DAYS)[:, None]

Load = Annotated[float, Field(ge=0, le=MAX_AMOUNT)]
WeekBins = Annotated[list[Load | None], Field(min_length=DAYS * BINS, max_length=DAYS * BINS)]


class EnbWeek(BaseModel, extra="forbid"):
    """An eNB's last load in each quarter-hour from Monday 00:00 UTC, or None where it has not been seen."""

    rb: WeekBins
    ue: WeekBins


class Week(BaseModel, extra="forbid"):
    """A site's week, as the store keeps it and as `ddrf profile day` writes it."""

    format: Literal[2]
    enbs: dict[str, EnbWeek] = Field(max_length=MAX_MEMBERS)


class WeeklyLoads:
    """Remembers what each eNB's load was at each time of the week. One that leaves the site keeps its row.

    Loads go in and come out as square roots, with the rows `RB` and `UE`.
    """

    def __init__(self) -> None:
        self._rows: dict[str, int] = {}  # the one that was asked for last comes last
        self._last_ids: Sequence[str] = []
        self._last_rows = np.empty(0, dtype=np.intp)
        self._roots = np.empty((2, 0, DAYS * BINS), dtype=np.float32)  # a fleet has many
        # The quarter-hour that is being measured must not replace last week's until it is over.
        self._open_bin = np.empty(0, dtype=np.intp)
        self._open_sum = np.empty((2, 0))
        self._open_count = np.empty(0)

    def at(self, ids: Sequence[str], times: Floats) -> Floats:
        """The loads at these times of day, indexed by resource, day and eNB. A week ago comes first. NaN is unknown."""
        unknown = np.isnan(times)
        bins = (_bin(np.where(unknown, 0.0, times)) + _LATER_DAYS) % (DAYS * BINS)
        rows = self._rows_of(ids)
        return np.where(unknown, np.nan, self._roots[:, rows, bins].astype(float))

    def learn(self, ids: Sequence[str], ends: Floats, lengths: Floats, roots: Floats) -> None:
        """Take loads that were measured over `lengths` seconds until `ends`. A length of 0 says nothing."""
        parts = np.maximum(np.ceil(lengths / BIN_SECONDS - 0.1), lengths > 0)
        for part in range(int(parts.max(initial=0))):
            on = part < parts
            bins = _bin(np.where(on, ends - lengths * (1 - (part + 0.5) / np.maximum(parts, 1)), 0.0))
            self._add(self._rows_of(ids)[on], bins[on], roots[:, on])

    def dump(self) -> Week:
        """All that is known, the open quarter-hour included."""
        roots = self._roots.copy()
        rows = np.flatnonzero(self._open_count)
        roots[:, rows, self._open_bin[rows]] = self._open_sum[:, rows] / self._open_count[rows]
        loads = np.minimum(roots.astype(float) ** 2, MAX_AMOUNT).round(2)
        rbs, ues = np.where(np.isnan(roots), np.array(None), loads).tolist()
        enbs = {name: EnbWeek.model_construct(rb=rbs[row], ue=ues[row]) for name, row in sorted(self._rows.items())}
        return Week.model_construct(format=2, enbs=enbs)

    def merge(self, week: Week) -> None:
        """Take from `week` each quarter-hour that has not been seen here."""
        for row, enb in zip(self._rows_of(list(week.enbs)), week.enbs.values(), strict=True):
            theirs = np.sqrt(np.array((enb.rb, enb.ue), dtype=float))
            self._roots[:, row] = np.where(np.isnan(self._roots[:, row]), theirs, self._roots[:, row])

    def _rows_of(self, ids: Sequence[str]) -> Indices:
        """Where these eNBs are kept. Room is made for new ones, at the cost of those not asked for longest."""
        if ids != self._last_ids:
            self._make_room(len(self._rows) + sum(name not in self._rows for name in ids))
            for name in ids:
                self._rows[name] = self._rows.pop(name) if name in self._rows else self._free_row()
            self._last_ids = ids
            self._last_rows = np.array([self._rows[name] for name in ids], dtype=np.intp)
        return self._last_rows

    def _add(self, rows: Indices, bins: Indices, roots: Floats) -> None:
        is_over = bins != self._open_bin[rows]
        if is_over.any():
            self._close(rows[is_over])
            self._open_bin[rows] = bins
        self._open_sum[:, rows] += roots
        self._open_count[rows] += 1

    def _close(self, rows: Indices) -> None:
        rows = rows[self._open_count[rows] > 0]
        self._roots[:, rows, self._open_bin[rows]] = self._open_sum[:, rows] / self._open_count[rows]
        self._open_sum[:, rows] = self._open_count[rows] = 0

    def _make_room(self, rows: int) -> None:
        """Grow the tables to so many rows, in one step for all newcomers."""
        more = min(rows, MAX_MEMBERS) - len(self._open_bin)
        if more > 0:
            self._roots = np.pad(self._roots, ((0, 0), (0, more), (0, 0)), constant_values=math.nan)
            self._open_bin = np.pad(self._open_bin, (0, more))
            self._open_sum = np.pad(self._open_sum, ((0, 0), (0, more)))
            self._open_count = np.pad(self._open_count, (0, more))

    def _free_row(self) -> int:
        if len(self._rows) < MAX_MEMBERS:
            return len(self._rows)
        row = self._rows.pop(next(iter(self._rows)))
        self._close(np.array([row]))
        self._roots[:, row] = math.nan
        return row


def _bin(times: Floats) -> Indices:
    return ((times - _FIRST_MONDAY) // BIN_SECONDS % (DAYS * BINS)).astype(np.intp)
