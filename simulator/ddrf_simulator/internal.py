"""What the rApp may use beyond the public names. It makes no promise to users.

`experiments` and `reports` load SciPy and matplotlib, so each has an interface of its own.
"""

from ddrf_simulator.exports import read_groups, warn_of_implausible
from ddrf_simulator.hardware import BENCH_LAW, Load, MeasuredLaw, SliceLaw, carried_rbs
from ddrf_simulator.outcome import Outcome, Summary
from ddrf_simulator.placement import Server
from ddrf_simulator.planned import planned_budgets, planned_caps, planned_split, uncapped
from ddrf_simulator.pool import HIGHEST_MCS, MOST_GROWTH, Pool, PoolPlan, ServerLoss, admitted_ues, step_costs
from ddrf_simulator.site import Carrier, Message, SimulatedSite
from ddrf_simulator.traces import gridded

__all__ = [
    "BENCH_LAW",
    "HIGHEST_MCS",
    "MOST_GROWTH",
    "Carrier",
    "Load",
    "MeasuredLaw",
    "Message",
    "Outcome",
    "Pool",
    "PoolPlan",
    "Server",
    "ServerLoss",
    "SimulatedSite",
    "SliceLaw",
    "Summary",
    "admitted_ues",
    "carried_rbs",
    "gridded",
    "planned_budgets",
    "planned_caps",
    "planned_split",
    "read_groups",
    "step_costs",
    "uncapped",
    "warn_of_implausible",
]
