"""A profiling sweep, as a test bench would run it on one eNB."""

from itertools import product

import numpy as np

from ddrf_policies import Resources
from ddrf_profiling import Samples
from ddrf_simulator.hardware import CpuLaw, Load

_UNLIMITED = Resources(10**6, 1e6, 10**6)


def profiling_sweep(law: CpuLaw, seed: int = 0) -> Samples:
    """Offer every combination of load to an eNB that has no budget to keep, and read its CPU."""
    rng = np.random.default_rng(seed)
    loads = [Load(*each) for each in product((1, *range(5, 51, 5)), range(1, 7), range(1, 28, 2))]
    cpu = [law.reading(law.carry(load, _UNLIMITED).cpu, rng) for load in loads]
    return Samples(dict(zip(Load._fields, np.array(loads, dtype=float).T, strict=True)), np.array(cpu))
