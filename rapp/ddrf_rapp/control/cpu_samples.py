"""A site's recent CPU measurements, which are kept for a new fit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

RECENT_SAMPLES = 500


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
        self._numbers = _blank()
        self._directed: NDArray[np.float32] | None = None  # until a sample has directions
        self._enbs = [""] * RECENT_SAMPLES
        self._next = 0

    def add(self, sample: CpuSample) -> None:
        """Keep a sample, in place of the oldest if the ring is full."""
        time, enb, cpu, ue, rb, mcs, directed = sample
        self._times[self._next] = time
        self._numbers[self._next] = cpu, ue, rb, mcs
        if directed and self._directed is None:
            self._directed = _blank()
        if self._directed is not None:
            self._directed[self._next] = directed or math.nan
        self._enbs[self._next] = enb
        self._next = (self._next + 1) % RECENT_SAMPLES

    def oldest_first(self) -> list[CpuSample]:
        """All that are kept."""
        table = np.hstack((self._numbers, _blank() if self._directed is None else self._directed))
        numbers = table.astype(str).astype(float).tolist()  # as text, 0.1 does not become 0.10000000149
        ring = [
            CpuSample(time, enb, cpu, ue, rb, mcs, None if math.isnan(rb_dl) else (rb_dl, rb_ul, mcs_dl, mcs_ul))
            for enb, time, (cpu, ue, rb, mcs, rb_dl, rb_ul, mcs_dl, mcs_ul) in zip(
                self._enbs, self._times.tolist(), numbers, strict=True
            )
        ]
        return [sample for sample in ring[self._next :] + ring[: self._next] if sample.enb]


def _blank() -> NDArray[np.float32]:
    return np.full((RECENT_SAMPLES, 4), math.nan, dtype=np.float32)  # no measurement has more than seven digits
