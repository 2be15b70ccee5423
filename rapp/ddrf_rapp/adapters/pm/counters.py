"""Which counters mean what, and how measurements become reports. A missing value is never read as zero."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal

from pydantic import Field

from ddrf_profiling.internal import MAX_MCS
from ddrf_rapp.adapters.cells import Cell, Cells
from ddrf_rapp.adapters.pm.documents import Measurement
from ddrf_rapp.control.messages import Report
from ddrf_rapp.terms import Closed

Key = tuple[str, str]


class PmSettings(Closed):
    granularity: float = Field(900.0, gt=0, le=86_400, description="Seconds between measurements.")
    rb: str = Field("RRU.PrbUsedDl", description="The counter of PRBs used.")
    rb_unit: Literal["count", "percent"] | None = Field(None, description="By default percent for `RRU.PrbTot*` alone.")
    ue: str = Field("RRC.ConnMean", description="The counter of UEs.")
    mcs: str = Field("CARR.PDSCHMCSDist", description="The counter of MCS: a mean, or a distribution.")
    cpu: str = Field("VR.VCpuUsageMean", description="The counter of CPU, where the cell has it.")
    cpu_factor: float = Field(
        1.0, gt=0, le=1e4, description="Turns that into percent of one core: its number of cores."
    )

    @property
    def in_percent(self) -> bool:
        return self.rb_unit == "percent" if self.rb_unit else self.rb.startswith("RRU.PrbTot")

    def wants(self, counter: str) -> bool:
        return counter in (self.rb, self.ue, self.mcs, self.cpu) or counter.startswith(f"{self.mcs}.")


@dataclass
class _Partial:
    """What has come of one period, by the fields of a report. None is a value whose lack has been complained of."""

    time: float
    values: dict[str, float | None] = field(default_factory=dict)


class ReportAssembler:
    """Joins a cell's PRBs, MCS and UEs of one period, which may each come in a document of their own."""

    def __init__(self, settings: PmSettings, cells: Cells, complain: Callable[[Key, str], None]) -> None:
        self._settings, self._cells, self._complain = settings, cells, complain
        self._by_dn = {_tidy(dn): key for key, cell in cells.items() for dn in (cell.dn, cell.ue_dn) if dn}
        self._by_cu: dict[str, Key | None] = {}
        for key, cell in cells.items():
            if not cell.ue_dn:
                name = _without_functions(_tidy(cell.dn).replace("NRCellDU=", "NRCellCU="))
                self._by_cu[name] = None if name in self._by_cu else key
        self._partials: dict[Key, _Partial] = {}
        self._seen: defaultdict[Key, set[str]] = defaultdict(set)
        self._lacks = {
            "rb_used": f"{settings.rb} is missing or suspect",
            "mcs": f"{settings.mcs} is missing, and no MCS is stated",
            "ue": f"{settings.ue} is missing or suspect",
        }

    def reports(self, measurements: list[Measurement]) -> Iterator[tuple[Key, Report]]:
        for time, together in groupby(sorted(measurements, key=lambda each: each.time), lambda each: each.time):
            merged: dict[Key, dict[str, str | None]] = {}
            periods: dict[Key, float] = {}
            own: set[Key] = set()
            for each in together:
                if key := self._owner(each.dn):
                    merged.setdefault(key, {}).update(each.counters)
                    periods[key] = each.period
                    own |= {key} if f",{each.dn}".endswith(f",{_tidy(self._cells[key].dn)}") else set()
            for key, counters in merged.items():
                if report := self._add(key, time, periods[key], self._values(key, counters, key in own)):
                    yield key, report

    def _owner(self, dn: str) -> Key | None:
        for table, name in ((self._by_dn, dn), (self._by_cu, _without_functions(dn))):
            parts = name.split(",")[-20:]
            for start in range(len(parts)):
                if key := table.get(",".join(parts[start:])):
                    return key
        return None

    def _values(self, key: Key, counters: dict[str, str | None], has_the_cell: bool) -> dict[str, float | None]:
        """None for a value that is suspect, or that this cell has never sent. Any other may be yet to come."""
        settings, cell = self._settings, self._cells[key]
        values = {"ue": _number(counters.get(settings.ue))}
        lacking = set()
        if has_the_cell:
            rb, cpu = _number(counters.get(settings.rb)), _number(counters.get(settings.cpu))
            values["rb_used"] = rb and (min(rb, 100) / 100 * cell.prbs if settings.in_percent else rb)
            values["cpu_used"] = cpu and min(cpu * settings.cpu_factor, 1e9)
            values["mcs"] = self._mcs(counters, cell)
            lacking = {"rb_used", "mcs"} - self._seen[key] - ({"mcs"} if cell.mcs is not None else set())
            lacking |= {"rb_used"} if settings.rb in counters else set()
        self._seen[key] |= {name for name, value in values.items() if value is not None}
        return {name: value for name, value in values.items() if value is not None or name in lacking}

    def _add(self, key: Key, time: float, period: float, values: dict[str, float | None]) -> Report | None:
        partial, stated = self._partials.get(key), self._cells[key].mcs
        if partial and abs(time - partial.time) >= period / 2:
            self._give_up(key, self._partials.pop(key).values)
        if not values:
            return None
        known = self._partials.setdefault(key, _Partial(time)).values
        if lacking := [name for name in self._lacks if values.get(name, 0) is None and known.get(name) is None]:
            self._complain(key, self._lacks[lacking[0]])
        known |= {name: value for name, value in values.items() if value is not None or name in lacking}
        fields = {"mcs": stated} | {name: value for name, value in known.items() if value is not None}
        if any(fields.get(name) is None for name in self._lacks):
            return None
        del self._partials[key]
        return Report.model_validate({"time": time, **fields})

    def _give_up(self, key: Key, known: dict[str, float | None]) -> None:
        """Name what an ended period lacked, unless that has been said, or only an optional value came late."""
        optional = {"cpu_used", "mcs"} if self._cells[key].mcs is not None else {"cpu_used"}
        if None not in known.values() and known.keys() - optional:
            self._complain(key, next(cause for name, cause in self._lacks.items() if name not in {*known, *optional}))

    def _mcs(self, counters: dict[str, str | None], cell: Cell) -> float | None:
        """Sub-counters end in their MCS index, and a list has one count for each MCS."""
        name, counts = self._settings.mcs, []
        whole = (counters.get(name) or "").split(",")
        if len(whole) == 1 and (mean := _number(whole[0])) is not None and mean <= MAX_MCS:
            return mean
        if 1 < len(whole) <= MAX_MCS + 1:
            counts = [(index, _number(count)) for index, count in enumerate(whole)]
        for counter, count in counters.items():
            if counter.startswith(f"{name}.") and (index := re.search(r"\.(?:Bin)?(\d{1,2})$", counter)):
                counts.append((int(index[1]), _number(count)))
        known = [(index, count) for index, count in counts if count is not None and index <= MAX_MCS]
        if total := sum(count for _, count in known):
            return min(sum(index * count for index, count in known) / total, MAX_MCS)
        # A cell that sent nothing has all bins empty. It may start at any MCS.
        return 28.0 if known and cell.mcs is None else None


def _number(text: str | None) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) and 0 <= value <= 1e9 else None


def _tidy(dn: str) -> str:
    return ",".join(part.strip() for part in dn.split(","))


def _without_functions(dn: str) -> str:
    return re.sub(r"GNB(DU|CUCP)Function=[^,]*,", "", dn)
