"""What the project's other packages may use beyond the public names. It makes no promise to users."""

from ddrf_profiling.diagnostics import extrapolation, plot_fit, steps_back
from ddrf_profiling.model import MAX_MCS, REFERENCE_MODEL, keep_copy, one_direction
from ddrf_profiling.samples import LOADS, MAX_LOAD, MOST_PRBS, mcs_from_cqi, read_loads

__all__ = [
    "LOADS",
    "MAX_LOAD",
    "MAX_MCS",
    "MOST_PRBS",
    "REFERENCE_MODEL",
    "extrapolation",
    "keep_copy",
    "mcs_from_cqi",
    "one_direction",
    "plot_fit",
    "read_loads",
    "steps_back",
]
