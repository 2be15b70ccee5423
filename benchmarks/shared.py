"""What the loop carries on time where DUs share their cores, against doing nothing and against planned caps."""

import os
from pathlib import Path

from benchmarks.control import trace
from benchmarks.measure import Figure
from ddrf_policies.internal import UNLIMITED, capacity_of
from ddrf_profiling import load_model
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.sizing import Curve, dedicated_cpu
from ddrf_simulator.internal import MeasuredLaw

MOST_OVERLOADED = 1.5  # percent of the steps

# The PRBs of a cell, the CPU, and the percentage to carry on time. Each trace's last row has CPU for its worst step.
TARGETS = [
    ("colosseum_site", 50, 840, 67.5),
    ("colosseum_site", 50, 900, 85),
    ("colosseum_site", 50, 1010, 99),
    ("ucc12_video_5s", 100, 910, 85.5),
    ("ucc12_video_5s", 100, 1460, 98.7),
    ("nokia18_hourly", 100, 1840, 93.5),
    ("nokia18_hourly", 100, 2060, 98.7),
    ("huawei12_hourly", 100, 1100, 88),
    ("huawei12_hourly", 100, 1170, 94.3),
    ("huawei12_hourly", 100, 1280, 99.5),
]
# Other capacities and networks, on which the loop must carry as much on time as doing nothing.
UNSEEN = [
    ("colosseum_site", 50, 870),
    ("ucc12_video_5s", 100, 850),
    ("ucc12_video_5s", 100, 1000),
    ("nokia18_hourly", 100, 1700),
    ("itu24_hourly", 100, 2300),
    ("itu24_hourly", 100, 2550),
]
SIZES = [("huawei12_hourly", 100), ("colosseum_site", 50)]


def experiment(name, prbs):
    load = trace(name)
    model = load_model(Path(os.environ["DDRF_TEST_DATA"], "cpu/srsran_law.json"))
    return Experiment(load, model, MeasuredLaw(model=model), use_only=True, cell_prbs=prbs, shared_cpu=True)


def row(name, prbs, cpu, least=None):
    ours, planned, nothing = (
        run_policy(experiment(name, prbs), capacity_of(None, cpu, None), policy).summary()
        for policy in ("ddrf-fill", "planned", "unlimited")
    )
    detail = f"carried {100 * ours.carried:.1f}; planned {100 * planned.on_time:.1f}; "
    detail += f"unlimited {100 * nothing.on_time:.1f}, of {100 * nothing.carried:.1f} carried"
    yield Figure(
        f"{name} on {cpu}: on time", 100 * ours.on_time, least or round(100 * nothing.on_time, 2), True, detail
    )
    detail = f"unlimited {100 * nothing.overloaded:.0f}"
    yield Figure(f"{name} on {cpu}: steps overloaded", 100 * ours.overloaded, MOST_OVERLOADED, False, detail)


def figures():
    for each in (*TARGETS, *UNSEEN):
        yield from row(*each)
    for name, prbs in SIZES:
        server = experiment(name, prbs)
        policies = ("ddrf-fill", "planned", "unlimited")
        curves = [Curve(server, UNLIMITED, UNLIMITED, policy, lambda: None) for policy in policies]
        for part in (0.95, 0.99):
            ours, planned, nothing = (curve.least_cpu(part) for curve in curves)
            detail = f"planned {planned}; unlimited {nothing}; dedicated {dedicated_cpu(server)}"
            yield Figure(f"{name}: CPU for {part:.0%} on time", ours or float("inf"), None, False, detail)
