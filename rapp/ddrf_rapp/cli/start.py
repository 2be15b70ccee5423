"""Start here: `ddrf demo`, `manual` and `config`."""

import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ddrf_policies import InputError
from ddrf_policies.internal import RESOURCE_NAMES, writing_to
from ddrf_rapp.cli import options
from ddrf_rapp.cli.help import example, group
from ddrf_rapp.cli.output import print_json, print_table, printable, state_label
from ddrf_rapp.cli.run import checked_agent_settings
from ddrf_rapp.errors import naming_file
from ddrf_rapp.files.first_settings import FOR_THE_AGENT, first_settings

if TYPE_CHECKING:
    from rich.table import Table

    from ddrf_rapp.control.status import Amounts, SiteStatus

_PACKAGE = Path(__file__).parents[1]
_STEPS_PER_REFRESH = 3
_COLOURS = {"full": "green", "capped": "yellow", "suspended": "red", "waiting": "blue", "maintenance": "blue"}
_NEXT = """
What to try next, after `source .venv/bin/activate` if you used make:
  Watch the live page, and steer the site   ddrf demo --keep-running
  Write out the manual and its examples     ddrf manual
  Plan servers for your own traffic         docs/kpi-export.md
  Budget a DU in your lab                   docs/lab-du.md
  Compare a policy of your own with DDRF    docs/own-policy.md"""

app = typer.Typer()
config_app = group("Write a first settings file, or check one.")
app.add_typer(config_app, name="config")


@app.command(epilog=example("demo --keep-running"))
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
            # In the middle of a rollout, some budgets would still be those of the step before.
            settled = [time for time, status in statuses.items() if not status.summary.pending] or list(statuses)
            busiest = max(settled, key=lambda time: statuses[time].summary.demand.rb or 0)
            live.update(_site_table(statuses[busiest], f"In the busy hour, at {busiest}"))
            live.stop()
            _print_result(result)
            if not keep_running:
                print(_NEXT)
        sys.stdout.flush()

    try:
        run_demo(DemoDisplay(say, show, conclude), f"127.0.0.1:{port}", keep_running)
    finally:
        live.stop()


def _site_table(status: "SiteStatus", when: str) -> "Table":
    from rich.box import SIMPLE_HEAD
    from rich.table import Column, Table
    from rich.text import Text

    site = status.summary
    short = " and ".join(RESOURCE_NAMES[name] for name in site.congested) or "nothing"
    figures = ("RBs forecast", "RBs given", "UEs forecast", "UEs given", "CPU given")
    columns = [Column(name, justify="right") for name in figures]
    title = f"\n{when}, the site is short of {short}."
    table = Table("eNB", *columns, "state", title=title, title_justify="left", box=SIMPLE_HEAD, show_edge=False)
    for enb in status.enbs:
        table.add_row(
            enb.id, *_demand_and_budget(enb.demand, enb.budget), Text(state_label(enb.state), _COLOURS[enb.state])
        )
    table.add_row("all", *_demand_and_budget(site.demand, site.budget), "", style="bold")
    return table


def _demand_and_budget(demand: "Amounts | None", budget: "Amounts | None") -> list[str]:
    cells = ((demand, "rb"), (budget, "rb"), (demand, "ue"), (budget, "ue"), (budget, "cpu"))
    return [f"{getattr(amounts, resource, None) or 0:.0f}" for amounts, resource in cells]


def _print_result(result: dict[str, Any]) -> None:
    print("\n\n4. Result. Over the whole day, of all the traffic that was offered:\n")
    _print_outcomes(
        {
            "Doing nothing: an equal, fixed split": result["static"],
            "A fixed split, planned with hindsight": result["planned"],
            "With the rApp": result["ddrf-fill"],
        }
    )
    print(
        "\nOn an ordinary server, each cell has RBs of its own, and the DUs share only the cores. An overload\n"
        "there makes every DU late, so the rApp cuts the busiest cells first. On a busier day:\n"
    )
    server = result["shared_cores"]
    _print_outcomes({"Doing nothing: no caps": server["unlimited"], "With the rApp": server["ddrf-fill"]})
    print("\nThis traffic is simulated. The README has the results on measured traces.")


def _print_outcomes(summaries: dict[str, dict[str, Any]]) -> None:
    rows = []
    for name, each in summaries.items():
        parts = (each["on_time"], each["carried"] - each["on_time"], 1 - each["carried"])
        rows.append((name, *(f"{part:.0%}" for part in parts)))
    print_table(("", "carried on time", "carried late", "not carried"), rows, "<>>>")


@app.command(epilog=example("manual ddrf-manual"))
def manual(folder: Annotated[Path, typer.Argument(help="A new or empty folder.")] = Path("ddrf-manual")) -> None:
    """Write out the manual, with example settings and a sample export."""
    # A wheel carries them in the package, and a checkout has them at its top.
    source = _PACKAGE / "manual" if (_PACKAGE / "manual").is_dir() else _PACKAGE.parents[1]
    with writing_to(folder):
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: is not empty; name a new folder, so that nothing of yours is overwritten")
        for name in ("docs", "deploy"):
            shutil.copytree(source / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("README.md", "CHANGELOG.md"):
            shutil.copy(source / name, folder)
    print(printable(f"Start at {folder / 'README.md'}. The manual's commands are to be run in that folder."))


@config_app.command(epilog=example("config init --kind server --source prometheus > ddrf.toml"))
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


@config_app.command(epilog=example("config check ddrf.toml"))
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
