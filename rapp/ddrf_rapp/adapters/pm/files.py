"""PM files in a folder: as a live source of reports, or as a trace for the simulator.

Both go through the same `ReportAssembler`, so a simulation sees the reports that the service would. The files are only
ever read, since the folder is the operator's.
"""

import logging
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from threading import Event

import numpy as np
from pydantic import Field

from ddrf_policies import InputError
from ddrf_profiling import TableOptions
from ddrf_profiling.archives import unpacked
from ddrf_profiling.internal import MAX_LOAD, MOST_PRBS
from ddrf_profiling.tables import how_to_name, is_a_cqi, is_in_percent, match_headers
from ddrf_profiling.text import MAX_FILE_BYTES, read_bytes
from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.pm.counters import PmSettings, number
from ddrf_rapp.adapters.pm.documents import MAX_DOCUMENT_BYTES, Measurement, read_measurements
from ddrf_rapp.adapters.pm.feed import PmFeed, ReportAssembler
from ddrf_rapp.terms import Closed
from ddrf_simulator import Trace
from ddrf_simulator.internal import gridded, warn_of_implausible

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5

_FileVersion = tuple[float, int, str]  # when it was written, its size and its name


class FolderSettings(Closed):
    """Where the PM files of `source = "files"` arrive."""

    folder: Path = Field(description="Where `.xml` and `.xml.gz` files arrive. Subfolders are not read.")


class FolderSource:
    """Polls a folder, and gives each recent PM file to a `PmFeed` once it has stopped changing."""

    def __init__(self, settings: FolderSettings, feed: PmFeed) -> None:
        self._folder = settings.folder
        self._feed = feed
        self._problem: str | None = None

    def problem(self) -> str | None:
        return self._problem

    def run(self, stop: Event) -> None:
        before: set[_FileVersion] = set()
        read: set[_FileVersion] = set()
        while True:
            try:
                present = self._listing()
            except OSError as error:
                self._problem = f"{self._folder} cannot be read: {error.strerror}"
            else:
                self._problem = None
                settled = present & before  # a file that changed since the last look is still being written
                for written, _, name in sorted(settled - read):
                    self._read(name, written)
                read = settled
                before = present
            if stop.wait(_POLL_SECONDS):
                return

    def _listing(self) -> set[_FileVersion]:
        with os.scandir(self._folder) as entries:
            files = [(entry.stat(), entry.name) for entry in entries if _is_pm_file(entry.name) and entry.is_file()]
        return {(stat.st_mtime, stat.st_size, name) for stat, name in files if self._feed.is_recent(stat.st_mtime)}

    def _read(self, name: str, written: float) -> None:
        try:
            data = read_bytes(self._folder / name, MAX_DOCUMENT_BYTES)
        except InputError as error:
            self._feed.refuse(str(error))
        else:
            self._feed.take(repr(name), data, written)


def is_pm_trace(path: Path) -> bool:
    """Whether a path is for `read_pm_trace`: a folder, a PM file, or a zip that holds one."""
    if path.is_dir() or _is_pm_file(path.name):
        return True
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return any(_is_pm_file(Path(name).name) for name in archive.namelist())
    return False


def read_pm_trace(
    path: Path, options: TableOptions, *, prbs: int | None, mcs: float | None, scale: float, ues: float | None
) -> Trace:
    """Read a PM file, or a folder or a zip of them, as a trace.

    Every object with the RB counter is an eNB, and `options.columns` names counters. `prbs` turns percentages into
    RBs, `mcs` and `ues` stand in for counters that are missing, and `scale` multiplies the RBs.
    """
    unknown = options.columns.keys() - {"rb", "ue", "mcs"}
    if unknown:
        raise InputError(f"--column {unknown.pop()}: for PM files, only rb, ue and mcs can be named")
    if is_a_cqi(options.columns.get("mcs", "")):
        raise InputError(f"--column mcs: {options.columns['mcs']} is a CQI, and no MCS; state the MCS with --mcs")
    is_list, measurements = _read_all(path, options.columns)
    named = _choose_counters(path, is_list, options.columns, needs_ue=ues is None)
    settings = PmSettings.model_validate({**options.columns, **named, "rb_unit": "percent" if prbs else "count"})

    unit = "a list, read as a histogram of the part of the cell in use" if is_list[settings.rb] else "in percent"
    is_relative = is_list[settings.rb] or settings.rb.startswith("RRU.PrbTot") or is_in_percent(settings.rb)
    if is_relative and not prbs:
        raise InputError(f"{path}: {settings.rb} is {unit}; give the PRBs of a cell with --prbs")
    if is_list.get(settings.ue):
        raise InputError(f"{path}: {settings.ue} is a list, and UEs must be one number; name another, or give --ues")

    meaning = f"{unit}, of {prbs} PRBs" if prbs else "its RBs"
    or_stated = f", or else {mcs:g}" if mcs is not None else ""
    notes = [
        f"Each object with the counter {settings.rb} is a cell, and that is {meaning}.",
        f"UEs are from {settings.ue}." if "ue" in named else f"Every cell has {ues:g} UE, from --ues.",
        f"The MCS is from {settings.mcs}{or_stated}.",
    ]
    stated_ues = None if "ue" in named else ues
    measurements = [_completed(each, settings, stated_ues) for each in measurements]
    template = Cell.model_construct(dn="", prbs=prbs or int(MAX_LOAD), mcs=mcs)
    return _trace(path, measurements, settings, template, scale, notes)


def _read_all(path: Path, named: Mapping[str, str]) -> tuple[dict[str, bool], list[Measurement]]:
    """Read every document. Return whether each counter is a list, and the measurements of those that may serve."""
    is_list: dict[str, bool] = {}
    measurements = []
    usual = PmSettings.model_validate(named)

    @cache
    def may_serve(counter: str) -> bool:
        return usual.wants(counter) or bool(match_headers([counter], ("rb", "ue"), named))

    for source, data in _documents(path):
        try:
            found = read_measurements(data, 0.0, usual.granularity, lambda _: True)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error
        for each in found:
            for name, value in each.counters.items():
                is_list[name] = is_list.get(name, False) or "," in (value or "")
            measurements.append(each.only(may_serve))
    return is_list, measurements


def _documents(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each PM file at a path."""
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if _is_pm_file(each.name))
        if not files:
            raise InputError(f"{path}: has no .xml or .xml.gz file")
        yield from ((str(file), read_bytes(file, MAX_DOCUMENT_BYTES)) for file in files)
    elif _is_pm_file(path.name):
        yield str(path), read_bytes(path, MAX_DOCUMENT_BYTES)
    else:
        packed = read_bytes(path)
        try:
            members = unpacked(packed, MAX_FILE_BYTES)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        yield from ((f"{path}, {name!r}", data) for name, data in members.items() if _is_pm_file(Path(name).name))


def _choose_counters(
    path: Path, is_list: Mapping[str, bool], columns: Mapping[str, str], needs_ue: bool
) -> dict[str, str]:
    """Which of the files' counters give `rb` and `ue`. Raises `InputError`, with advice, if a needed one is missing."""
    counters = list(is_list)
    matches = match_headers(counters, ("rb", "ue"), columns)
    chosen = {name: counters[positions[0]] for name, positions in matches.items()}
    for name in ("rb", "ue") if needs_ue else ("rb",):
        if name in chosen:
            continue
        wanted = columns.get(name, getattr(PmSettings(), name))
        shown = [f"{counter} (a list)" if is_list[counter] else counter for counter in counters]
        advice = how_to_name(name, shown, "counters")
        if advice.endswith(" (a list)'"):
            advice = advice.removesuffix(" (a list)'") + "' --prbs N"
        if name == "ue":
            advice += ", or give --ues"
        raise InputError(f"{path}: has no counter {wanted}; {advice}")
    return chosen


def _completed(measurement: Measurement, settings: PmSettings, ues: float | None) -> Measurement:
    """A measurement with the stated UEs added, and with a histogram of PRB use replaced by its mean.

    The histogram's bins divide 100% evenly.
    """
    counters = dict(measurement.counters)
    if settings.rb in counters and ues is not None:
        counters[settings.ue] = str(ues)
    text = counters.get(settings.rb) or ""
    if "," in text:
        counts = [number(count) or 0.0 for count in text.split(",")]
        middles = (np.arange(len(counts)) + 0.5) * 100 / len(counts)
        counters[settings.rb] = str(np.average(middles, weights=counts)) if any(counts) else None
    return measurement._replace(counters=counters)


def _trace(
    path: Path, measurements: list[Measurement], settings: PmSettings, template: Cell, scale: float, notes: list[str]
) -> Trace:
    """Assemble measurements into reports, and those into a trace. Each cell is a copy of `template`."""
    dns = sorted({each.dn for each in measurements if settings.rb in each.counters})
    cells = {("", dn): template.model_copy(update={"dn": dn}) for dn in dns}
    faults: list[str] = []
    assembler = ReportAssembler(settings, cells, lambda _, cause: faults.append(cause))
    reports = list(assembler.reports(measurements))
    if not reports:
        cause = faults[0] if faults else f"{settings.ue} is missing or suspect"
        raise InputError(f"{path}: {cause}; see --column and --mcs")
    periods = {(each.dn, each.time) for each in measurements if ("", each.dn) in cells}
    skipped = len(periods) - len(reports)
    if skipped:
        log.warning("%s: skipped %d periods of a cell%s", path, skipped, f": {faults[0]}" if faults else "")
    times = [report.time for _, report in reports]
    labels = [datetime.fromtimestamp(max(time, 0), UTC).isoformat() for time in times]
    loads = np.array([(report.rb_used or 0, report.ue, report.mcs) for _, report in reports], dtype=float).T
    rb, ue, mcs = loads  # views, through which `loads` is changed
    if np.isnan(mcs).all():
        raise InputError(f"{path}: {settings.mcs} is missing, and no MCS is stated; see --column and --mcs")
    mcs[np.isnan(mcs)] = np.nanmean(mcs)  # of cells that were idle
    warn_of_implausible(str(path), rb, ue)
    rb *= scale
    names = _short_names(dns)
    enbs = [names[dn] for (_, dn), _ in reports]
    return gridded(str(path), np.array(times), labels, enbs, loads, skipped, notes).within(MOST_PRBS * scale or 1)


def _short_names(dns: list[str]) -> dict[str, str]:
    """The last three ids of each DN, such as `GNB-1.1.1`, if those tell them apart."""
    short = {dn: ".".join(part.rpartition("=")[2] for part in dn.split(",")[-3:]) for dn in dns}
    return short if len(set(short.values())) == len(dns) else {dn: dn for dn in dns}


def _is_pm_file(name: str) -> bool:
    return name.lower().endswith((".xml", ".xml.gz")) and not name.startswith(".")
