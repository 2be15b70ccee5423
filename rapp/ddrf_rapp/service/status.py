"""A site at one moment, as the API, the page and the metrics show it."""

from dataclasses import dataclass
from itertools import compress

from ddrf_policies import Budget
from ddrf_policies.internal import NOTHING, jain_index
from ddrf_rapp.control.amounts import fits
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.handover import why_waiting
from ddrf_rapp.control.values import Demands

ENB_STATES = ("full", "capped", "suspended", "waiting")
ALERTS = ("silent", "not_applied", "over_budget", "model_drift", "starved")

_DRIFT_FLOOR = 3.0  # points of CPU; the reference model has no margin of its own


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
    backlog: float | None
    throttled: float | None
    missed_slots: float | None
    breach: str | None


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
    planner, members = controller.planner, controller.roster.members
    targets = {enb: b for enb, b in planner.plan.budgets.items() if enb in members} if planner.plan else {}
    demands = _demands(controller.estimator.demands)
    enbs = [_enb_status(enb, targets.get(enb), demands.get(enb), controller, now) for enb in sorted(members)]
    served = [min(t.rb / t.demand.rb, 1.0) for t in targets.values() if t.demand.rb]
    summary = SiteSummary(
        id=name,
        policy=controller.settings.policy,
        period=controller.settings.period,
        mode="observing" if planner.observing else "active" if planner.overrides.frozen is None else "frozen",
        capacity=Amounts(*planner.capacity),
        demand=_total([enb.demand for enb in enbs]),
        budget=_total([enb.target if planner.observing else enb.budget for enb in enbs]),
        held=_total([enb.held for enb in enbs]),
        use=_total([enb.use for enb in enbs if "silent" not in enb.alerts]),
        congested=planner.plan.division.congested if planner.plan else (),
        fairness=jain_index(served),
        states={state: sum(enb.state == state for enb in enbs) for state in ENB_STATES},
        alerts={alert: sum(alert in enb.alerts for enb in enbs) for alert in ALERTS},
        pending=sum(enb.pending for enb in enbs),
        cpu_drift=max(controller.estimator.drift.by_enb.values(), key=abs, default=None),
        decided_at=decided_at,
        problems=problems,
    )
    return SiteStatus(summary, enbs)


def _demands(demands: Demands) -> dict[str, Amounts]:
    cpu = (demands.cost[0] + (demands.cost[1:] * demands.load).sum(axis=0)) * (1 + demands.surcharge)
    amounts = map(Amounts, demands.load[0].tolist(), cpu.tolist(), demands.load[1].tolist())
    return dict(compress(zip(demands.ids, amounts, strict=True), demands.known))


def _enb_status(
    name: str, target: Budget | None, demand: Amounts | None, controller: Controller, now: Now
) -> EnbStatus:
    holding, pin = controller.ledger.holdings.get(name), controller.planner.overrides.pins.get(name)
    seen = controller.estimator.observations.get(name)
    report = seen.report if seen else None
    sent, held = (holding.sent, holding.amounts) if holding else (None, None)
    reached, observing = target is None or target.amounts == sent, controller.planner.observing
    if target and (reached or observing):
        state, reason = str(target.state), target.reason
    elif holding and (target is None or fits(target.amounts, holding.sent)):
        state, reason = holding.budget.state, holding.budget.reason
    else:
        state, reason = "waiting", why_waiting(target) if target else "It has had no budget yet."
    return EnbStatus(
        id=name,
        state=state,
        reason=reason,
        demand=demand,
        budget=sent and Amounts(*sent),
        target=target and Amounts(*target.amounts),
        held=held and Amounts(*held),
        use=Amounts(report.rb_used, report.cpu_used, report.ue_used) if report else None,
        seq=holding.budget.seq if holding else None,
        report_age=controller.roster.silence(name, now),
        cpu_drift=controller.estimator.drift.by_enb.get(name),
        pending=not observing and (not reached or (held or NOTHING) != (sent or NOTHING)),
        pinned_until=pin.until if pin else None,
        alerts=_alerts(name, controller, now),
        backlog=report.backlog if report else None,
        throttled=report.throttled if report else None,
        missed_slots=report.missed_slots if report else None,
        breach=report.breach if report else None,
    )


def _alerts(name: str, controller: Controller, now: Now) -> list[str]:
    settings, estimator, holding = controller.settings, controller.estimator, controller.ledger.holdings.get(name)
    seen, drift = estimator.observations.get(name), estimator.drift.by_enb.get(name)
    waited = now.steady - holding.unapplied_since if holding and holding.unapplied_since is not None else 0.0
    silent, steering = (
        controller.roster.is_missed(name, now, settings, bool(holding and any(holding.amounts))),
        not controller.planner.observing,
    )
    alerts = {
        "silent": silent,
        "not_applied": steering and controller.ledger.acknowledges.get(name) and waited > settings.patience,
        "over_budget": steering and not silent and seen and seen.over_budget,
        "model_drift": drift is not None and abs(drift) > max(estimator.model_of(name).margin, _DRIFT_FLOOR),
        "starved": not silent and seen and seen.report.starved,
    }
    return [alert for alert, raised in alerts.items() if raised]


def _total(amounts: list[Amounts | None]) -> Amounts:
    columns = zip(*((each.rb, each.cpu, each.ue) for each in amounts if each), strict=True)
    known = [[value for value in column if value is not None] for column in columns] or [[], [], []]
    return Amounts(*(sum(values) if values else None for values in known))
