"""PM files in a folder, as a live source or as a trace. They are only ever read."""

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
from ddrf_profiling.tables import PERCENT_OF_PRBS, how_to_name, is_among, match_headers
from ddrf_profiling.text import MAX_FILE_BYTES, read_bytes
from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.pm.counters import PmSettings, number
from ddrf_rapp.adapters.pm.documents import MAX_DOCUMENT_BYTES, Measurement, read_measurements
from ddrf_rapp.adapters.pm.feed import PmFeed, ReportAssembler
from ddrf_rapp.terms import Closed
from ddrf_simulator import Trace
from ddrf_simulator.internal import gridded, warn_of_implausible

_POLL_SECONDS = 0.5


class FolderSettings(Closed):
    folder: Path = Field(description="Where `.xml` and `.xml.gz` files arrive. Subfolders are not read.")


def is_pm_file(name: str) -> bool:
    return name.lower().endswith((".xml", ".xml.gz")) and not name.startswith(".")


class FolderSource:
    def __init__(self, settings: FolderSettings, feed: PmFeed) -> None:
        self._folder, self._feed = settings.folder, feed
        self._problem: str | None = None

    def problem(self) -> str | None:
        return self._problem

    def run(self, stop: Event) -> None:
        before: set[tuple[float, int, str]] = set()
        read: set[tuple[float, int, str]] = set()
        while True:
            try:
                present, self._problem = self._listing(), None
            except OSError as error:
                present, self._problem = before, f"{self._folder} cannot be read: {error.strerror}"
            else:
                # A file that changed since the last look is still being written.
                for written, _, name in sorted((present & before) - read):
                    self._read(name, written)
                read = present & before
            before = present
            if stop.wait(_POLL_SECONDS):
                return

    def _listing(self) -> set[tuple[float, int, str]]:
        with os.scandir(self._folder) as entries:
            files = [(entry.stat(), entry.name) for entry in entries if is_pm_file(entry.name) and entry.is_file()]
        return {(stat.st_mtime, stat.st_size, name) for stat, name in files if self._feed.is_recent(stat.st_mtime)}

    def _read(self, name: str, written: float) -> None:
        try:
            data = read_bytes(self._folder / name, MAX_DOCUMENT_BYTES)
        except InputError as error:
            self._feed.refuse(str(error))
        else:
            self._feed.take(repr(name), data, written)


log = logging.getLogger(__name__)


def is_pm_trace(path: Path) -> bool:
    if path.is_dir() or is_pm_file(path.name):
        return True
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return any(is_pm_file(Path(name).name) for name in archive.namelist())
    return False


def read_pm_trace(
    path: Path, options: TableOptions, *, prbs: int | None, mcs: float | None, scale: float, ues: float | None
) -> Trace:
    """A file, a folder or a zip. Every object with the RB counter is an eNB, and `options.columns` names counters."""
    if unknown := options.columns.keys() - {"rb", "ue", "mcs"}:
        raise InputError(f"--column {unknown.pop()}: for PM files, only rb, ue and mcs can be named")
    counters, measurements = _measurements(path, options.columns)
    named = {
        name: list(counters)[found[0]]
        for name, found in match_headers(list(counters), ("rb", "ue"), options.columns).items()
    }
    listed = [f"{name} (a list)" if is_list else name for name, is_list in counters.items()]
    for name in ("rb", *["ue"] * (ues is None)):
        if name not in named:
            wanted, advice = (
                options.columns.get(name, getattr(PmSettings(), name)),
                how_to_name(name, listed, "counters"),
            )
            advice = advice.removesuffix(" (a list)'") + "' --prbs N" if advice.endswith(" (a list)'") else advice
            raise InputError(f"{path}: has no counter {wanted}; {advice}" + ", or give --ues" * (name == "ue"))
    settings = PmSettings.model_validate({**options.columns, **named, "rb_unit": "percent" if prbs else "count"})
    unit = "a list, read as a histogram of the part of the cell in use" if counters[settings.rb] else "in percent"
    if not prbs and (
        counters[settings.rb] or settings.rb.startswith("RRU.PrbTot") or is_among(settings.rb, PERCENT_OF_PRBS)
    ):
        raise InputError(f"{path}: {settings.rb} is {unit}; give the PRBs of a cell with --prbs")
    if counters.get(settings.ue):
        raise InputError(f"{path}: {settings.ue} is a list, and UEs must be one number; name another, or give --ues")
    notes = [
        f"Each object with the counter {settings.rb} is a cell, and that is "
        + (f"{unit}, of {prbs} PRBs." if prbs else "its RBs."),
        f"UEs are from {settings.ue}." if "ue" in named else f"Every cell has {ues:g} UE, from --ues.",
        f"The MCS is from {settings.mcs}" + (f", or else {mcs:g}." if mcs is not None else "."),
    ]
    measurements = [_completed(each, settings, None if "ue" in named else ues) for each in measurements]
    return _trace(path, measurements, settings, Cell.model_construct(dn="", prbs=prbs or 100, mcs=mcs), scale, notes)


def _trace(
    path: Path, measurements: list[Measurement], settings: PmSettings, like: Cell, scale: float, notes: list[str]
) -> Trace:
    dns = sorted({each.dn for each in measurements if settings.rb in each.counters})
    cells, faults = {("", dn): like.model_copy(update={"dn": dn}) for dn in dns}, list[str]()
    reports = list(ReportAssembler(settings, cells, lambda _, cause: faults.append(cause)).reports(measurements))
    if not reports:
        cause = faults[0] if faults else f"{settings.ue} is missing or suspect"
        raise InputError(f"{path}: {cause}; see --column and --mcs")
    skipped = len({(each.dn, each.time) for each in measurements if ("", each.dn) in cells}) - len(reports)
    if skipped:
        log.warning("%s: skipped %d periods of a cell%s", path, skipped, f": {faults[0]}" if faults else "")
    times = [report.time for _, report in reports]
    labels = [datetime.fromtimestamp(max(min(time, 2e11), 0), UTC).isoformat() for time in times]
    loads = np.array([(report.rb_used or 0, report.ue, report.mcs) for _, report in reports], dtype=float).T
    if np.isnan(loads[2]).all():
        raise InputError(f"{path}: {settings.mcs} is missing, and no MCS is stated; see --column and --mcs")
    loads[2, np.isnan(loads[2])] = np.nanmean(loads[2])  # of cells that were idle
    warn_of_implausible(str(path), loads[0], loads[1])
    loads[0] *= scale
    names = _short_names(dns)
    return gridded(str(path), np.array(times), labels, [names[dn] for (_, dn), _ in reports], loads, skipped, notes)


def _measurements(path: Path, named: Mapping[str, str]) -> tuple[dict[str, bool], list[Measurement]]:
    """Every counter that the files have, and whether it is a list; and the measurements of those that may serve."""
    counters, measurements, usual = dict[str, bool](), [], PmSettings.model_validate(named)

    @cache
    def may_serve(counter: str) -> bool:
        return usual.wants(counter) or bool(match_headers([counter], ("rb", "ue"), named))

    for source, data in _documents(path):
        try:
            found = read_measurements(data, 0.0, usual.granularity, lambda _: True)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error
        for each in found:
            counters |= {
                name: "," in (value or "") or counters.get(name, False) for name, value in each.counters.items()
            }
            measurements.append(each._replace(counters={k: v for k, v in each.counters.items() if may_serve(k)}))
    return counters, measurements


def _documents(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.is_dir():
        if not (files := sorted(each for each in path.iterdir() if is_pm_file(each.name))):
            raise InputError(f"{path}: has no .xml or .xml.gz file")
        yield from ((str(file), read_bytes(file, MAX_DOCUMENT_BYTES)) for file in files)
    elif is_pm_file(path.name):
        yield str(path), read_bytes(path, MAX_DOCUMENT_BYTES)
    else:
        packed = read_bytes(path)
        try:
            members = unpacked(packed, MAX_FILE_BYTES)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        yield from ((f"{path}, {name!r}", data) for name, data in members.items() if is_pm_file(Path(name).name))


def _completed(measurement: Measurement, settings: PmSettings, ues: float | None) -> Measurement:
    """With the stated UEs, and with the mean of a histogram of PRB use, whose bins divide 100% evenly."""
    counters = dict(measurement.counters)
    if settings.rb in counters and ues is not None:
        counters[settings.ue] = str(ues)
    if "," in (text := counters.get(settings.rb) or ""):
        counts = [number(count) or 0.0 for count in text.split(",")]
        middles = (np.arange(len(counts)) + 0.5) * 100 / len(counts)
        counters[settings.rb] = str(np.average(middles, weights=counts)) if any(counts) else None
    return measurement._replace(counters=counters)


def _short_names(dns: list[str]) -> dict[str, str]:
    """The last three ids of each DN, such as `GNB-1.1.1`, if those tell them apart."""
    short = {dn: ".".join(part.rpartition("=")[2] for part in dn.split(",")[-3:]) for dn in dns}
    return short if len(set(short.values())) == len(dns) else {dn: dn for dn in dns}
