"""A site's recent CPU measurements, which are kept for a new fit."""

import math
from typing import NamedTuple

import numpy as np

RECENT_SAMPLES = 500

_UNDIRECTED = (math.nan,) * 4


class CpuSample(NamedTuple):
    """What an eNB's load cost it. `directed` has the RBs down and up, and then the two MCS."""

    time: float
    enb: str
    cpu: float
    ue: float
    rb: float
    mcs: float
    directed: tuple[float, float, float, float] | None


class RecentSamples:
    """Keeps the newest samples in a ring of numbers. As objects, a fleet's would take four times the memory."""

    def __init__(self) -> None:
        self._times = np.zeros(RECENT_SAMPLES)
        self._numbers = np.zeros((RECENT_SAMPLES, 8), dtype=np.float32)  # no measurement has more than seven digits
        self._enbs = [""] * RECENT_SAMPLES
        self._next = 0

    def add(self, sample: CpuSample) -> None:
        """Keep a sample, in place of the oldest if the ring is full."""
        time, enb, cpu, ue, rb, mcs, directed = sample
        self._times[self._next] = time
        self._numbers[self._next] = (cpu, ue, rb, mcs, *(directed or _UNDIRECTED))
        self._enbs[self._next] = enb
        self._next = (self._next + 1) % RECENT_SAMPLES

    def oldest_first(self) -> list[CpuSample]:
        """All that are kept."""
        numbers = self._numbers.astype(str).astype(float).tolist()  # as text, 0.1 does not become 0.10000000149
        ring = [
            CpuSample(time, enb, cpu, ue, rb, mcs, None if math.isnan(rb_dl) else (rb_dl, rb_ul, mcs_dl, mcs_ul))
            for enb, time, (cpu, ue, rb, mcs, rb_dl, rb_ul, mcs_dl, mcs_ul) in zip(
                self._enbs, self._times.tolist(), numbers, strict=True
            )
        ]
        return [sample for sample in ring[self._next :] + ring[: self._next] if sample.enb]
