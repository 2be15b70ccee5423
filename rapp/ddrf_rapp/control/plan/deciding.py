"""From a site's situation to a decision. Pure, and the only part of the loop that can be slow."""

from collections.abc import Container, Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import (
    NOTHING,
    Amounts,
    Division,
    Floats,
    Mask,
    Request,
    Scenarios,
    SitePolicy,
    divide,
    is_limited,
    with_ceilings,
    with_headroom,
)
from ddrf_rapp.control.amounts import fits, larger
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Calm, Decided, Decision
from ddrf_rapp.control.plan.participants import Participants
from ddrf_rapp.control.plan.shared_cores import Cores, choose_caps, needs_no_caps
from ddrf_rapp.control.plan.steadiness import staying
from ddrf_rapp.control.reasons import Holder, met
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.values import Demands, Target, taken_by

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
    room: Room  # all that the site has
    demands: Demands  # of all its eNBs
    congested: tuple[str, ...]
    participants: Participants
    fixed: dict[str, Target]
    pinned: Container[str]
    overruns: dict[str, Overrun]
    previous: list[Resources] | None
    headroom: bool
    policy: SitePolicy
    is_own_policy: bool  # a user's function, which is asked in every period
    risk: float | None
    usable: float | None  # the CPU of shared cores that the load may cost, or None if the cores are not shared

    @property
    def is_quick(self) -> bool:
        """Whether deciding takes milliseconds. A solver or a huge site can take seconds."""
        most = self.participants.enbs.maximum.T
        units = np.minimum(most, (self.room.site.rb, self.room.site.ue if is_limited(self.room.site.ue) else 0)).sum()
        return self.policy.is_quick and bool(units <= _QUICK_UNITS)


def make_decision(situation: Situation) -> Decided:
    """Decide a period. Where the load surely fits and nothing moves, there is nothing to divide."""
    return _calm(situation) or _divide_around_overruns(situation)


def _calm(situation: Situation) -> Calm | None:
    previous = situation.previous
    if not previous or situation.usable is None or situation.fixed or situation.congested:
        return None
    if situation.is_own_policy or not (situation.headroom and situation.policy.takes_headroom):
        return None
    enbs, demands = situation.participants
    wanted = Amounts(*demands.wanted)
    cores = Cores(situation.demands, situation.room.slices, {}, situation.usable)
    wants_more = (wanted.units > enbs.maximum).any()
    if wants_more or not needs_no_caps(enbs, situation.room, cores, situation.risk, Amounts.of(previous)):
        return None
    targets = {
        name: Target(name, "full", amounts, demand, met(amounts, demand))
        for name, amounts, demand in zip(enbs.ids, previous, wanted.each(), strict=True)
    }
    return Calm(situation.revision, situation.now.steady, targets)


def _divide_around_overruns(situation: Situation) -> Decision:
    """Divide what the fixed eNBs leave. If some hold more than that gives them, divide again around those."""
    left = situation.room.after(taken_by(situation.fixed))
    decision = _divide(situation, left.at_least())
    overruns = {name: overrun.amounts for name, overrun in situation.overruns.items()}
    targets = decision.targets if overruns else {}
    late = {name: targets[name] for name in overruns if not fits(overruns[name], targets[name].amounts)}
    if not late:
        return decision
    # Their cuts stand, but the others divide what is really there.
    fixed = situation.fixed | late
    left = situation.room.after((name, larger(t.amounts, overruns.get(name, NOTHING))) for name, t in fixed.items())
    others = np.array([name not in late for name in situation.participants.enbs.ids], dtype=bool)
    if any(situation.overruns[name].in_breach for name in late):
        left = left.at_least(_minimums(decision, others))  # nobody is stopped for another's fault
    elif left.is_overdrawn or situation.usable is not None:
        # Starving the others would mend nothing. On shared cores, it is the overload that makes a DU slow to answer.
        return decision
    return _divide(situation._replace(participants=situation.participants.only(others), fixed=fixed), left)


def _divide(situation: Situation, room: Room) -> Decision:
    headroom = situation.headroom and situation.policy.takes_headroom
    if situation.usable is not None:
        return _cap(situation, room, headroom, situation.usable)
    request, extra_cpu = _request(situation, room, headroom)
    demands = situation.participants.demands
    division = divide(request, situation.policy)
    planned = division.grant.amounts
    if headroom:
        planned = with_ceilings(division, with_headroom(division), demands.scenarios, demands.keeps_to_cpu)
    kept = {}
    if situation.previous is not None:
        stays = staying(Amounts.of(situation.previous), planned, division, demands)
        kept = dict(compress(zip(request.enbs.ids, situation.previous, strict=True), stays.tolist()))
    return _decision(situation, division, planned, kept, extra_cpu)


def _cap(situation: Situation, room: Room, headroom: bool, usable: float) -> Decision:
    """Decide for DUs that share their cores. One whose limit does not hold counts with what it uses."""
    enbs, demands = situation.participants.within(room)
    fixed = {name: target.amounts for name, target in situation.fixed.items()}
    fixed |= {name: larger(fixed[name], each.amounts) for name, each in situation.overruns.items() if name in fixed}
    cores = Cores(situation.demands, room.slices, fixed, usable)
    previous = situation.previous
    caps = choose_caps(
        enbs,
        demands,
        room,
        cores,
        situation.policy,
        situation.risk,
        headroom,
        Amounts.of(previous) if previous else None,
    )
    kept = {
        name: old for name, old, new in zip(enbs.ids, previous or (), caps.planned.each(), strict=False) if old == new
    }
    decision = _decision(situation, caps.division, caps.planned, kept, demands.extra_cpu)
    return replace(decision, uncut=caps.uncut, is_beyond_caps=caps.is_beyond_caps)


def _decision(
    situation: Situation, division: Division, planned: Amounts, kept: dict[str, Resources], extra_cpu: Floats
) -> Decision:
    return Decision(
        situation.revision,
        situation.now.steady,
        situation.demands,
        situation.congested,
        division,
        situation.participants.demands.wanted,
        planned,
        kept,
        situation.fixed,
        list(_holders(situation)),
        extra_cpu,
    )


def _holders(situation: Situation) -> Iterator[Holder]:
    for name, target in situation.fixed.items():
        overrun = situation.overruns.get(name)
        if overrun and not fits(overrun.amounts, target.amounts):
            why = "above its budget" if overrun.in_breach else "slow to take its cut"
            yield Holder(name, why, larger(overrun.amounts, target.amounts))
        elif any(target.amounts):
            yield Holder(name, "pinned" if name in situation.pinned else "silent", target.amounts)


def _request(situation: Situation, room: Room, headroom: bool) -> tuple[Request, Floats]:
    """What the policy is asked, and how much of each eNB's cost in that is CPU beyond the model."""
    enbs, demands = situation.participants.within(room)
    # Without headroom nobody may get more than its likeliest load, which a scenario could ask for.
    uncertain = headroom and not demands.steady.all() and demands.scenarios.can_be_ranked(room.site)
    scenarios = demands.scenarios if uncertain else Scenarios.certain(enbs.load)
    extra = demands.cost_margin * uncertain
    extra[0] += demands.extra_cpu
    if not is_limited(room.site.ue):  # nothing keeps further UEs out, so their CPU must be there
        extra[0] += demands.ue_margin * enbs.cost[2] * uncertain

    def with_margins(part: float) -> Request:
        return Request(room.site, enbs._replace(cost=enbs.cost + part * extra), scenarios)

    if (request := with_margins(1.0)).admitted.all():
        return request, demands.extra_cpu
    # Margins suspend nobody. They take at most what the minimums leave.
    bare = with_margins(0.0)
    claims = bare.claims
    spare = room.site.cpu - float(claims.cpu(claims.minimum) @ bare.admitted) - 1e-6
    wanted = float((extra[0] + (extra[1:] * claims.minimum).sum(axis=0)) @ bare.admitted)
    part = min(max(spare / wanted, 0.0), 1.0) if wanted > 0 else 1.0
    return with_margins(part), part * demands.extra_cpu


def _minimums(decision: Decision, among: Mask) -> Iterator[tuple[str, Resources]]:
    request = decision.division.request
    rb, ue = request.claims.minimum
    least = Amounts(rb, request.claims.cpu(request.claims.minimum), ue).each()
    amounts = dict(zip(request.enbs.ids, least, strict=True))
    running = set(compress(request.enbs.ids, decision.division.grant.admitted))
    return ((name, amounts[name]) for name in compress(request.enbs.ids, among) if name in running)
