"""`ddrf serve`, `ddrf reload` and `ddrf agent`"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli.output import log_as_a_service
from ddrf_rapp.cli.remote import DEFAULT_URL, TokenFile, Url, request

if TYPE_CHECKING:
    from ddrf_rapp.agent.settings import AgentSettings

log = logging.getLogger(__name__)


def serve(config: Annotated[Path, typer.Option(metavar="FILE", help="The settings, as TOML.")]) -> None:
    """Budget live sites until stopped. `ddrf reload` or SIGHUP reloads settings and models."""
    from ddrf_rapp.tasks import Tasks

    tasks, hang_ups = Tasks(), list[None]()
    tasks.stop_on_signals(on_hang_up=lambda: hang_ups.append(None))

    from ddrf_rapp.service.launch import running_service
    from ddrf_rapp.service.settings import Settings

    settings = Settings.load(config)
    log_as_a_service(settings.log_level)
    with running_service(settings, tasks, config) as (service, _):
        while not tasks.stop.wait(0.5):
            if hang_ups:
                hang_ups.clear()
                service.reload()
    log.info("stopped; the budgets stay in force")


def reload(url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Make a running service read its settings and models again."""
    print(request(url, "POST", "/api/v1/reload", token_file)["detail"])


def agent(config: Annotated[Path, typer.Option(metavar="FILE", help="The agent's settings, as TOML.")]) -> None:
    """Apply one eNB's budgets, on its host."""
    from ddrf_rapp.agent.agent import Agent
    from ddrf_rapp.tasks import Tasks

    log_as_a_service("info")
    with Tasks() as tasks:
        tasks.stop_on_signals(on_hang_up=lambda: log.warning("SIGHUP is ignored; restart for new settings"))
        Agent(agent_settings(config)).start(tasks)
        while not tasks.stop.wait(0.1):
            continue


def agent_settings(file: Path) -> "AgentSettings":
    """The agent's settings, once their secrets and certificates have been read."""
    from ddrf_rapp.agent.agent import check_agent
    from ddrf_rapp.agent.settings import AgentSettings

    settings = AgentSettings.load(file)
    try:
        check_agent(settings)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    return settings
