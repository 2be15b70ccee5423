"""Hold measured CPU against the model, and keep recent samples for a new fit."""

import math
from typing import NamedTuple

import numpy as np

RECENT_SAMPLES = 500

_SMOOTHING = 0.1
_UNDIRECTED = (math.nan,) * 4


class CpuSample(NamedTuple):
    time: float
    enb: str
    cpu: float
    ue: float
    rb: float
    mcs: float
    directed: tuple[float, float, float, float] | None


class Drift:
    """`by_enb` is measured minus expected CPU, smoothed. Above the model's margin, budgets are too small."""

    def __init__(self) -> None:
        self.by_enb: dict[str, float] = {}
        # A ring of numbers: as objects, a fleet's half a million samples would take four times the memory.
        self._numbers = np.zeros((RECENT_SAMPLES, 9))
        self._enbs = [""] * RECENT_SAMPLES
        self._next = 0

    def add(self, sample: CpuSample, expected: float) -> None:
        time, enb, cpu, ue, rb, mcs, directed = sample
        # Bounded, so that one nonsense reading cannot hold an alert up for hours.
        error = min(cpu - expected, max(expected, 100.0))
        drift = self.by_enb.get(enb, error)
        self.by_enb[enb] = drift + _SMOOTHING * (error - drift)
        self._numbers[self._next] = (time, cpu, ue, rb, mcs, *(directed or _UNDIRECTED))
        self._enbs[self._next], self._next = enb, (self._next + 1) % RECENT_SAMPLES

    def samples(self) -> list[CpuSample]:
        """The oldest first."""
        ring = [
            CpuSample(time, enb, cpu, ue, rb, mcs, None if math.isnan(rb_dl) else (rb_dl, rb_ul, mcs_dl, mcs_ul))
            for enb, (time, cpu, ue, rb, mcs, rb_dl, rb_ul, mcs_dl, mcs_ul) in zip(
                self._enbs, self._numbers.tolist(), strict=True
            )
        ]
        return [sample for sample in ring[self._next :] + ring[: self._next] if sample.enb]
