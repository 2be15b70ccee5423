"""From PM documents to reports: join each cell's counters of one period, and pass them to its site.

A report's counters are spread over several managed objects (RBs on the NRCellDU, UEs on the NRCellCU, CPU on the DU),
and often over several documents. So values are gathered by DN until a report is complete, or its period is over.
"""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby

from ddrf_policies import InputError
from ddrf_rapp.adapters.cells import Cells, Key, by_cell, tidy
from ddrf_rapp.adapters.pm.counters import Counters, PmSettings, mean_mcs, number
from ddrf_rapp.adapters.pm.documents import Measurement, read_measurements
from ddrf_rapp.adapters.pm.slices import SlicedCell
from ddrf_rapp.adapters.ports import SitePort
from ddrf_rapp.control.messages import Report

_MOST_UNKNOWN_DNS = 200  # kept so that a site can point out a misspelt DN
_MOST_NAMED = 5
_NEARLY_ALL = 0.9  # of a cell's RBs; its only slice may lack the rest, which is signalling


@dataclass
class _PartialReport:
    """The fields of a report that one period has given so far. None marks one that was named as missing."""

    time: float
    values: dict[str, float | None] = field(default_factory=dict)


class PmFeed:
    """Reads PM documents, and gives each site its eNBs' reports and what was wrong with them."""

    def __init__(self, adapter: str, settings: PmSettings, cells: Cells, ports: Mapping[str, SitePort]) -> None:
        self._adapter = adapter
        self._settings = settings
        self._ports = ports
        self._assembler = ReportAssembler(settings, cells, self._missing)
        self._unknown_dns: dict[str, None] = {}

    def is_recent(self, written: float) -> bool:
        """Whether a document that was written at this time is worth parsing, which a backlog is not."""
        return time.time() - written <= 3 * self._settings.granularity

    def take(self, origin: str, data: bytes, written: float) -> None:
        """Read one document, and pass on its reports. `origin` names it in a refusal."""
        try:
            measurements = read_measurements(data, written, self._settings.granularity, self._settings.wants)
        except InputError as error:
            self.refuse(f"{origin}: {error}")
            return
        for (site, enb), report in self._assembler.reports(measurements):
            self._ports[site].report(enb, report)
        self._note_unknown_dns({each.dn[:300] for each in measurements if not self._assembler.owner(each.dn)})

    def refuse(self, detail: str) -> None:
        """Count an unreadable document. Nobody knows whose it is, so it counts against the first site."""
        next(iter(self._ports.values())).rejected(self._adapter, "malformed", detail)

    def _note_unknown_dns(self, dns: set[str]) -> None:
        new = sorted(dns - self._unknown_dns.keys())
        if new:
            newest = (*self._unknown_dns, *new)[-_MOST_UNKNOWN_DNS:]
            self._unknown_dns = dict.fromkeys(newest)
            for port in self._ports.values():
                port.measured_elsewhere(newest)

    def _missing(self, key: Key, cause: str) -> None:
        site, enb = key
        self._ports[site].rejected(self._adapter, "missing_counter", cause, enb=enb)


class ReportAssembler:
    """Makes the eNBs' reports from measurements, and tells `complain` of each counter that an eNB lacks."""

    def __init__(self, settings: PmSettings, cells: Cells, complain: Callable[[Key, str], None]) -> None:
        self._settings = settings
        self._tell = complain
        # A cell's measurements are gathered under its first eNB, even if it has several slices.
        self._groups = {next(iter(group)): group for group in by_cell(cells)}
        self._cells = {key: cells[key] for key in self._groups}
        self._sliced = {
            key: SlicedCell(settings, each, self._complain) for key, each in self._groups.items() if len(each) > 1
        }
        self._remarks: dict[Key, str] = {}  # what each eNB's last counters show of why its RBs may be missing
        self._by_dn = {tidy(dn): key for key, cell in self._cells.items() for dn in (cell.dn, cell.ue_dn) if dn}
        self._by_cu = _unshared(
            (_without_functions(cell.tidy_dn.replace("NRCellDU=", "NRCellCU=")), key)
            for key, cell in self._cells.items()
            if not cell.ue_dn
        )
        # CPU is measured for a network function. That of a DU with several cells is no one cell's.
        self._by_du = _unshared((tidy(cell.parent_dn), key) for key, cell in self._cells.items())
        self._partials: dict[Key, _PartialReport] = {}
        self._ever_sent: defaultdict[Key, set[str]] = defaultdict(set)
        self._causes = {  # the complaint for each field that a report needs
            "rb_used": f"{settings.rb} is missing or suspect",
            "mcs": f"{settings.mcs} is missing, and no MCS is stated",
            "ue": f"{settings.ue} is missing or suspect",
        }

    def reports(self, measurements: list[Measurement]) -> Iterator[tuple[Key, Report]]:
        """The reports that these measurements complete, the oldest first."""
        in_order = sorted(measurements, key=lambda each: each.time)
        for moment, together in groupby(in_order, lambda each: each.time):
            yield from self._reports_at(moment, together)

    def owner(self, dn: str) -> Key | None:
        """The first eNB of the cell that a DN names, or whose UEs it counts."""
        return _ending_in(self._by_dn, dn) or _ending_in(self._by_cu, _without_functions(dn))

    def _reports_at(self, moment: float, measurements: Iterable[Measurement]) -> Iterator[tuple[Key, Report]]:
        cpu = self._settings.cpu
        merged: dict[Key, dict[str, str | None]] = {}
        periods: dict[Key, float] = {}
        measured_cells: set[Key] = set()  # those whose own object is here, and not only their CU's or DU's
        for each in measurements:
            key = self.owner(each.dn)
            if key:
                merged.setdefault(key, {}).update(each.counters)
                periods[key] = each.period
                if f",{each.dn}".endswith(f",{self._cells[key].tidy_dn}"):
                    measured_cells.add(key)
            elif cpu in each.counters:
                key = _ending_in(self._by_du, each.dn)
                if key:
                    merged.setdefault(key, {}).setdefault(cpu, each.counters[cpu])
                    periods[key] = each.period
        for key, raw in merged.items():
            counters = self._settings.divided(raw)
            has_the_cell = key in measured_cells
            if has_the_cell:
                self._remarks |= dict.fromkeys(self._groups[key], self._remark(key, counters))
                if key not in self._sliced and self._shares_its_cell(key, counters):
                    self._sliced[key] = SlicedCell(self._settings, self._groups[key], self._complain)
            if key in self._sliced:
                yield from self._sliced[key].add(moment, periods[key], counters, has_the_cell)
                continue
            report = self._add(key, moment, periods[key], self._values(key, counters, has_the_cell))
            if report:
                yield key, report

    def _shares_its_cell(self, key: Key, counters: Counters) -> bool:
        """Whether a cell's only eNB turns out to be one slice among others, so that the cell's use is not its own."""
        settings = self._settings
        cell = self._cells[key]
        if cell.names_a_slice and (settings.slice_suffix or settings.unknown_slices(counters, [cell])):
            return True
        own = next((number(counters[name]) for name in settings.rb_names(cell) if name in counters), None)
        whole = number(counters.get(settings.rb))
        return own is not None and whole is not None and own < _NEARLY_ALL * whole - 1

    def _remark(self, key: Key, counters: Counters) -> str:
        """What a cell's counters show of why an eNB of it may get no RBs, as the end of a complaint."""
        settings = self._settings
        cell = self._cells[key]
        for name, text in counters.items():
            if f"{name}.".startswith(f"{settings.rb}.") and number(text) and settings.rbs(text, cell) is None:
                return f"; {name[:80]} is {number(text):g}, which a cell of {cell.prbs} PRBs cannot have"
        unknown = settings.unknown_slices(counters, self._groups[key].values())
        if unknown and (key in self._sliced or cell.names_a_slice):
            came = ", ".join(name[:80] for name in unknown[:_MOST_NAMED])
            return f"; these came: {came}. If one is the slice's, give its spelling as pm.slice_suffix"
        return ""

    def _complain(self, key: Key, cause: str) -> None:
        """Pass on a cause that begins with a counter's name, with what else is known about that counter."""
        settings = self._settings
        for counter, over in ((settings.rb, settings.rb_over), (settings.ue, settings.ue_over)):
            if over and cause.startswith(counter):
                cause += f", or {over} is"
        if cause.startswith(settings.rb):
            cause += self._remarks.get(key, "")
        self._tell(key, cause)

    def _values(self, key: Key, counters: Counters, has_the_cell: bool) -> dict[str, float | None]:
        """The fields of a report that these counters give.

        A field is None if it is suspect, or if this cell has never sent it. One that is left out may be yet to come.
        """
        settings = self._settings
        cell = self._cells[key]
        lacking: set[str] = set()
        values = {"ue": number(counters.get(settings.ue)), "cpu_used": settings.cpu_used(counters.get(settings.cpu))}
        if has_the_cell:
            counter = next((name for name in settings.rb_names(cell) if name in counters), "")
            values["rb_used"] = settings.rbs(counters.get(counter), cell)
            values["mcs"] = mean_mcs(counters, settings.mcs, settings.mcs_table, cell.mcs)
            lacking = {"rb_used", "mcs"} - self._ever_sent[key]
            if cell.mcs is not None:
                lacking.discard("mcs")
            if counter:  # it has come, so if it has no value, it is suspect
                lacking.add("rb_used")
        self._ever_sent[key] |= {name for name, value in values.items() if value is not None}
        return {name: value for name, value in values.items() if value is not None or name in lacking}

    def _add(self, key: Key, time: float, period: float, values: dict[str, float | None]) -> Report | None:
        """Add values to a cell's partial report, and return the report if it is now complete."""
        partial = self._partials.get(key)
        if partial and abs(time - partial.time) >= period / 2:
            self._give_up(key, self._partials.pop(key).values)
        if not values:
            return None
        known = self._partials.setdefault(key, _PartialReport(time)).values
        newest_rb = known.get("rb_used") if values.get("rb_used") is None else values["rb_used"]
        idle = newest_rb == 0  # a cell that sent nothing has no MCS
        needed = [name for name in self._causes if not (idle and name == "mcs")]
        lacking = [name for name in needed if name in values and values[name] is None and known.get(name) is None]
        if lacking:
            self._complain(key, self._causes[lacking[0]])
        known |= {name: value for name, value in values.items() if value is not None or name in lacking}
        fields = {"mcs": self._cells[key].mcs} | {name: value for name, value in known.items() if value is not None}
        if any(fields.get(name) is None for name in needed):
            return None
        del self._partials[key]
        return Report.from_fields({"time": time, **fields})

    def _give_up(self, key: Key, known: dict[str, float | None]) -> None:
        """Name what an ended period lacked, unless that has been said, or only an optional value came late."""
        optional = {"cpu_used", "mcs"} if self._cells[key].mcs is not None else {"cpu_used"}
        if None not in known.values() and known.keys() - optional:
            self._complain(key, next(cause for name, cause in self._causes.items() if name not in {*known, *optional}))


def _unshared(owners: Iterable[tuple[str, Key]]) -> dict[str, Key | None]:
    """A table of DNs and their eNBs, in which a DN that several claim has None."""
    table: dict[str, Key | None] = {}
    for name, key in owners:
        table[name] = None if name in table else key
    return table


def _ending_in(table: Mapping[str, Key | None], dn: str) -> Key | None:
    """The eNB of the longest ending of a DN that is in the table, since settings may give only a DN's end."""
    parts = dn.split(",")[-20:]
    for start in range(len(parts)):
        key = table.get(",".join(parts[start:]))
        if key:
            return key
    return None


def _without_functions(dn: str) -> str:
    """A DN without its DU or CU function, so that an NRCellCU can be matched to its NRCellDU."""
    return re.sub(r"GNB(DU|CUCP)Function=[^,]*,", "", dn)
