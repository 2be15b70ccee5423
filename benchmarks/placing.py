"""How long it takes to plan a large pool, before the replays."""

import time

import numpy as np

from benchmarks.measure import Figure
from ddrf_simulator import CpuLaw, Trace, synthetic_trace
from ddrf_simulator.internal import Pool, Server

SRSRAN = CpuLaw(base=52, per_mcs=0.1, per_rb=0.6, per_rb_mcs=0.03, per_ue=0)
DAYS = 30


def month_of_hours(cells):
    """Each cell's simulated day, with other noise on each day of the month."""
    day = synthetic_trace(cells, 24)
    rb, ue, mcs = (np.tile(values, (DAYS, 1)) for values in (day.rb, day.ue, day.mcs))
    rb = 2 * rb * np.random.default_rng(0).lognormal(0, 0.2, rb.shape)
    return Trace([str(hour) for hour in range(len(rb))], day.enbs, rb, ue, mcs)


def placed(cells):
    """The seconds of CPU that a plan takes, and what it came to."""
    trace = month_of_hours(cells)
    start = time.process_time()
    plan = Pool(trace, SRSRAN, 100, Server(680, 0.99), {}).plan()
    seconds = time.process_time() - start
    assert sorted(cell for server in plan.servers for cell in server.cells) == trace.enbs
    assert min(server.on_time for server in plan.servers) >= 0.99
    return seconds, f"{len(plan.servers)} servers; one pool {plan.at_least}; own peaks {plan.by_own_peaks}"


def figures():
    small, detail = placed(1000)
    yield Figure("placing 1,000 cells over a month of hours: seconds", small, 60, at_least=False, detail=detail)
    large, detail = placed(10_000)
    yield Figure("placing 10,000 cells: time over that", large / small, 12, at_least=False, detail=detail)
