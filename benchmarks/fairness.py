"""What the worst busy eNB carries under the loop, against DDRF itself on each step's true demand."""

import numpy as np
from joblib import Parallel, delayed

from benchmarks.control import REAL_TARGETS, summary, trace
from benchmarks.measure import Figure
from ddrf_policies import Enb, Resources, Site, allocate
from ddrf_simulator import CpuLaw
from ddrf_simulator.internal import carried_rbs

MOST_BEHIND = 5  # points of the eNB's own offered RBs
TIGHT = [
    ("huawei12_hourly", (400, 900, 400)),
    ("huawei12_hourly", (150, 1800, 400)),
    ("huawei12_hourly", (400, 1800, 150)),
    ("huawei33_hourly", (900, 2200, 900)),
    ("nokia18_hourly", (700, 1100, 500)),
    ("itu24_hourly", (900, 1500, 300)),
]


def worst_under_ddrf(load, capacity):
    """The least part of its offered RBs that a busy eNB carries, if every step is divided for its true demand."""
    law = CpuLaw()
    carried = np.zeros(len(load.enbs))
    for rbs, ues, mcs in zip(load.rb, load.ue, load.mcs, strict=True):
        present = np.flatnonzero(~np.isnan(rbs))
        enbs = [Enb(load.enbs[at], rbs[at], ues[at], law.cost(np.nan_to_num(mcs[at]))) for at in present]
        site = Site(Resources(*capacity), enbs)
        carried[present] += carried_rbs(site, [budget.amounts for budget in allocate(site).budgets])
    offered = np.nansum(load.rb, axis=0)
    is_busy = offered >= len(load.times)
    return (carried[is_busy] / offered[is_busy]).min()


def compared(name, capacity):
    ours = 100 * summary(trace(name), capacity).worst_busy_enb
    exact = 100 * worst_under_ddrf(trace(name), capacity)
    return Figure(f"{name} {capacity}: worst busy eNB", ours, round(exact - MOST_BEHIND, 1), True, f"DDRF {exact:.0f}")


def figures():
    rows = [(name, capacity) for name, capacity, _ in REAL_TARGETS] + TIGHT
    yield from Parallel(-1)(delayed(compared)(*row) for row in rows)
