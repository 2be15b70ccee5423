"""What an operator sees of a site. It is worked out once, for the page, the commands and the metrics alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from statistics import median
from typing import NamedTuple

from ddrf_policies import Resources
from ddrf_policies.internal import SLACK_CPU, as_stated, is_limited, jain_index
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Target, why_waiting
from ddrf_rapp.control.losses import Loss
from ddrf_rapp.control.member import Lifecycle, Member
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.terms import spelt

ENB_STATES = ("full", "capped", "suspended", "waiting", "maintenance")
ALERTS = ("silent", "not_applied", "over_budget", "model_drift", "starved", "unheard", "two_senders")

_DRIFT_FLOOR = 3.0  # points of CPU; the reference model has no margin of its own
_NO_LOSS = Loss()
_IN_MAINTENANCE = "It is down for maintenance, and holds nothing until it reports again."
_BLIND = (
    "no cell is capped, since nothing could show that the shared cores are short. The reports lack cpu_used and "
    "starved or missed_slots, and the settings name no model of your own. Give any one of those"
)
_BEYOND_CAPS = (
    "the shared cores are overloaded, and no cut that is allowed would end that. Add cores, move a DU, or lower "
    "a pin or a minimum"
)


@dataclass(slots=True)
class Amounts:
    rb: int | float | None
    cpu: float | None
    ue: int | float | None


@dataclass(slots=True)
class LossStatus:
    """`lost` is the part of the RB demand that was not carried in about the last five minutes, and `late` the part
    that was carried late.

    They are `estimated` if that demand was inferred from use. The totals count from the start of the process.
    """

    lost: float = 0.0
    late: float = 0.0
    estimated: bool = False
    offered_rb_seconds: float = 0.0
    lost_rb_seconds: float = 0.0
    late_rb_seconds: float = 0.0
    capped_seconds: float = 0.0

    @classmethod
    def of(cls, recent: Loss, total: Loss) -> "LossStatus":
        """The status of what the loop has counted."""
        lost, late = (round(recent.part(rb_seconds), 4) for rb_seconds in (recent.lost, recent.late))
        is_estimated = recent.inferred > 0.01 * recent.offered
        return cls(lost, late, is_estimated, total.offered, total.lost, total.late, total.capped)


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
    maintenance_until: float | None = None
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
    report_age: float | None  # of the newest report
    report_interval: float | None  # the usual time between an eNB's reports
    is_blind: bool  # its cores are shared, and nothing in the reports could show a shortage
    is_old: bool  # no eNB's reports are current, so the site has no demand, use or loss to show
    limits: tuple[str, ...]  # the amounts of a budget that an eNB must keep to
    waiting_on: str | None  # until then, the topic on which reports must come


@dataclass(frozen=True)
class Rejection:
    """The last of the `count` messages of an eNB that were rejected for one `reason`. `cause` names any field."""

    enb: str | None
    reason: str
    cause: str
    time: float
    count: int


@dataclass(slots=True)
class SiteStatus:
    summary: SiteSummary
    enbs: list[EnbStatus]
    rejected: list[Rejection]


class ServiceNotes(NamedTuple):
    """What the service knows of a site, and its loop does not."""

    name: str
    started_at: float = 0.0  # on the steady clock
    decided_at: float | None = None
    problems: Sequence[str] = ()
    rejected: Sequence[Rejection] = ()
    cells: Mapping[str, str] = {}  # the DN of each listed cell
    unknown_dns: Sequence[str] = ()  # of other objects for which counters have come
    topic: str | None = None  # of its reports


def site_status(site: ManagedSite, notes: ServiceNotes, now: Now) -> SiteStatus:
    """What an operator sees of a site and of its eNBs. Nothing in it changes afterwards, so any thread may read it."""
    decision = site.decision
    totals, recent = site.losses.totals(), site.losses.recent()
    wanted = site.demands.by_enb() if site.demands else {}
    withdrawing = site.unheld.unconfirmed
    current = {name for name, member in site.members.items() if member.is_current(site.settings.period, now)}
    counted = current | {name for name, member in site.members.items() if member.state is Lifecycle.STOPPED}
    by_name = {}
    for name, member in site.members.items():
        by_name[name] = status = _enb_status(site, member, wanted.get(name), withdrawing.get(name), now)
        lately = recent.enbs.get(name, _NO_LOSS) if name in counted else _NO_LOSS
        status.loss = LossStatus.of(lately, totals.enbs.get(name, _NO_LOSS))
    _add_the_absent(by_name, site, notes, now)
    enbs = [by_name[name] for name in sorted(by_name)]

    budgets = {enb.id: enb.target if site.is_observing else enb.budget for enb in enbs}
    served = [min(_rbs(budgets[enb.id]) / _rbs(enb.demand), 1.0) for enb in enbs if _rbs(enb.demand)]
    states = [enb.state for enb in enbs]
    alerts = [alert for enb in enbs for alert in enb.alerts]
    limited = withdrawing.keys() | {name for name, member in site.members.items() if member.is_limited(now)}
    heard = totals.site.offered > 0 or any(member.samples.report for member in site.members.values())
    ages = [by_name[name].report_age for name, member in site.members.items() if member.samples.report]
    gaps = [member.report_gap for member in site.reporting()]
    doubts = _doubts(site, enbs)
    summary = SiteSummary(
        id=notes.name,
        policy=site.settings.policy,
        period=site.settings.period,
        mode="observing" if site.is_observing else "active" if site.overrides.frozen is None else "frozen",
        capacity=Amounts(**as_stated(site.capacity)),
        demand=_total([enb.demand for enb in enbs if counted]),
        budget=_total(list(budgets.values())),
        in_force=_total([enb.budget for enb in enbs]),
        held=_total([enb.held for enb in enbs]),
        use=_total([enb.use for enb in enbs if enb.id in current]),
        congested=decision.congested if decision and counted else (),
        fairness=jain_index(served),
        states={state: states.count(state) for state in ENB_STATES},
        alerts={alert: alerts.count(alert) for alert in ALERTS},
        pending=sum(enb.pending for enb in enbs),
        limited=len(limited),
        old_demands=sum(enb.demand_is_old for enb in enbs),
        frozen_since=site.overrides.frozen_at,
        pinned_since=min(filter(None, (pin.since for pin in site.overrides.pins.values())), default=None),
        cpu_drift=max((enb.cpu_drift for enb in enbs if enb.cpu_drift is not None), key=abs, default=None),
        decided_at=notes.decided_at,
        problems=[*notes.problems, *doubts],
        carriers=_carriers(site, enbs, budgets),
        usable_cpu=_usable_cpu(site),
        overloads=site.overloads.count,
        caps_cannot_help=_is_beyond_caps(site) and bool(counted),
        capacity_in_doubt=site.doubted_capacity is not None,
        doubts=doubts,
        loss=LossStatus.of(recent.site if counted else _NO_LOSS, totals.site),
        heard=heard,
        report_age=min(ages, default=None),
        report_interval=median(gaps) if gaps else None,
        is_blind=site.settings.shared_cpu and site.overloads.is_blind,
        is_old=heard and not counted,
        limits=site.settings.limits(site.capacity) or Resources._fields,
        waiting_on=None if heard else notes.topic,
    )
    return SiteStatus(summary, enbs, list(notes.rejected))


# One eNB


def _enb_status(
    site: ManagedSite, member: Member, demand: Resources | None, withdrawing: Resources | None, now: Now
) -> EnbStatus:
    """What an operator sees of a member. `withdrawing` is its limit that is not yet known to have been lifted."""
    holding = member.holding
    target = site.decision.targets.get(member.name) if site.decision else None
    limit = held = withdrawing
    if holding:
        limit = holding.after_lease(now) or holding.sent
        held = holding.amounts.at_least(limit)
    silence = now.steady - member.heard_at
    state, reason = _state(site, member, target, limit, demand, now)
    status = EnbStatus(member.name, state, reason, silence, [])
    status.demand = demand and Amounts(*demand)
    status.demand_is_old = demand is not None and not member.is_current(site.settings.period, now)
    status.budget = limit and Amounts(*limit)
    status.held = held and Amounts(*held)
    status.target = target and Amounts(*target.amounts)
    is_at_target = target is None or target.amounts == limit
    status.pending = not site.is_observing and not (is_at_target and held == limit)
    status.seq = holding.budget.seq if holding else None
    pin = site.overrides.pins.get(member.name)
    if pin:
        status.pinned_since = pin.since
        status.pinned_until = pin.until
    status.maintenance_until = site.overrides.maintenance.get(member.name)
    report = member.samples.report
    if report and not member.is_down:
        status.use = Amounts(report.rb_used, report.cpu_used, report.ue_used)
        status.backlog = report.backlog
        status.throttled = report.throttled
        status.missed_slots = report.missed_slots
        status.breach = report.breach
    status.cpu_drift = member.cpu.residual
    status.senders = member.senders.duplicates(since=now.steady - site.settings.stale_seconds)
    status.alerts = _alerts(site, member, status, now)
    return status


def _state(
    site: ManagedSite,
    member: Member,
    target: Target | None,
    limit: Resources | None,
    demand: Resources | None,
    now: Now,
) -> tuple[str, str]:
    """An eNB's state and the reason for it, from the limit that is in force and the target that it is heading for."""
    holding = member.holding
    if member.is_down:
        return "maintenance", _IN_MAINTENANCE
    if site.settings.shared_cpu and demand:  # only its RBs count, and more than its cell is not ours to give
        ues = demand.ue if is_limited(site.capacity.ue) else 0
        demand = Resources(min(demand.rb, member.prbs or demand.rb), 0.0, ues)
    if site.is_observing and limit is not None and (holding is None or member.is_limited(now)):
        stays = "is still in force" if holding else "is being withdrawn, which it has yet to confirm"
        would = f" It would get {site.settings.spelt(target.amounts, site.capacity)}." if target else ""
        return _state_under(
            limit, demand, "capped"
        ), f"Its limit of {site.settings.spelt(limit, site.capacity)} {stays}.{would}"
    if holding and limit and holding.after_lease(now) and not site.is_observing:
        return _state_under(limit, demand, "full"), "Its cap was not renewed, and has ended."
    if target and (site.is_observing or target.amounts == limit):
        if site.decision and member.name in site.decision.fixed and any(target.amounts):
            return _state_under(target.amounts, demand, target.state), _why_fixed(site, member, target, demand, now)
        return target.state, f"If live: {target.reason}" if site.is_observing else target.reason
    if holding and limit and (target is None or target.amounts.fits_in(limit)):
        return holding.budget.state, holding.budget.reason
    if member.state is Lifecycle.SILENT:
        return "waiting", "It is silent, and has no limit from us."
    if target is None and site.overrides.frozen is not None:
        return "waiting", "The site is frozen, so it gets no budget."
    if site.is_recovering:
        return "waiting", "The rApp has no store of earlier budgets, so nobody grows until it knows who holds what."
    return "waiting", why_waiting(target) if target else "It has had no budget yet."


def _state_under(limit: Resources, demand: Resources | None, if_unknown: str) -> str:
    if not any(limit):
        return "suspended"
    if demand is None:
        return if_unknown
    return "full" if _covers(limit, demand) else "capped"


def _covers(limit: Resources, demand: Resources) -> bool:
    return demand.fits_in(limit._replace(cpu=limit.cpu + SLACK_CPU))


def _why_fixed(site: ManagedSite, member: Member, target: Target, demand: Resources | None, now: Now) -> str:
    is_pinned = member.name in site.overrides.pins
    if member.state is not Lifecycle.REPORTING and not is_pinned:
        if site.settings.shared_cpu and not member.is_limited(now):
            return "It is not reporting, so it has its whole cell."
        why = "It is silent" if member.state is Lifecycle.SILENT else "It has not reported since the rApp started"
        return f"{why}, so its budget stays reserved."
    if not is_pinned and site.overrides.frozen is None:  # it is slow, or its limit does not hold
        return target.reason
    why = target.reason if is_pinned else "The site is frozen, so its budget stays as it was."
    return (
        why
        if demand is None or _covers(target.amounts, demand)
        else f"{why} It wants {site.settings.spelt(demand, site.capacity)}."
    )


def _alerts(site: ManagedSite, member: Member, status: EnbStatus, now: Now) -> list[str]:
    if status.maintenance_until and not member.is_current(site.settings.period, now):
        return []
    is_live = not site.is_observing
    is_missed = member.is_missed(site.settings.stale_seconds, now)
    unapplied_since = member.holding.unapplied_since if member.holding and member.acknowledges else None
    is_overdue = unapplied_since is not None and now.steady - unapplied_since > site.settings.acknowledgement_timeout
    alerts = {
        "silent": is_missed,
        "not_applied": is_live and is_overdue,
        "over_budget": is_live and not is_missed and member.samples.is_over_budget,
        "model_drift": abs(status.cpu_drift or 0.0) > max(member.profile.model.margin, _DRIFT_FLOOR),
        "starved": not is_missed and member.samples.report and member.samples.report.is_late,
        "two_senders": status.senders,
    }
    return [alert for alert, raised in alerts.items() if raised]


def _add_the_absent(enbs: dict[str, EnbStatus], site: ManagedSite, notes: ServiceNotes, now: Now) -> None:
    """Add the eNBs that have gone with a limit still on them, and mark the listed cells that have never reported."""
    age = now.steady - notes.started_at
    for name, limit in site.unheld.unconfirmed.items():
        reason = "Its limit is being withdrawn, which it has yet to confirm."
        enbs.setdefault(name, EnbStatus(name, "capped", reason, age, ["silent"], budget=Amounts(*limit)))
    for name, dn in notes.cells.items():
        if site.has_heard(name):
            continue
        status = enbs.setdefault(name, EnbStatus(name, "waiting", "", age, []))
        status.maintenance_until = site.overrides.maintenance.get(name)
        if status.maintenance_until:
            status.state, status.reason = "maintenance", _IN_MAINTENANCE
            continue
        status.reason = f"No report has come for its cell, {dn}."
        if notes.unknown_dns:
            nearest = "; ".join(get_close_matches(dn, notes.unknown_dns, n=3, cutoff=0))
            status.reason += f" Counters have come for {len(notes.unknown_dns)} other object(s), such as {nearest}."
        if age > site.settings.stale_seconds:
            status.alerts.append("unheard")


# The whole site


def _doubts(site: ManagedSite, enbs: list[EnbStatus]) -> list[str]:
    """What the loop cannot make sense of, or cannot mend."""
    problems = [
        f"{len(enb.senders)} senders report as {enb.id}, and each takes its whole budget: {', '.join(enb.senders)}"
        for enb in enbs
        if enb.senders
    ]
    if site.settings.shared_cpu and site.overloads.is_blind:
        problems.append(_BLIND)
    if _is_beyond_caps(site):
        problems.append(_BEYOND_CAPS)
    if site.doubted_capacity:
        problems.append(
            f"a capacity of {spelt(site.doubted_capacity)} is not in force, since its message may be an old one; "
            "publish the present capacity again, with its time"
        )
    return problems


def _is_beyond_caps(site: ManagedSite) -> bool:
    overloads = site.overloads
    return overloads.has_given_up or overloads.doubts_the_cost or bool(site.decision and site.decision.is_beyond_caps)


def _usable_cpu(site: ManagedSite) -> float | None:
    usable = site.overloads.usable(site.capacity.cpu)
    return min(usable, site.capacity.cpu) if site.settings.shared_cpu and is_limited(usable) else None


def _carriers(site: ManagedSite, enbs: list[EnbStatus], budgets: Mapping[str, Amounts | None]) -> list[CarrierStatus]:
    """The cells that have slices, and where the site has no RBs of its own, all the others."""
    slices = site.settings.slices
    carriers: dict[str, CarrierStatus] = {}
    for enb in (enb for enb in enbs if enb.id in site.members):
        cell = slices.cell_of.get(enb.id)
        prbs = slices.prbs[cell] if cell else site.members[enb.id].prbs
        if prbs and (cell or not is_limited(site.capacity.rb)):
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
