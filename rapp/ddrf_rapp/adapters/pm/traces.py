"""PM files as a trace. Their counters are use and not demand, so the trace understates a cell that was capped."""

import logging
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ddrf_policies import InputError
from ddrf_profiling import TableOptions
from ddrf_profiling.internal import read_bytes
from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.pm.assembly import ReportAssembler
from ddrf_rapp.adapters.pm.counters import PmSettings
from ddrf_rapp.adapters.pm.documents import MAX_DOCUMENT_BYTES, Measurement, read_measurements
from ddrf_rapp.adapters.pm.folder import is_pm_file
from ddrf_simulator import Trace
from ddrf_simulator.internal import gridded

log = logging.getLogger(__name__)


def is_pm_trace(path: Path) -> bool:
    return path.is_dir() or is_pm_file(path.name)


def read_pm_trace(path: Path, options: TableOptions, prbs: int | None, mcs: float | None, scale: float) -> Trace:
    """A file or a folder of them. Every object with the RB counter is an eNB, and `options.columns` names counters."""
    if unknown := options.columns.keys() - {"rb", "ue", "mcs"}:
        raise InputError(f"--column {unknown.pop()}: for PM files, only rb, ue and mcs can be named")
    settings = PmSettings.model_validate({**options.columns, "rb_unit": "percent" if prbs else None})
    if settings.in_percent and not prbs:
        raise InputError(f"{path}: {settings.rb} is in percent; give the PRBs of a cell with --prbs")
    measurements = _measurements(path, settings)
    dns = sorted({each.dn for each in measurements if settings.rb in each.counters})
    if not dns:
        raise InputError(f"{path}: has no counter {settings.rb}; name the one for PRBs used with --column rb=COUNTER")
    cells = {("", dn): Cell.model_construct(dn=dn, prbs=prbs or 100, mcs=mcs) for dn in dns}
    faults: list[str] = []
    reports = list(ReportAssembler(settings, cells, lambda _, cause: faults.append(cause)).reports(measurements))
    if not reports:
        cause = faults[0] if faults else f"{settings.ue} is missing or suspect"
        raise InputError(f"{path}: {cause}; see --column and --mcs")
    skipped = len({(each.dn, each.time) for each in measurements if ("", each.dn) in cells}) - len(reports)
    if skipped:
        log.warning("%s: skipped %d periods of a cell%s", path, skipped, f": {faults[0]}" if faults else "")
    times = [report.time for _, report in reports]
    labels = [datetime.fromtimestamp(max(min(time, 2e11), 0), UTC).isoformat() for time in times]
    loads = np.array([((report.rb_used or 0) * scale, report.ue, report.mcs) for _, report in reports]).T
    names = _short_names(dns)
    return gridded(str(path), np.array(times), labels, [names[dn] for (_, dn), _ in reports], loads, skipped)


def _measurements(path: Path, settings: PmSettings) -> list[Measurement]:
    files = sorted(each for each in path.iterdir() if is_pm_file(each.name)) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path}: has no .xml or .xml.gz file")
    measurements = []
    for file in files:
        data = read_bytes(file, MAX_DOCUMENT_BYTES)
        try:
            measurements += read_measurements(data, 0.0, settings.granularity, settings.wants)
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
    return measurements


def _short_names(dns: list[str]) -> dict[str, str]:
    """The last three ids of each DN, such as `GNB-1.1.1`, if those tell them apart."""
    short = {dn: ".".join(part.rpartition("=")[2] for part in dn.split(",")[-3:]) for dn in dns}
    return short if len(set(short.values())) == len(dns) else {dn: dn for dn in dns}
