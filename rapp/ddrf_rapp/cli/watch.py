"""`ddrf status`, `explain`, `history` and `export`"""

from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.cli.output import print_json, print_table, printable
from ddrf_rapp.cli.remote import DEFAULT_URL, Url, call

_RESOURCES = ("rb", "cpu", "ue")
_ALERTS = {
    "silent": "It has not reported for {report_age:.0f} s. Its budget stays reserved until it is released.",
    "not_applied": "It has not acknowledged its budget, and others cannot have what it holds.",
    "over_budget": "It is using more than its budget.",
    "model_drift": "Its CPU is {cpu_drift:+.1f} points off the model.",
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
) -> None:
    """Show a running service's sites, or one site's eNBs."""
    answer = call(url, "GET", *filter(None, [site]))
    if as_json:
        print_json(answer)
        return
    rows = [
        (
            s["id"],
            s["mode"],
            *_loads(s, "budget"),
            ", ".join(s["congested"]),
            _counts(s["states"]),
            _counts(s["alerts"]),
        )
        for s in ([answer["summary"]] if site else answer["sites"])
    ]
    print_table(("site", "mode", "RB", "CPU", "UE", "congested", "eNBs", "alerts"), rows, "<<>>><<<")
    if site and answer["enbs"]:
        budget = "target" if answer["summary"]["mode"] == "observing" else "budget"
        enbs = [(e["id"], e["state"], *_loads(e, budget), ", ".join(e["alerts"]), e["reason"]) for e in answer["enbs"]]
        print()
        print_table(("eNB", "state", "RB", "CPU", "UE", "alerts", "reason"), enbs, "<<>>><<")
    print("\nFigures are demand / budget / use.")
    if site:
        print("The capacity is {rb} RB, {cpu:g} CPU and {ue} UE.".format(**answer["summary"]["capacity"]))
    _print_problems(call(url, "GET") if site else answer, site)


def explain(site: str, enb: str, url: Url = DEFAULT_URL, as_json: options.AsJson = False) -> None:
    """Say why an eNB has its budget, and whether it obeys it."""
    answer = call(url, "GET", site)
    summary, found = answer["summary"], next((each for each in answer["enbs"] if each["id"] == enb), None)
    if found is None:
        raise InputError(f"{site} has no eNB {enb!r}; `ddrf status {site}` lists them")
    if as_json:
        print_json(found)
        return
    print(f"{enb} is {found['state']}. {found['reason']}\n")
    lines = {
        "forecast demand": "demand",
        "budget": "budget",
        "heading for": "target",
        "may hold": "held",
        "uses": "use",
    }
    rows = [(label, found[key]) for label, key in lines.items() if key == "budget" or found[key] != found["budget"]]
    rows += [("the site's demand", summary["demand"]), ("the site's capacity", summary["capacity"])]
    print_table(
        ("", "RB", "CPU", "UE"), [(label, *(_figure(each, r) for r in _RESOURCES)) for label, each in rows], "<>>>"
    )
    print(f"\nThe site is {summary['mode']}, under {summary['policy']}.")
    for alert in found["alerts"]:
        print(_ALERTS[alert].format(**found))
    for key, sign in _SIGNS.items():
        if found.get(key):
            print(printable(sign.format(found[key])))
    _print_problems(call(url, "GET"), site)


def history(
    site: str,
    limit: Annotated[int, options.number("How many entries.", 1, 200)] = 20,
    before: Annotated[int | None, options.number("Only entries with a lower id.")] = None,
    actions: Annotated[bool, typer.Option("--actions", help="Only what operators did.")] = False,
    url: Url = DEFAULT_URL,
    as_json: options.AsJson = False,
) -> None:
    """List a site's decisions and actions, newest first."""
    query = {"limit": limit, "before": before, "kind": "action" if actions else None}
    page = call(url, "GET", site, "history", params={key: value for key, value in query.items() if value is not None})
    if as_json:
        print_json(page)
        return
    rows = [
        (e["id"], f"{datetime.fromtimestamp(e['time'], UTC):%F %T}", e.get("action", "decision"), _summary(e))
        for e in page["entries"]
    ]
    print_table(("id", "time (UTC)", "kind", "what"), rows, "><<<")


def export(
    site: str,
    what: Annotated[str, typer.Argument(help="A decision's id, for `allocate`; or `samples`, for `profile fit`.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Print a stored decision's input, or the recent CPU samples."""
    if what == "samples":
        print(call(url, "GET", site, "samples.csv"), end="")
    else:
        print_json(call(url, "GET", site, "history", what, "input"))


def _print_problems(overview: dict[str, Any], site: str | None) -> None:
    for problem in overview["problems"]:
        print(f"Not ready: {printable(problem)}")
    if refusal := overview.get("refused_reload"):
        print(f"The last reload was refused, and the old settings stay: {printable(refusal)}")
    for summary in overview["sites"]:
        for problem in summary["problems"] if site in (None, summary["id"]) else ():
            print(f"{summary['id']}: {printable(problem)}")


def _summary(entry: dict[str, Any]) -> str:
    if entry["kind"] == "action":
        return str(entry["detail"])
    states = [enb["state"] for enb in entry["enbs"]]
    return _counts({state: states.count(state) for state in states}) + " (not published)" * (not entry["published"])


def _counts(table: dict[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in table.items() if count)


def _loads(owner: dict[str, Any], budget: str) -> list[str]:
    return [" / ".join(_figure(owner[key], name) for key in ("demand", budget, "use")) for name in _RESOURCES]


def _figure(amounts: dict[str, float | None] | None, name: str) -> str:
    return "-" if amounts is None or amounts[name] is None else f"{amounts[name]:.0f}"
