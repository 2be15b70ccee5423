"""What each eNB's load is like at each time of day. Its size is fixed: 96 quarter-hours an eNB."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ddrf_policies.internal import MAX_AMOUNT, Floats, Indices
from ddrf_rapp.control.settings import MAX_MEMBERS

DAY_FORMAT = 1
BINS, BIN_SECONDS = 96, 900.0
LONGEST_STEP = 6 * 3600.0

_MOST_DAYS = 7.0  # after so many, older days fade

Bins = Annotated[list[Annotated[float, Field(ge=0, le=MAX_AMOUNT)]], Field(min_length=BINS, max_length=BINS)]


class EnbDay(BaseModel):
    """For each quarter-hour from midnight UTC: the usual load, and how many days' worth of samples say so."""

    model_config = ConfigDict(extra="forbid")

    rb: Bins
    ue: Bins
    days: Bins


class Day(BaseModel):
    """As the store keeps it, and as `ddrf profile day` writes it."""

    model_config = ConfigDict(extra="forbid")

    format: Literal[1]
    enbs: dict[str, EnbDay] = Field(max_length=MAX_MEMBERS)


class DailyPattern:
    """Loads are kept as square roots, whose spread depends far less on their size. An eNB that leaves keeps its row."""

    def __init__(self) -> None:
        self._rows: dict[str, int] = {}  # the one that was asked for last comes last
        self._roots = np.zeros((2, 0, BINS), dtype=np.float32)
        self._days = np.zeros((0, BINS), dtype=np.float32)

    def rows(self, ids: Sequence[str]) -> Indices:
        for name in ids:
            self._rows[name] = self._rows.pop(name) if name in self._rows else self._free_row()
        return np.array([self._rows[name] for name in ids], dtype=np.intp)

    def change(self, rows: Indices, ends: Floats, lengths: Floats) -> Floats:
        """How the roots of the RBs and UEs usually differ between these intervals and the ones that follow them."""
        ahead = self._days[rows, _bin(ends + lengths / 2 + BIN_SECONDS)]
        if not ahead.any():
            return np.zeros((2, len(rows)))
        change = self._at(rows, ends + lengths / 2) - self._at(rows, ends - lengths / 2)
        # One day says less than several.
        return np.asarray(np.where(np.isnan(change), 0.0, change) * ahead / (ahead + 0.5))

    def learn(self, rows: Indices, ends: Floats, lengths: Floats, loads: Floats) -> None:
        """`loads` (the rows rb and ue) were measured over `lengths` seconds until `ends`."""
        parts, roots = np.maximum(np.rint(lengths / BIN_SECONDS), 1), np.sqrt(loads)
        for part in range(int(parts.max(initial=0))):
            bins = _bin(ends - lengths + (part + 0.5) * lengths / parts)
            weight = np.where(part < parts, lengths / parts / BIN_SECONDS, 0.0)
            days = self._days[rows, bins] = np.minimum(self._days[rows, bins] + weight, _MOST_DAYS)
            self._roots[:, rows, bins] += (roots - self._roots[:, rows, bins]) * weight / np.maximum(days, 1e-9)

    def dump(self) -> Day:
        (rbs, ues), days = (
            (self._roots.astype(float) ** 2).round(2).tolist(),
            self._days.astype(float).round(3).tolist(),
        )
        enbs = {
            name: EnbDay.model_construct(rb=rbs[row], ue=ues[row], days=days[row]) for name, row in self._rows.items()
        }
        return Day.model_construct(format=1, enbs=dict(sorted(enbs.items())))

    def merge(self, day: Day) -> None:
        """Take each quarter-hour of which `day` has seen more than we have."""
        for row, enb in zip(self.rows(list(day.enbs)), day.enbs.values(), strict=True):
            days = np.minimum(enb.days, _MOST_DAYS)
            self._roots[:, row] = np.where(days > self._days[row], np.sqrt((enb.rb, enb.ue)), self._roots[:, row])
            self._days[row] = np.maximum(days, self._days[row])

    def _at(self, rows: Indices, times: Floats) -> Floats:
        """Between the middles of two quarter-hours, and NaN if either is unknown."""
        before, after = _bin(times - BIN_SECONDS / 2), _bin(times + BIN_SECONDS / 2)
        part = (times / BIN_SECONDS - 0.5) % 1
        roots = (1 - part) * self._roots[:, rows, before] + part * self._roots[:, rows, after]
        return np.where((self._days[rows, before] > 0) & (self._days[rows, after] > 0), roots, np.nan)

    def _free_row(self) -> int:
        if len(self._rows) >= MAX_MEMBERS:
            row = self._rows.pop(next(iter(self._rows)))
            self._days[row] = 0
            return row
        self._roots = np.concatenate((self._roots, np.zeros((2, 1, BINS), dtype=np.float32)), axis=1)
        self._days = np.concatenate((self._days, np.zeros((1, BINS), dtype=np.float32)))
        return len(self._rows)


def _bin(times: Floats) -> Indices:
    return (times // BIN_SECONDS % BINS).astype(np.intp)
