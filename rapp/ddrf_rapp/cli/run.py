"""Run: `ddrf serve`, `agent`, `reload`, `store` and `site`."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_policies.internal import NOTHING, writing_to
from ddrf_rapp.cli import options
from ddrf_rapp.cli.client import ServiceClient
from ddrf_rapp.cli.help import example, group
from ddrf_rapp.cli.options import DEFAULT_URL, TokenFile, Url
from ddrf_rapp.cli.output import log_as_a_service
from ddrf_rapp.errors import naming_file

if TYPE_CHECKING:
    from ddrf_rapp.agent.settings import AgentSettings

log = logging.getLogger(__name__)

_MOST_SITES_NAMED = 20

app = typer.Typer()
store_app = group("Back up the store, or make a new one from backups.")
app.add_typer(store_app, name="store")


@app.command(epilog=example("serve --config ddrf.toml"))
def serve(config: Annotated[Path, typer.Option(metavar="FILE", help="The settings, as TOML.")]) -> None:
    """Budget live sites until stopped. `ddrf reload` or SIGHUP reloads settings and models."""
    from ddrf_rapp.tasks import Tasks

    # Signals are caught before the slow imports, or one that came during them would kill the process.
    tasks = Tasks()
    hang_ups: list[None] = []  # not an `Event`, since a signal's handler must take no lock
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


@app.command(epilog=example("agent --config agent.toml"))
def agent(config: Annotated[Path, typer.Option(metavar="FILE", help="The agent's settings, as TOML.")]) -> None:
    """Apply one eNB's budgets, on its host."""
    from ddrf_rapp.agent.agent import Agent
    from ddrf_rapp.tasks import Tasks

    log_as_a_service("info")
    with Tasks() as tasks:
        tasks.stop_on_signals(on_hang_up=lambda: log.warning("SIGHUP is ignored; restart for new settings"))
        Agent(checked_agent_settings(config)).start(tasks)
        while not tasks.stop.wait(0.1):
            continue


def checked_agent_settings(file: Path) -> "AgentSettings":
    """The agent's settings, once their secrets and certificates have been read."""
    from ddrf_rapp.agent.agent import check_agent
    from ddrf_rapp.agent.settings import AgentSettings

    settings = AgentSettings.load(file)
    with naming_file(file):
        check_agent(settings)
    return settings


@app.command(epilog=example("reload --token-file token"))
def reload(url: Url = DEFAULT_URL, token_file: TokenFile = None) -> None:
    """Make a running service read its settings and models again."""
    print(ServiceClient(url, token_file).change("POST", "/reload").detail)


@store_app.command(epilog=example("store backup backup.sqlite3 --token-file token"))
def backup(
    file: Annotated[Path, typer.Argument(help="Where to write it. An earlier backup is replaced once this is whole.")],
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
) -> None:
    """Copy the store of a running service."""
    if file.name == "ddrf.sqlite3" and file.with_name(f"{file.name}-wal").exists():
        raise InputError(f"{file}: is a service's own store; write the backup somewhere else")
    draft = file.parent / f".{file.name}.part"
    try:
        with writing_to(file):
            with draft.open("wb") as copy:
                ServiceClient(url, token_file).download_backup(copy)
            draft.replace(file)
    finally:
        if draft.exists():
            draft.unlink()
    print(f"{file}: is a backup of {file.stat().st_size / 1e6:.1f} MB.")


@store_app.command(epilog=example("store recover --config ddrf.toml --from backup.sqlite3"))
def recover(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The settings of `ddrf serve`, which must be stopped.")],
    backups: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="BACKUP", help="Go on from this backup. Repeat it for those of other replicas."),
    ] = None,
) -> None:
    """Set the store aside, and go on from backups or from the budgets in force."""
    from ddrf_rapp.service import store
    from ddrf_rapp.service.settings import Settings, owner

    settings = Settings.load(config)

    def is_served_here(site: str) -> bool:
        return owner(site, settings.replicas) == settings.replica

    old_store, recovered = store.recover(settings.state_dir, backups or [], is_served_here)
    if old_store:
        print(f"The old store is kept as {old_store}.")
    if backups:
        served = len(settings.owned)
        missing = sorted(settings.owned.keys() - set(recovered))
        print(f"The new store has {served - len(missing)} of the {served} site(s) served here.")
        if missing:
            more = " and more" if len(missing) > _MOST_SITES_NAMED else ""
            print(f"No backup has {', '.join(missing[:_MOST_SITES_NAMED])}{more}.")
        print("The history, pins, freezes and modes are as they were in the backup. Check them with `ddrf status`.")
    else:
        print("The history, pins and freezes are gone, and each site's mode is as its `observe_only` setting says.")
    print("Now start the service. It reads the budgets in force back from the broker, the RIC or the nodes.")


@app.command(epilog=example("site --config ddrf.toml --cell-prbs 100 --use-only --scale 3"))
@options.with_option_groups
def site(
    broker: Annotated[str, typer.Option(metavar="URL", help="The MQTT broker.")] = "mqtt://127.0.0.1:1883",
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="The site's name in topics and in --config; by default lab."),
    ] = None,
    count: Annotated[int, options.number("Simulate this many sites, named NAME-0 and so on.", 1, 10_000)] = 1,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this load, a row a period.")] = None,
    config: options.Config = None,
    cpu: Annotated[float | None, options.number("With --shared-cpu, the CPU that the DUs really have.")] = None,
    enbs: options.Enbs = 12,
    period: Annotated[float, options.number("Seconds between reports.", low=0.1)] = 10.0,
    steps: Annotated[int | None, options.number("Stop after this many reports of each eNB.", low=1)] = None,
    seed: options.Seed = 0,
    *,
    simulating: options.SimulationOptions,
    reading: options.TraceOptions,
) -> None:
    """Play a simulated site on a broker in real time, for `ddrf serve` to budget."""
    from ddrf_rapp.adapters.mqtt.settings import broker_settings
    from ddrf_rapp.cli import experiments
    from ddrf_rapp.simulation.mqtt import LiveSites
    from ddrf_rapp.tasks import Tasks

    load = experiments.load_trace(trace, reading) if trace else experiments.simulated_day(enbs, seed, reading)
    experiment = experiments.experiment_on(load, simulating, reading, config, name)
    capacity = NOTHING  # only shared cores are the simulated site's own, and the rest is the rApp's to divide
    if experiment.shared_cpu:
        capacity = experiments.capacity_for(experiment, options.capacity_flags(None, cpu, None))
    name = name or _only_site_in(config)
    names = [name] if count == 1 else [f"{name}-{index}" for index in range(count)]
    options.check_topic_ids(*names, *load.enbs)
    log_as_a_service("info")
    sites = {}
    for index, each in enumerate(names):
        played = load if trace else experiments.simulated_day(enbs, seed + index, reading)
        sites[each] = experiment._replace(trace=played).site(capacity)
    live = LiveSites(broker_settings(broker, dict(os.environ)), sites)
    with Tasks() as tasks:
        tasks.stop_on_signals()
        tasks.start("mqtt", live.connection.run)
        # Play no step before the broker is reached, or its reports would be lost.
        while live.connection.problem and not tasks.stop.wait(0.05):
            continue
        live.play(tasks.stop, period, steps)


def _only_site_in(config: Path | None) -> str:
    """The name of a site for which none is given: that of a settings file's only site, or else `lab`."""
    from ddrf_rapp.service.settings import Settings

    return next(iter(Settings.load(config).sites)) if config else "lab"
