"""Start here: `ddrf demo`, `manual` and `config`."""

import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import options
from ddrf_rapp.cli.help import group
from ddrf_rapp.cli.output import print_json, print_summaries, printable, state_label
from ddrf_rapp.cli.run import checked_agent_settings
from ddrf_rapp.errors import naming_file
from ddrf_rapp.files.first_settings import FOR_THE_AGENT, first_settings

if TYPE_CHECKING:
    from rich.table import Table

    from ddrf_rapp.control.status import Amounts, SiteStatus

_PACKAGE = Path(__file__).parents[1]
_STEPS_PER_REFRESH = 3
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

    from ddrf_rapp.demo.run import STEPS, DemoDisplay, run_demo

    console = Console(stderr=as_json, highlight=False, markup=False)
    live = Live(console=console, auto_refresh=False, redirect_stdout=False)
    statuses: dict[str, SiteStatus] = {}  # by the simulated time of day

    def say(text: str) -> None:
        console.print(text, soft_wrap=True)

    def show(step: int, status: "SiteStatus") -> None:
        hour, minute = divmod(step * 24 * 60 // STEPS, 60)
        time = f"{hour:02}:{minute:02}"
        statuses[time] = status
        if not as_json and step % _STEPS_PER_REFRESH == 0:
            live.start()
            live.update(_site_table(status, f"At {time} of a simulated day"), refresh=True)

    def conclude(result: dict[str, Any]) -> None:
        if as_json:
            print_json(result)
        else:
            busiest = max(statuses, key=lambda time: statuses[time].summary.demand.rb or 0)
            live.update(_site_table(statuses[busiest], f"In the busy hour, at {busiest}"))
            live.stop()
            _print_gain(result)
            if not keep_running:
                print(_NEXT)
        sys.stdout.flush()

    try:
        run_demo(DemoDisplay(say, show, conclude), f"127.0.0.1:{port}", keep_running)
    finally:
        live.stop()


def _site_table(status: "SiteStatus", when: str) -> "Table":
    from rich.box import SIMPLE_HEAD
    from rich.table import Table
    from rich.text import Text

    site = status.summary
    title = f"\n{when}; congested: {', '.join(site.congested).upper() or 'nothing'}"
    caption = f"demand / budget / use, of {site.capacity.rb} RB, {site.capacity.cpu:g} CPU and {site.capacity.ue} UE"
    table = Table("eNB", "state", "RB", "CPU", "UE", title=title, caption=caption, box=SIMPLE_HEAD, show_edge=False)
    for enb in status.enbs:
        state = Text(state_label(enb.state), _COLOURS[enb.state])
        table.add_row(enb.id, state, *_resource_cells(enb.demand, enb.budget, enb.use))
    table.add_row("all", "", *_resource_cells(site.demand, site.budget, site.use), style="bold")
    return table


def _resource_cells(*amounts: "Amounts | None") -> list[str]:
    cells = []
    for resource in ("rb", "cpu", "ue"):
        figures = [getattr(each, resource, None) or 0 for each in amounts]
        cells.append(" / ".join(f"{figure:3.0f}" for figure in figures))
    return cells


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


def manual(folder: Annotated[Path, typer.Argument(help="A new or empty folder.")] = Path("ddrf-manual")) -> None:
    """Write out the manual, with example settings and a sample export."""
    # A wheel carries them in the package, and a checkout has them at its top.
    source = _PACKAGE / "manual" if (_PACKAGE / "manual").is_dir() else _PACKAGE.parents[1]
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: is not empty; name a new folder, so that nothing of yours is overwritten")
        for name in ("docs", "deploy"):
            shutil.copytree(source / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("README.md", "CHANGELOG.md"):
            shutil.copy(source / name, folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from error
    print(printable(f"Start at {folder / 'README.md'}. The manual's commands are to be run in that folder."))


def init(
    kind: Annotated[
        Literal["server", "slices", "paper"] | None,
        typer.Option(
            metavar="NAME",
            help="`server`, whose cells have their own carriers and share the cores; `slices` of one cell; or `paper`, "
            "whose eNBs share RBs, CPU and UE slots. By default `server`.",
        ),
    ] = None,
    source: Annotated[
        Literal["mqtt", "prometheus", "kafka", "files"] | None,
        typer.Option(metavar="NAME", help="Where reports come from: mqtt, the default, prometheus, kafka or files."),
    ] = None,
    sink: Annotated[
        Literal["mqtt", "a1", "o1"] | None,
        typer.Option(metavar="NAME", help="Where budgets go: mqtt, the default, a1 or o1."),
    ] = None,
    agent: Annotated[bool, typer.Option("--agent", help="Print the settings of `ddrf agent` instead.")] = False,
) -> None:
    """Print a first settings file, which only observes until you say otherwise."""
    if agent and (kind or source or sink):
        raise InputError("--agent takes no --kind, --source or --sink, since those are settings of the rApp")
    print(FOR_THE_AGENT if agent else first_settings(kind or "server", source or "mqtt", sink or "mqtt"), end="")


def check(file: Annotated[Path, typer.Argument(help="The settings of `ddrf serve` or `ddrf agent`.")]) -> None:
    """Validate settings, with their models, secrets and certificates. Nothing is contacted."""
    from ddrf_rapp.files.settings import read_toml
    from ddrf_rapp.service.service import check_files
    from ddrf_rapp.service.settings import Settings

    keys = read_toml(file).keys()
    is_for_an_agent = "sites" not in keys and not keys.isdisjoint({"enb", "ocudu", "cgroup"})
    if is_for_an_agent:
        agent = checked_agent_settings(file)
        print(f"{file}: is valid, for the agent of {agent.enb} at {agent.site}.")
        return

    settings = Settings.load(file)
    with naming_file(file):
        check_files(settings)
    observing = [site for site in settings.sites.values() if site.observe_only]
    print(f"{file}: is valid, with {len(settings.sites)} site(s), {len(observing)} of them observe-only.")


config_app = group("Write a first settings file, or check one.", init, check)
