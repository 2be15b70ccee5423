"""A site's recent CPU measurements, which are kept for a new fit."""

from typing import NamedTuple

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
