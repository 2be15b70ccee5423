"""An eNB site that stands in for hardware, and the traffic that it is offered. See docs/python.md."""

from ddrf_simulator.exports import read_trace
from ddrf_simulator.hardware import CpuLaw, profiling_sweep
from ddrf_simulator.traces import Trace, synthetic_trace

__all__ = ["CpuLaw", "Trace", "profiling_sweep", "read_trace", "synthetic_trace"]
