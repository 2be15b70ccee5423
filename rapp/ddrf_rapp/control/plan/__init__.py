"""Stage 2: from demands, the capacity and the operator's overrides to a target for each eNB."""

from ddrf_rapp.control.plan.deciding import Situation, make_decision
from ddrf_rapp.control.plan.planner import Planner
from ddrf_rapp.control.plan.shared_cores import Cores, cpu_to_divide

__all__ = ["Cores", "Planner", "Situation", "cpu_to_divide", "make_decision"]
