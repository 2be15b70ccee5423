"""From a site's situation to a decision. This is pure, and the only part of the loop that can be slow."""

from collections.abc import Container, Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ddrf_policies import Resources, Site
from ddrf_policies.internal import (
    RB,
    Carriers,
    Division,
    Floats,
    Request,
    Reservation,
    ResourceArrays,
    Scenarios,
    SitePolicy,
    demand_is_met,
    divide,
    is_limited,
    with_ceilings,
    with_headroom,
)
from ddrf_rapp.control.capacity import FreeCapacity
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Calm, Decided, Decision, Demands, Target, amounts_of
from ddrf_rapp.control.hysteresis import staying
from ddrf_rapp.control.overbooking import CoreLimit, Cores, choose_caps, cpu_to_divide, needs_no_caps

_MARGIN = 1.5  # standard deviations of a cost: a starved period loses all its traffic, and a margin only some RBs
_QUICK_UNITS = 100_000  # a filling of so many RBs and UEs takes some tens of milliseconds


class Overrun(NamedTuple):
    """What an eNB has that is overdue with a cut, or is `in_breach`: its limit does not hold."""

    amounts: Resources
    in_breach: bool


class Situation(NamedTuple):
    """All that a decision depends on. Nothing in it changes, so the decision can be made on another thread."""

    revision: int
    now: Now
    capacity: FreeCapacity  # all that the site has
    demands: Demands  # of all its eNBs
    congested: tuple[str, ...]
    request: Request  # of the eNBs that take part, in the order in which they win ties
    fixed: dict[str, Target]  # of the others
    pinned: Container[str]
    overruns: dict[str, Overrun]
    previous: list[Resources] | None  # the targets of those that take part, if they may stay
    headroom: bool
    policy: SitePolicy
    is_own_policy: bool  # a user's function, which is asked in every period
    core_limit: CoreLimit | None  # None if the cores are not shared

    @property
    def is_quick(self) -> bool:
        """Whether deciding takes milliseconds. A solver or a huge site can take seconds."""
        rb, _, ue = self.capacity.site
        units = np.minimum(self.request.maximum.T, (rb, ue if is_limited(ue) else 0)).sum()
        return self.policy.is_quick and bool(units <= _QUICK_UNITS)

    @property
    def has_headroom(self) -> bool:
        """Whether what the policy leaves is handed out."""
        return self.headroom and self.policy.takes_headroom


def make_decision(situation: Situation) -> Decided:
    """Decide a period. Where the load surely fits and nothing moves, there is nothing to divide."""
    return _calm(situation) or _divide_around_overruns(situation)


def divisible(situation: Situation) -> Site:
    """The site that the policy is given in a situation, without margins or scenarios."""
    reserved = amounts_of(situation.fixed)
    free = situation.capacity.after(reserved).raised_to({})
    request = within(situation.request, free, situation.demands)
    capacity = request.capacity
    if situation.core_limit:
        cores = Cores(situation.demands, free.slices, reserved, situation.core_limit)
        capacity = capacity._replace(cpu=cpu_to_divide(request, cores))
    return Site(capacity, sorted(request.enbs()))


def among(request: Request, names: Container[str]) -> Request:
    """The request of the named eNBs alone."""
    return request.only(np.flatnonzero([name in names for name in request.ids]))


def within(request: Request, free: FreeCapacity, demands: Demands) -> Request:
    """A request for what is free of a site, and of its carriers."""
    if is_limited(free.site.rb) and not free.slices.prbs:
        return replace(request, capacity=free.site)
    columns = demands.columns(request.ids)
    own = demands.prbs[columns]
    if not is_limited(free.site.rb):  # one that has yet to say how large its cell is gets no more than it asks for
        own = np.where(demands.has_prbs[columns], own, np.ceil(request.load[RB]))
    cells = [free.slices.cell_of.get(name) for name in request.ids]
    sizes = [free.slices.prbs[cell] if cell else prbs for cell, prbs in zip(cells, own.tolist(), strict=True)]
    return replace(request, capacity=free.site, carriers=Carriers.of(cells, np.array(sizes, dtype=float)))


def _calm(situation: Situation) -> Calm | None:
    previous = situation.previous
    if not previous or not situation.core_limit or situation.fixed or situation.congested:
        return None
    if situation.is_own_policy or not situation.has_headroom:
        return None
    request = situation.request
    wanted = situation.demands.of(request.ids).wanted
    if (wanted.units() > request.maximum).any() or situation.capacity.slices.cell_of:
        return None
    cores = Cores(situation.demands, situation.capacity.slices, {}, situation.core_limit)
    if not needs_no_caps(request, cores, Resources.stack(previous)):
        return None
    targets = {
        name: Target("full", amounts, demand, demand_is_met(amounts, demand))
        for name, amounts, demand in zip(request.ids, previous, wanted.each(), strict=True)
    }
    return Calm(situation.revision, situation.now.steady, targets)


def _divide_around_overruns(situation: Situation) -> Decision:
    """Divide what the fixed eNBs leave. If some hold more than that gives them, divide again around those."""
    decision = _divide(situation, situation.capacity.after(amounts_of(situation.fixed)).raised_to({}))
    late = {
        name: decision.targets[name]
        for name, overrun in situation.overruns.items()
        if not overrun.amounts.fits_in(decision.targets[name].amounts)
    }
    if not late:
        return decision
    # Their cuts stand, but the others divide what is really there.
    others = {*situation.request.ids} - late.keys()
    around = situation._replace(request=among(situation.request, others), fixed=situation.fixed | late)
    free = situation.capacity.after(_reserved(around))
    if any(situation.overruns[name].in_breach for name in late):
        free = free.raised_to(_minimums(decision.division, others))  # nobody is stopped for another's fault
    elif free.is_overdrawn or situation.core_limit:
        # Starving the others would mend nothing. On shared cores, it is the overload that makes a DU slow to answer.
        return decision
    return _divide(around, free)


def _divide(situation: Situation, free: FreeCapacity) -> Decision:
    request = within(situation.request, free, situation.demands)
    if situation.core_limit:
        return _divide_shared_cores(situation, request, situation.core_limit)
    return _divide_by_quota(situation, request)


def _divide_by_quota(situation: Situation, asked: Request) -> Decision:
    """Decide for eNBs that each get CPU of their own."""
    demands = situation.demands.of(asked.ids)
    request, extra_cpu = _with_margins(asked, demands, situation.has_headroom)
    division = divide(request, situation.policy)
    planned = division.grant.amounts
    if situation.has_headroom:
        planned = with_ceilings(division, with_headroom(division), asked.scenarios, demands.keeps_to_cpu)
    kept = {}
    if situation.previous is not None:
        stays = staying(Resources.stack(situation.previous), planned, request, demands)
        kept = dict(compress(zip(request.ids, situation.previous, strict=True), stays.tolist()))
    return _decision(situation, division, planned, kept, extra_cpu)


def _divide_shared_cores(situation: Situation, request: Request, limit: CoreLimit) -> Decision:
    """Decide for DUs that share their cores. One whose limit does not hold counts with what it uses."""
    cores = Cores(situation.demands, situation.capacity.slices, _reserved(situation), limit)
    previous = situation.previous or []
    present = Resources.stack(previous) if previous else None
    caps = choose_caps(request, cores, situation.policy, situation.has_headroom, present)
    kept = {name: old for name, old, new in zip(request.ids, previous, caps.planned.each(), strict=False) if old == new}
    decision = _decision(situation, caps.division, caps.planned, kept, np.zeros(len(request.ids)))
    trial_cpu = limit.usable if limit.is_on_trial else None
    return replace(decision, uncut=caps.uncut, is_beyond_caps=caps.is_beyond_caps, trial_cpu=trial_cpu)


def _decision(
    situation: Situation, division: Division, planned: ResourceArrays, kept: dict[str, Resources], extra_cpu: Floats
) -> Decision:
    return Decision(
        situation.revision,
        situation.now.steady,
        situation.demands,
        situation.congested,
        division,
        planned,
        kept,
        situation.fixed,
        list(_reservations(situation)),
        extra_cpu,
    )


def _reserved(situation: Situation) -> dict[str, Resources]:
    """What each fixed eNB takes from the others: its target, or more if it overruns that."""
    reserved = amounts_of(situation.fixed)
    for name in reserved.keys() & situation.overruns.keys():
        reserved[name] = reserved[name].at_least(situation.overruns[name].amounts)
    return reserved


def _reservations(situation: Situation) -> Iterator[Reservation]:
    for name, amounts in _reserved(situation).items():
        if not amounts.fits_in(situation.fixed[name].amounts):
            why = "above its budget" if situation.overruns[name].in_breach else "slow to take its cut"
            yield Reservation(name, why, amounts)
        elif any(amounts):
            yield Reservation(name, "pinned" if name in situation.pinned else "silent", amounts)


def _with_margins(request: Request, demands: Demands, headroom: bool) -> tuple[Request, Floats]:
    """What the policy is asked, and how much of each eNB's cost in that is CPU beyond the model."""
    capacity = request.capacity
    # Without headroom nobody may get more than its likeliest load, which a scenario could ask for.
    uncertain = headroom and not demands.steady.all() and request.scenarios.can_be_ranked(capacity)
    scenarios = request.scenarios if uncertain else Scenarios.certain(request.load)
    extra = _MARGIN * demands.cost_deviation if uncertain else np.zeros_like(request.cost)
    extra[:, demands.keeps_to_cpu] = 0
    # Slices split their cell's idle CPU, and each must still have the whole of its own extra.
    extra[0] += demands.extra_cpu * (request.carriers.total(np.ones(len(request.ids))) if request.carriers else 1)
    bare = replace(request, scenarios=scenarios)
    cautious = replace(bare, cost=bare.cost + extra)
    if cautious.admitted.all():
        return cautious, demands.extra_cpu
    # Margins suspend nobody. They take at most what the minimums leave.
    claims = bare.claims
    spare = capacity.cpu - float(claims.cpu(claims.minimum) @ bare.admitted) - 1e-6
    wanted = float((extra[0] + (extra[1:] * claims.minimum).sum(axis=0)) @ bare.admitted)
    part = min(max(spare / wanted, 0.0), 1.0) if wanted > 0 else 1.0
    return replace(bare, cost=bare.cost + part * extra), part * demands.extra_cpu


def _minimums(division: Division, names: Container[str]) -> dict[str, Resources]:
    """The least that each of the named eNBs needs to go on running, if it was admitted."""
    claims = division.request.claims
    rb, ue = claims.minimum
    least = zip(division.request.ids, Resources(rb, claims.cpu(claims.minimum), ue).each(), strict=True)
    return {name: amounts for name, amounts in compress(least, division.grant.admitted) if name in names}
