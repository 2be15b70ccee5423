"""A whole site's status."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ddrf_policies.internal import as_stated, is_limited, jain_index
from ddrf_rapp.control.view import SiteView
from ddrf_rapp.service.counts import Rejection
from ddrf_rapp.service.status.enbs import enb_status, mark_unheard
from ddrf_rapp.service.status.views import (
    ALERTS,
    ENB_STATES,
    Amounts,
    CarrierStatus,
    EnbStatus,
    LossStatus,
    SiteStatus,
    SiteSummary,
)
from ddrf_rapp.terms import spelt

_BLIND = (
    "no cell is capped, since nothing could show that the shared cores are short. The reports lack cpu_used and "
    "starved or missed_slots, and the settings name no model of your own. Give any one of those"
)
_BEYOND_CAPS = (
    "the shared cores are overloaded, and no cut that is allowed would end that. Add cores, move a DU, or lower "
    "a pin or a minimum"
)


class Surroundings(NamedTuple):
    """What the service knows of a site, and its controller does not. `cells` has the DN of each listed cell."""

    name: str
    started_at: float
    decided_at: float | None
    problems: list[str]
    rejected: list[Rejection]
    cells: Mapping[str, str]
    strangers: Sequence[str]
    topic: str | None = None  # of its reports


@dataclass(frozen=True)
class Snapshot:
    """A site after one step. It never changes, so any thread may read it. Its status is put in words only if asked."""

    view: SiteView
    surroundings: Surroundings

    @cached_property
    def status(self) -> SiteStatus:
        """What an operator sees of it."""
        return site_status(self.view, self.surroundings)


def site_status(view: SiteView, site: Surroundings) -> SiteStatus:
    """What an operator sees of a site and of its eNBs."""
    targets = view.decision.targets if view.decision else {}
    enbs = [enb_status(name, targets.get(name), view) for name in view.enbs]
    heard = view.losses.site.offered > 0 or any(enb.demand.report for enb in view.enbs.values())
    doubts = _doubts(view)
    enbs = sorted(_with_the_absent(enbs, view, site), key=lambda enb: enb.id)
    budgets = {enb.id: enb.target if view.observing else enb.budget for enb in enbs}
    wanted = {enb.id: enb.demand.rb for enb in enbs if enb.demand and enb.demand.rb}
    served = [min((budget.rb or 0) / rb, 1.0) if (budget := budgets[name]) else 0.0 for name, rb in wanted.items()]
    states = [enb.state for enb in enbs]
    alerts = [alert for enb in enbs for alert in enb.alerts]
    summary = SiteSummary(
        id=site.name,
        policy=view.settings.policy,
        period=view.settings.period,
        mode="observing" if view.observing else "active" if view.overrides.frozen is None else "frozen",
        capacity=Amounts(**as_stated(view.capacity)),
        demand=_total([enb.demand for enb in enbs]),
        budget=_total(list(budgets.values())),
        in_force=_total([enb.budget for enb in enbs]),
        held=_total([enb.held for enb in enbs]),
        use=_total([enb.use for enb in enbs if not (enb.demand_is_old or "silent" in enb.alerts)]),
        congested=view.decision.congested if view.decision else (),
        fairness=jain_index(served),
        states={state: states.count(state) for state in ENB_STATES},
        alerts={alert: alerts.count(alert) for alert in ALERTS},
        pending=sum(enb.pending for enb in enbs),
        limited=sum(view.is_limited(enb.id) for enb in enbs),
        old_demands=sum(enb.demand_is_old for enb in enbs),
        frozen_since=view.overrides.frozen_at,
        pinned_since=min(filter(None, (pin.since for pin in view.overrides.pins.values())), default=None),
        cpu_drift=max((enb.cpu_drift for enb in enbs if enb.cpu_drift is not None), key=abs, default=None),
        decided_at=site.decided_at,
        problems=site.problems + doubts,
        carriers=_carriers(view, enbs, budgets),
        usable_cpu=view.usable,
        overloads=view.overloads,
        caps_cannot_help=bool(view.decision and view.decision.is_beyond_caps),
        capacity_in_doubt=view.doubted_capacity is not None,
        doubts=doubts,
        loss=LossStatus.of(view.recent_losses.site, view.losses.site),
        heard=heard,
        waiting_on=None if heard else site.topic,
    )
    return SiteStatus(summary, enbs, site.rejected)


def _doubts(view: SiteView) -> list[str]:
    """What the controller cannot make sense of, or cannot mend."""
    problems = [
        f"{len(enb.senders)} senders report as {name}, and each takes its whole budget: {', '.join(enb.senders)}"
        for name, enb in view.enbs.items()
        if enb.senders
    ]
    if view.is_blind:
        problems.append(_BLIND)
    if view.decision and view.decision.is_beyond_caps:
        problems.append(_BEYOND_CAPS)
    if view.doubted_capacity:
        problems.append(
            f"a capacity of {spelt(view.doubted_capacity)} is not in force, since its message may be an old one; "
            "publish the present capacity again, with its time"
        )
    return problems


def _with_the_absent(members: list[EnbStatus], view: SiteView, site: Surroundings) -> list[EnbStatus]:
    """Also the eNBs that have gone with a limit still on them, and the listed cells that have never reported."""
    enbs = {enb.id: enb for enb in members}
    age = view.time - site.started_at
    for name, limit in view.withdrawing.items():
        reason = "Its limit is being withdrawn, which it has yet to confirm."
        enbs.setdefault(name, EnbStatus(name, "capped", reason, age, ["silent"], budget=Amounts(*limit)))
    for name, dn in site.cells.items():
        if name in view.unheard:
            status = enbs.setdefault(name, EnbStatus(name, "waiting", "", age, []))
            mark_unheard(status, dn, site.strangers, overdue=age > view.settings.stale_seconds)
    return list(enbs.values())


def _carriers(view: SiteView, enbs: list[EnbStatus], budgets: Mapping[str, Amounts | None]) -> list[CarrierStatus]:
    """The cells that have slices, and where the site has no RBs of its own, all the others."""
    slices = view.settings.slices
    carriers: dict[str, CarrierStatus] = {}
    for enb in (enb for enb in enbs if enb.id in view.enbs):
        cell = slices.cell_of.get(enb.id)
        prbs = slices.prbs[cell] if cell else view.enbs[enb.id].demand.prbs
        if prbs and (cell or not is_limited(view.capacity.rb)):
            carrier = carriers.setdefault(cell or enb.id, CarrierStatus(cell or enb.id, prbs, [], 0, 0, 0, False))
            carrier.enbs.append(enb.id)
            carrier.demand += _rbs(enb.demand)
            carrier.budget += _rbs(budgets[enb.id])
            carrier.held += _rbs(enb.held)
            carrier.congested = len(carrier.enbs) > 1 and carrier.demand > prbs
    return list(carriers.values())


def _rbs(amounts: Amounts | None) -> float:
    return (amounts.rb if amounts else None) or 0


def _total(amounts: list[Amounts | None]) -> Amounts:
    given = [each for each in amounts if each]
    rbs = [each.rb for each in given if each.rb is not None]
    cpus = [each.cpu for each in given if each.cpu is not None]
    ues = [each.ue for each in given if each.ue is not None]
    return Amounts(*(sum(known) if known else None for known in (rbs, cpus, ues)))
