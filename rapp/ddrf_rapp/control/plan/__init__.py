"""Stage 2: from demands, the capacity and the operator's overrides to a target for each eNB."""

from ddrf_rapp.control.plan.deciding import Situation, make_decision
from ddrf_rapp.control.plan.planner import Planner

__all__ = ["Planner", "Situation", "make_decision"]
