"""What an operator may do to a site. Each only changes targets, so the hand-over rule still applies.

Each returns the sentence for the history, or raises `InputError`.
"""

from ddrf_policies import InputError, Resources
from ddrf_rapp.control.amounts import fits, room
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.plan import Pin

_LONGEST_PIN = 366 * 86_400


def freeze(controller: Controller, frozen: bool) -> str:
    budgets = {name: holding.sent for name, holding in controller.ledger.holdings.items()}
    controller.planner.override(frozen=budgets if frozen else None)
    return "Frozen: budgets stay as they are." if frozen else "Resumed."


def observe(controller: Controller, only: bool) -> str:
    controller.planner.override(observe_only=only)
    return "Observing only: nothing is published." if only else "Publishing budgets."


def pin(controller: Controller, now: Now, enb: str, rb: int, cpu: float | None, ue: int, until: float) -> str:
    """Without `cpu`, the eNB gets what those RBs and UEs cost it. No RB and no UE suspends it."""
    if not now.wall < until <= now.wall + _LONGEST_PIN:
        raise InputError("until: " + ("lies in the past" if until <= now.wall else "is more than a year away"))
    estimator, planner = controller.estimator, controller.planner
    report = estimator.observations[enb].report if enb in estimator.observations else None
    if report and report.prbs and rb > report.prbs:
        raise InputError(f"rb: the cell of {enb} has only {report.prbs} PRBs")
    needed = estimator.cost_of(enb).of(rb, ue) if rb or ue else 0.0
    if cpu is not None and cpu < needed - 1e-6:
        raise InputError(f"cpu: {rb} RB and {ue} UE need {needed:.2f}, not {cpu:g}")
    # An eNB is often pinned because it uses more than the model says, and starving it would bring it down.
    excess = max(estimator.drift.by_enb.get(enb, 0.0) - estimator.model_of(enb).margin, 0.0) if needed else 0.0
    pinned = Pin(amounts=Resources(rb, round(needed + excess, 9) if cpu is None else cpu, ue), until=until)
    _check_room(controller, now, enb, pinned.amounts)
    planner.override(pins=planner.overrides.pins | {enb: pinned})
    cpu, used = pinned.amounts.cpu, (report.cpu_used or 0.0) if report else 0.0
    warning = f" That is less than the {used:.1f} CPU that it last used." if 0 < cpu < used - 0.5 else ""
    return f"{enb} at {rb} RB, {cpu:.1f} CPU and {ue} UE. {pinned.reason}{warning}"


def unpin(controller: Controller, enb: str) -> str:
    pins = controller.planner.overrides.pins
    if enb not in pins:
        raise InputError(f"{enb} is not pinned")
    controller.planner.override(pins={name: each for name, each in pins.items() if name != enb})
    return f"{enb} is no longer pinned."


def release(controller: Controller, now: Now, enb: str) -> str:
    if (seconds := controller.roster.silence(enb, now)) <= controller.settings.stale_seconds:
        raise InputError(f"{enb} was heard {seconds:.0f} s ago, and may be using its budget; pin it at 0 to stop it")
    controller.roster.release(enb)
    controller.planner.override(released=sorted({*controller.planner.overrides.released, enb}))
    return f"{enb} is taken for dead, and what it held is released."


def _check_room(controller: Controller, now: Now, enb: str, amounts: Resources) -> None:
    held = controller.ledger.held(now, controller.settings.patience)
    fixed = controller.planner.fixed_budgets(controller.roster.standings(), held)
    others = [budget for name, budget in fixed.items() if name != enb]
    if not fits(amounts, left := room(controller.planner.capacity, others)):
        beside = " beside its pinned, silent and frozen eNBs" * bool(others)
        raise InputError(f"that does not fit: the site has {left.rb} RB, {left.cpu:.1f} CPU and {left.ue} UE{beside}")
