"""Stage 2: from demands, the capacity and the operator's overrides to a target for each eNB."""

from ddrf_rapp.control.plan.division import PlanRequest, make_plan
from ddrf_rapp.control.plan.overrides import Overrides, Pin
from ddrf_rapp.control.plan.plan import Plan
from ddrf_rapp.control.plan.planner import Planner

__all__ = ["Overrides", "Pin", "Plan", "PlanRequest", "Planner", "make_plan"]
