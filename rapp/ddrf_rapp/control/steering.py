"""What an operator may do to a site. Each only changes targets, so the hand-over rule still applies.

Each returns an `Action` for the history, or raises `InputError`.
"""

from collections.abc import Callable
from typing import NamedTuple

from ddrf_policies import InputError, Resources
from ddrf_profiling.internal import MOST_PRBS
from ddrf_rapp.control.amounts import fits, room
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.consequences import harm, outlook
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.plan import Pin

_LONGEST_PIN = 366 * 86_400
_MOST_NAMED = 20


class Action(NamedTuple):
    """`enb` is the one that it was done to, and `harmed` are the others that it suspends or starves."""

    kind: str
    detail: str
    enb: str | None = None
    harmed: tuple[str, ...] = ()


def freeze(controller: Controller, now: Now) -> Action:
    budgets = {name: holding.sent for name, holding in controller.ledger.holdings.items()}
    controller.planner.override(frozen=budgets, frozen_at=controller.planner.overrides.frozen_at or now.wall)
    return Action("freeze", "Frozen: budgets stay as they are.")


def resume(controller: Controller) -> Action:
    controller.planner.override(frozen=None, frozen_at=None)
    return Action("resume", "Resumed.")


def observe(controller: Controller, only: bool) -> Action:
    controller.planner.override(observe_only=only)
    if not only:
        return Action("observe", "Publishing budgets.")
    limited = len(controller.ledger.holdings)
    note = f" The limits of {limited} eNB(s) stay in force until you run `ddrf withdraw`." * bool(limited)
    return Action("observe", f"Observing only: nothing is published.{note}")


def withdraw(controller: Controller, now: Now) -> Action:
    """Lift every limit that we have set, and go on by observing only."""
    limited, capacity = len(controller.ledger.holdings), controller.planner.capacity
    controller.ledger.withdraw(capacity._replace(rb=max(capacity.rb, MOST_PRBS)), now)
    controller.planner.start_over()
    detail = f"The limits of {limited} eNB(s) are being withdrawn, and any freeze or pin has ended."
    return Action("withdraw", f"{detail} The site is now only observed.")


def pin(
    controller: Controller, now: Now, enb: str, rb: int, cpu: float | None, ue: int, until: float, dry_run: bool = False
) -> Action:
    """Without `cpu`, the eNB gets what those RBs and UEs cost it. No RB and no UE suspends it."""
    if not now.wall < until <= now.wall + _LONGEST_PIN:
        raise InputError("until: " + ("lies in the past" if until <= now.wall else "is more than a year away"))
    planner, earlier = controller.planner, controller.planner.overrides.pins.get(enb)
    rb, cpu, ue = amounts = _priced(controller, enb, rb, cpu, ue)
    _check_room(controller, now, enb, amounts)
    pinned = Pin(amounts=amounts, until=until, since=earlier.since if earlier else now.wall)
    changed = planner.overrides.model_copy(update={"pins": planner.overrides.pins | {enb: pinned}})
    harmed = harm(outlook(controller, now, planner.overrides), outlook(controller, now, changed), but=enb)
    if not dry_run:
        planner.override(pins=changed.pins)
    seen = controller.estimator.observations.get(enb)
    used = (seen.report.cpu_used or 0.0) if seen else 0.0
    short = f" That is less than the {used:.1f} CPU that it last used." if 0 < cpu < used - 0.5 else ""
    idle = " The site is only observed, so nothing is published." * planner.observing
    detail = f"{enb} at {rb} RB, {cpu:.1f} CPU and {ue} UE. {pinned.reason}{short}{_warning(harmed)}{idle}"
    return Action("pin", detail, enb, tuple(harmed))


def unpin(controller: Controller, enb: str) -> Action:
    pins = controller.planner.overrides.pins
    if enb not in pins:
        raise InputError(f"{enb} is not pinned")
    controller.planner.override(pins={name: each for name, each in pins.items() if name != enb})
    return Action("unpin", f"{enb} is no longer pinned.", enb)


def release(controller: Controller, now: Now, enb: str) -> Action:
    if (seconds := controller.roster.silence(enb, now)) <= controller.settings.stale_seconds:
        raise InputError(f"{enb} was heard {seconds:.0f} s ago, and may be using its budget; pin it at 0 to stop it")
    controller.roster.release(enb)
    controller.planner.override(released=sorted({*controller.planner.overrides.released, enb}))
    return Action("release", f"{enb} is taken for dead, and what it held is released.", enb)


def resize(controller: Controller, now: Now, change: Callable[[], None]) -> Action | None:
    """Make a change that may give the site another capacity, and say so if it does."""
    planner, old = controller.planner, controller.planner.capacity
    change()
    if planner.capacity == old:
        return None
    before = outlook(controller, now, planner.overrides.model_copy(update={"capacity": old}))
    return resized(old, planner.capacity, harm(before, outlook(controller, now, planner.overrides)))


def resized(old: Resources, new: Resources, harmed: dict[str, str]) -> Action:
    was, now = (f"{each.rb} RB, {each.cpu:g} CPU and {each.ue} UE" for each in (old, new))
    return Action("capacity", f"The capacity was {was}, and is now {now}.{_warning(harmed)}", None, tuple(harmed))


def _warning(harmed: dict[str, str]) -> str:
    more = f"; and harms {len(harmed) - _MOST_NAMED} more" * (len(harmed) > _MOST_NAMED)
    return f" Warning: this {'; '.join(list(harmed.values())[:_MOST_NAMED])}{more}." if harmed else ""


def _priced(controller: Controller, enb: str, rb: int, cpu: float | None, ue: int) -> Resources:
    estimator = controller.estimator
    report = estimator.observations[enb].report if enb in estimator.observations else None
    if report and report.prbs and rb > report.prbs:
        raise InputError(f"rb: the cell of {enb} has only {report.prbs} PRBs")
    needed = estimator.cost_of(enb).of(rb, ue) if rb or ue else 0.0
    if cpu is not None and cpu < needed - 1e-6:
        raise InputError(f"cpu: {rb} RB and {ue} UE need {needed:.2f}, not {cpu:g}")
    # An eNB is often pinned because it uses more than the model says, and starving it would bring it down.
    excess = max(estimator.drift.by_enb.get(enb, 0.0) - estimator.model_of(enb).margin, 0.0) if needed else 0.0
    return Resources(rb, round(needed + excess, 9) if cpu is None else cpu, ue)


def _check_room(controller: Controller, now: Now, enb: str, amounts: Resources) -> None:
    planner, held = controller.planner, controller.ledger.held(now, controller.settings.patience)
    fixed = planner.fixed_budgets(controller.roster.standings(), held, planner.overrides)
    others = [budget for name, budget in fixed.items() if name != enb]
    if not fits(amounts, left := room(planner.capacity, others)):
        beside = " beside its pinned, silent and frozen eNBs" * bool(others)
        raise InputError(f"that does not fit: the site has {left.rb} RB, {left.cpu:.1f} CPU and {left.ue} UE{beside}")
