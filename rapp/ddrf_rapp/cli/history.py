"""`ddrf history` and `export`"""

from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.cli.output import counted, print_json, print_table
from ddrf_rapp.cli.remote import DEFAULT_URL, Since, Until, Url, call, moment


def history(
    site: str,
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
    """List a site's decisions and actions, newest first."""
    query = {"limit": limit, "before": before, "kind": "action" if actions else None, "enb": enb, **_span(since, until)}
    query |= {"kind" if kind in ("decision", "action") else "action": kind}
    page = call(url, "GET", site, "history", params=query)
    if as_json:
        print_json(page)
        return
    rows = [
        (e["id"], f"{datetime.fromtimestamp(e['time'], UTC):%F %T}", e.get("action", "decision"), _summary(e, enb))
        for e in page["entries"]
    ]
    print_table(("id", "time (UTC)", "kind", "what"), rows, "><<<")


def export(
    site: str,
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
    if enb is not None and what != "samples":
        raise InputError("--enb is for samples")
    if what == "trace":
        text = call(url, "GET", site, "trace.csv", params=_span(since, until))
        if text.count("\n") < 2:
            raise InputError(f"{site} has seen no load in that time")
        print(text, end="")
    elif since or until:
        raise InputError("--since and --until are for a trace")
    elif what == "samples":
        print(call(url, "GET", site, "samples.csv", params={"enb": enb}), end="")
    elif what.isdecimal():
        print_json(call(url, "GET", site, "history", what, "input"))
    else:
        raise InputError(f"{what!r} cannot be exported; give trace, samples or a decision's id")


def _span(since: str | None, until: str | None) -> dict[str, str | None]:
    return {"since": moment("--since", since), "until": moment("--until", until)}


def _summary(entry: dict[str, Any], enb: str | None) -> str:
    if entry["kind"] == "action":
        return str(entry["detail"]) + (f" By {entry['by']}." if "by" in entry else "")
    states = [each["state"] for each in entry["enbs"]]
    text = counted({state: states.count(state) for state in states})
    for each in (each for each in entry["enbs"] if each["id"] == enb):
        text = "{rb} RB, {cpu:.0f} CPU and {ue} UE. ".format(**each["budget"]) + each["reason"]
    return text if entry["published"] else f"{text} (not published)"
