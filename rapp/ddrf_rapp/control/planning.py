"""From estimated demands to each eNB's target. Pure, and the only part of the loop that can be slow."""

from typing import NamedTuple

from ddrf_policies import Allocation, Budget, Resources, Site, allocate
from ddrf_policies.sites.headroom import with_headroom
from ddrf_policies.sites.model import NOTHING
from ddrf_rapp.control.holding import fits, larger, room
from ddrf_rapp.control.steadiness import as_it_stands, worth_moving


class Question(NamedTuple):
    """All that a decision depends on.

    `kept` are the budgets that are not up for division: pinned, frozen, or of a silent eNB. `stuck` is
    what the eNBs hold that have not applied a cut in good time. `connected` is the UEs last reported.
    `standing` are the present targets, if they may stay for the sake of steadiness.
    """

    site: Site
    kept: dict[str, Budget]
    stuck: dict[str, Resources]
    connected: dict[str, float]
    standing: dict[str, Budget] | None
    policy: str
    headroom: bool


class Plan(NamedTuple):
    """`divided` is the site as the policy saw it, and `allocation` the policy's answer before headroom.

    Unless it `moves`, the `targets` are the standing ones, with states and reasons that fit the new forecast.
    """

    divided: Site
    allocation: Allocation
    targets: dict[str, Budget]
    moves: bool = True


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


def _divide(question: Question, kept: dict[str, Budget], reserved: dict[str, Resources]) -> Plan:
    capacity = larger(room(question.site.capacity, reserved.values()), NOTHING)
    site = Site(capacity, [enb for enb in question.site.enbs if enb.id not in kept])
    allocation = allocate(site, question.policy)

    def plan_of(budgets: list[Budget]) -> Plan:
        if any(map(any, reserved.values())):
            note = (
                f" {question.site.capacity.rb - capacity.rb} RB are reserved for eNBs that are silent, slow or pinned."
            )
            budgets = [b if b.state == "full" else b._replace(reason=b.reason + note) for b in budgets]
        return Plan(site, allocation, {budget.id: budget for budget in budgets} | kept)

    # A static split that took headroom would no longer be static.
    if not question.headroom or question.policy == "static":
        return _steadied(plan_of(allocation.budgets), question)
    # Headroom is most of the work. After a filling it meets no further demand, and so gives no reason to move.
    if allocation.lost is None and not (plan := _steadied(plan_of(allocation.budgets), question)).moves:
        return plan
    return _steadied(plan_of(with_headroom(site, allocation.budgets, question.connected)), question)


def _steadied(plan: Plan, question: Question) -> Plan:
    standing, planned = question.standing, plan.targets
    if standing is None or worth_moving(standing, planned, plan.divided.enbs, question.site.capacity):
        return plan
    return plan._replace(
        targets={name: as_it_stands(old, planned[name]) for name, old in standing.items()}, moves=False
    )
