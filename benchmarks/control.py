"""What the loop carries on public traces, against a planned split. It needs the folder in `DDRF_TEST_DATA`."""

import logging
import os
import sys
from functools import cache
from pathlib import Path

from benchmarks.measure import Figure
from ddrf_policies import Resources
from ddrf_profiling import load_model
from ddrf_rapp.simulation.closed_loop import Experiment, run_policy
from ddrf_rapp.simulation.sizing import Curve
from ddrf_simulator import read_trace

# The percentages of the offered RBs that the site, and its worst busy eNB, must carry.
TARGETS = [
    ("colosseum_site", (100, 600, 50), 66, 41),
    ("colosseum_site", (200, 700, 70), 89, None),
    ("colosseum_site", (150, 530, 50), 58.5, 35),
    ("ucc12_video_5s", (250, 620, 50), 82, None),
    ("ucc12_video_5s", (400, 540, 50), 62.5, 45),
    ("nokia18_hourly", (600, 1800, 320), 80.5, 69),
    ("nokia18_hourly", (700, 1400, 500), 63, 41),
    ("nokia18_hourly", (500, 2600, 500), 74.5, None),
]
# With rigid eNBs: the percentage that must be carried, and the most that may be starved.
RIGID_TARGETS = [
    ("colosseum_site", (100, 600, 50), 64.9, 8),
    ("colosseum_site", (150, 530, 50), 54.6, 14),
    ("ucc12_video_5s", (400, 540, 50), 55.3, 16),
    ("nokia18_hourly", (600, 1800, 320), 78.5, 7),
    ("nokia18_hourly", (700, 1400, 500), 57.8, 10),
]
# RBs and UE slots, and the most CPU that may be needed to carry 95%.
SIZE_TARGETS = [("nokia18_hourly", 1800, 1800, 2200), ("colosseum_site", 700, 200, 690)]


@cache
def trace(name):
    if "DDRF_TEST_DATA" not in os.environ:
        sys.exit("DDRF_TEST_DATA must name the folder of public data; see docs/contributing.md")
    logging.disable(logging.WARNING)
    return read_trace(Path(os.environ["DDRF_TEST_DATA"], "traces", f"{name}.csv"))


def summary(load, capacity, policy="ddrf-fill", **conduct):
    return run_policy(Experiment(load, load_model(), **conduct), Resources(*capacity), policy).summary()


def figures():
    for name, capacity, total, worst in TARGETS:
        ours, planned = (summary(trace(name), capacity, policy) for policy in ("ddrf-fill", "planned"))
        row, from_use = f"{name} {capacity}", summary(trace(name), capacity, use_only=True).carried
        detail = f"planned {100 * planned.carried:.1f}; from use alone {100 * from_use:.1f}"
        detail += f"; {ours.rb_changed_per_step:.1f} RBs moved a step"
        yield Figure(f"{row}: carried", 100 * ours.carried, max(total, round(100 * planned.carried, 2)), True, detail)
        detail = f"planned {100 * planned.worst_busy_enb:.0f}"
        yield Figure(f"{row}: worst busy eNB", 100 * ours.worst_busy_enb, worst, True, detail)
    for name, capacity, total, starved in RIGID_TARGETS:
        ours, planned = (summary(trace(name), capacity, policy, rigid=True) for policy in ("ddrf-fill", "planned"))
        row = f"{name} {capacity}, rigid"
        yield Figure(f"{row}: carried", 100 * ours.carried, total, True, f"planned {100 * planned.carried:.1f}")
        yield Figure(f"{row}: starved", 100 * ours.starved, starved, False, f"planned {100 * planned.starved:.0f}")
    for name, rb, ue, most in SIZE_TARGETS:
        ours, planned, static = (
            Curve(Experiment(trace(name), load_model()), rb, ue, policy, lambda: None).least_cpu(0.95)
            for policy in ("ddrf-fill", "planned", "static")
        )
        yield Figure(
            f"{name}: CPU to carry 95%", ours or float("inf"), most, False, f"planned {planned}; static {static}"
        )
