"""A whole site's status."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ddrf_policies.internal import jain_index
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.service.counts import Rejection
from ddrf_rapp.service.status.demand import congested, forecast_demands, whole
from ddrf_rapp.service.status.enbs import enb_status, mark_unheard
from ddrf_rapp.service.status.views import ALERTS, ENB_STATES, Amounts, EnbStatus, SiteStatus, SiteSummary


class Surroundings(NamedTuple):
    """What the service knows of a site, and its controller does not. `cells` has the DN of each listed cell."""

    name: str
    started_at: float
    decided_at: float | None
    problems: list[str]
    rejected: list[Rejection]
    cells: Mapping[str, str]
    strangers: Sequence[str]


def site_status(controller: Controller, now: Now, site: Surroundings) -> SiteStatus:
    planner, demands = controller.planner, forecast_demands(controller)
    targets = planner.plan.budgets if planner.plan else {}
    enbs = [enb_status(n, targets.get(n), demands.get(n), controller, now) for n in controller.roster.members]
    enbs = sorted(_with_the_absent(enbs, controller, now, site), key=lambda enb: enb.id)
    budgets = {enb.id: enb.target if planner.observing else enb.budget for enb in enbs}
    wanted = {name: rb for name, demand in demands.items() if (rb := whole(demand).rb)}
    served = [min((budget.rb or 0) / rb, 1.0) if (budget := budgets[name]) else 0.0 for name, rb in wanted.items()]
    summary = SiteSummary(
        id=site.name,
        policy=controller.settings.policy,
        period=controller.settings.period,
        mode="observing" if planner.observing else "active" if planner.overrides.frozen is None else "frozen",
        capacity=Amounts(*planner.capacity),
        demand=_total([enb.demand for enb in enbs]),
        budget=_total(list(budgets.values())),
        in_force=_total([enb.budget for enb in enbs]),
        held=_total([enb.held for enb in enbs]),
        use=_total([enb.use for enb in enbs if not (enb.demand_is_old or "silent" in enb.alerts)]),
        congested=congested(controller, demands),
        fairness=jain_index(served),
        states={state: sum(enb.state == state for enb in enbs) for state in ENB_STATES},
        alerts={alert: sum(alert in enb.alerts for enb in enbs) for alert in ALERTS},
        pending=sum(enb.pending for enb in enbs),
        limited=sum(enb.budget is not None for enb in enbs),
        old_demands=sum(enb.demand_is_old for enb in enbs),
        frozen_since=planner.overrides.frozen_at,
        pinned_since=min(filter(None, (pin.since for pin in planner.overrides.pins.values())), default=None),
        cpu_drift=max(controller.estimator.drift.by_enb.values(), key=abs, default=None),
        decided_at=site.decided_at,
        problems=site.problems,
    )
    return SiteStatus(summary, enbs, site.rejected)


def _with_the_absent(members: list[EnbStatus], controller: Controller, now: Now, site: Surroundings) -> list[EnbStatus]:
    """Also the eNBs that have gone with a limit still on them, and the listed cells that have never reported."""
    enbs, age = {enb.id: enb for enb in members}, now.steady - site.started_at
    for name, limit in controller.ledger.withdrawals.limits.items():
        reason = "Its limit is being withdrawn, which it has yet to confirm."
        enbs.setdefault(name, EnbStatus(name, "capped", reason, age, ["silent"], budget=Amounts(*limit)))
    for name, dn in site.cells.items():
        if not controller.roster.has_heard(name):
            status = enbs.setdefault(name, EnbStatus(name, "waiting", "", age, []))
            mark_unheard(status, dn, site.strangers, overdue=age > controller.settings.stale_seconds)
    return list(enbs.values())


def _total(amounts: list[Amounts | None]) -> Amounts:
    columns = zip(*((each.rb, each.cpu, each.ue) for each in amounts if each), strict=True)
    known = [[value for value in column if value is not None] for column in columns] or [[], [], []]
    return Amounts(*(sum(values) if values else None for values in known))
