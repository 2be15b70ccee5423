"""What the rApp may use beyond the public names. It makes no promise to users.

`experiments` and `reports` load SciPy and matplotlib, so each has an interface of its own.
"""

from ddrf_simulator.exports import warn_of_implausible
from ddrf_simulator.hardware import BENCH_LAW, Load, MeasuredLaw, carried_rbs
from ddrf_simulator.outcome import Outcome, Summary
from ddrf_simulator.planned import busy_hour, planned_split, within_its_cpu
from ddrf_simulator.site import Message, SimulatedSite
from ddrf_simulator.traces import gridded

__all__ = [
    "BENCH_LAW",
    "Load",
    "MeasuredLaw",
    "Message",
    "Outcome",
    "SimulatedSite",
    "Summary",
    "busy_hour",
    "carried_rbs",
    "gridded",
    "planned_split",
    "warn_of_implausible",
    "within_its_cpu",
]
