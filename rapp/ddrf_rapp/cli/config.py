"""`ddrf config init` and `ddrf config check`"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli.help import group
from ddrf_rapp.cli.serve import agent_settings
from ddrf_rapp.files.first_settings import FOR_THE_AGENT, first_settings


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

    if (keys := read_toml(file).keys()) & {"enb", "ocudu", "cgroup"} and "sites" not in keys:
        for_agent = agent_settings(file)
        print(f"{file}: is valid, for the agent of {for_agent.enb} at {for_agent.site}.")
        return
    settings = Settings.load(file)
    try:
        check_files(settings)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    observing = sum(site.observe_only for site in settings.sites.values())
    print(f"{file}: is valid, with {len(settings.sites)} site(s), {observing} of them observe-only.")


app = group("Write a first settings file, or check one.", init, check)
