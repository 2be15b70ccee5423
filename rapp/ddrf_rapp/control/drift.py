"""Hold measured CPU against the model, and keep recent samples for a new fit."""

from array import array
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

RECENT_SAMPLES = 500

_SMOOTHING = 0.1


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
        # Packed, since a fleet keeps half a million of them.
        self._samples: deque[bytes] = deque(maxlen=RECENT_SAMPLES)

    def add(self, sample: CpuSample, expected: float) -> None:
        # Bounded, so that one nonsense reading cannot hold an alert up for hours.
        error = min(sample.cpu - expected, max(expected, 100.0))
        drift = self.by_enb.get(sample.enb, error)
        self.by_enb[sample.enb] = drift + _SMOOTHING * (error - drift)
        time, enb, *load, directed = sample
        self._samples.append(enb.encode() + b"\0" + array("d", (time, *load, *(directed or ()))).tobytes())

    def samples(self) -> Iterator[CpuSample]:
        for packed in self._samples:
            enb, _, numbers = packed.partition(b"\0")
            time, cpu, ue, rb, mcs, *both = array("d", numbers)
            yield CpuSample(
                time, enb.decode(), cpu, ue, rb, mcs, (both[0], both[1], both[2], both[3]) if both else None
            )
