"""One eNB's status: its state follows the limit that it really has, and the demand that it has now."""

from collections.abc import Sequence
from difflib import get_close_matches

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import NOTHING
from ddrf_rapp.control.amounts import fits
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.handover import why_waiting
from ddrf_rapp.control.roster import Standing
from ddrf_rapp.service.status.demand import whole
from ddrf_rapp.service.status.views import Amounts, EnbStatus

_DRIFT_FLOOR = 3.0  # points of CPU; the reference model has no margin of its own


def enb_status(name: str, target: Budget | None, demand: Amounts | None, controller: Controller, now: Now) -> EnbStatus:
    holding, pin = controller.ledger.holdings.get(name), controller.planner.overrides.pins.get(name)
    seen, age = controller.estimator.observations.get(name), controller.roster.silence(name, now)
    limit = holding.sent if holding else controller.ledger.withdrawals.limits.get(name)
    held, reached = holding.amounts if holding else limit, target is None or target.amounts == limit
    state, reason = _state(name, target, limit, demand, controller)
    status = EnbStatus(
        id=name,
        state=state,
        reason=reason,
        report_age=age,
        alerts=_alerts(name, controller, now),
        demand=demand,
        demand_is_old=demand is not None and age > controller.settings.stale_seconds,
        budget=limit and Amounts(*limit),
        target=target and Amounts(*target.amounts),
        held=held and Amounts(*held),
        seq=holding.budget.seq if holding else None,
        cpu_drift=controller.estimator.drift.by_enb.get(name),
        pending=not controller.planner.observing and (not reached or (held or NOTHING) != (limit or NOTHING)),
        pinned_since=pin.since if pin else None,
        pinned_until=pin.until if pin else None,
    )
    if report := seen and seen.report:
        status.use, status.backlog = Amounts(report.rb_used, report.cpu_used, report.ue_used), report.backlog
        status.throttled, status.missed_slots, status.breach = report.throttled, report.missed_slots, report.breach
    return status


def mark_unheard(status: EnbStatus, dn: str, strangers: Sequence[str], overdue: bool) -> None:
    """For a listed cell that has had no report since the start."""
    status.reason = f"No report has come for its cell, {dn}."
    if nearest := get_close_matches(dn, strangers, n=3, cutoff=0):
        status.reason += f" Counters have come for {len(strangers)} other object(s), such as {'; '.join(nearest)}."
    status.alerts += ["unheard"] * overdue


def _state(
    name: str, target: Budget | None, limit: Resources | None, demand: Amounts | None, controller: Controller
) -> tuple[str, str]:
    planner, holding = controller.planner, controller.ledger.holdings.get(name)
    if planner.observing and limit is not None:
        stays = "is still in force" if holding else "is being withdrawn, which it has yet to confirm"
        would = f" It would get {_spelt(target.amounts)}." if target else ""
        return _against(limit, demand, "capped"), f"Its limit of {_spelt(limit)} {stays}.{would}"
    if target and (planner.observing or target.amounts == limit):
        if planner.plan and name in planner.plan.fixed and any(target.amounts):
            return _against(target.amounts, demand, target.state), _why_fixed(name, target, demand, controller)
        return target.state, target.reason
    if holding and (target is None or fits(target.amounts, holding.sent)):
        return holding.budget.state, holding.budget.reason
    if target is None and planner.overrides.frozen is not None:
        return "waiting", "The site is frozen, so it gets no budget."
    return "waiting", why_waiting(target) if target else "It has had no budget yet."


def _against(limit: Resources, demand: Amounts | None, otherwise: str) -> str:
    if not any(limit):
        return "suspended"
    return otherwise if demand is None else "full" if fits(whole(demand), limit) else "capped"


def _why_fixed(name: str, target: Budget, demand: Amounts | None, controller: Controller) -> str:
    standing, overrides = controller.roster.members[name].standing, controller.planner.overrides
    if standing is not Standing.REPORTING and name not in overrides.pins:
        why = "It is silent" if standing is Standing.SILENT else "It has not reported since the rApp started"
        return f"{why}, so its budget stays reserved. That budget's reason was: {target.reason}"
    if name not in overrides.pins and overrides.frozen is None:  # it is slow, or its limit does not hold
        return target.reason
    why = target.reason if name in overrides.pins else "The site is frozen, so its budget stays as it was."
    return why if demand is None or fits(whole(demand), target.amounts) else f"{why} It wants {_spelt(whole(demand))}."


def _spelt(amounts: Resources) -> str:
    return f"{amounts.rb} RB, {amounts.cpu:.0f} CPU and {amounts.ue} UE"


def _alerts(name: str, controller: Controller, now: Now) -> list[str]:
    settings, estimator, holding = controller.settings, controller.estimator, controller.ledger.holdings.get(name)
    seen, drift = estimator.observations.get(name), estimator.drift.by_enb.get(name)
    waited = now.steady - holding.unapplied_since if holding and holding.unapplied_since is not None else 0.0
    silent = controller.roster.is_missed(name, now, settings, bool(holding and any(holding.amounts)))
    steering = not controller.planner.observing
    alerts = {
        "silent": silent,
        "not_applied": steering and controller.ledger.acknowledges.get(name) and waited > settings.patience,
        "over_budget": steering and not silent and seen and seen.over_budget,
        "model_drift": drift is not None and abs(drift) > max(estimator.model_of(name).margin, _DRIFT_FLOOR),
        "starved": not silent and seen and seen.report.starved,
    }
    return [alert for alert, raised in alerts.items() if raised]
