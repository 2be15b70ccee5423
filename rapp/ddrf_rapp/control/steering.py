"""What an operator may do to a site, and its impact on the eNBs.

Each action only changes targets, so the rollout still keeps to the capacity. It returns an `Action` for the history,
or raises `InputError`.
"""

from collections.abc import Callable
from typing import NamedTuple

from ddrf_policies import InputError, Resources, Site, allocate
from ddrf_policies.internal import is_limited
from ddrf_profiling.internal import MOST_PRBS
from ddrf_rapp.control import demand, planner, rollout
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Target, amounts_of
from ddrf_rapp.control.member import Member
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.control.state import Overrides, Pin
from ddrf_rapp.terms import spelt

_LONGEST_PIN = 366 * 86_400
_MOST_NAMED = 20
_ALL_UES = 65_535  # a cell has no more identifiers for them
_STARVED = 0.5  # of the RBs or UEs that an eNB would have had


class Action(NamedTuple):
    """What was done to a site. `enb` is the one that it was done to, and `harmed` those it suspends or starves."""

    kind: str
    detail: str
    enb: str | None = None
    harmed: tuple[str, ...] = ()


def freeze(site: ManagedSite, now: Now) -> Action:
    """Keep every budget as it is."""
    limits = {name: holding.after_lease(now) or holding.sent for name, holding in site.holdings.items()}
    _override(site, frozen=limits, frozen_at=site.overrides.frozen_at or now.wall)
    return Action("freeze", "Frozen: budgets stay as they are.")


def resume(site: ManagedSite) -> Action:
    """End a freeze."""
    _override(site, frozen=None, frozen_at=None)
    return Action("resume", "Resumed.")


def observe(site: ManagedSite, now: Now, only: bool) -> Action:
    """Stop publishing budgets, or start again."""
    site.must_resend |= site.is_observing and not only
    _override(site, observe_only=only)
    if not only:
        return Action("observe", "Publishing budgets.")
    detail = "Observing only: nothing is published."
    limits = [member.holding.budget for member in site.members.values() if member.holding and member.is_limited(now)]
    leases = [budget.fallback.after for budget in limits if budget.fallback and budget.limits == ("rb",)]
    if leases:
        detail += f" The caps of {len(leases)} eNB(s) are no longer renewed, and end within {max(leases):.0f} s."
    if len(limits) > len(leases):
        detail += f" The limits of {len(limits) - len(leases)} eNB(s) stay in force until you run `ddrf withdraw`."
    return Action("observe", detail)


def withdraw(site: ManagedSite, now: Now) -> Action:
    """Lift every limit that we have set, and go on by observing only. Nothing that was decided holds any longer."""
    detail = f"The limits of {len(site.holdings)} eNB(s) are being withdrawn, and any freeze or pin has ended."
    rb, cpu, ue = site.capacity
    everything = Resources(max(rb if is_limited(rb) else 0, MOST_PRBS), cpu, ue if is_limited(ue) else _ALL_UES)
    rollout.withdraw(site, everything, now)
    planner.start_over(site)
    _override(site, observe_only=True, frozen=None, frozen_at=None, pins={}, released=[])
    site.must_resend = True
    return Action("withdraw", f"{detail} The site is now only observed.")


def pin(
    site: ManagedSite, now: Now, enb: str, rb: int, cpu: float | None, ue: int, until: float, dry_run: bool = False
) -> Action:
    """Fix an eNB's budget until a time. Without `cpu`, it gets what the rest costs. No RB and no UE suspends it."""
    if not now.wall < until <= now.wall + _LONGEST_PIN:
        raise InputError("until: " + ("lies in the past" if until <= now.wall else "is more than a year away"))
    overrides = site.overrides
    member = site.members[enb]
    if member.prbs and rb > member.prbs:
        raise InputError(f"rb: the cell of {enb} has only {member.prbs} PRBs")
    amounts = _priced(site, member, rb, cpu, ue)
    _check_that_it_fits(site, enb, amounts)
    pinned = Pin(amounts=amounts, until=until, since=overrides.pins[enb].since if enb in overrides.pins else now.wall)
    changed = overrides.model_copy(update={"pins": overrides.pins | {enb: pinned}})
    harmed = _impact(site, overrides, changed)
    harmed.pop(enb, None)
    if not dry_run:
        _override(site, pins=changed.pins)
    detail = f"{enb} at {rb} RB, {amounts.cpu:.1f} CPU and {ue} UE. {pinned.reason}"
    used = (member.samples.report and member.samples.report.cpu_used) or 0.0
    if 0 < amounts.cpu < used - 0.5:
        detail += f" That is less than the {used:.1f} CPU that it last used."
    detail += _warning(harmed)
    if site.is_observing:
        detail += " The site is only observed, so nothing is published."
    return Action("pin", detail, enb, tuple(harmed))


def unpin(site: ManagedSite, enb: str) -> Action:
    """End a pin before its time."""
    pins = site.overrides.pins
    if enb not in pins:
        raise InputError(f"{enb} is not pinned")
    _override(site, pins={name: each for name, each in pins.items() if name != enb})
    return Action("unpin", f"{enb} is no longer pinned.", enb)


def release(site: ManagedSite, now: Now, enb: str) -> Action:
    """Take a silent eNB for dead, and free what it holds."""
    silence = now.steady - site.members[enb].heard_at
    if silence <= site.settings.stale_seconds:
        raise InputError(f"{enb} was heard {silence:.0f} s ago, and may be using its budget; pin it at 0 to stop it")
    site.members[enb].release()
    _override(site, released=sorted({*site.overrides.released, enb}))
    return Action("release", f"{enb} is taken for dead, and what it held is released.", enb)


def resize(site: ManagedSite, change: Callable[[], None]) -> Action | None:
    """Make a change that may give the site another capacity, and say so if it does."""
    old = site.capacity
    change()
    if site.capacity == old:
        return None
    before = site.overrides.model_copy(update={"capacity": old})
    return resized(old, site.capacity, _impact(site, before, site.overrides))


def resized(old: Resources, new: Resources, harmed: dict[str, str]) -> Action:
    """The record of a change of capacity."""
    detail = f"The capacity was {spelt(old)}, and is now {spelt(new)}.{_warning(harmed)}"
    return Action("capacity", detail, None, tuple(harmed))


def what_if(site: ManagedSite, overrides: Overrides) -> tuple[Site, dict[str, Target]]:
    """The site that a policy would be given under these overrides, and the targets of the eNBs that are left out."""
    return planner.divisible(site, demand.forecast(site), overrides)


def outlook(site: ManagedSite, overrides: Overrides) -> dict[str, Resources]:
    """Each eNB's share of its present demand under these overrides, by the default policy and without headroom."""
    divisible, fixed = what_if(site, overrides)
    return {budget.id: budget.amounts for budget in allocate(divisible).budgets} | amounts_of(fixed)


def _impact(site: ManagedSite, present: Overrides, changed: Overrides) -> dict[str, str]:
    """For each eNB that a change of the overrides suspends or starves, a phrase that says so."""
    before = outlook(site, present)
    after = outlook(site, changed)
    harmed = {}
    for name in sorted(before.keys() & after.keys()):
        old = before[name]
        new = after[name]
        if any(old) and not any(new):
            harmed[name] = f"suspends {name}"
        elif new.rb < _STARVED * old.rb:
            harmed[name] = f"starves {name}, which falls from {old.rb} RB to {new.rb}"
        elif new.ue < _STARVED * old.ue:
            harmed[name] = f"starves {name}, which falls from {old.ue} UE to {new.ue}"
    return harmed


def _override(site: ManagedSite, **changes: object) -> None:
    """Change the overrides, and drop a decision that is under way, since it knows nothing of that."""
    site.override(**changes)
    site.planning = None


def _warning(harmed: dict[str, str]) -> str:
    phrases = list(harmed.values())[:_MOST_NAMED]
    if len(harmed) > _MOST_NAMED:
        phrases.append(f"and harms {len(harmed) - _MOST_NAMED} more")
    return f" Warning: this {'; '.join(phrases)}." if phrases else ""


def _priced(site: ManagedSite, member: Member, rb: int, cpu: float | None, ue: int) -> Resources:
    """A pin's amounts, with the CPU that its RBs and UEs cost unless it states its own."""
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
