"""`ddrf history` and `export`"""

from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.cli.output import counted, print_json, print_table
from ddrf_rapp.cli.remote import DEFAULT_URL, Since, SiteId, Until, Url, call, moment, request

_MOST_NAMED = 4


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
    if before is not None and site is None:
        raise InputError("--before needs a site, since each site numbers its own entries; use --until")
    query = {"limit": limit, "before": before, "kind": "action" if actions else None, "enb": enb, **_span(since, until)}
    query |= {"kind" if kind in ("decision", "action") else "action": kind}
    if site:
        page = call(url, "GET", site, "history", params=query)
    else:
        page = request(url, "GET", "/api/v1/history", None, params=query)
    if as_json:
        print_json(page)
        return
    rows = [
        (
            *([] if site else [entry["site"]]),
            entry["id"],
            f"{datetime.fromtimestamp(entry['time'], UTC):%F %T}",
            entry.get("action", "decision"),
            _summary(entry, enb),
        )
        for entry in page["entries"]
    ]
    header = ("id", "time (UTC)", "kind", "what")
    print_table(header, rows, "><<<") if site else print_table(("site", *header), rows, "<><<<")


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


def _change(enb: str, change: dict[str, Any]) -> str:
    """What moved of an eNB's budget. Its CPU follows the rest, so that is named only if nothing else did."""
    before, after = change["from"], change["to"]
    if before is None:
        return f"{enb} starts at {after['rb']} RB"
    moved = [name for name in ("rb", "ue") if before[name] != after[name]] or ["cpu"]
    return f"{enb} " + " and ".join(f"{before[name]:.0f} -> {after[name]:.0f} {name.upper()}" for name in moved)


def _summary(entry: dict[str, Any], enb: str | None) -> str:
    if entry["kind"] == "action":
        return str(entry["detail"]) + (f" By {entry['by']}." if "by" in entry else "")
    states = [each["state"] for each in entry["enbs"]]
    text = counted({state: states.count(state) for state in states})
    if "changes" in entry:
        named = [_change(*each) for each in entry["changes"].items()]
        more = f"; and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
        text = f"{'; '.join(named[:_MOST_NAMED]) or 'No change'}{more} ({text})"
    for each in (each for each in entry["enbs"] if each["id"] == enb):
        text = "{rb} RB, {cpu:.0f} CPU and {ue} UE. ".format(**each["budget"]) + each["reason"]
    return text if entry["published"] else f"{text} (not published)"
