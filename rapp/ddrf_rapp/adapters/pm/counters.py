"""Which counters mean what, and how measurements become reports. A missing value is never read as zero."""

import math
import re
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Literal

from pydantic import Field

from ddrf_profiling.model import MAX_MCS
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


class ReportAssembler:
    """Joins a cell's PRBs with its UEs, which another function counts and may send in another document."""

    def __init__(self, settings: PmSettings, cells: Cells, complain: Callable[[Key, str], None]) -> None:
        self._settings, self._cells, self._complain = settings, cells, complain
        self._by_dn = {_tidy(dn): key for key, cell in cells.items() for dn in (cell.dn, cell.ue_dn) if dn}
        self._by_cu: dict[str, Key | None] = {}
        for key, cell in cells.items():
            if not cell.ue_dn:
                name = _without_functions(_tidy(cell.dn).replace("NRCellDU=", "NRCellCU="))
                self._by_cu[name] = None if name in self._by_cu else key
        self._loads: dict[Key, tuple[float, dict[str, float]]] = {}
        self._ues: dict[Key, tuple[float, float]] = {}

    def reports(self, measurements: list[Measurement]) -> Iterator[tuple[Key, Report]]:
        for time, together in groupby(sorted(measurements, key=lambda each: each.time), lambda each: each.time):
            merged: dict[Key, dict[str, str | None]] = {}
            own: set[Key] = set()
            for each in together:
                if key := self._owner(each.dn):
                    merged.setdefault(key, {}).update(each.counters)
                    period = each.period
                    own |= {key} if f",{each.dn}".endswith(f",{_tidy(self._cells[key].dn)}") else set()
            for key, counters in merged.items():
                self._note(key, time, counters, key in own)
                if (
                    key in self._loads
                    and key in self._ues
                    and abs(self._loads[key][0] - self._ues[key][0]) < period / 2
                ):
                    yield key, Report(time=time, ue=self._ues.pop(key)[1], **self._loads.pop(key)[1])

    def _owner(self, dn: str) -> Key | None:
        for table, name in ((self._by_dn, dn), (self._by_cu, _without_functions(dn))):
            parts = name.split(",")[-20:]
            for start in range(len(parts)):
                if key := table.get(",".join(parts[start:])):
                    return key
        return None

    def _note(self, key: Key, time: float, counters: dict[str, str | None], has_the_cell: bool) -> None:
        settings, cell = self._settings, self._cells[key]
        if (ue := _number(counters.get(settings.ue))) is not None:
            self._ues[key] = time, ue
        if not has_the_cell:
            return
        rb, mcs = _number(counters.get(settings.rb)), self._mcs(counters, cell)
        if rb is None or mcs is None:
            cause = (
                f"{settings.rb} is missing or suspect"
                if rb is None
                else f"{settings.mcs} is missing, and no MCS is stated"
            )
            self._complain(key, cause)
            return
        if key in self._loads:
            self._complain(key, f"{settings.ue} is missing or suspect")
        load = {"rb_used": min(rb, 100) / 100 * cell.prbs if settings.in_percent else rb, "mcs": mcs}
        if (cpu := _number(counters.get(settings.cpu))) is not None:
            load["cpu_used"] = min(cpu * settings.cpu_factor, 1e9)
        self._loads[key] = time, load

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
        return cell.mcs if cell.mcs is not None or not known else 28.0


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
