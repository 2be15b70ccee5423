"""What the loop carries on public traces, against a planned split. It needs the folder in `DDRF_TEST_DATA`."""

import logging
import os
import sys
from functools import cache
from pathlib import Path

from benchmarks.measure import Figure
from ddrf_policies.internal import capacity_of
from ddrf_profiling import load_model
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.sizing import Curve
from ddrf_simulator import read_trace

REAL = {"use_only": True, "rigid": True}

# With eNBs that report only use and starve as real DUs do: the percentage of the offered RBs to carry on time.
REAL_TARGETS = [
    ("colosseum_site", (100, 600, 50), 63.5),
    ("colosseum_site", (200, 700, 70), 88.6),
    ("colosseum_site", (150, 530, 50), 51),
    ("ucc12_video_5s", (250, 620, 50), 79),
    ("ucc12_video_5s", (400, 540, 50), 51.1),
    ("nokia18_hourly", (600, 1800, 320), 78.7),
    ("nokia18_hourly", (700, 1400, 500), 60.5),
    ("itu24_hourly", (900, 2200, 300), 81.7),
    ("huawei33_hourly", (600, 3600, 600), 76.4),
]
# Such eNBs where nothing limits UEs, as under the agent's quotas. The planned split is their target.
WITHOUT_UE_SLOTS = [
    ("colosseum_site", (200, 700)),
    ("ucc12_video_5s", (250, 680)),
    ("nokia18_hourly", (1500, 2600)),
    ("huawei12_hourly", (600, 2400)),
]
# With ideal eNBs: the percentages that the site and its worst busy eNB must carry, and the most RBs to move in a step.
IDEAL_TARGETS = [
    ("colosseum_site", (100, 600, 50), 66.4, 41, 7.5),
    ("colosseum_site", (200, 700, 70), 89.8, None, 8.4),
    ("colosseum_site", (150, 530, 50), 59, 35, 10.0),
    ("ucc12_video_5s", (250, 620, 50), 82, None, 35.8),
    ("ucc12_video_5s", (400, 540, 50), 62.5, 45, 36.8),
    ("nokia18_hourly", (600, 1800, 320), 80.9, 69, 69.9),
    ("nokia18_hourly", (700, 1400, 500), 63, 41, 85.2),
    ("nokia18_hourly", (500, 2600, 500), 74.5, None, 60.0),
]
# With rigid eNBs that report their demand: the percentage that must be carried, and the most that may be starved.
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
    """The public trace of this name."""
    if "DDRF_TEST_DATA" not in os.environ:
        sys.exit("DDRF_TEST_DATA must name the folder of public data; see docs/contributing.md")
    logging.disable(logging.WARNING)
    return read_trace(Path(os.environ["DDRF_TEST_DATA"], "traces", f"{name}.csv"))


def summary(load, capacity, policy="ddrf-fill", **conduct):
    """What a policy carries of a trace. `conduct` has the fields of `Experiment` that say how eNBs behave."""
    return run_policy(Experiment(load, load_model(), **conduct), capacity_of(*capacity), policy).summary()


def with_real_enbs():
    for name, capacity, on_time in REAL_TARGETS:
        ours, planned = (summary(trace(name), capacity, policy, **REAL) for policy in ("ddrf-fill", "planned"))
        detail = (
            f"planned {100 * planned.on_time:.1f}; carried {100 * ours.carried:.1f} and {100 * planned.carried:.1f}"
        )
        detail += f"; worst busy eNB {100 * ours.worst_busy_enb:.0f} and {100 * planned.worst_busy_enb:.0f}"
        yield Figure(f"{name} {capacity}, real: on time", 100 * ours.on_time, on_time, at_least=True, detail=detail)


def without_ue_slots():
    for name, capacity in WITHOUT_UE_SLOTS:
        ours, planned = (summary(trace(name), capacity, policy, **REAL) for policy in ("ddrf-fill", "planned"))
        row = f"{name} {capacity}, real, no UE limit: on time"
        yield Figure(row, 100 * ours.on_time, round(100 * planned.on_time, 2), at_least=True)


def with_ideal_enbs():
    for name, capacity, total, worst, moved in IDEAL_TARGETS:
        ours, planned = (summary(trace(name), capacity, policy) for policy in ("ddrf-fill", "planned"))
        row = f"{name} {capacity}, ideal"
        least = max(total, round(100 * planned.carried, 2))
        yield Figure(
            f"{row}: carried", 100 * ours.carried, least, at_least=True, detail=f"planned {100 * planned.carried:.1f}"
        )
        detail = f"planned {100 * planned.worst_busy_enb:.0f}"
        yield Figure(f"{row}: worst busy eNB", 100 * ours.worst_busy_enb, worst, at_least=True, detail=detail)
        detail = f"{ours.budget_changes:.0%} of the budgets change in a step"
        yield Figure(f"{row}: RBs moved", ours.rb_changed_per_step, moved, at_least=False, detail=detail)


def figures():
    yield from with_real_enbs()
    yield from without_ue_slots()
    yield from with_ideal_enbs()
    for name, capacity, total, starved in RIGID_TARGETS:
        ours = summary(trace(name), capacity, rigid=True)
        row = f"{name} {capacity}, rigid"
        yield Figure(
            f"{row}: carried", 100 * ours.carried, total, at_least=True, detail=f"on time {100 * ours.on_time:.1f}"
        )
        yield Figure(f"{row}: starved", 100 * ours.starved, starved, at_least=False)
    for name, rb, ue, most in SIZE_TARGETS:
        ours, planned, static = (
            Curve(Experiment(trace(name), load_model()), rb, ue, policy, lambda: None).least_cpu(0.95)
            for policy in ("ddrf-fill", "planned", "static")
        )
        yield Figure(
            f"{name}: CPU to carry 95%",
            ours or float("inf"),
            most,
            at_least=False,
            detail=f"planned {planned}; static {static}",
        )
