"""From reports to demands. Each report is read as it comes, and once a period the samples become a forecast."""

import math
from collections.abc import Sequence

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import MAX_AMOUNT, RB, UNLIMITED, Floats, Mask, is_limited, table_of
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.cpu import Correction, CpuEstimate
from ddrf_rapp.control.decision import Demands
from ddrf_rapp.control.forecast import PeriodSamples, new_forecaster
from ddrf_rapp.control.member import TAKING_PART, Lifecycle, Member
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.overloads import CoreLoad, are_late
from ddrf_rapp.control.samples import MeasuredUnder, attempted, cost_in, measurement_in, sample_of, traffic_of, use_of
from ddrf_rapp.control.settings import LoopSettings, Models
from ddrf_rapp.control.site import ManagedSite

_HIGHEST_USUAL_MCS = 28
_NO_COST = (math.nan,) * 3


# At each report


def limits_during(site: ManagedSite, member: Member, report: Report, now: Now) -> MeasuredUnder:
    """The limits that an eNB had while it measured a report."""
    holding = member.holding
    if holding is None:
        return MeasuredUnder(None, None)
    held = holding.after_lease(now)
    in_force = held or holding.in_force_for(report, since=now.steady - site.settings.settle_seconds)
    enforced = site.settings.limits(site.capacity)
    return MeasuredUnder(_enforced(held or holding.amounts, enforced), _enforced(in_force, enforced))


def add_report(site: ManagedSite, member: Member, report: Report, limits: MeasuredUnder) -> None:
    """Read a report into its eNB's sample and CPU estimate. The start of an overload asks for a decision at once."""
    if member.samples.replace_repeat(report):
        return
    shared_cpu = site.settings.shared_cpu
    may_begin_an_overload = shared_cpu and report.is_late and not are_late(site.reporting())
    model = member.profile.model
    idle_share = site.settings.slices.idle_share(member.name, site.is_running)
    cost = cost_in(report, model)
    real_cost = cost and member.cpu.correction_for_budgets(shared_cpu).of(cost)
    real_cost = real_cost and real_cost._replace(idle=idle_share * real_cost.idle)
    sample = sample_of(report, cost, real_cost, limits.in_force, shared_cpu)
    traffic = traffic_of(report, sample, real_cost, limits.in_force)
    member.samples.add(report, limits.held, sample, traffic, alone=not site.settings.forecast)
    member.samples.decided = member.target and member.target.amounts
    overuse = member.samples.overuse
    member.overuse = overuse._replace(cpu=0.0) if overuse and shared_cpu else overuse

    idle, per_rb, per_ue = cost or model.cost(0)
    expected = CpuCost(idle - model.margin, per_rb, per_ue)
    budget = limits.in_force or limits.held
    if budget and not is_limited(site.capacity.ue):  # then not even an empty budget keeps UEs out
        budget = budget._replace(ue=UNLIMITED)
    use = member.cpu.use = use_of(report, expected, budget, idle_share)
    measurement = measurement_in(report, member.name, use, limits.held)
    if measurement:
        site.cpu_samples.append(measurement)
    if not shared_cpu:  # there it is the site that starves an eNB, and no fault of that eNB's model
        member.cpu.note_quota(report, attempted(report, use, limits.in_force).cpu(), limits.in_force)
    if may_begin_an_overload and are_late(site.reporting()):
        site.invalidate()


def _enforced(budget: Resources | None, names: tuple[str, ...] | None) -> Resources | None:
    """A budget as it bound its eNB, with no limit on the resources that are not enforced."""
    if budget is None or names is None or not any(budget):
        return budget
    return Resources(budget.rb, budget.cpu if "cpu" in names else UNLIMITED, budget.ue if "ue" in names else UNLIMITED)


# Once a period


def learn(site: ManagedSite, now: Now) -> None:
    """Close each eNB's sample, and learn from it: of its load, of its CPU, and of the site's shared cores."""
    settings = site.settings
    members = _aligned_members(site)
    cores = CoreLoad.of(site.reporting() if settings.shared_cpu else (), site.capacity.cpu)
    fresh = np.array([member.samples.close(cores.is_overloaded, member.prbs) for member in members], dtype=bool)
    for member, is_fresh in zip(members, fresh, strict=True):
        if member.state is Lifecycle.SILENT:
            member.samples.is_silent = True
        elif member.state is not Lifecycle.REPORTING:
            member.overuse = None  # only a silent eNB may still be using what it last reported
        if member.state is Lifecycle.STOPPED:
            member.samples.fade()
        report, held = member.samples.report, member.samples.held
        if is_fresh and report and report.cpu_used:
            is_at_its_quota = (
                held is not None and held.cpu - 0.1 <= report.cpu_used and not member.samples.is_over_budget
            )
            member.cpu.calibrate(report.cpu_used, is_censored=cores.is_censored or report.is_late or is_at_its_quota)
    site.forecaster.add(_period_samples(site, members, fresh))
    site.costs.add(np.where(fresh, _last_costs(members), np.nan))
    if settings.shared_cpu:
        may_cut = not site.is_observing and site.overrides.frozen is None
        site.overloads.review(CoreLoad.of(site.reporting(), site.capacity.cpu), settings, may_cut, now.steady)


def forecast(site: ManagedSite) -> Demands:
    """The loads and costs to budget for in the next period."""
    members = _aligned_members(site)
    logs = [member.samples for member in members]
    reporting = np.array([member.state is Lifecycle.REPORTING for member in members], dtype=bool)
    held_down = np.array(
        [log.sample.rb_is_censored or log.is_starved or log.was_overloaded for log in logs], dtype=bool
    )
    load, scenarios = site.forecaster.predict()
    last = _last_loads(members)
    steady = np.array([log.is_steady for log in logs], dtype=bool)  # these are taken exactly as they stand
    steady |= ~reporting  # a forecast that no report will correct could keep a stopped eNB out for ever
    load = np.where(steady, last, load)
    steady |= not site.settings.forecast
    cost, cost_deviation = _costs(site, members, steady)
    rbs, ues = np.ceil(load)
    extra_cpu = np.array([_extra_cpu(site, member) for member in members])
    cpu = cost[0] * [member.profile.idle_share for member in members] + cost[1] * rbs + cost[2] * ues + extra_cpu
    return Demands(
        ids=[member.name for member in members],
        scenarios=scenarios,
        wanted=Resources(rbs, cpu.round(9), ues),
        known=np.array([each.samples.report is not None and not each.is_down for each in members], dtype=bool),
        reporting=reporting,
        load=load,
        shown_rb=np.where(held_down, np.maximum([log.shown_rb for log in logs], last[RB]), load[RB]),
        cost=cost,
        cost_deviation=cost_deviation,
        extra_cpu=extra_cpu,
        steady=steady,
        at_cap=held_down & reporting,
        prbs=_prbs(members),
        keeps_to_cpu=np.array([log.report and log.report.keeps_to_cpu for log in logs], dtype=bool),
    )


def cost_of(site: ManagedSite, member: Member) -> tuple[CpuCost, float]:
    """An eNB's cost as last forecast, or a cautious one if there is none, and the CPU that it needs beyond that."""
    cost = member.profile.model.cost(_HIGHEST_USUAL_MCS)
    if site.demands and member.name in site.demands.ids:
        cost = CpuCost(*site.demands.cost[:, site.demands.ids.index(member.name)].tolist())
    return cost, _extra_cpu(site, member)


def configure(site: ManagedSite, settings: LoopSettings, models: Models) -> None:
    """Give a site new settings and models. What was learnt of an old model's errors does not hold for a new one."""
    has_new_models = settings.has_other_models(models, site.models)
    has_new_forecaster = settings.forecast != site.settings.forecast
    site.settings = settings
    site.models = models
    if has_new_models:
        site.overloads.forget()
    if has_new_forecaster:
        site.forecaster = new_forecaster(settings.forecast)
    for name, member in site.members.items():
        member.profile = site.profile_of(name)
        if has_new_models:
            member.cpu = CpuEstimate(member.profile.model.margin)
        if has_new_forecaster:
            member.samples.reopen()


def _aligned_members(site: ManagedSite) -> list[Member]:
    """The members by id, with the forecast's tables brought into those columns."""
    ids = sorted(site.members)
    site.forecaster.align(ids)
    site.costs.align(ids)
    return [site.members[name] for name in ids]


def _costs(site: ManagedSite, members: list[Member], steady: Mask) -> tuple[Floats, Floats]:
    """Each eNB's likeliest cost and its standard deviation, in the rows of a `CpuCost`."""
    shared_cpu = site.settings.shared_cpu
    cost, deviation = site.costs.predict()
    last = _last_costs(members)
    cost = np.where(steady & ~np.isnan(last), last, cost)
    for column in np.flatnonzero(np.isnan(cost[0])).tolist():
        # A stopped eNB cannot report, so at the highest MCS it might never be called back.
        member = members[column]
        is_stopped = member.samples.report is None and member.state in TAKING_PART
        cost[:, column] = member.profile.model.cost(0 if is_stopped else _HIGHEST_USUAL_MCS)
    corrections = [member.cpu.correction_for_budgets(shared_cpu) for member in members]
    cost = table_of(map(Correction.of, corrections, map(CpuCost._make, cost.T.tolist())), len(_NO_COST))
    deviation *= [abs(correction.factor) for correction in corrections]
    deviation[:, steady] = 0
    if shared_cpu:  # under a quota, the model's own margin covers its errors
        deviation[0] = np.sqrt(deviation[0] ** 2 + [member.cpu.variance for member in members])
    return cost, deviation


def _extra_cpu(site: ManagedSite, member: Member) -> float:
    return 0.0 if site.settings.shared_cpu else member.cpu.extra


def _last_loads(members: Sequence[Member]) -> Floats:
    samples = [member.samples.sample for member in members]
    return np.minimum(table_of([(each.rb, math.ceil(each.ue)) for each in samples], 2), MAX_AMOUNT)


def _last_costs(members: Sequence[Member]) -> Floats:
    return table_of([member.samples.sample.cost or _NO_COST for member in members], len(_NO_COST))


def _prbs(members: Sequence[Member]) -> Floats:
    return np.array([member.prbs or UNLIMITED for member in members], dtype=float)


def _period_samples(site: ManagedSite, members: Sequence[Member], fresh: Mask) -> PeriodSamples:
    logs = [member.samples for member in members]
    censored = table_of([(log.sample.rb_is_censored, log.sample.ue_is_censored) for log in logs], 2)
    # With some of its UEs admitted, an eNB fills its cell only at a demand above the cell's size.
    most_rbs = np.minimum(_prbs(members), site.capacity.rb) / [log.sample.admitted for log in logs]
    return PeriodSamples(
        ids=[member.name for member in members],
        time=np.where(fresh, [log.report.time if log.report else 0.0 for log in logs], np.nan),
        load=np.where(fresh, _last_loads(members), np.nan),
        censored=censored.astype(bool) & fresh,
        shown_rb=np.array([log.shown_rb for log in logs]),
        overloading=np.array([log.is_starved for log in logs], dtype=bool) & site.settings.shared_cpu,
        most=np.array((most_rbs, np.full(len(members), site.capacity.ue))),
        week=site.week,
    )
