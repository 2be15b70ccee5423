"""From a request to a plan. Pure, and the only part of the loop that can be slow."""

from typing import NamedTuple

import numpy as np

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import (
    FILLINGS,
    NOTHING,
    EnbColumns,
    Floats,
    Mask,
    OwnSitePolicy,
    can_spread,
    divide,
    divide_by_spread,
    with_ceilings,
    with_headroom,
)
from ddrf_rapp.control.amounts import fits, larger, room
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.plan.participants import Participants
from ddrf_rapp.control.plan.plan import Plan
from ddrf_rapp.control.plan.steadiness import cannot_stay, gains_on_demand, gains_on_spread


class Overrun(NamedTuple):
    """What an eNB has that is overdue with a cut, or is `in_breach`: its limit does not hold."""

    amounts: Resources
    in_breach: bool


class PlanRequest(NamedTuple):
    """All that a plan depends on.

    `fixed` are the budgets that are not up for division: pinned, frozen, or of a silent eNB.
    `previous` are the participants' targets, if they may stay.
    """

    revision: int
    now: Now
    capacity: Resources
    participants: Participants
    fixed: dict[str, Budget]
    overruns: dict[str, Overrun]
    previous: Floats | None
    headroom: bool
    policy: str | OwnSitePolicy


def make_plan(request: PlanRequest) -> Plan:
    plan = _divide(request, larger(room(request.capacity, request.fixed.values()), NOTHING))
    overruns = {name: overrun.amounts for name, overrun in request.overruns.items()}
    late = {name: plan.budgets[name] for name, held in overruns.items() if not fits(held, plan.budgets[name].amounts)}
    if not late:
        return plan
    # Their cuts stand, but the others divide what is really there.
    fixed = request.fixed | late
    left = room(request.capacity, (larger(b.amounts, overruns.get(name, NOTHING)) for name, b in fixed.items()))
    others = np.array([name not in late for name in request.participants.enbs.ids], dtype=bool)
    if any(request.overruns[name].in_breach for name in late):
        left = larger(left, _minimums(plan, others))  # nobody is stopped for another's fault
    elif not fits(NOTHING, left):
        return plan  # starving the others would mend nothing
    return _divide(request._replace(participants=request.participants.only(others), fixed=fixed), left)


def _divide(request: PlanRequest, capacity: Resources) -> Plan:
    (enbs, demands), previous, policy = request.participants, request.previous, request.policy
    # A static split that took headroom would no longer be static.
    headroom = request.headroom and policy != "static"
    rankable = headroom and can_spread(demands.scenarios, capacity)
    uncertain = rankable and policy in FILLINGS and not demands.steady.all()
    extra = enbs.cost * demands.surcharge + demands.cost_margin * uncertain
    affordable = _affordable(extra, enbs, capacity)
    enbs = enbs._replace(cost=enbs.cost + affordable * extra)
    if uncertain:
        division = divide_by_spread(enbs, demands.scenarios, capacity, str(policy))
    else:
        division = divide(enbs, capacity, policy)
    covered = with_headroom(division, demands.connected) if headroom else division.amounts
    planned = with_ceilings(division, covered, demands.scenarios, demands.keeps_to_cpu) if rankable else covered
    tests = (cannot_stay, gains_on_spread if uncertain else gains_on_demand)
    if previous is not None and any(test(previous, planned, division, demands) for test in tests):
        previous = None
    return Plan(
        request.revision,
        request.now.steady,
        division,
        covered,
        planned,
        previous,
        request.fixed,
        surcharge=affordable * demands.surcharge,
        reserved_rb=request.capacity.rb - capacity.rb if capacity != request.capacity else None,
    )


def _affordable(extra: Floats, enbs: EnbColumns, capacity: Resources) -> float:
    """The part of the eNBs' extra cost that suspends nobody. Beyond that, they are cut to their minimums."""
    if not extra.any():
        return 1.0
    least, more = (
        float((cost[0] + (cost[1:] * enbs.minimum).sum(axis=0)) @ enbs.running) for cost in (enbs.cost, extra)
    )
    return min(max((capacity.cpu - least - 1e-6) / more, 0.0), 1.0) if more > 0 else 1.0


def _minimums(plan: Plan, among: Mask) -> Resources:
    claims, counted = plan.division.claims, among & plan.division.grant.admitted
    rb, ue = claims.minimum[:, counted].sum(axis=1).tolist()
    return Resources(int(rb), float(claims.cpu(claims.minimum)[counted].sum()), int(ue))
