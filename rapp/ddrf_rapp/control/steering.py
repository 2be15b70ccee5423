"""What an operator may do to a site. Each only changes targets, so the hand-over rule still applies.

Each returns an `Action` for the history, or raises `InputError`.
"""

from collections.abc import Callable
from typing import NamedTuple

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import is_limited
from ddrf_profiling.internal import MOST_PRBS
from ddrf_rapp.control.amounts import fits
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.consequences import harm, outlook
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.overrides import Pin
from ddrf_rapp.control.view import Workings
from ddrf_rapp.terms import spelt

_LONGEST_PIN = 366 * 86_400
_MOST_NAMED = 20
_ALL_UES = 65_535  # a cell has no more identifiers for them


class Action(NamedTuple):
    """What was done to a site. `enb` is the one that it was done to, and `harmed` those it suspends or starves."""

    kind: str
    detail: str
    enb: str | None = None
    harmed: tuple[str, ...] = ()


def freeze(controller: Controller, now: Now) -> Action:
    """Keep every budget as it is."""
    controller.override(frozen=_limits(controller, now), frozen_at=controller.overrides.frozen_at or now.wall)
    return Action("freeze", "Frozen: budgets stay as they are.")


def resume(controller: Controller) -> Action:
    """End a freeze."""
    controller.override(frozen=None, frozen_at=None)
    return Action("resume", "Resumed.")


def observe(controller: Controller, now: Now, only: bool) -> Action:
    """Stop publishing budgets, or start again."""
    controller.override(observe_only=only)
    if not only:
        return Action("observe", "Publishing budgets.")
    detail = "Observing only: nothing is published."
    site = controller.view(now)
    limits = [enb.holding.budget for name, enb in site.enbs.items() if enb.holding and site.is_limited(name)]
    leases = [budget.fallback.after for budget in limits if budget.fallback and budget.limits == ("rb",)]
    if leases:
        detail += f" The caps of {len(leases)} eNB(s) are no longer renewed, and end within {max(leases):.0f} s."
    if lasting := len(limits) - len(leases):
        detail += f" The limits of {lasting} eNB(s) stay in force until you run `ddrf withdraw`."
    return Action("observe", detail)


def withdraw(controller: Controller, now: Now) -> Action:
    """Lift every limit that we have set, and go on by observing only."""
    limited = len(_limits(controller, now))
    rb, cpu, ue = controller.capacity
    everything = Resources(max(rb if is_limited(rb) else 0, MOST_PRBS), cpu, ue if is_limited(ue) else _ALL_UES)
    controller.withdraw(everything, now)
    detail = f"The limits of {limited} eNB(s) are being withdrawn, and any freeze or pin has ended."
    return Action("withdraw", f"{detail} The site is now only observed.")


def pin(
    controller: Controller, now: Now, enb: str, rb: int, cpu: float | None, ue: int, until: float, dry_run: bool = False
) -> Action:
    """Fix an eNB's budget until a time. Without `cpu`, it gets what the rest costs. No RB and no UE suspends it."""
    if not now.wall < until <= now.wall + _LONGEST_PIN:
        raise InputError("until: " + ("lies in the past" if until <= now.wall else "is more than a year away"))
    overrides = controller.overrides
    demand = controller.view(now).enbs[enb].demand
    if demand.prbs and rb > demand.prbs:
        raise InputError(f"rb: the cell of {enb} has only {demand.prbs} PRBs")
    amounts = _priced(controller.workings(enb), rb, cpu, ue)
    _check_room(controller, now, enb, amounts)
    pinned = Pin(amounts=amounts, until=until, since=overrides.pins[enb].since if enb in overrides.pins else now.wall)
    changed = overrides.model_copy(update={"pins": overrides.pins | {enb: pinned}})
    harmed = harm(outlook(controller, now, overrides), outlook(controller, now, changed), but=enb)
    if not dry_run:
        controller.override(pins=changed.pins)
    detail = f"{enb} at {rb} RB, {amounts.cpu:.1f} CPU and {ue} UE. {pinned.reason}"
    used = (demand.report and demand.report.cpu_used) or 0.0
    if 0 < amounts.cpu < used - 0.5:
        detail += f" That is less than the {used:.1f} CPU that it last used."
    detail += _warning(harmed)
    if controller.observing:
        detail += " The site is only observed, so nothing is published."
    return Action("pin", detail, enb, tuple(harmed))


def unpin(controller: Controller, enb: str) -> Action:
    """End a pin before its time."""
    pins = controller.overrides.pins
    if enb not in pins:
        raise InputError(f"{enb} is not pinned")
    controller.override(pins={name: each for name, each in pins.items() if name != enb})
    return Action("unpin", f"{enb} is no longer pinned.", enb)


def release(controller: Controller, now: Now, enb: str) -> Action:
    """Free what a silent eNB holds."""
    if (seconds := controller.view(now).silence(enb)) <= controller.settings.stale_seconds:
        raise InputError(f"{enb} was heard {seconds:.0f} s ago, and may be using its budget; pin it at 0 to stop it")
    controller.release(enb)
    return Action("release", f"{enb} is taken for dead, and what it held is released.", enb)


def resize(controller: Controller, now: Now, change: Callable[[], None]) -> Action | None:
    """Make a change that may give the site another capacity, and say so if it does."""
    old = controller.capacity
    change()
    if controller.capacity == old:
        return None
    before = outlook(controller, now, controller.overrides.model_copy(update={"capacity": old}))
    return resized(old, controller.capacity, harm(before, outlook(controller, now, controller.overrides)))


def resized(old: Resources, new: Resources, harmed: dict[str, str]) -> Action:
    """The record of a change of capacity."""
    detail = f"The capacity was {spelt(old)}, and is now {spelt(new)}.{_warning(harmed)}"
    return Action("capacity", detail, None, tuple(harmed))


def _limits(controller: Controller, now: Now) -> dict[str, Resources]:
    return {name: enb.holding.sent for name, enb in controller.view(now).enbs.items() if enb.holding}


def _warning(harmed: dict[str, str]) -> str:
    phrases = list(harmed.values())[:_MOST_NAMED]
    if len(harmed) > _MOST_NAMED:
        phrases.append(f"and harms {len(harmed) - _MOST_NAMED} more")
    return f" Warning: this {'; '.join(phrases)}." if phrases else ""


def _priced(workings: Workings, rb: int, cpu: float | None, ue: int) -> Resources:
    needed = workings.cost.of(rb, ue) if rb or ue else 0.0
    if cpu is not None and cpu < needed - 1e-6:
        raise InputError(f"cpu: {rb} RB and {ue} UE need {needed:.2f}, not {cpu:g}")
    # An eNB is often pinned because it uses more than the model says, and starving it would bring it down.
    excess = workings.extra_cpu if needed else 0.0
    return Resources(rb, round(needed + excess, 9) if cpu is None else cpu, ue)


def _check_room(controller: Controller, now: Now, enb: str, amounts: Resources) -> None:
    left = controller.room_beside(enb, now)
    if not fits(amounts, left):
        beside = " beside its pinned, silent and frozen eNBs" if left.cpu < controller.capacity.cpu else ""
        raise InputError(f"that does not fit: the site has {spelt(left)}{beside}")
