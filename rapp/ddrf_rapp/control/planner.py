"""Decides which eNBs take part in the next division, and keeps the targets that came of the last.

Stopping an eNB drops its users, so there is a hold-down against flapping: a suspended eNB returns only once it has
fitted for some periods in a row, and for many more if it was suspended twice. Its own cost is only a guess until it
reports again, so if it does not fit after all, it is the first to stop.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING, RB, Request, is_limited, site_policy, table_of
from ddrf_rapp.control.capacity import FreeCapacity
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.deciding import Overrun, Situation, among, within
from ddrf_rapp.control.decision import Calm, Decided, Demands, Target, amounts_of
from ddrf_rapp.control.member import TAKING_PART, Lifecycle, Member, Suspension
from ddrf_rapp.control.overbooking import CoreLimit
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.control.state import Overrides

TURN_PERIODS = 20
HOLD_DOWN_PERIODS = 5
LONG_HOLD_DOWN_PERIODS = 120  # after a second suspension within so many periods

_FADING = 0.98  # of what an eNB has missed, at each turn

Targets = dict[str, Target]


def situation(site: ManagedSite, demands: Demands, now: Now) -> Situation:
    """Gather all that the next decision depends on."""
    site.planned_revision = site.revision
    _note_unrecorded_suspensions(site, now)
    is_new_turn = _take_turns(site, now)
    present = situation_under(site, site.overrides, demands, now)
    request, held_back = _hold_down(site, present.request, demands, present.fixed, now)
    fixed = present.fixed | held_back
    overruns = _overruns(site, now)
    # Steady demand gets exactly the plan. Otherwise budgets move only if some eNB gains clearly.
    must_move = is_new_turn or overruns or demands.steady[demands.columns(request.ids)].all()
    previous = None if must_move else _targets_that_may_stay(site, request, fixed)
    return present._replace(request=request, fixed=fixed, overruns=overruns, previous=previous)


def situation_under(site: ManagedSite, overrides: Overrides, demands: Demands, now: Now) -> Situation:
    """The situation of a site under these overrides, as if every eNB could move at once. Nothing changes."""
    settings = site.settings
    capacity = site.whole_capacity(overrides)
    overloads = site.overloads
    core_limit = None
    if settings.shared_cpu:
        usable = overloads.usable(capacity.site.cpu)
        core_limit = CoreLimit(
            usable, settings.risk, overloads.is_wary, overloads.has_given_up, overloads.is_cutting_on_trial
        )
    everyone = _request_of_all(site, demands, capacity.site)
    request, fixed = _participants(site, everyone, overrides)
    return Situation(
        site.revision,
        now,
        capacity,
        demands,
        _congested(site, capacity, everyone, demands, core_limit),
        request.only(np.argsort([-site.members[name].missed for name in request.ids], kind="stable")),
        fixed,
        overrides.pins,
        overruns={},
        previous=None,
        headroom=settings.headroom,
        policy=site.own_policy or site_policy(settings.policy),
        is_own_policy=site.own_policy is not None,
        core_limit=core_limit,
    )


def accept(site: ManagedSite, decision: Decided) -> dict[str, Resources | None]:
    """Head for a decision's targets. Returns the ones that it has changed, as they were before."""
    site.decision = decision
    if isinstance(decision, Calm) or not decision.moves:
        return {}
    members = site.members
    staying = {name: member.target for name, member in members.items() if member.target and name in decision.kept}
    targets = decision.targets_but(staying)
    moved = {}
    for name, member in members.items():
        old = member.target
        new = member.target = targets.get(name)
        if new is None:
            continue
        if old is None or old.amounts != new.amounts:
            moved[name] = old and old.amounts
        if new.state != "suspended":
            _note_running(member, decision.time, site.settings.period)
        elif name in decision.division.request.ids and not (member.suspension and member.suspension.reason):
            note_suspension(member, new.reason, decision.time)
    return moved


def start_over(site: ManagedSite) -> None:
    """Forget every target and suspension."""
    for member in site.members.values():
        member.target = member.suspension = None


# Who takes part


def fixed_targets(site: ManagedSite, overrides: Overrides) -> Targets:
    """The targets that are not up for division: those of the eNBs that are leaving, pinned, unheard or frozen."""
    fixed = {}
    for name, member in site.members.items():
        sent = member.holding and member.holding.budget
        if member.is_down:
            continue
        if member.state is Lifecycle.LEAVING:
            fixed[name] = empty_target(site, member)
        elif name in overrides.pins:
            fixed[name] = Target.fixed(overrides.pins[name].amounts, overrides.pins[name].reason)
        elif sent and member.state not in TAKING_PART:
            fixed[name] = _lifted_cap(site, member, overrides) or Target.unchanged(sent)
        elif sent and overrides.frozen is not None:
            as_frozen = overrides.frozen.get(name, NOTHING)
            is_unchanged = as_frozen == sent.amounts
            fixed[name] = Target.unchanged(sent) if is_unchanged else Target.fixed(as_frozen, "As it was frozen.")
    return fixed


def empty_target(site: ManagedSite, member: Member) -> Target:
    """The target of an eNB that has stopped. If we told it to, it stays a candidate, unless it was released."""
    was_told_to = member.suspension or (member.target and member.target.is_suspension)
    if was_told_to and member.name not in site.overrides.released:
        return Target.fixed(NOTHING, "Suspended: it has stopped, and is called back when there is room.")
    return Target.fixed(NOTHING, "It has stopped, and what it held is released.")._replace(released=True)


def _lifted_cap(site: ManagedSite, member: Member, overrides: Overrides) -> Target | None:
    """Nothing shows that a silent eNB's cap still pays. So a leased one ends, if that takes no RBs from another."""
    sent = member.holding and member.holding.budget
    if not (member.state is Lifecycle.SILENT and sent and sent.fallback and sent.fallback.rb > sent.rb):
        return None
    if is_limited(site.capacity.rb) or member.name in site.settings.slices.cell_of or overrides.frozen is not None:
        return None
    whole_cell = sent.amounts._replace(rb=sent.fallback.rb)
    return Target("full", whole_cell, whole_cell, "It is silent, so its cap is lifted.")


def _request_of_all(site: ManagedSite, demands: Demands, capacity: Resources) -> Request:
    """Every member's demand, joined with its terms from the settings."""
    terms = [site.settings.of(name) for name in demands.ids]
    minimum = table_of([each.minimum for each in terms], 2)
    maximum = table_of([each.maximum for each in terms], 2)
    weight, priority = table_of([(each.weight, each.priority) for each in terms], 2)
    maximum[RB] = np.minimum(maximum[RB], demands.prbs)
    # A DU takes its cap as a whole percentage of its cell, so less than one percent would be nothing.
    minimum[RB] = np.maximum(minimum[RB], np.where(demands.has_prbs, demands.prbs // 100, 0))
    # Never below its minimum, or an idle eNB could not show that it is busy again.
    load = np.maximum(demands.load, minimum)
    holdings = [site.members[name].holding for name in demands.ids]
    running = np.array([each is not None and each.budget.state != "suspended" for each in holdings], dtype=float)
    return Request(
        capacity, demands.ids, load, demands.scenarios, demands.cost, minimum, maximum, weight, priority, running
    )


def _participants(site: ManagedSite, everyone: Request, overrides: Overrides) -> tuple[Request, Targets]:
    """The request of those who would divide the site under these overrides, and the others' targets."""
    fixed = fixed_targets(site, overrides)
    yielding = _yielding(fixed, overrides.pins, site.whole_capacity(overrides))
    dividing = set(yielding)
    if overrides.frozen is None:
        dividing |= {name for name, member in site.members.items() if member.state in TAKING_PART} - fixed.keys()
    others = {name: target for name, target in fixed.items() if name not in yielding}
    return among(_asking_for(everyone, yielding), dividing), others


def _yielding(fixed: Targets, pinned: Iterable[str], capacity: FreeCapacity) -> dict[str, Resources]:
    """The fixed targets that no longer fit, and so are divided like the rest. Pins yield first."""
    yielding: dict[str, Resources] = {}
    for names in (pinned, fixed):
        staying = {name: target.amounts for name, target in fixed.items() if name not in yielding}
        if capacity.after(staying).is_overdrawn:
            yielding |= {name: fixed[name].amounts for name in names if name in fixed and any(fixed[name].amounts)}
    return yielding


def _asking_for(request: Request, budgets: Mapping[str, Resources]) -> Request:
    """The request in which each of these eNBs asks for its budget, whatever its demand, and may have no more."""
    if not budgets:
        return request
    load, maximum, scenarios = request.load.copy(), request.maximum.copy(), request.scenarios.load.copy()
    for name, budget in budgets.items():
        column = request.ids.index(name)
        maximum[:, column] = budget.rb, budget.ue
        load[:, column] = np.maximum(maximum[:, column], request.minimum[:, column])
        scenarios[..., column] = load[:, None, column]
    return replace(request, load=load, maximum=maximum, scenarios=request.scenarios._replace(load=scenarios))


def _overruns(site: ManagedSite, now: Now) -> dict[str, Overrun]:
    overruns = {}
    for name, member in site.members.items():
        holding = member.holding
        if holding is None or member.state is Lifecycle.LEAVING:
            continue
        if member.overuse and not site.is_observing:
            overruns[name] = Overrun(holding.amounts.at_least(member.overuse), in_breach=True)
        elif holding.has_cut_older_than(site.settings.acknowledgement_timeout, now):
            overruns[name] = Overrun(holding.amounts, in_breach=False)
    return overruns


def _targets_that_may_stay(site: ManagedSite, request: Request, fixed: Targets) -> list[Resources] | None:
    """The participants' present targets, if nothing but their load has changed since those were decided."""
    targets = {name: member.target for name, member in site.members.items() if member.target}
    has_same_enbs = targets.keys() == {*request.ids, *fixed}
    has_same_fixed = all(targets.get(name) == target for name, target in fixed.items())
    fits = not site.whole_capacity().after(amounts_of(targets)).is_overdrawn
    if site.has_current_targets and has_same_enbs and has_same_fixed and fits:
        return [targets[name].amounts for name in request.ids]
    return None


def _congested(
    site: ManagedSite, free: FreeCapacity, everyone: Request, demands: Demands, core_limit: CoreLimit | None
) -> tuple[str, ...]:
    """The resources of which the eNBs want more than the site has. What lies beyond a maximum does not count."""
    if core_limit is None:
        counts = demands.known
        unheard = set(compress(demands.ids, ~counts))  # each is taken to want what it holds
        free = free.after({name: holding.amounts for name, holding in site.holdings.items() if name in unheard})
    else:
        counts = demands.reporting
        free = free._replace(site=free.site._replace(cpu=core_limit.usable))
    units = demands.wanted.units()
    beyond = np.maximum(units - everyone.maximum, 0)
    rbs, ues = (units - beyond) * counts
    cpu = (demands.wanted.cpu - (beyond * demands.cost[1:]).sum(axis=0)) * counts
    left = free.after(dict(zip(demands.ids, Resources(rbs, cpu, ues).each(), strict=True)))
    is_short = (min([left.site.rb, *left.slices.prbs.values()]) < 0, left.site.cpu < -1e-6, left.site.ue < 0)
    return tuple(compress(Resources._fields, is_short))


# Suspension and return


def note_suspension(member: Member, reason: str, time: float) -> None:
    """Start the hold-down of an eNB that was told to stop."""
    hold_down = LONG_HOLD_DOWN_PERIODS if member.suspension else HOLD_DOWN_PERIODS
    member.suspension = Suspension(time, hold_down, time, reason)


def forgive_suspensions(site: ManagedSite) -> None:
    """End every long hold-down, since new settings may have removed its cause."""
    for member in site.members.values():
        if member.suspension:
            member.suspension = member.suspension._replace(hold_down=HOLD_DOWN_PERIODS)


def _note_running(member: Member, time: float, period: float) -> None:
    if member.suspension:
        is_recent = time - member.suspension.time <= LONG_HOLD_DOWN_PERIODS * period
        member.suspension = member.suspension._replace(reason=None) if is_recent else None


def _note_unrecorded_suspensions(site: ManagedSite, now: Now) -> None:
    """Note each eNB that was stopped before a restart, or has come back to its empty budget and stopped on that."""
    for member in site.members.values():
        if member.holding and member.is_told_to_stop and not member.suspension:
            sent = member.holding.budget
            if member.state is Lifecycle.LEAVING if sent.released else member.target is None:
                note_suspension(member, sent.reason, now.steady)


def _hold_down(
    site: ManagedSite, request: Request, demands: Demands, fixed: Targets, now: Now
) -> tuple[Request, Targets]:
    """The request without the suspended eNBs that may not return yet, and their targets."""
    members = [site.members[name] for name in request.ids]
    if site.settings.shared_cpu or not any(member.suspension for member in members):
        return request, {}
    request = replace(request, running=np.where([bool(each.suspension) for each in members], 0.0, request.running))
    free = site.whole_capacity().after(amounts_of(fixed)).raised_to({})
    # The longest stopped comes first, or one that only seems to fit would keep it out with each attempt.
    seniority = [-1 / (1 + now.steady - each.suspension.time) if each.suspension else 0.0 for each in members]
    queued = within(replace(request, running=request.running + seniority), free, demands)
    held_back = {}
    for member, fits in zip(members, queued.admitted, strict=True):
        suspension = member.suspension
        if suspension is None or suspension.reason is None:
            continue
        reason = suspension.reason
        if not site.has_current_targets:  # that it did not fit under another capacity or other terms says nothing
            member.suspension = suspension = suspension._replace(unfit_at=suspension.time)
        if not fits:
            member.suspension = suspension._replace(unfit_at=now.steady)
            held_back[member.name] = Target.fixed(NOTHING, reason)
        elif now.steady < suspension.unfit_at + suspension.hold_down * site.settings.period:
            why = f"it fits again, and returns once it has for {suspension.hold_down} periods, or at once with a pin"
            held_back[member.name] = Target.fixed(NOTHING, f"Suspended: {why}.")
    return among(request, {*request.ids} - held_back.keys()), held_back


# Ties


def _take_turns(site: ManagedSite, now: Now) -> bool:
    """Let equal eNBs take slow turns at a unit that cannot be split. Returns whether another now wins ties."""
    if site.turn_began is None:
        site.turn_began = now.steady
    if site.decision is None or now.steady - site.turn_began < (TURN_PERIODS - 0.5) * site.settings.period:
        return False
    site.turn_began = now.steady
    targets = site.decision.targets
    members = [site.members[name] for name in sorted(targets) if name in site.members]
    before = sorted(members, key=lambda member: -member.missed)
    for name, member in site.members.items():
        member.missed = round(_FADING * member.missed + _missed(targets[name]), 9) if name in targets else 0.0
    return before != sorted(members, key=lambda member: -member.missed)


def _missed(target: Target) -> float:
    """The parts of its RBs and of its UEs that an eNB goes without. A tie on either must be able to turn."""
    parts = ((target.amounts.rb, target.demand.rb), (target.amounts.ue, target.demand.ue))
    return sum(max(1 - given / wanted, 0.0) for given, wanted in parts if wanted)
