"""The entries of a site's history. They are part of the store's format."""

from typing import Any

from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.planning import Plan
from ddrf_rapp.site_files import site_document


def decision_entry(controller: Controller, plan: Plan, time: float) -> dict[str, Any]:
    """`input` is a site file. For each eNB, `answer` is the policy's, and `budget` the target that followed."""
    answers = {budget.id: budget.amounts._asdict() for budget in plan.allocation.budgets}
    enbs = []
    for name, target in controller.described().items():
        report = controller.members[name].report
        use = {"rb": report.rb_used, "cpu": report.cpu_used, "ue": report.ue_used} if report else None
        enbs.append(
            {
                "id": name,
                "state": target.state,
                "reason": target.reason,
                "demand": target.demand._asdict(),
                "answer": answers.get(name),
                "budget": target.amounts._asdict(),
                "use": use,
            }
        )
    return {
        "kind": "decision",
        "time": time,
        "published": not controller.observing,
        "capacity": controller.capacity._asdict(),
        "congested": plan.allocation.congested,
        "fallback": plan.allocation.fallback,
        "enbs": enbs,
        "input": site_document(plan.divided, plan.allocation.policy),
    }


def action_entry(action: str, detail: str, time: float) -> dict[str, Any]:
    return {"kind": "action", "time": time, "action": action, "detail": detail}
