"""Watch: `ddrf status`, `explain`, `report`, `history`, `what-if` and `export`."""

import logging
import sys
import time
from collections import Counter
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ddrf_policies import InputError, Resources
from ddrf_rapp.cli import options, status_text
from ddrf_rapp.cli.client import ServiceClient, parse, site_route
from ddrf_rapp.cli.help import example
from ddrf_rapp.cli.options import DEFAULT_URL, EnbId, Since, SiteId, Until, Url, time_flag
from ddrf_rapp.cli.output import counts_label, print_json, print_table, printable, state_label

if TYPE_CHECKING:
    from ddrf_rapp.control.status import Amounts
    from ddrf_rapp.service.report import SiteReport
    from ddrf_rapp.service.web.models import (
        ActionEntry,
        BudgetChange,
        DecisionEntry,
        Quantities,
        Report,
        WhatIfAnswer,
        WhatIfBudget,
    )

_WATCH_SECONDS = 2.0
_REPORT_SPAN = "7d"
_CLEAR_SCREEN = "\x1b[H\x1b[2J"
_MOST_SITES_LISTED = 30
_MOST_CHANGES_NAMED = 4
_WHAT_IF_FIELDS = ("rb", "ue", "mcs", "weight", "prbs")

app = typer.Typer()


@app.command(epilog=example("status --trouble --watch"))
def status(
    site: Annotated[str | None, typer.Argument(help="Show this site's eNBs.")] = None,
    url: Url = DEFAULT_URL,
    as_json: options.AsJson = False,
    trouble: Annotated[bool, typer.Option("--trouble", help="Only the sites or eNBs that need a look.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Show it anew every two seconds, until Ctrl-C.")] = False,
) -> None:
    """Show a running service's sites, or one site's eNBs, with those that lose most first."""
    client = ServiceClient(url)
    while True:
        if site:
            _show_site(client, site, as_json, trouble, watch)
        else:
            _show_all_sites(client, as_json, trouble, watch)
        if not watch:
            return
        sys.stdout.flush()
        time.sleep(_WATCH_SECONDS)


def _show_all_sites(client: ServiceClient, as_json: bool, trouble: bool, watch: bool) -> None:
    overview = client.overview()
    total = len(overview.sites)
    if trouble:
        overview = replace(overview, sites=list(filter(status_text.site_in_trouble, overview.sites)))
    if as_json:
        print_json(overview)
        return

    _clear_screen(watch)
    status_text.print_all_sites(overview)
    if trouble:
        print(f"{total - len(overview.sites)} of {total} sites are not in trouble.")


def _show_site(client: ServiceClient, site: str, as_json: bool, trouble: bool, watch: bool) -> None:
    status = client.status(site)
    total = len(status.enbs)
    if trouble:
        status = replace(status, enbs=list(filter(status_text.enb_in_trouble, status.enbs)))
    if as_json:
        print_json(status)
        return

    _clear_screen(watch)
    status_text.print_site(status, client.overview())
    if status.summary.mode == "observing" and status.summary.heard:
        (verdict,) = client.report(site, time_flag("--since", _REPORT_SPAN)).sites
        print("", *map(printable, verdict.findings), sep="\n")
    if trouble:
        print(f"{total - len(status.enbs)} of {total} eNBs are not in trouble.")


def _clear_screen(watch: bool) -> None:
    if watch and sys.stdout.isatty():
        print(_CLEAR_SCREEN, end="")


@app.command(epilog=example("explain lab north"))
def explain(site: SiteId, enb: EnbId, url: Url = DEFAULT_URL, as_json: options.AsJson = False) -> None:
    """Say why an eNB has its budget, and whether it obeys it."""
    client = ServiceClient(url)
    status = client.status(site)
    found = next((each for each in status.enbs if each.id == enb), None)
    rejections = [each for each in status.rejected if each.enb == enb]
    if found is None and rejections:
        raise InputError(f"{site} has no eNB {enb!r}; its last message was rejected: {rejections[0].cause}")
    if found is None:
        raise InputError(f"{site} has no eNB {enb!r}; `ddrf status {site}` lists them")
    if as_json:
        print_json(found)
        return

    status_text.print_enb(found, status.summary)
    status_text.print_problems(client.overview(), site)
    status_text.print_rejections(rejections)


@app.command(epilog=example("report lab --since 7d --out lab-report"))
def report(
    site: Annotated[str | None, typer.Argument(help="One site, whose load is then also replayed without us.")] = None,
    since: Annotated[
        str, typer.Option(metavar="TIME", help="From then: 2027-01-31T18:00Z, 14:05, or 2h or 7d ago.")
    ] = _REPORT_SPAN,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write report.html and its tables here.")] = None,
    url: Url = DEFAULT_URL,
    as_json: options.AsJson = False,
) -> None:
    """Say what a running service's sites have lost, where, and why."""
    from ddrf_simulator.reports import prepare_folder
    from ddrf_simulator.reports.losses import conclusions, write_losses

    if out:
        prepare_folder(out)
    client = ServiceClient(url)
    losses = client.report(site, time_flag("--since", since))

    # The report's writer lies below the service, and takes plain documents.
    documents = [asdict(each) for each in losses.sites]
    if site:
        documents[0]["replayed"] = _replay_baselines(client, losses.sites[0])

    if as_json:
        print_json({"time": losses.time, "sites": documents})
    else:
        print(*map(printable, conclusions(documents, losses.time)), sep="\n", end="\n\n")
        _print_losses(losses.sites, cuts_named=5 if site else 2)
    if out:
        write_losses(documents, losses.time, _series_of_the_worst(client, losses), out)
        if not as_json:
            print(printable(f"The page is {out / 'report.html'}"))


def _replay_baselines(client: ServiceClient, site: "SiteReport") -> dict[str, dict[str, float]]:
    """What the baselines would have carried of the load in a site's report. It is empty if there was no load."""
    from ddrf_rapp.service.web.models import Setup
    from ddrf_rapp.simulation.replay import replay

    since = datetime.fromtimestamp(site.since, UTC).isoformat()
    table = client.get(site_route(site.id, "trace.csv"), since=since, inferred=True)
    logging.disable(logging.WARNING)  # the gaps that a reader warns of are eNBs that were silent
    try:
        summary = client.status(site.id).summary
        return replay(table, summary, parse(Setup, client.get(site_route(site.id, "setup"))))
    finally:
        logging.disable(logging.NOTSET)


def _print_losses(sites: list["SiteReport"], cuts_named: int) -> None:
    from ddrf_simulator.reports.losses import cuts_of

    listed = sites[:_MOST_SITES_LISTED]
    rows = []
    for site in listed:
        mark = "~" if site.estimated and site.carried < 1 else ""
        parts = [f"{mark}{part:.1%}" if site.offered_rb_seconds else "no load" for part in (site.on_time, site.carried)]
        if_live = "-" if site.on_time_if_live is None else f"{site.on_time_if_live:.1%}"
        needed = "-" if site.cpu_needed is None else f"{site.cpu_needed:.0f}"
        rows.append((site.id, *parts, if_live, f"{site.cpu:.0f}", needed, cuts_of(asdict(site), cuts_named)))
    print_table(("site", "on time", "carried", "if live", "CPU", "CPU needed", "lost most"), rows, "<>>>>><")

    if len(sites) > len(listed):
        print(
            f"The other {len(sites) - len(listed)} sites had as much on time or more. --json and --out have them all."
        )
    print("\nCPU needed would have covered the demand 99% of the time, and 100 is one core.")
    if any(site.on_time_if_live is not None for site in listed):
        print("If live is what would have been on time under the loop, while a site was only observed.")
    if any(site.estimated and site.carried < 1 for site in listed):
        print("A ~ marks an estimate: the eNBs report only their use, and their demand was inferred from that.")


def _series_of_the_worst(client: ServiceClient, losses: "Report") -> Any:
    """The chart points of the site that lost most, over the report's window."""
    if not losses.sites:
        return []
    worst = losses.sites[0]
    return client.get(site_route(worst.id, "series"), seconds=max(time.time() - worst.since, 1))


@app.command(epilog=example("history lab --since 14:05"))
def history(
    site: Annotated[str | None, typer.Argument(help="By default, every site.")] = None,
    limit: Annotated[int, options.number("How many entries.", 1, 200)] = 20,
    before: Annotated[int | None, options.number("Only entries with a lower id.")] = None,
    actions: Annotated[bool, typer.Option("--actions", help="Only actions, and no decisions.")] = False,
    kind: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only such actions, as in pin, freeze or capacity.")
    ] = None,
    enb: Annotated[str | None, typer.Option(metavar="ID", help="Only what concerns this eNB.")] = None,
    since: Since = None,
    until: Until = None,
    url: Url = DEFAULT_URL,
    as_json: options.AsJson = False,
) -> None:
    """List actions, and what each decision changed, newest first."""
    from ddrf_rapp.service.web.models import HistoryPage

    if before is not None and site is None:
        raise InputError("--before needs a site, since each site numbers its own entries; use --until")
    if actions and kind == "decision":
        raise InputError("--actions leaves out the decisions that --kind decision asks for; give only one of them")
    query = {"limit": limit, "before": before, "enb": enb, **_time_span(since, until)}
    # The flag takes the kind of an entry as well as that of an action, which the API tells apart.
    if kind in ("decision", "action"):
        query["kind"] = kind
    else:
        query |= {"kind": "action" if actions else None, "action": kind}
    document = ServiceClient(url).get(site_route(site, "history") if site else "/history", **query)
    if as_json:
        print_json(document)
        return

    entries = parse(HistoryPage, document).entries
    header = ("id", "time (UTC)", "kind", "what")
    if site:
        print_table(header, [_history_row(entry, enb) for entry in entries], "><<<")
    else:
        print_table(("site", *header), [(entry.site, *_history_row(entry, enb)) for entry in entries], "<><<<")


def _history_row(entry: "DecisionEntry | ActionEntry", enb: str | None) -> tuple[int, str, str, str]:
    when = f"{datetime.fromtimestamp(entry.time, UTC):%F %T}"
    if entry.kind == "action":
        by = "" if entry.by is None else f" By {entry.by}."
        return entry.id, when, entry.action, entry.detail + by
    unpublished = "" if entry.published else " (not published)"
    return entry.id, when, "decision", _describe_decision(entry, enb) + unpublished


def _describe_decision(decision: "DecisionEntry", enb: str | None) -> str:
    """What a decision gave the eNB that was asked about, or else what it changed at the site."""
    for each in decision.enbs:
        if each.id == enb:
            return f"{each.budget.rb} RB, {each.budget.cpu:.0f} CPU and {each.budget.ue} UE. {each.reason}"

    states = counts_label(Counter(each.state for each in decision.enbs))
    if decision.changes is None:
        return states
    changes = [_describe_change(name, change) for name, change in decision.changes.items()]
    text = "; ".join(changes[:_MOST_CHANGES_NAMED]) or "No change"
    if len(changes) > _MOST_CHANGES_NAMED:
        text += f"; and {len(changes) - _MOST_CHANGES_NAMED} more"
    return f"{text} ({states})"


def _describe_change(enb: str, change: "BudgetChange") -> str:
    """What moved of an eNB's budget. Its CPU follows the rest, so that is named only if nothing else did."""
    if change.before is None:
        return f"{enb} starts at {change.after.rb} RB"
    before, after = dict(change.before), dict(change.after)
    moved = [name for name in ("rb", "ue") if before[name] != after[name]] or ["cpu"]
    return f"{enb} " + " and ".join(f"{before[name]:.0f} -> {after[name]:.0f} {name.upper()}" for name in moved)


@app.command(epilog=example("what-if lab --cpu 1200"))
def what_if(
    site: SiteId,
    rb: options.Rb = None,
    cpu: options.Cpu = None,
    ue: options.Ue = None,
    policy: options.Policy = None,
    enb: Annotated[
        list[str] | None,
        typer.Option(metavar="ID:NAME=N,...", help="Change or add an eNB, as in north:rb=80,weight=2."),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: options.AsJson = False,
) -> None:
    """Divide a running site with another capacity, policy or demand. Nothing changes."""
    from ddrf_rapp.service.web.models import WhatIfAnswer

    client = ServiceClient(url)
    route = site_route(site, "what-if")
    question: dict[str, Any] = {"policy": policy, "enbs": dict(map(_parse_enb_change, enb or ()))}
    flags = options.capacity_flags(rb, cpu, ue)
    if flags:
        question["capacity"] = asdict(client.status(site).summary.capacity) | flags
    document = client.request("POST", route, json=question)
    if as_json:
        print_json(document)
        return

    unchanged = parse(WhatIfAnswer, client.request("POST", route, json={}))
    in_force = {each.id: each.budget for each in client.status(site).enbs}
    _print_what_if(unchanged, parse(WhatIfAnswer, document), in_force)


def _parse_enb_change(text: str) -> tuple[str, dict[str, float]]:
    """The eNB and the new values in a text such as `north:rb=80,weight=2`."""
    name, _, fields = text.partition(":")
    pairs = [pair.split("=") for pair in fields.split(",")]
    try:
        change = {key.strip(): float(value) for key, value in pairs}
    except ValueError:
        change = {}
    is_valid = all(key in _WHAT_IF_FIELDS and 0 <= value < 1e18 for key, value in change.items())
    if not (change and is_valid):
        raise InputError(f"--enb {text}: must look like north:rb=80,weight=2, with any of {', '.join(_WHAT_IF_FIELDS)}")
    return name, change


def _print_what_if(unchanged: "WhatIfAnswer", changed: "WhatIfAnswer", in_force: "dict[str, Amounts | None]") -> None:
    def rbs_in_force(enb: str) -> str:
        limit = in_force.get(enb)
        return "-" if limit is None else str(limit.rb)

    budgets_now = {budget.id: budget for budget in unchanged.budgets}
    rows = []
    for budget in changed.budgets:
        now = budgets_now.get(budget.id)  # None for an eNB that the question adds
        rows.append(
            (
                budget.id,
                state_label(budget.state),
                rbs_in_force(budget.id),
                *_before_and_after(now, budget),
                budget.reason,
            )
        )
    for name, reserved in changed.reserved.items():
        rows.append((name, "", rbs_in_force(name), *_before_and_after(reserved, reserved), "It is pinned or silent."))

    print(f"{changed.policy}; congested: {', '.join(changed.congested) or 'nothing'}")
    print_table(("eNB", "state", "RB in force", "RB", "CPU", "UE", "reason"), rows, "<<>>>><")
    print("\nFigures are the policy's answer now -> with your changes, before headroom. Nothing was changed.")


def _before_and_after(before: "WhatIfBudget | Quantities | None", after: "WhatIfBudget | Quantities") -> list[str]:
    cells = []
    for resource in Resources._fields:
        old = "-" if before is None else f"{getattr(before, resource):.0f}"
        new = f"{getattr(after, resource):.0f}"
        cells.append(new if old == new else f"{old} -> {new}")
    return cells


@app.command(epilog=example("export lab trace --since 7d > week.csv"))
def export(
    site: SiteId,
    what: Annotated[
        str,
        typer.Argument(
            help="`trace`, for `compare` and `size`; `samples`, for `profile fit`; or a decision's id, for `allocate`."
        ),
    ],
    enb: Annotated[str | None, typer.Option(metavar="ID", help="Only this eNB's samples.")] = None,
    since: Since = None,
    until: Until = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Print the load that a site has seen, its recent CPU samples, or a decision's input."""
    client = ServiceClient(url)
    if enb is not None and what != "samples":
        raise InputError("--enb is for samples")
    if what == "trace":
        table = client.get(site_route(site, "trace.csv"), **_time_span(since, until))
        if table.count("\n") < 2:  # a header alone
            raise InputError(f"{site} has seen no load in that time")
        print(table, end="")
    elif since or until:
        raise InputError("--since and --until are for a trace")
    elif what == "samples":
        print(client.get(site_route(site, "samples.csv"), enb=enb), end="")
    elif what.isdecimal():
        print_json(client.get(site_route(site, "history", what, "input")))
    else:
        raise InputError(f"{what!r} cannot be exported; give trace, samples or a decision's id")


def _time_span(since: str | None, until: str | None) -> dict[str, str]:
    """The query parameters for those of `--since` and `--until` that were given."""
    flags = {"since": since, "until": until}
    return {name: time_flag(f"--{name}", text).isoformat() for name, text in flags.items() if text is not None}
