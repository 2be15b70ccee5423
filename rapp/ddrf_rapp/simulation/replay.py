"""Run the load that a live site has seen under the baselines, to say whether the rApp has helped there."""

import csv
from dataclasses import asdict
from datetime import datetime

import numpy as np

from ddrf_policies.internal import capacity_of
from ddrf_rapp.control.status import SiteSummary
from ddrf_rapp.service.settings import SiteSettings
from ddrf_rapp.service.web.models import Setup
from ddrf_rapp.simulation.closed_loop import PLANNED, UNLIMITED, run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator import Trace
from ddrf_simulator.internal import MeasuredLaw, gridded


def replay(table: str, site: SiteSummary, setup: Setup) -> dict[str, dict[str, float]]:
    """What each baseline carries of a `trace.csv`, on the site as it is now, with eNBs that follow its CPU model."""
    trace = _trace_in(table, site)
    if trace is None:
        return {}
    capacity = asdict(site.capacity)
    experiment = Experiment(
        trace,
        setup.model,
        MeasuredLaw(model=setup.model),
        rigid=setup.rigid,
        settings=SiteSettings.model_validate({"capacity": capacity, "enbs": _cell_settings(site)}),
        shared_cpu=setup.shared_cpu,
        risk=setup.risk,
    )
    baselines = [PLANNED, UNLIMITED] if site.capacity.rb is None else [PLANNED]
    results = {}
    for name in baselines:
        summary = run_policy(experiment, capacity_of(**capacity), name).summary()
        results[name] = {"carried": round(summary.carried, 4), "on_time": round(summary.on_time, 4)}
    return results


def _trace_in(table: str, site: SiteSummary) -> Trace | None:
    """The trace in the text of a `trace.csv`, or None if it has no row that can be replayed."""
    _, *rows = csv.reader(table.splitlines())
    # A spreadsheet must not take an id such as `-a` for a formula, so that has an apostrophe before it.
    rows = [[time, enb.removeprefix("'"), *load] for time, enb, *load in rows]
    if site.capacity.rb is None:  # the cell of an eNB that has left is no longer known
        present = {enb for carrier in site.carriers for enb in carrier.enbs}
        rows = [row for row in rows if row[1] in present]
    if not rows:
        return None
    labels, ids, *loads = map(list, zip(*rows, strict=True))
    times = np.array([datetime.fromisoformat(label).timestamp() for label in labels])
    return gridded(site.id, times, labels, ids, np.array(loads, dtype=float), 0, [])


def _cell_settings(site: SiteSummary) -> dict[str, object]:
    """Settings that put each eNB on its carrier. The DNs and slice types are made up, and only tell them apart."""
    return {
        enb: {"cell": {"dn": f"DU={number},Cell=1", "prbs": carrier.prbs, "sst": index}}
        for number, carrier in enumerate(site.carriers)
        for index, enb in enumerate(carrier.enbs)
    }
