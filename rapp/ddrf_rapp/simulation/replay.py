"""Run the load that a live site has seen under the baselines, to say whether the rApp has helped there."""

import csv
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from ddrf_policies.internal import capacity_of
from ddrf_profiling import CpuModel
from ddrf_rapp.service.settings import SiteSettings
from ddrf_rapp.simulation.baselines import PLANNED, UNLIMITED
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator.internal import MeasuredLaw, gridded


def replay(table: str, summary: Mapping[str, Any], setup: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """What each baseline carries of a `trace.csv`, on the site as it is now, with eNBs that follow its CPU model."""
    capacity = summary["capacity"]
    cells = {
        enb: {"cell": {"dn": f"DU={number},Cell=1", "prbs": carrier["prbs"], "sst": index}}
        for number, carrier in enumerate(summary["carriers"])
        for index, enb in enumerate(carrier["enbs"])
    }
    _, *rows = csv.reader(table.splitlines())
    # A spreadsheet must not take an id such as `-a` for a formula, so that has an apostrophe before it.
    rows = [[time, enb.removeprefix("'"), *load] for time, enb, *load in rows]
    if capacity["rb"] is None:  # the cell of an eNB that has left is no longer known
        rows = [row for row in rows if row[1] in cells]
    if not rows:
        return {}
    labels, ids, *loads = map(list, zip(*rows, strict=True))
    times = np.array([datetime.fromisoformat(label).timestamp() for label in labels])
    trace = gridded(summary["id"], times, labels, ids, np.array(loads, dtype=float), 0, [])
    model = CpuModel.model_validate(setup["model"])
    experiment = Experiment(
        trace,
        model,
        MeasuredLaw(model=model),
        rigid=setup["rigid"],
        settings=SiteSettings.model_validate({"capacity": capacity, "enbs": cells}),
        shared_cpu=setup["shared_cpu"],
        risk=setup["risk"],
    )
    names = [PLANNED, UNLIMITED] if capacity["rb"] is None else [PLANNED]
    results = {name: run_policy(experiment, capacity_of(**capacity), name).summary() for name in names}
    return {
        name: {"carried": round(each.carried, 4), "on_time": round(each.on_time, 4)} for name, each in results.items()
    }
