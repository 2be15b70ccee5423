"""`ddrf report`"""

import logging
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ddrf_rapp.cli import options
from ddrf_rapp.cli.output import print_json, print_table, printable
from ddrf_rapp.cli.remote import DEFAULT_URL, Url, call, moment, request

if TYPE_CHECKING:
    from ddrf_simulator.reports.losses import Site

_MOST_LISTED = 30


def report(
    site: Annotated[str | None, typer.Argument(help="One site, whose load is then also replayed without us.")] = None,
    since: Annotated[
        str, typer.Option(metavar="TIME", help="From then: 2027-01-31T18:00Z, 14:05, or 2h or 7d ago.")
    ] = "7d",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write report.html and its tables here.")] = None,
    url: Url = DEFAULT_URL,
    as_json: options.AsJson = False,
) -> None:
    """Say what a running service's sites have lost, where, and why."""
    from ddrf_simulator.reports import prepare_folder
    from ddrf_simulator.reports.losses import conclusions, cuts_of, write_losses

    if out:
        prepare_folder(out)
    start = moment("--since", since)
    answer = request(url, "GET", "/api/v1/report", None, params={"since": start, "site": site})
    sites: list[Site] = answer["sites"]
    if site:
        sites[0]["replayed"] = _replayed(url, site, datetime.fromtimestamp(sites[0]["since"], UTC).isoformat())
    if as_json:
        print_json(answer)
    else:
        print(*map(printable, conclusions(sites, answer["time"])), sep="\n", end="\n\n")
        rows = [
            (
                each["id"],
                f"{'~' if each['estimated'] else ''}{each['carried']:.1%}" if each["offered_rb_seconds"] else "no load",
                f"{each['cpu']:.0f}",
                "-" if each["cpu_needed"] is None else f"{each['cpu_needed']:.0f}",
                cuts_of(each, 5 if site else 2),
            )
            for each in sites[:_MOST_LISTED]
        ]
        print_table(("site", "carried", "CPU", "CPU needed", "most cut"), rows, "<>>><")
        if len(sites) > _MOST_LISTED:
            print(
                f"The other {len(sites) - _MOST_LISTED} sites carried as much or more. --json and --out have them all."
            )
        print("\nCPU needed would have covered the demand 99% of the time, and 100 is one core.")
        if any(each["estimated"] for each in sites[:_MOST_LISTED]):
            print("A ~ marks an estimate: the eNBs report only their use, and their demand was inferred from that.")
    if out:
        seconds = max(time.time() - sites[0]["since"], 1) if sites else 0
        series = call(url, "GET", sites[0]["id"], "series", params={"seconds": seconds}) if sites else []
        write_losses(sites, answer["time"], series, out)
        if not as_json:
            print(printable(f"The page is {out / 'report.html'}"))


def _replayed(url: str, site: str, since: str) -> dict[str, Any]:
    """What the baselines would have made of the same load. It is empty until the site has seen some."""
    from ddrf_rapp.simulation.replay import replay

    text = call(url, "GET", site, "trace.csv", params={"since": since, "inferred": True})
    logging.disable(logging.WARNING)  # the gaps that a reader warns of are eNBs that were silent
    try:
        return replay(text, call(url, "GET", site)["summary"], call(url, "GET", site, "setup"))
    finally:
        logging.disable(logging.NOTSET)
