"""A site at one moment, as the API, the page and the metrics show it."""

from dataclasses import dataclass

from ddrf_policies import Budget, Resources
from ddrf_policies.measures import jain_index
from ddrf_policies.sites.model import NOTHING
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.handover import why_waiting
from ddrf_rapp.control.holding import fits

ENB_STATES = ("full", "capped", "suspended", "waiting")
ALERTS = ("silent", "not_applied", "over_budget", "model_drift")

_DRIFT_FLOOR = 3.0  # points of CPU; the reference model has no margin of its own
_OVER_BUDGET = 1.05


@dataclass(slots=True)
class Amounts:
    rb: int | float | None
    cpu: float | None
    ue: int | float | None


@dataclass(slots=True)
class EnbStatus:
    """`budget` was sent last, `target` is where it is heading, and `held` is what it may still be using."""

    id: str
    state: str
    reason: str
    demand: Amounts | None
    budget: Amounts | None
    target: Amounts | None
    held: Amounts | None
    use: Amounts | None
    seq: int | None
    report_age: float
    cpu_drift: float | None
    pending: bool
    pinned_until: float | None
    alerts: list[str]


@dataclass(slots=True)
class SiteSummary:
    id: str
    policy: str
    period: float
    mode: str
    capacity: Amounts
    demand: Amounts
    budget: Amounts
    held: Amounts
    use: Amounts
    congested: tuple[str, ...]
    fairness: float
    states: dict[str, int]
    alerts: dict[str, int]
    pending: int
    cpu_drift: float | None
    decided_at: float | None
    problems: list[str]


@dataclass(slots=True)
class SiteStatus:
    summary: SiteSummary
    enbs: list[EnbStatus]


def site_status(
    name: str, controller: Controller, now: Now, decided_at: float | None, problems: list[str]
) -> SiteStatus:
    targets = controller.described
    enbs = [_enb_status(enb, targets.get(enb), controller, now) for enb in sorted(controller.members)]
    allocation = controller.plan.allocation if controller.plan else None
    served = [min(t.rb / t.demand.rb, 1.0) for t in targets.values() if t.demand.rb]
    summary = SiteSummary(
        id=name,
        policy=controller.settings.policy,
        period=controller.settings.period,
        mode="observing" if controller.observing else "active" if controller.overrides.frozen is None else "frozen",
        capacity=Amounts(*controller.capacity),
        demand=_total([enb.demand for enb in enbs]),
        budget=_total([enb.target if controller.observing else enb.budget for enb in enbs]),
        held=_total([enb.held for enb in enbs]),
        use=_total([enb.use for enb in enbs if "silent" not in enb.alerts]),
        congested=allocation.congested if allocation else (),
        fairness=jain_index(served),
        states={state: sum(enb.state == state for enb in enbs) for state in ENB_STATES},
        alerts={alert: sum(alert in enb.alerts for enb in enbs) for alert in ALERTS},
        pending=sum(enb.pending for enb in enbs),
        cpu_drift=max(controller.drift.by_enb.values(), key=abs, default=None),
        decided_at=decided_at,
        problems=problems,
    )
    return SiteStatus(summary, enbs)


def _enb_status(name: str, target: Budget | None, controller: Controller, now: Now) -> EnbStatus:
    member, holding = controller.members[name], controller.ledger.holdings.get(name)
    pin, report = controller.overrides.pins.get(name), member.report
    estimate, drift = member.forecast.estimate, controller.drift.by_enb.get(name)
    sent = holding.sent if holding else None
    held = holding.amounts if holding else None
    reached = target is None or target.amounts == sent
    if target and (reached or controller.observing):
        state, reason = str(target.state), target.reason
    elif holding and (target is None or fits(target.amounts, holding.sent)):
        state, reason = holding.budget.state, holding.budget.reason
    elif target:
        state, reason = ("waiting", why_waiting(target))
    else:
        state, reason = "waiting", "It has had no budget yet."
    use = Amounts(report.rb_used, report.cpu_used, report.ue_used) if report else None
    waited = now.steady - holding.unapplied_since if holding and holding.unapplied_since is not None else 0.0
    silent, steering = controller.is_silent(name, now), not controller.observing
    alerts = {
        "silent": silent,
        "not_applied": steering and holding and holding.acknowledges and waited > controller.settings.patience,
        "over_budget": steering and not silent and use and _exceeds(use, member.held_when_reported),
        "model_drift": drift is not None and abs(drift) > max(controller.model_of(name).margin, _DRIFT_FLOOR),
    }
    return EnbStatus(
        id=name,
        state=state,
        reason=reason,
        demand=estimate and Amounts(estimate.rb, estimate.cost.of(estimate.rb, estimate.ue), estimate.ue),
        budget=sent and Amounts(*sent),
        target=target and Amounts(*target.amounts),
        held=held and Amounts(*held),
        use=use,
        seq=holding.budget.seq if holding else None,
        report_age=now.steady - member.heard_at,
        cpu_drift=drift,
        pending=steering and (not reached or (held or NOTHING) != (sent or NOTHING)),
        pinned_until=pin.until if pin else None,
        alerts=[alert for alert, raised in alerts.items() if raised],
    )


def _exceeds(use: Amounts, allowed: Resources | None) -> bool:
    pairs = zip((use.rb, use.cpu, use.ue), allowed or (), strict=False)
    return any(used is not None and used > most * _OVER_BUDGET + 0.5 for used, most in pairs)


def _total(amounts: list[Amounts | None]) -> Amounts:
    columns = zip(*((each.rb, each.cpu, each.ue) for each in amounts if each), strict=True)
    known = [[value for value in column if value is not None] for column in columns] or [[], [], []]
    return Amounts(*(sum(values) if values else None for values in known))
