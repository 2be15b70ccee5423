"""From a site's situation to a decision. Pure, and the only part of the loop that can be slow."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import (
    NOTHING,
    Amounts,
    EnbColumns,
    Floats,
    Mask,
    Request,
    Scenarios,
    SitePolicy,
    admitted,
    divide,
    with_ceilings,
    with_headroom,
)
from ddrf_rapp.control.amounts import fits, larger, room
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Decision
from ddrf_rapp.control.plan.participants import Participants
from ddrf_rapp.control.plan.steadiness import staying
from ddrf_rapp.control.values import Target

_QUICK_UNITS = 100_000  # a filling of so many RBs and UEs takes some tens of milliseconds


class Overrun(NamedTuple):
    """What an eNB has that is overdue with a cut, or is `in_breach`: its limit does not hold."""

    amounts: Resources
    in_breach: bool


class Situation(NamedTuple):
    """All that a decision depends on.

    `fixed` are the targets that are not up for division: pinned, frozen, or of a silent eNB.
    `previous` are the participants' targets, if they may stay.
    """

    revision: int
    now: Now
    capacity: Resources
    participants: Participants
    fixed: dict[str, Target]
    overruns: dict[str, Overrun]
    previous: Amounts | None
    headroom: bool
    policy: SitePolicy

    @property
    def is_quick(self) -> bool:
        """Whether deciding takes milliseconds. A solver or a huge site can take seconds."""
        units = (self.capacity.rb + self.capacity.ue) * len(self.participants.enbs.ids)
        return self.policy.is_quick and units <= _QUICK_UNITS


def make_decision(situation: Situation) -> Decision:
    """Divide what the fixed eNBs leave. If some hold more than that gives them, divide again around those."""
    left = room(situation.capacity, (target.amounts for target in situation.fixed.values()))
    decision = _divide(situation, larger(left, NOTHING))
    overruns = {name: overrun.amounts for name, overrun in situation.overruns.items()}
    late = {name: target for name in overruns if not fits(overruns[name], (target := decision.targets[name]).amounts)}
    if not late:
        return decision
    # Their cuts stand, but the others divide what is really there.
    fixed = situation.fixed | late
    left = room(situation.capacity, (larger(t.amounts, overruns.get(name, NOTHING)) for name, t in fixed.items()))
    others = np.array([name not in late for name in situation.participants.enbs.ids], dtype=bool)
    if any(situation.overruns[name].in_breach for name in late):
        left = larger(left, _minimums(decision, others))  # nobody is stopped for another's fault
    elif not fits(NOTHING, left):
        return decision  # starving the others would mend nothing
    return _divide(situation._replace(participants=situation.participants.only(others), fixed=fixed), left)


def _divide(situation: Situation, capacity: Resources) -> Decision:
    enbs, demands = situation.participants
    headroom = situation.headroom and situation.policy.takes_headroom
    # Without headroom nobody may get more than its likeliest load, which a scenario could ask for.
    uncertain = headroom and not demands.steady.all() and demands.scenarios.can_be_ranked(capacity)
    extra = demands.cost_margin * uncertain
    extra[0] += demands.extra_cpu
    affordable = _affordable(extra, enbs, capacity)
    enbs = enbs._replace(cost=enbs.cost + affordable * extra)
    request = Request(capacity, enbs, demands.scenarios if uncertain else Scenarios.certain(enbs.load))
    division = divide(request, situation.policy)
    covered = planned = division.grant.amounts
    if headroom:
        covered = with_headroom(division)
        planned = with_ceilings(division, covered, demands.scenarios, demands.keeps_to_cpu)
    kept = {}
    if previous := situation.previous:
        stays = staying(previous, planned, division, demands)
        kept = dict(compress(zip(enbs.ids, previous.each(), strict=True), stays))
    return Decision(
        situation.revision,
        situation.now.steady,
        division,
        covered,
        planned,
        kept,
        situation.fixed,
        extra_cpu=affordable * demands.extra_cpu,
        reserved_rb=situation.capacity.rb - capacity.rb if capacity != situation.capacity else None,
    )


def _affordable(extra: Floats, enbs: EnbColumns, capacity: Resources) -> float:
    """The part of the eNBs' extra cost that suspends nobody. Beyond that, they are cut to their minimums."""
    if not extra.any():
        return 1.0
    running = admitted(enbs, capacity)
    least, more = (float((cost[0] + (cost[1:] * enbs.minimum).sum(axis=0)) @ running) for cost in (enbs.cost, extra))
    return min(max((capacity.cpu - least - 1e-6) / more, 0.0), 1.0) if more > 0 else 1.0


def _minimums(decision: Decision, among: Mask) -> Resources:
    claims = decision.division.request.claims
    counted = among & decision.division.grant.admitted
    rb, ue = claims.minimum[:, counted].sum(axis=1).tolist()
    return Resources(int(rb), float(claims.cpu(claims.minimum)[counted].sum()), int(ue))
