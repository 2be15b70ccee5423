"""From a request to a plan. Pure, and the only part of the loop that can be slow."""

from typing import NamedTuple

import numpy as np

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import NOTHING, EnbColumns, Floats, Mask, divide, with_headroom
from ddrf_rapp.control.amounts import fits, larger, room
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.plan.participants import Participants
from ddrf_rapp.control.plan.plan import Plan
from ddrf_rapp.control.plan.steadiness import worth_moving
from ddrf_rapp.control.settings import LoopSettings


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
    settings: LoopSettings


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
    (enbs, demands), previous = request.participants, request.previous
    surcharge = _affordable(demands.surcharge, enbs, capacity)
    division = divide(enbs._replace(cost=enbs.cost * (1 + surcharge)), capacity, request.settings.policy)
    planned = division.amounts
    # A static split that took headroom would no longer be static.
    if request.settings.headroom and request.settings.policy != "static":
        # After a filling, headroom meets no further demand, and so gives no reason to move.
        is_filling = division.grant.lost is None
        if previous is None or not is_filling or worth_moving(previous, planned, division, demands.at_cap):
            planned = with_headroom(division, demands.connected)
    stays = previous is not None and not worth_moving(previous, planned, division, demands.at_cap)
    reserved_rb = request.capacity.rb - capacity.rb if capacity != request.capacity else None
    return Plan(
        request.revision,
        request.now.steady,
        division,
        planned,
        previous if stays else None,
        request.fixed,
        surcharge,
        reserved_rb,
    )


def _affordable(surcharge: Floats, enbs: EnbColumns, capacity: Resources) -> Floats:
    """As much of the starved eNBs' surcharge as suspends nobody. Beyond that, they are cut to their minimums."""
    if not surcharge.any():
        return surcharge
    least = (enbs.cost[0] + (enbs.cost[1:] * enbs.minimum).sum(axis=0)) * enbs.running
    spare, asked = capacity.cpu - float(least.sum()) - 1e-6, float(least @ surcharge)
    return surcharge * min(max(spare / asked, 0.0), 1.0) if asked else surcharge


def _minimums(plan: Plan, among: Mask) -> Resources:
    claims, counted = plan.division.claims, among & plan.division.grant.admitted
    rb, ue = claims.minimum[:, counted].sum(axis=1).tolist()
    return Resources(int(rb), float(claims.cpu(claims.minimum)[counted].sum()), int(ue))
