"""From estimated demands to each eNB's target. Pure, and the only part of the loop that can be slow."""

from collections.abc import Mapping
from typing import NamedTuple

from ddrf_policies import Allocation, Budget, Resources, Site, allocate
from ddrf_policies.sites.headroom import with_headroom
from ddrf_policies.sites.model import NOTHING
from ddrf_rapp.control.holding import fits, larger, room

_SLACK_RBS = 2
_SLACK_PART = 0.15


class Question(NamedTuple):
    """All that a decision depends on.

    `kept` are the budgets that are not up for division: pinned, frozen, or of a silent eNB. `stuck` is
    what the eNBs hold that have not applied a cut in good time. `connected` is the UEs last reported.
    """

    site: Site
    kept: dict[str, Budget]
    stuck: dict[str, Resources]
    connected: dict[str, float]
    policy: str
    headroom: bool


class Plan(NamedTuple):
    """`divided` is the site as the policy saw it, and `allocation` the policy's answer before headroom."""

    divided: Site
    allocation: Allocation
    targets: dict[str, Budget]


def make_plan(question: Question) -> Plan:
    kept, stuck = question.kept, question.stuck
    plan = _divide(question, kept, {name: budget.amounts for name, budget in kept.items()})
    late = {name: plan.targets[name] for name, held in stuck.items() if not fits(held, plan.targets[name].amounts)}
    if not late:
        return plan
    # Their cuts stand, but the others divide what is really there. If that is nothing, starving them mends nothing.
    kept = kept | late
    reserved = {name: larger(budget.amounts, stuck.get(name, NOTHING)) for name, budget in kept.items()}
    return _divide(question, kept, reserved) if fits(NOTHING, room(question.site.capacity, reserved.values())) else plan


def worth_moving(targets: Mapping[str, Budget], plan: Plan, capacity: Resources) -> bool:
    """Whether the present `targets` leave some eNB clearly worse off than the new plan, or no longer fit."""
    if targets.keys() != plan.targets.keys() or not fits(
        NOTHING, room(capacity, (t.amounts for t in targets.values()))
    ):
        return True
    for enb in plan.divided.enbs:
        old, new = targets[enb.id], plan.targets[enb.id]
        rb, ue = min(new.rb, new.demand.rb), min(new.ue, new.demand.ue)
        slack = max(_SLACK_RBS, _SLACK_PART * rb)
        if (old.state == "suspended") != (new.state == "suspended"):
            return True
        if old.rb < rb - slack or old.ue < ue or old.cpu < min(new.cpu, enb.cost.of(max(rb - slack, 1), ue)) - 1e-6:
            return True
    return False


def as_it_stands(target: Budget, planned: Budget) -> Budget:
    """A target that was not worth moving, described against the latest forecast."""
    if target.amounts == planned.amounts or target.state == "suspended":
        return planned
    demand = planned.demand
    if target.rb >= demand.rb and target.ue >= demand.ue:
        return Budget(target.id, "full", *target.amounts, demand, "Its demand is met in full.")
    share = planned.reason if planned.state == "capped" else f"It wants {demand.rb} RBs and {demand.ue} UEs."
    reason = f"{share} It stays at {target.rb} RBs: the difference is too small to move budgets for."
    return Budget(target.id, "capped", *target.amounts, demand, reason)


def _divide(question: Question, kept: dict[str, Budget], reserved: dict[str, Resources]) -> Plan:
    capacity = larger(room(question.site.capacity, reserved.values()), NOTHING)
    site = Site(capacity, [enb for enb in question.site.enbs if enb.id not in kept])
    allocation = allocate(site, question.policy)
    # A static split that took headroom would no longer be static.
    spare = question.headroom and question.policy != "static"
    budgets = with_headroom(site, allocation.budgets, question.connected) if spare else allocation.budgets
    if any(any(amounts) for amounts in reserved.values()):
        note = f" {question.site.capacity.rb - capacity.rb} RB are reserved for eNBs that are silent, slow or pinned."
        budgets = [b if b.state == "full" else b._replace(reason=b.reason + note) for b in budgets]
    return Plan(site, allocation, {budget.id: budget for budget in budgets} | kept)
