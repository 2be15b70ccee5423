"""Seeded traffic: a daily cycle, bursts, drifting radio conditions, and a few eNBs that ask for little."""

import numpy as np

from ddrf_simulator.traces import Trace

CELL_PRBS = 50


def synthetic_trace(enbs: int = 12, steps: int = 288, seed: int = 0) -> Trace:
    """One day in `steps` steps. A quarter of the eNBs are weak, and the others peak at different hours."""
    rng = np.random.default_rng(seed)
    weak = np.arange(enbs) >= enbs - enbs // 4
    day = np.arange(steps)[:, None] / steps
    cycle = (0.5 + 0.5 * np.cos(2 * np.pi * (day - rng.uniform(0.2, 0.9, enbs)))) ** 2
    usual = np.where(weak, rng.uniform(1, 3, enbs), rng.uniform(15, 45, enbs)) * (0.12 + 0.88 * cycle)

    bursts, fading = np.zeros((steps, enbs), dtype=bool), np.zeros((steps, enbs))
    for step in range(1, steps):
        bursts[step] = rng.random(enbs) < np.where(bursts[step - 1], 0.85, 0.02)
        fading[step] = 0.95 * fading[step - 1] + rng.normal(0, 0.8, enbs)

    rb = np.minimum(usual * np.where(bursts, 2.2, 1.0) * rng.lognormal(0, 0.15, (steps, enbs)), CELL_PRBS)
    ue = np.ceil(usual * np.where(bursts, 1.5, 1.0) / rng.uniform(7, 12, enbs))
    mcs = np.clip(rng.uniform(8, 22, enbs) + fading, 1, 27)
    names = [f"enb-{index + 1:0{max(len(str(enbs)), 2)}}" for index in range(enbs)]
    return Trace([str(step) for step in range(steps)], names, rb.round(2), ue, mcs.round(1))
