"""What became of each eNB's traffic in a period, and on an observed site what would have become of it live.

That is a replay which runs as the load arrives. Each sample is served once more under the budget that had been decided
before it was measured, at the CPU cost that the eNB's measurements have shown.
"""

from collections.abc import Sequence

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING, RB, SLACK_CPU, UNLIMITED, is_limited
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Demands
from ddrf_rapp.control.losses import OWN_LIMIT, Loss
from ddrf_rapp.control.member import Lifecycle, Member
from ddrf_rapp.control.site import ManagedSite

_FULL = 0.98  # of the CPU: a load that costs so much explains lateness


def count_period(site: ManagedSite, demands: Demands, congested: Sequence[str], now: Now) -> None:
    """Add the period that has ended to a site's losses. Nothing is counted for an eNB whose load is not known."""
    period = site.settings.period
    hears_its_source = now.steady - site.outage_at > period
    rates = dict.fromkeys(demands.ids, Loss())
    cpu = 0.0
    columns = zip(demands.ids, demands.load[RB].tolist(), demands.wanted.each(), demands.cost[1].tolist(), strict=True)
    for name, forecast_rb, wanted, cpu_per_rb in columns:
        member = site.members[name]
        if member.is_current(period, now):
            rates[name] = _of_reporting(member, forecast_rb)
        elif member.state is Lifecycle.STOPPED and hears_its_source:  # it goes on losing its last load
            offered = member.samples.traffic.wanted
            rates[name] = Loss(offered, lost=offered, inferred=offered, capped=float(offered > 0), heard=1.0)
        else:
            continue
        cpu += wanted.cpu + cpu_per_rb * (rates[name].offered - wanted.rb)
    if site.is_observing:
        rates |= _replayed(site, {name: loss for name, loss in rates.items() if loss.heard})
    if "cpu" in congested and site.settings.shared_cpu and site.overloads.is_cutting_on_trial:
        congested = [OWN_LIMIT if name == "cpu" else name for name in congested]
    site.losses.count(rates, cpu, congested, now.steady)


def _of_reporting(member: Member, forecast_rb: float) -> Loss:
    offered, carried, late, capped, inferred = member.samples.traffic
    if capped and inferred:  # the forecast knows best what a cap hides, since it has seen how far the use has climbed
        offered = min(max(offered, forecast_rb), max(member.prbs or UNLIMITED, carried))
    return Loss(offered, offered - carried, late, offered * inferred, capped=capped, heard=1.0)


def _replayed(site: ManagedSite, rates: dict[str, Loss]) -> dict[str, Loss]:
    """The losses of an observed site's eNBs, with what they would have been live."""
    members = [site.members[name] for name in rates]
    uncut = {member.name: _served(site, member, rates[member.name].offered, None) for member in members}
    served = {
        member.name: _served(site, member, rates[member.name].offered, member.samples.decided) for member in members
    }
    cores = site.capacity.cpu
    used = sum(member.samples.report.cpu_used or 0.0 for member in members if member.samples.report)
    load_explains_lateness = max(used, sum(each.cpu for each in uncut.values())) >= _FULL * cores
    is_cut = any(served[name].rb < uncut[name].rb for name in rates)
    is_overloaded = site.settings.shared_cpu and sum(each.cpu for each in served.values()) > cores
    replayed = {}
    for member in members:
        loss = rates[member.name]
        carried = served[member.name].rb
        if not (is_cut and load_explains_lateness):  # no budget would have changed whether it was late
            late = carried * loss.late / max(loss.offered - loss.lost, 1e-9)
        else:
            late = carried if is_overloaded else 0.0
        if not site.settings.shared_cpu and _would_starve(member, served[member.name]):
            late = carried
        replayed[member.name] = loss._replace(
            observed_offered=loss.offered,
            observed_missed=loss.lost + loss.late,
            lost_if_live=loss.offered - carried,
            late_if_live=late,
            observed=1.0,
        )
    return replayed


def _served(site: ManagedSite, member: Member, offered: float, budget: Resources | None) -> "Resources[float, float]":
    """The RBs and UEs that an eNB would serve of its load under a budget, or under none, and the CPU that they cost."""
    use = member.cpu.use
    if use is None or budget == NOTHING:
        return NOTHING
    rb = min(offered, member.prbs or UNLIMITED)
    ue = member.samples.sample.ue
    if budget:
        admitted = min(ue, budget.ue) if is_limited(site.capacity.ue) else ue
        rb = min(rb * admitted / ue if ue else rb, budget.rb)
        ue = admitted
    cpu = use._replace(rb=rb, ue=ue).cpu(member.cpu.correction)
    if budget and cpu > budget.cpu and not site.settings.shared_cpu and _keeps_to_cpu(member):
        idle = use._replace(rb=0, ue=0).cpu(member.cpu.correction)
        return Resources(rb * max(budget.cpu - idle, 0) / max(cpu - idle, 1e-9), budget.cpu, ue)
    return Resources(rb, cpu, ue)


def _would_starve(member: Member, served: "Resources[float, float]") -> bool:
    budget = member.samples.decided
    return budget is not None and served.cpu > budget.cpu + SLACK_CPU


def _keeps_to_cpu(member: Member) -> bool:
    return bool(member.samples.report and member.samples.report.keeps_to_cpu)
