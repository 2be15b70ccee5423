"""A service's status as tables and sentences, for `ddrf status` and `ddrf explain`."""

from __future__ import annotations

from dataclasses import asdict
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from ddrf_policies import Resources
from ddrf_policies.internal import capacity_of
from ddrf_rapp.cli.output import counts_label, print_table, printable, state_label

if TYPE_CHECKING:
    from ddrf_rapp.control.status import Amounts, EnbStatus, LossStatus, Rejection, SiteStatus, SiteSummary
    from ddrf_rapp.service.web.models import LimitChange, Overview, Quantities

_TROUBLING_LOSS = 0.01  # of the RB demand
_ALERTS = {
    "two_senders": "Several senders report under its id, and each takes its whole budget.",
    "silent": "It has not reported for {enb.report_age:.0f} s. What it holds stays reserved until it is released.",
    "not_applied": "It has not acknowledged its budget, and others cannot have what it holds.",
    "over_budget": "It is using more than its budget.",
    "model_drift": "Its CPU is {enb.cpu_drift:+.1f} points off the model.",
    "unheard": "It is listed, and has never reported. Check its cell's DN.",
    "starved": "It is starved of CPU, and misses its deadlines.",
}


def site_in_trouble(site: SiteSummary) -> bool:
    """Whether `--trouble` lists a site."""
    signs = (site.problems, site.states["suspended"], any(site.alerts.values()), site.frozen_since, site.is_old)
    return _shown_loss(site.loss) >= _TROUBLING_LOSS or not site.heard or any(signs)


def enb_in_trouble(enb: EnbStatus) -> bool:
    """Whether `--trouble` lists an eNB."""
    return _shown_loss(enb.loss) >= _TROUBLING_LOSS or bool(enb.alerts) or enb.state in ("suspended", "waiting")


def print_all_sites(overview: Overview) -> None:
    """Print a row for each site. Those that lose most come first, and among equals those that are yet to report."""
    sites = sorted(overview.sites, key=lambda site: (-_shown_loss(site.loss), site.heard))
    _print_site_table(sites)
    _print_legend(sites)
    print_problems(overview, site=None)


def print_site(status: SiteStatus, overview: Overview) -> None:
    """Print a site's row, and a row for each of its eNBs. Those that lose most come first."""
    site = status.summary
    _print_site_table([site])
    if status.enbs:
        print()
        _print_enb_table(sorted(status.enbs, key=lambda enb: -_shown_loss(enb.loss)), site)
    _print_legend([site])
    _print_capacity(site)
    print_problems(overview, site.id)
    print_rejections(status.rejected)


def print_enb(enb: EnbStatus, site: SiteSummary) -> None:
    """Say why an eNB has its budget, and what is amiss with it."""
    print(printable(f"{enb.id} is {state_label(enb.state)}. {enb.reason}"))
    if _shown_loss(enb.loss):
        about = "about " if _is_estimated(enb.loss) else ""
        print(f"Lately it has lost {about}{enb.loss.lost:.0%} of its RB demand, and {enb.loss.late:.0%} was late.")
    print()
    _print_enb_amounts(enb, site)
    print(f"\nThe site is {site.mode}, under {site.policy}; congested: {', '.join(site.congested) or 'nothing'}.")

    for alert in enb.alerts:
        print(_ALERTS[alert].format(enb=enb))
    if enb.maintenance_until:
        print(f"It is out for maintenance until {_utc(enb.maintenance_until)}.")
    if enb.breach:
        print(printable(f"Its limit does not hold, so the others are planned around its use: {enb.breach}."))
    if enb.throttled:
        print(f"It ran into its CPU quota {enb.throttled:.1%} of the time.")
    if enb.missed_slots:
        print(f"It missed {enb.missed_slots:.1%} of its slots.")
    if enb.backlog:
        print(f"It has {enb.backlog:,.0f} bytes waiting to be sent.")


def print_changes(changes: list[LimitChange], site: SiteSummary) -> None:
    """Print each eNB's limit before and after a change, in the resources that are limits at its site."""

    def cell(change: LimitChange, resource: str) -> str:
        before, after = (_figure(each, resource) if each else "none" for each in (change.before, change.after))
        return after if before == after else f"{before} -> {after}"

    rows = [(change.id, *(cell(change, resource) for resource in site.limits)) for change in changes]
    print_table(("eNB", *(f"{name.upper()} limit" for name in site.limits)), rows, "<" + ">" * len(site.limits))
    print()


def print_problems(overview: Overview, site: str | None) -> None:
    """Print the problems of the service, and then those of one site or of all."""
    for problem in overview.problems:
        print(f"Not ready: {printable(problem)}")
    if overview.refused_reload:
        print(f"The last reload was refused, and the old settings stay: {printable(overview.refused_reload)}")
    for summary in overview.sites:
        if site in (None, summary.id):
            _print_site_problems(summary)


def print_rejections(rejections: list[Rejection]) -> None:
    """Say which messages the service has rejected, and why."""
    for each in rejections:
        whose = f" of {each.enb}" if each.enb else ""
        last = f"the last at {_utc(each.time)}: {each.cause}"
        print(printable(f"Rejected {each.count} message(s){whose} as {each.reason}, {last}"))


def _print_site_table(sites: list[SiteSummary]) -> None:
    rows = []
    for site in sites:
        loads = _load_cells(site, site.demand, site.in_force, site.budget, site.use, is_old=site.old_demands > 0)
        congested = ", ".join(site.congested)
        states = counts_label(site.states) or "none heard yet"
        if site.is_old:
            states = "no reports" if site.report_age is None else f"no reports for {site.report_age:.0f} s"
        rows.append((site.id, site.mode, _loss_cell(site.loss), *loads, congested, states, counts_label(site.alerts)))
    print_table(("site", "mode", "lost", "RB", "CPU", "UE", "congested", "eNBs", "alerts"), rows, "<<>>>><<<")


def _print_enb_table(enbs: list[EnbStatus], site: SiteSummary) -> None:
    rows = []
    for enb in enbs:
        loads = _load_cells(site, enb.demand, enb.budget, enb.target, enb.use, is_old=enb.demand_is_old)
        rows.append((enb.id, state_label(enb.state), _loss_cell(enb.loss), *loads, ", ".join(enb.alerts), enb.reason))
    print_table(("eNB", "state", "lost", "RB", "CPU", "UE", "alerts", "reason"), rows, "<<>>>><<")


def _print_legend(sites: list[SiteSummary]) -> None:
    print(
        "\nFigures are demand / budget in force / use. Lost is the RB demand not carried on time in the last minutes."
    )
    if any(_is_estimated(site.loss) and _shown_loss(site.loss) for site in sites):
        print("A ~ marks a loss that is estimated, since the demand was inferred from use.")
    waiting = [site for site in sites if site.waiting_on]
    if waiting:
        others = f" So are {len(waiting) - 1} more, each on its own topic." if len(waiting) > 1 else ""
        print(f"{waiting[0].id} is waiting for reports on {waiting[0].waiting_on}.{others}")
    if any(site.mode == "observing" for site in sites):
        print("Where a site is only observed, the budget that would be sent follows in brackets.")
    if any(site.old_demands for site in sites):
        print("A * marks old demand, from before an eNB went quiet.")


def _print_capacity(site: SiteSummary) -> None:
    from ddrf_rapp.terms import spelt

    print(f"The capacity is {spelt(capacity_of(**asdict(site.capacity)))}.")
    if site.usable_cpu is not None:
        print(f"The DUs share these cores. {site.usable_cpu:.0f} CPU is usable, after {site.overloads} overload(s).")
    for cell in site.carriers:
        if len(cell.enbs) > 1:
            slices = ", ".join(cell.enbs)
            print(printable(f"{slices} are slices of one cell, and have {cell.budget:.0f} of its {cell.prbs} PRBs."))


def _print_site_problems(site: SiteSummary) -> None:
    for problem in site.problems:
        print(f"{site.id}: {printable(problem)}")
    if site.frozen_since:
        print(f"{site.id} has been frozen since {_utc(site.frozen_since)}.")
    if site.pinned_since:
        print(f"{site.id} has had a pinned eNB since {_utc(site.pinned_since)}.")
    if site.mode == "observing" and site.limited:
        print(f"{site.id} is only observed, but {site.limited} eNB(s) still have a limit; see `ddrf withdraw`.")


def _print_enb_amounts(enb: EnbStatus, site: SiteSummary) -> None:
    age = f", {enb.report_age:.0f} s old" if enb.demand_is_old else ""
    amounts = {f"forecast demand{age}": enb.demand, "budget in force": enb.budget}
    if enb.target != enb.budget:
        amounts["would be sent" if site.mode == "observing" else "heading for"] = enb.target
    if enb.held != enb.budget:
        amounts["may hold"] = enb.held
    amounts |= {f"use{age}": enb.use, "the site's demand": site.demand, "the site's capacity": site.capacity}

    rows = [(label, *(_figure(each, resource) for resource in Resources._fields)) for label, each in amounts.items()]
    print_table(("", "RB", "CPU", "UE"), rows, "<>>>")


def _load_cells(
    site: SiteSummary,
    demand: Amounts | None,
    in_force: Amounts | None,
    target: Amounts | None,
    use: Amounts | None,
    is_old: bool,
) -> list[str]:
    """`demand / budget in force / use` for each resource. A site that is only observed shows the target too."""
    mark = "*" if is_old else ""
    cells = []
    for resource in Resources._fields:
        is_a_limit = resource in site.limits
        budget = _figure(in_force if is_a_limit else None, resource)
        if site.mode == "observing" and is_a_limit:
            budget += f" ({_figure(target, resource)})"
        cells.append(f"{_figure(demand, resource)}{mark} / {budget} / {_figure(use, resource)}")
    return cells


def _figure(amounts: Amounts | Quantities | None, resource: str) -> str:
    amount = None if amounts is None else getattr(amounts, resource)
    return "-" if amount is None else f"{amount:.0f}"


def _loss_cell(loss: LossStatus) -> str:
    if not _shown_loss(loss):
        return "-"
    return f"{'~' if _is_estimated(loss) else ''}{_shown_loss(loss):.0%}"


def _is_estimated(loss: LossStatus) -> bool:
    """Whether a loss rests on inferred demand. Lateness is measured."""
    return loss.estimated and loss.lost > 0


def _shown_loss(loss: LossStatus) -> float:
    """What was not on time, to the whole percent that is printed, so that rows which look equal do not swap places."""
    return round(loss.lost + loss.late, 2)


def _utc(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%F %T} UTC"
