"""`ddrf demo`"""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ddrf_rapp.cli import options
from ddrf_rapp.cli.output import print_json, print_summaries, shown

if TYPE_CHECKING:
    from rich.table import Table

    from ddrf_rapp.service.status import Amounts, SiteStatus

_COLOURS = {"full": "green", "capped": "yellow", "suspended": "red", "waiting": "blue"}
_NEXT = """
What to try next, after `source .venv/bin/activate` if you used make:
  Watch the live page, and steer the site   ddrf demo --keep-running
  Write out the manual and its examples     ddrf manual
  See what your own traffic would gain      docs/kpi-export.md
  Budget a DU in your lab                   docs/lab-du.md
  Compare a policy of your own with DDRF    docs/own-policy.md"""


def demo(
    keep_running: Annotated[bool, typer.Option("--keep-running", help="Go on after the result, until Ctrl-C.")] = False,
    port: Annotated[int, options.number("The loopback port of the page; by default a free one.", high=65535)] = 0,
    as_json: options.AsJson = False,
) -> None:
    """Profile a simulated site, and budget a day of its traffic with the real service."""
    from rich.console import Console
    from rich.live import Live

    from ddrf_rapp.demo.run import STEPS, Audience, run_demo

    console = Console(stderr=as_json, highlight=False, markup=False)
    live = Live(console=console, auto_refresh=False, redirect_stdout=False)

    seen: list[tuple[str, SiteStatus]] = []

    def show(step: int, status: "SiteStatus") -> None:
        seen.append((time := f"{step * 24 // STEPS:02}:{step * 1440 // STEPS % 60:02}", status))
        if not as_json and step % 3 == 0:
            live.start()
            live.update(_table(status, f"At {time} of a simulated day"), refresh=True)

    def conclude(result: dict[str, Any]) -> None:
        if as_json:
            print_json(result)
        else:
            time, status = max(seen, key=lambda each: each[1].summary.demand.rb or 0)
            live.update(_table(status, f"In the busy hour, at {time}"))
            live.stop()
            _print_gain(result)
            if not keep_running:
                print(_NEXT)
        sys.stdout.flush()

    try:
        run_demo(
            Audience(lambda text: console.print(text, soft_wrap=True), show, conclude),
            f"127.0.0.1:{port}",
            keep_running,
        )
    finally:
        live.stop()


def _print_gain(result: dict[str, Any]) -> None:
    ours = result["ddrf-fill"]
    planned = result["planned"]
    print("\n\nOver the whole day:")
    print_summaries({name: result[name] for name in ("ddrf-fill", "planned")})
    print(
        f"\nThe rApp (ddrf-fill) carried {ours['carried']:.0%} of the traffic. A fixed split, planned on each eNB's\n"
        f"busy hour, carried {planned['carried']:.0%}. This traffic is simulated. On measured traces the gain\n"
        "is often smaller, and the README gives it."
    )
    print("\nA busier day on a server whose DUs share too few cores, with the rApp and with no caps (unlimited):")
    print_summaries(result["shared_cores"])
    print(
        "\nAn overload makes every DU late. The rApp cuts the busiest cells instead, so less is carried, but on time."
    )


def _table(status: "SiteStatus", when: str) -> "Table":
    from rich.box import SIMPLE_HEAD
    from rich.table import Table
    from rich.text import Text

    site = status.summary
    title = f"\n{when}; congested: {', '.join(site.congested).upper() or 'nothing'}"
    caption = f"demand / budget / use, of {site.capacity.rb} RB, {site.capacity.cpu:g} CPU and {site.capacity.ue} UE"
    table = Table("eNB", "state", "RB", "CPU", "UE", title=title, caption=caption, box=SIMPLE_HEAD, show_edge=False)
    for enb in status.enbs:
        table.add_row(enb.id, Text(shown(enb.state), _COLOURS[enb.state]), *_cells(enb.demand, enb.budget, enb.use))
    table.add_row("all", "", *_cells(site.demand, site.budget, site.use), style="bold")
    return table


def _cells(*amounts: "Amounts | None") -> list[str]:
    return [" / ".join(f"{getattr(each, name, None) or 0:3.0f}" for each in amounts) for name in ("rb", "cpu", "ue")]
