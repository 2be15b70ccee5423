"""What an operator sees of a site, worked out once for the page, the commands and the metrics."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import as_stated, is_limited, jain_index
from ddrf_profiling.internal import extrapolation
from ddrf_rapp.control.amounts import fits
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.losses import Loss
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.reasons import SLACK_CPU
from ddrf_rapp.control.standing import Standing
from ddrf_rapp.control.values import Target, why_waiting
from ddrf_rapp.control.view import EnbView, SiteView
from ddrf_rapp.service.counts import Rejection
from ddrf_rapp.terms import spelt

ENB_STATES = ("full", "capped", "suspended", "waiting")
ALERTS = ("silent", "not_applied", "over_budget", "model_drift", "starved", "unheard", "two_senders")


@dataclass(slots=True)
class Amounts:
    rb: int | float | None
    cpu: float | None
    ue: int | float | None


@dataclass(slots=True)
class LossStatus:
    """`lost` is the part of the RB demand that was not carried in about the last five minutes.

    It is `estimated` if that demand was inferred from use. The three totals count from the start of the process.
    """

    lost: float = 0.0
    estimated: bool = False
    offered_rb_seconds: float = 0.0
    lost_rb_seconds: float = 0.0
    capped_seconds: float = 0.0

    @classmethod
    def of(cls, recent: Loss, total: Loss) -> "LossStatus":
        """From what the controller has counted."""
        return cls(
            round(recent.part, 4), recent.inferred > 0.01 * recent.offered, total.offered, total.lost, total.capped
        )


@dataclass(slots=True)
class EnbStatus:
    """`budget` is the limit that was sent last, and `held` is what it may still be using.

    `target` is where its budget is heading, or would be if the site were not only observed. If `demand_is_old`, its
    demand and use are those from before it went quiet.
    """

    id: str
    state: str
    reason: str
    report_age: float
    alerts: list[str]
    demand: Amounts | None = None
    demand_is_old: bool = False
    budget: Amounts | None = None
    target: Amounts | None = None
    held: Amounts | None = None
    use: Amounts | None = None
    seq: int | None = None
    cpu_drift: float | None = None
    pending: bool = False
    pinned_since: float | None = None
    pinned_until: float | None = None
    backlog: float | None = None
    throttled: float | None = None
    missed_slots: float | None = None
    breach: str | None = None
    senders: tuple[str, ...] = ()  # those who report under its id, if they are several
    loss: LossStatus = field(default_factory=LossStatus)


@dataclass(slots=True)
class CarrierStatus:
    """A cell that has RBs of its own, and the sums over the `enbs` on it. `id` is its DN, or its only eNB's id."""

    id: str
    prbs: int
    enbs: list[str]
    demand: float
    budget: float
    held: float
    congested: bool


@dataclass(frozen=True)
class SiteSummary:
    """`in_force` sums the eNBs' budgets. So does `budget`, but while observing it sums targets.

    `limited` counts the eNBs that a budget holds to less than they would have without one.
    """

    id: str
    policy: str
    period: float
    mode: str
    capacity: Amounts
    demand: Amounts
    budget: Amounts
    in_force: Amounts
    held: Amounts
    use: Amounts
    congested: tuple[str, ...]
    fairness: float
    states: dict[str, int]
    alerts: dict[str, int]
    pending: int
    limited: int
    old_demands: int
    frozen_since: float | None
    pinned_since: float | None
    cpu_drift: float | None
    decided_at: float | None
    problems: list[str]
    carriers: list[CarrierStatus]
    usable_cpu: float | None  # on shared cores: what the caps keep the load within, if anything shows a limit
    overloads: int
    caps_cannot_help: bool  # its shared cores are overloaded, and no cut that is allowed would end that
    capacity_in_doubt: bool  # the last capacity message was not known to be current, and is not in force
    doubts: list[str]  # those of its `problems` that come from what it was told
    loss: LossStatus
    heard: bool  # some eNB has reported since the start
    waiting_on: str | None  # until then, the topic on which reports must come


@dataclass(slots=True)
class SiteStatus:
    summary: SiteSummary
    enbs: list[EnbStatus]
    rejected: list[Rejection]


_DRIFT_FLOOR = 3.0  # points of CPU; the reference model has no margin of its own
_NO_LOSS = Loss()


def enb_status(name: str, target: Target | None, site: SiteView) -> EnbStatus:
    """What an operator sees of one member, which has this target in the last decision."""
    enb = site.enbs[name]
    holding = enb.holding
    demand = enb.demand.wanted
    limit = holding.sent if holding else site.withdrawing.get(name)
    held = holding.amounts if holding else limit
    reached = target is None or target.amounts == limit
    state, reason = _state(name, target, limit, demand, site)
    loss = LossStatus.of(site.recent_losses.enbs.get(name, _NO_LOSS), site.losses.enbs.get(name, _NO_LOSS))
    status = EnbStatus(name, state, reason, site.silence(name), _alerts(enb, site), loss=loss)
    if demand:
        status.demand = Amounts(*demand)
        status.demand_is_old = enb.is_stale
    # Outside a hand-over, the three are one.
    status.budget = limit and Amounts(*limit)
    status.held = status.budget if held == limit else held and Amounts(*held)
    status.target = target and (status.budget if reached else Amounts(*target.amounts))
    status.pending = not site.observing and (not reached or held != limit)
    if holding:
        status.seq = holding.budget.seq
    if pin := site.overrides.pins.get(name):
        status.pinned_since = pin.since
        status.pinned_until = pin.until
    if report := enb.demand.report:
        status.use = Amounts(report.rb_used, report.cpu_used, report.ue_used)
        status.backlog = report.backlog
        status.throttled = report.throttled
        status.missed_slots = report.missed_slots
        status.breach = report.breach
    status.cpu_drift = enb.demand.drift
    status.senders = enb.senders
    return status


def mark_unheard(status: EnbStatus, dn: str, strangers: Sequence[str], overdue: bool) -> None:
    """Say of a listed cell that it has had no report since the start."""
    status.reason = f"No report has come for its cell, {dn}."
    if nearest := get_close_matches(dn, strangers, n=3, cutoff=0):
        status.reason += f" Counters have come for {len(strangers)} other object(s), such as {'; '.join(nearest)}."
    if overdue:
        status.alerts.append("unheard")


def _state(
    name: str, target: Target | None, limit: Resources | None, demand: Resources | None, site: SiteView
) -> tuple[str, str]:
    holding = site.enbs[name].holding
    if site.settings.shared_cpu and demand:  # only its RBs count, and more than its cell is not ours to give
        rbs = min(demand.rb, site.enbs[name].demand.prbs or demand.rb)
        demand = Resources(rbs, 0.0, demand.ue if is_limited(site.capacity.ue) else 0)
    if site.observing and limit is not None and site.is_limited(name):
        stays = "is still in force" if holding else "is being withdrawn, which it has yet to confirm"
        would = f" It would get {_spelt(target.amounts, site)}." if target else ""
        return _against(limit, demand, "capped"), f"Its limit of {_spelt(limit, site)} {stays}.{would}"
    if holding and holding.has_lapsed and not site.observing:
        return _against(holding.sent, demand, "full"), "Its cap was not renewed, and has ended."
    if target and (site.observing or target.amounts == limit):
        if site.decision and name in site.decision.fixed and any(target.amounts):
            return _against(target.amounts, demand, target.state), _why_fixed(name, target, demand, site)
        return target.state, target.reason
    if holding and (target is None or fits(target.amounts, holding.sent)):
        return holding.budget.state, holding.budget.reason
    if target is None and site.overrides.frozen is not None:
        return "waiting", "The site is frozen, so it gets no budget."
    if site.is_recovering:
        return "waiting", "The rApp has no store of earlier budgets, so nobody grows until it knows who holds what."
    return "waiting", why_waiting(target) if target else "It has had no budget yet."


def _against(limit: Resources, demand: Resources | None, otherwise: str) -> str:
    if not any(limit):
        return "suspended"
    return otherwise if demand is None else "full" if _covers(limit, demand) else "capped"


def _covers(limit: Resources, demand: Resources) -> bool:
    return fits(demand, limit._replace(cpu=limit.cpu + SLACK_CPU))


def _why_fixed(name: str, target: Target, demand: Resources | None, site: SiteView) -> str:
    standing = site.enbs[name].standing
    is_pinned = name in site.overrides.pins
    if standing is not Standing.REPORTING and not is_pinned:
        if site.settings.shared_cpu and not site.is_limited(name):
            return "It is not reporting, so it has its whole cell."
        why = "It is silent" if standing is Standing.SILENT else "It has not reported since the rApp started"
        return f"{why}, so its budget stays reserved."
    if not is_pinned and site.overrides.frozen is None:  # it is slow, or its limit does not hold
        return target.reason
    why = target.reason if is_pinned else "The site is frozen, so its budget stays as it was."
    return why if demand is None or _covers(target.amounts, demand) else f"{why} It wants {_spelt(demand, site)}."


def _spelt(amounts: Resources, site: SiteView) -> str:
    if site.settings.limits(site.capacity) == ("rb",):
        return f"{amounts.rb} RB"
    return f"{amounts.rb} RB, {amounts.cpu:.0f} CPU and {amounts.ue} UE"


def _alerts(enb: EnbView, site: SiteView) -> list[str]:
    demand = enb.demand
    steering = not site.observing
    alerts = {
        "silent": enb.is_missed,
        "not_applied": steering and enb.holding and enb.holding.is_overdue,
        "over_budget": steering and not enb.is_missed and demand.over_budget,
        "model_drift": demand.drift is not None and abs(demand.drift) > max(demand.model.margin, _DRIFT_FLOOR),
        "starved": not enb.is_missed and demand.report and demand.report.starved,
        "two_senders": enb.senders,
    }
    return [alert for alert, raised in alerts.items() if raised]


_MODEL_CHECK_PERIODS = 30

log = logging.getLogger(__name__)


class Cautions:
    """Gives each of those warnings once, for the site `name`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._check_models_at = 0.0
        self._extrapolated: set[Path | None] = set()  # the models that have been warned of
        self._day_file_ids: list[str] = []  # until they have been checked

    def expect(self, ids: Iterable[str]) -> None:
        """Note the eNBs of the site's day file."""
        self._day_file_ids = list(ids)

    def remodelled(self) -> None:
        """Warn anew, since the site has other CPU models."""
        self._extrapolated.clear()

    def check(self, controller: Controller, reports: Mapping[str, Report], now: float) -> None:
        """Look at the last report of each eNB."""
        if not reports:
            return
        if self._day_file_ids and reports.keys().isdisjoint(self._day_file_ids):
            example = f"It has {self._day_file_ids[0]}, and {min(reports)} reports"
            log.warning("%s: warning: its day_file matches none of its eNBs so far. %s", self._name, example)
        self._day_file_ids = []
        if now >= self._check_models_at:
            self._check_models_at = now + _MODEL_CHECK_PERIODS * controller.settings.period
            self._check_the_models(controller, reports)

    def _check_the_models(self, controller: Controller, reports: Mapping[str, Report]) -> None:
        settings = controller.settings
        loads = defaultdict(list)
        for name, report in reports.items():
            rb = report.rb or report.rb_used or report.rb_dl
            loads[settings.of(name).model or settings.model].append((rb, report.ue, report.mcs))
        for path in loads.keys() - self._extrapolated:
            if doubt := extrapolation(controller.models[path], *np.array(loads[path], dtype=float).T):
                self._extrapolated.add(path)
                log.warning("%s: warning: %s", self._name, doubt)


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
