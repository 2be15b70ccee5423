"""What an operator may do to a site, and its impact on the eNBs.

Each action only changes targets, so the rollout still keeps to the capacity. It returns an `Action` for the history,
or raises `InputError`. With `dry_run` nothing changes, and the answer has each eNB's limit before and after.
"""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from ddrf_policies import InputError, Resources, Site
from ddrf_policies.internal import DEFAULT_POLICY, NOTHING, is_limited, site_policy
from ddrf_profiling.internal import MOST_PRBS
from ddrf_rapp.control import demand, planner, rollout
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.deciding import among, divisible, make_decision
from ddrf_rapp.control.decision import Target, amounts_of
from ddrf_rapp.control.member import Member
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.control.state import Overrides, Pin
from ddrf_rapp.terms import spelt

_LONGEST = 366 * 86_400  # seconds, for a pin or a maintenance
_MOST_NAMED = 20
_ALL_UES = 65_535  # a cell has no more identifiers for them
_IF_STILL_SILENT = "If it is still silent, its budget is reserved again."
_STARVED = 0.5  # of the RBs or UEs that an eNB would have had


class Change(NamedTuple):
    """An eNB's limit before and after an action. None is no limit at all."""

    enb: str
    before: Resources | None
    after: Resources | None


class Action(NamedTuple):
    """What was done to a site. `enb` is the one that it was done to, and `harmed` those it suspends or starves.

    `changes` has every eNB's limit before and after, where that was worked out.
    """

    kind: str
    detail: str
    enb: str | None = None
    harmed: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()


def freeze(site: ManagedSite, now: Now) -> Action:
    """Keep every budget as it is."""
    _override(site, frozen=_limits(site, now), frozen_at=site.overrides.frozen_at or now.wall)
    return Action("freeze", "Frozen: budgets stay as they are.")


def resume(site: ManagedSite, now: Now, dry_run: bool = False) -> Action:
    """End a freeze."""
    detail = "Resumed. The site is only observed, so nothing is published." if site.is_observing else "Resumed."
    return _carry_out(site, now, Action("resume", detail), dry_run, frozen=None, frozen_at=None)


def go_live(site: ManagedSite, now: Now, dry_run: bool = False) -> Action:
    """Start publishing budgets."""
    detail = "Publishing budgets."
    if site.overrides.frozen is not None:
        detail = "The site is live, but it is frozen, so no new budget is sent until you resume it."
    elif not site.reporting():
        detail = "The site is live, but no eNB is reporting, so there is no budget to send yet."
    site.must_resend |= site.is_observing and not dry_run
    return _carry_out(site, now, Action("observe", detail), dry_run, observe_only=False)


def observe(site: ManagedSite, now: Now, dry_run: bool = False) -> Action:
    """Stop publishing budgets."""
    detail = "Observing only: nothing is published."
    limits = {each.name: each.holding for each in site.members.values() if each.holding and each.is_limited(now)}
    leases = {
        name: each.budget.fallback.after
        for name, each in limits.items()
        if each.budget.fallback and each.budget.limits == ("rb",)
    }
    if leases:
        seconds = max(leases.values())
        detail += f" The caps of {len(leases)} eNB(s) are no longer renewed, and end within {seconds:.0f} s."
    if len(limits) > len(leases):
        detail += f" The limits of {len(limits) - len(leases)} eNB(s) stay in force until you run `ddrf withdraw`."
    if not dry_run:
        _override(site, observe_only=True)
    return Action("observe", detail, changes=tuple(Change(name, limits[name].sent, None) for name in sorted(leases)))


def withdraw(site: ManagedSite, now: Now, dry_run: bool = False) -> Action:
    """Lift every limit that we have set, and go on by observing only. Nothing that was decided holds any longer."""
    changes = tuple(Change(name, limit, None) for name, limit in sorted(_limits(site, now).items()))
    detail = f"The limits of {len(changes)} eNB(s) are being withdrawn, and any freeze or pin has ended."
    if not dry_run:
        rb, cpu, ue = site.capacity
        everything = Resources(max(rb if is_limited(rb) else 0, MOST_PRBS), cpu, ue if is_limited(ue) else _ALL_UES)
        rollout.withdraw(site, everything, now)
        planner.start_over(site)
        _override(site, observe_only=True, frozen=None, frozen_at=None, pins={}, released=[])
        site.must_resend = True
    return Action("withdraw", f"{detail} The site is now only observed.", changes=changes)


def pin(
    site: ManagedSite,
    now: Now,
    enb: str,
    rb: int,
    cpu: float | None,
    ue: int | None,
    until: float,
    dry_run: bool = False,
) -> Action:
    """Fix an eNB's budget until a time. Without `cpu`, it gets what the rest costs. No RB and no UE suspends it."""
    _check_time(until, now)
    overrides = site.overrides
    member = site.members[enb]
    if member.prbs and rb > member.prbs:
        raise InputError(f"rb: the cell of {enb} has only {member.prbs} PRBs")
    amounts = _priced(site, member, rb, cpu, ue)
    _check_that_it_fits(site, enb, amounts)
    pinned = Pin(amounts=amounts, until=until, since=overrides.pins[enb].since if enb in overrides.pins else now.wall)
    pins = overrides.pins | {enb: pinned}
    harmed = _harm(site, now, overrides, overrides.model_copy(update={"pins": pins}))
    harmed.pop(enb, None)
    detail = f"{enb} at {site.settings.spelt(amounts, site.capacity)}. {pinned.reason}"
    used = (member.samples.report and member.samples.report.cpu_used) or 0.0
    if 0 < amounts.cpu < used - 0.5 and not site.settings.shared_cpu:
        detail += f" That is less than the {used:.1f} CPU that it last used."
    detail += _warning(harmed)
    if site.is_observing:
        detail += " The site is only observed, so nothing is published."
    return _carry_out(site, now, Action("pin", detail, enb, tuple(harmed)), dry_run, pins=pins)


def unpin(site: ManagedSite, now: Now, enb: str, dry_run: bool = False) -> Action:
    """End a pin before its time."""
    if enb not in site.overrides.pins:
        raise InputError(f"{enb} is not pinned")
    pins = {name: each for name, each in site.overrides.pins.items() if name != enb}
    return _carry_out(site, now, Action("unpin", f"{enb} is no longer pinned.", enb), dry_run, pins=pins)


def release(site: ManagedSite, now: Now, enb: str, dry_run: bool = False) -> Action:
    """Take a silent eNB for dead, and free what it holds."""
    member = site.members[enb]
    silence = now.steady - member.heard_at
    if silence <= site.settings.stale_seconds:
        raise InputError(f"{enb} was heard {silence:.0f} s ago, and may be using its budget; pin it at 0 to stop it")
    if enb in site.overrides.maintenance:
        raise InputError(f"{enb} is out for maintenance; end that first")
    action = Action("release", f"{enb} is taken for dead, and what it held is released.", enb)
    if dry_run:
        return action._replace(changes=_changes(site, now, site.overrides, without=enb))
    member.release()
    _override(site, released=sorted({*site.overrides.released, enb}))
    return action


def begin_maintenance(site: ManagedSite, now: Now, enb: str, until: float, dry_run: bool = False) -> Action:
    """Take an eNB out for planned work. It is sent nothing for that, and is budgeted for as long as it reports."""
    _check_time(until, now)
    detail = f"{enb} is out for maintenance until {datetime.fromtimestamp(until, UTC):%F %T} UTC."
    action = Action("maintenance", f"{detail} Once it is silent, what it holds is free, and it raises no alert.", enb)
    if dry_run:
        return action._replace(changes=_changes(site, now, site.overrides, without=enb))
    _override(site, maintenance=site.overrides.maintenance | {enb: until})
    return action


def end_maintenance(site: ManagedSite, enb: str, dry_run: bool = False) -> Action:
    """End an eNB's maintenance before its time."""
    if enb not in site.overrides.maintenance:
        raise InputError(f"{enb} is not out for maintenance")
    if not dry_run:
        _override(site, maintenance={name: each for name, each in site.overrides.maintenance.items() if name != enb})
    return Action("maintenance", f"The maintenance of {enb} has ended. {_IF_STILL_SILENT}", enb)


def expired(kind: str, enb: str) -> Action:
    """The record of a pin or a maintenance whose time is up."""
    if kind == "pin":
        return Action("unpin", f"The pin of {enb} has run out.", enb)
    return Action("maintenance", f"The maintenance of {enb} has run out. {_IF_STILL_SILENT}", enb)


def resize(site: ManagedSite, now: Now, change: Callable[[], None]) -> Action | None:
    """Make a change that may give the site another capacity, and say so if it does."""
    old = site.capacity
    change()
    if site.capacity == old:
        return None
    before = site.overrides.model_copy(update={"capacity": old})
    return resized(old, site.capacity, _harm(site, now, before, site.overrides))


def resized(old: Resources, new: Resources, harmed: dict[str, str]) -> Action:
    """The record of a change of capacity."""
    detail = f"The capacity was {spelt(old)}, and is now {spelt(new)}.{_warning(harmed)}"
    return Action("capacity", detail, None, tuple(harmed))


def what_if(site: ManagedSite, now: Now, overrides: Overrides) -> tuple[Site, dict[str, Target]]:
    """The site that a policy would be given under these overrides, and the targets of the eNBs that are left out."""
    situation = planner.situation_under(site, overrides, demand.forecast(site), now)
    return divisible(situation), situation.fixed


def outlook(site: ManagedSite, now: Now, overrides: Overrides, without: str | None = None) -> dict[str, Target]:
    """The targets that the loop would head for under these overrides, and if one eNB had stopped. Nothing changes."""
    demands = demand.forecast(site)
    situation = planner.situation_under(site, overrides, demands, now)
    if without:
        situation = situation._replace(
            request=among(situation.request, {*demands.ids} - {without}),
            fixed=situation.fixed | {without: Target.fixed(NOTHING, "It has stopped.")},
        )
    if not situation.policy.is_quick:  # the site waits meanwhile, so the default policy stands in for a solver
        situation = situation._replace(policy=site_policy(DEFAULT_POLICY))
    return make_decision(situation).targets


def _carry_out(site: ManagedSite, now: Now, action: Action, dry_run: bool, **changes: object) -> Action:
    """Change the overrides for an action, or with `dry_run` only work out what that would do to each eNB."""
    if dry_run:
        return action._replace(changes=_changes(site, now, site.overrides.model_copy(update=changes)))
    _override(site, **changes)
    return action


def _changes(site: ManagedSite, now: Now, overrides: Overrides, without: str | None = None) -> tuple[Change, ...]:
    """Each eNB's limit now, and under these overrides. A site that stays observed has only those that it would send."""
    stays_observed = site.is_observing and overrides.observe_only is not False
    before = amounts_of(outlook(site, now, site.overrides)) if stays_observed else _limits(site, now)
    after = amounts_of(outlook(site, now, overrides, without))
    return tuple(Change(name, before.get(name), after[name]) for name in sorted(after))


def _harm(site: ManagedSite, now: Now, present: Overrides, changed: Overrides) -> dict[str, str]:
    """For each eNB that a change of the overrides suspends or starves, a phrase that says so."""
    before = outlook(site, now, present)
    after = outlook(site, now, changed)
    harmed = {}
    for name in sorted(before.keys() & after.keys()):
        old = before[name].amounts.at_most(before[name].demand)
        new = after[name].amounts
        if any(before[name].amounts) and not any(new):
            harmed[name] = f"suspends {name}"
        elif new.rb < _STARVED * old.rb:
            harmed[name] = f"starves {name}, which falls from {old.rb} RB to {new.rb}"
        elif new.ue < _STARVED * old.ue:
            harmed[name] = f"starves {name}, which falls from {old.ue} UE to {new.ue}"
    return harmed


def _limits(site: ManagedSite, now: Now) -> dict[str, Resources]:
    return {name: holding.after_lease(now) or holding.sent for name, holding in site.holdings.items()}


def _check_time(until: float, now: Now) -> None:
    if not now.wall < until <= now.wall + _LONGEST:
        raise InputError("until: " + ("lies in the past" if until <= now.wall else "is more than a year away"))


def _override(site: ManagedSite, **changes: object) -> None:
    """Change the overrides, and drop a decision that is under way, since it knows nothing of that."""
    site.override(**changes)
    site.planning = None


def _warning(harmed: dict[str, str]) -> str:
    phrases = list(harmed.values())[:_MOST_NAMED]
    if len(harmed) > _MOST_NAMED:
        phrases.append(f"and harms {len(harmed) - _MOST_NAMED} more")
    return f" Warning: this {'; '.join(phrases)}." if phrases else ""


def _priced(site: ManagedSite, member: Member, rb: int, cpu: float | None, ue: int | None) -> Resources:
    """A pin's amounts, with the CPU that its RBs and UEs cost unless it states its own."""
    if ue is None and rb and is_limited(site.capacity.ue):
        raise InputError("ue: is needed, since the site has a limited number of UE slots")
    if ue is None:  # nothing keeps its UEs out, so their CPU must be there
        ue = math.ceil(member.samples.sample.ue) if rb else 0
    cost, extra_cpu = demand.cost_of(site, member)
    needed = cost.of(rb, ue) if rb or ue else 0.0
    if cpu is None:
        # An eNB is often pinned because it uses more than the model says, and starving it would bring it down.
        return Resources(rb, round(needed + extra_cpu, 9) if needed else 0.0, ue)
    if cpu < needed - 1e-6:
        raise InputError(f"cpu: {rb} RB and {ue} UE need {needed:.2f}, not {cpu:g}")
    return Resources(rb, cpu, ue)


def _check_that_it_fits(site: ManagedSite, enb: str, amounts: Resources) -> None:
    """Refuse a pin for more than the other pinned, silent and frozen eNBs leave."""
    others = amounts_of(planner.fixed_targets(site, site.overrides))
    others.pop(enb, None)
    left = site.whole_capacity().after(others).open_to(enb)
    if not amounts.fits_in(left):
        beside = " beside its pinned, silent and frozen eNBs" if left.cpu < site.capacity.cpu else ""
        raise InputError(f"that does not fit: the site has {spelt(left)}{beside}")
