"""`ddrf serve`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from ddrf_rapp.cli.output import log_as_a_service

log = logging.getLogger(__name__)


def serve(config: Annotated[Path, typer.Option(metavar="FILE", help="The settings, as TOML.")]) -> None:
    """Budget live sites until stopped."""
    from ddrf_rapp.service.launch import running_service
    from ddrf_rapp.service.settings import Settings
    from ddrf_rapp.tasks import Tasks

    settings = Settings.load(config)
    log_as_a_service(settings.log_level)
    tasks = Tasks()
    tasks.stop_on_signals()
    with running_service(settings, tasks):
        while not tasks.stop.wait(0.2):
            continue
    log.info("stopped; the budgets stay in force")
