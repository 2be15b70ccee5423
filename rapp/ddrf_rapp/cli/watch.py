"""`ddrf status` and `explain`"""

import sys
import time
from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from ddrf_policies import InputError
from ddrf_policies.internal import capacity_of
from ddrf_rapp.cli import options
from ddrf_rapp.cli.output import counted, print_json, print_table, printable, shown
from ddrf_rapp.cli.remote import DEFAULT_URL, EnbId, SiteId, Url, call

_RESOURCES = ("rb", "cpu", "ue")
_LOSING = 0.01  # of the RB demand
_WATCH_SECONDS = 2.0
_ALERTS = {
    "two_senders": "Several senders report under its id, and each takes its whole budget.",
    "silent": "It has not reported for {report_age:.0f} s. Its budget stays reserved until it is released.",
    "not_applied": "It has not acknowledged its budget, and others cannot have what it holds.",
    "over_budget": "It is using more than its budget.",
    "model_drift": "Its CPU is {cpu_drift:+.1f} points off the model.",
    "unheard": "It is listed, and has never reported. Check its cell's DN.",
    "starved": "It is starved of CPU. It gets more CPU or fewer RBs until that stops.",
}
_SIGNS = {
    "breach": "Its limit does not hold, so the others are planned around its use: {}.",
    "throttled": "It ran into its CPU quota {:.1%} of the time.",
    "missed_slots": "It missed {:.1%} of its slots.",
    "backlog": "It has {:,.0f} bytes waiting to be sent.",
}


def status(
    site: Annotated[str | None, typer.Argument(help="Show this site's eNBs.")] = None,
    url: Url = DEFAULT_URL,
    as_json: options.AsJson = False,
    trouble: Annotated[bool, typer.Option("--trouble", help="Only the sites or eNBs that need a look.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Show it anew every two seconds, until Ctrl-C.")] = False,
) -> None:
    """Show a running service's sites, or one site's eNBs, with those that lose most first."""
    while True:
        answer = call(url, "GET", *filter(None, [site]))
        key, is_troubled = ("enbs", _enb_in_trouble) if site else ("sites", _site_in_trouble)
        every = answer[key]
        answer[key] = [each for each in every if not trouble or is_troubled(each)]
        if as_json:
            print_json(answer)
        else:
            if watch and sys.stdout.isatty():
                print("\x1b[H\x1b[2J", end="")
            _print_status(answer, call(url, "GET") if site else answer, site)
            if trouble:
                print(
                    f"{len(every) - len(answer[key])} of {len(every)} {'eNBs' if site else 'sites'} are not in trouble."
                )
        if not watch:
            return
        sys.stdout.flush()
        time.sleep(_WATCH_SECONDS)


def _site_in_trouble(site: dict[str, Any]) -> bool:
    signs = (site["problems"], site["states"]["suspended"], any(site["alerts"].values()), site["frozen_since"])
    return site["loss"]["lost"] >= _LOSING or not site["heard"] or any(signs)


def _enb_in_trouble(enb: dict[str, Any]) -> bool:
    return bool(enb["loss"]["lost"] >= _LOSING or enb["alerts"] or enb["state"] in ("suspended", "waiting"))


def _worst_first(owners: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(owners, key=lambda each: (-round(each["loss"]["lost"], 2), each.get("heard", True)))


def _lost(owner: dict[str, Any]) -> str:
    loss = owner["loss"]
    return "-" if round(loss["lost"], 2) == 0 else f"{'~' if loss['estimated'] else ''}{loss['lost']:.0%}"


def _print_status(answer: dict[str, Any], overview: dict[str, Any], site: str | None) -> None:
    summaries = [answer["summary"]] if site else _worst_first(answer["sites"])
    rows = [
        (
            each["id"],
            each["mode"],
            _lost(each),
            *_loads(each, each, "in_force", "budget"),
            ", ".join(each["congested"]),
            counted(each["states"]) or "none heard yet",
            counted(each["alerts"]),
        )
        for each in summaries
    ]
    print_table(("site", "mode", "lost", "RB", "CPU", "UE", "congested", "eNBs", "alerts"), rows, "<<>>>><<<")
    if site and answer["enbs"]:
        enbs = [
            (
                each["id"],
                shown(each["state"]),
                _lost(each),
                *_loads(each, summaries[0], "budget", "target"),
                ", ".join(each["alerts"]),
                each["reason"],
            )
            for each in _worst_first(answer["enbs"])
        ]
        print()
        print_table(("eNB", "state", "lost", "RB", "CPU", "UE", "alerts", "reason"), enbs, "<<>>>><<")
    print("\nFigures are demand / budget in force / use. Lost is the RB demand not carried in the last minutes.")
    if any(_lost(each).startswith("~") for each in summaries):
        print("A ~ marks a loss that is estimated, since the demand was inferred from use.")
    if waiting := [each for each in summaries if each["waiting_on"]]:
        others = f" So are {len(waiting) - 1} more, each on its own topic." if len(waiting) > 1 else ""
        print(f"{waiting[0]['id']} is waiting for reports on {waiting[0]['waiting_on']}.{others}")
    if any(each["mode"] == "observing" for each in summaries):
        print("Where a site is only observed, the budget that would be sent follows in brackets.")
    if any(each["old_demands"] for each in summaries):
        print("A * marks old demand, from before an eNB went quiet.")
    if site:
        _print_capacity(answer["summary"])
    _print_problems(overview, site)
    _print_rejections(answer["rejected"] if site else [])


def explain(site: SiteId, enb: EnbId, url: Url = DEFAULT_URL, as_json: options.AsJson = False) -> None:
    """Say why an eNB has its budget, and whether it obeys it."""
    answer = call(url, "GET", site)
    summary, found = answer["summary"], next((each for each in answer["enbs"] if each["id"] == enb), None)
    rejected = [each for each in answer["rejected"] if each["enb"] == enb]
    if found is None:
        cause = (
            f"its last message was rejected: {rejected[0]['cause']}" if rejected else f"`ddrf status {site}` lists them"
        )
        raise InputError(f"{site} has no eNB {enb!r}; {cause}")
    if as_json:
        print_json(found)
        return
    print(printable(f"{enb} is {shown(found['state'])}. {found['reason']}"))
    if _lost(found) != "-":
        print(f"It has lost {_lost(found).replace('~', 'about ')} of its RB demand in the last minutes.")
    print()
    old, budget = f", {found['report_age']:.0f} s old" * found["demand_is_old"], found["budget"]
    rows = [(f"forecast demand{old}", found["demand"]), ("budget in force", budget)]
    others = {"would be sent" if summary["mode"] == "observing" else "heading for": "target", "may hold": "held"}
    rows += [(label, found[key]) for label, key in others.items() if found[key] != budget]
    rows += [
        (f"use{old}", found["use"]),
        ("the site's demand", summary["demand"]),
        ("the site's capacity", summary["capacity"]),
    ]
    print_table(
        ("", "RB", "CPU", "UE"), [(label, *(_figure(each, r) for r in _RESOURCES)) for label, each in rows], "<>>>"
    )
    congested = ", ".join(summary["congested"]) or "nothing"
    print(f"\nThe site is {summary['mode']}, under {summary['policy']}; congested: {congested}.")
    for alert in found["alerts"]:
        print(_ALERTS[alert].format(**found))
    for key, sign in _SIGNS.items():
        if found[key]:
            print(printable(sign.format(found[key])))
    _print_problems(call(url, "GET"), site)
    _print_rejections(rejected)


def _print_capacity(summary: dict[str, Any]) -> None:
    from ddrf_rapp.terms import spelt

    print(f"The capacity is {spelt(capacity_of(**summary['capacity']))}.")
    if (usable := summary["usable_cpu"]) is not None:
        print(f"The DUs share these cores. {usable:.0f} CPU is usable, after {summary['overloads']} overload(s).")
    for cell in (cell for cell in summary["carriers"] if len(cell["enbs"]) > 1):
        slices = ", ".join(cell["enbs"])
        print(printable(f"{slices} are slices of one cell, and have {cell['budget']:.0f} of its {cell['prbs']} PRBs."))


def _print_problems(overview: dict[str, Any], site: str | None) -> None:
    for problem in overview["problems"]:
        print(f"Not ready: {printable(problem)}")
    if refusal := overview["refused_reload"]:
        print(f"The last reload was refused, and the old settings stay: {printable(refusal)}")
    for summary in (each for each in overview["sites"] if site in (None, each["id"])):
        name = summary["id"]
        for problem in summary["problems"]:
            print(f"{name}: {printable(problem)}")
        if since := summary["frozen_since"]:
            print(f"{name} has been frozen since {_time(since)}.")
        if since := summary["pinned_since"]:
            print(f"{name} has had a pinned eNB since {_time(since)}.")
        if summary["mode"] == "observing" and summary["limited"]:
            print(f"{name} is only observed, but {summary['limited']} eNB(s) still have a limit; see `ddrf withdraw`.")


def _print_rejections(rejections: list[dict[str, Any]]) -> None:
    for each in rejections:
        whose = f" of {each['enb']}" if each["enb"] else ""
        last = f"the last at {_time(each['time'])}: {each['cause']}"
        print(printable(f"Rejected {each['count']} message(s){whose} as {each['reason']}, {last}"))


def _loads(owner: dict[str, Any], site: dict[str, Any], in_force: str, would_be: str) -> list[str]:
    old, cells = "*" * bool(owner.get("demand_is_old") or owner.get("old_demands")), []
    for name in _RESOURCES:
        would = f" ({_figure(owner[would_be], name)})" * (site["mode"] == "observing")
        demand, budget, use = (_figure(owner[key], name) for key in ("demand", in_force, "use"))
        cells.append(f"{demand}{old} / {budget}{would} / {use}")
    return cells


def _figure(amounts: dict[str, float | None] | None, name: str) -> str:
    return "-" if amounts is None or amounts[name] is None else f"{amounts[name]:.0f}"


def _time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%F %T} UTC"
