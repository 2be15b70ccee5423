"""What real eNBs carry on time, on days, capacities and networks that the loop's constants were not tuned on."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.control import REAL, summary, trace
from benchmarks.measure import Figure
from ddrf_profiling import TableOptions, load_model
from ddrf_simulator import read_trace, synthetic_trace

# The parts of the mean demand that the site has: of its RBs, of its CPU above idle, and of its UEs.
TIGHTNESS = {
    "RBs short": (0.9, 2, 2),
    "CPU short": (2, 0.9, 2),
    "UE slots short": (2, 2, 0.9),
    "all near": (1.3, 1.3, 1.3),
}


def part(whole, steps, enbs):
    loads = {name: getattr(whole, name)[steps, enbs] for name in ("rb", "ue", "mcs")}
    return replace(whole, times=whole.times[steps], enbs=whole.enbs[enbs], seconds=whole.seconds[steps], **loads)


def cases():
    """(name, trace, capacity) for each load under each kind of shortage."""
    loads = {}
    for name in ("colosseum_site", "ucc12_video_5s", "nokia18_hourly", "huawei12_hourly"):
        half = len(trace(name).times) // 2
        loads[f"{name}, odd eNBs, first half"] = part(trace(name), slice(half), slice(1, None, 2))
        loads[f"{name}, even eNBs, second half"] = part(trace(name), slice(half, None), slice(0, None, 2))
    columns = TableOptions({"enb": "CellName", "rb": "PRBUsageUL", "ue": "maxUE_UL"})
    export = Path(os.environ["DDRF_TEST_DATA"], "traces", "lte33_kpi_export.csv")
    loads["lte33_kpi_export, uplink"] = read_trace(export, columns, prbs=100, mcs=15)
    loads["a simulated day"] = synthetic_trace(10, seed=77)
    for name, load in loads.items():
        cost = load_model().cost(float(np.nanmean(load.mcs)))
        rb, ue = (np.nanmean(each, axis=0).sum() for each in (load.rb, np.ceil(load.ue)))
        for shortage, (rbs, cpu, ues) in TIGHTNESS.items():
            idle, above = len(load.enbs) * cost.idle, cost.of(rb, ue) - cost.idle
            yield f"{name}, {shortage}", load, (round(rbs * rb), round(idle + cpu * above), round(ues * ue))


def figures():
    for name, load, capacity in cases():
        ours, planned = (summary(load, capacity, policy, **REAL) for policy in ("ddrf-fill", "planned"))
        detail = (
            f"{capacity}; worst busy eNB {100 * ours.worst_busy_enb:.0f} against {100 * planned.worst_busy_enb:.0f}"
        )
        yield Figure(name, 100 * ours.on_time, round(100 * planned.on_time, 2), at_least=True, detail=detail)
