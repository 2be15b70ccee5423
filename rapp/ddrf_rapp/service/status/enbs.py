"""One eNB's status: its state follows the limit that it really has, and the demand that it has now."""

from collections.abc import Sequence
from difflib import get_close_matches

from ddrf_policies import Resources
from ddrf_policies.internal import is_limited
from ddrf_rapp.control.amounts import fits
from ddrf_rapp.control.losses import Loss
from ddrf_rapp.control.reasons import SLACK_CPU
from ddrf_rapp.control.standing import Standing
from ddrf_rapp.control.values import Target, why_waiting
from ddrf_rapp.control.view import EnbView, SiteView
from ddrf_rapp.service.status.views import Amounts, EnbStatus, LossStatus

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
