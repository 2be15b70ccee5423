"""`ddrf simulate` and `ddrf site`"""

import os
import re
import time
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_policies.internal import DEFAULT_POLICY
from ddrf_rapp.cli import options
from ddrf_rapp.cli.grouping import with_option_groups
from ddrf_rapp.cli.output import log_as_a_service, print_json, print_summaries

if TYPE_CHECKING:
    from ddrf_rapp.simulation.experiment import Wire
    from ddrf_simulator.internal import Outcome

Enbs = Annotated[int, options.number("How many eNBs to simulate, without a trace.", 1, 1000)]
TraceFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Offered load: time,enb,rb,ue,mcs, or PM XML. By default a simulated day."),
]


@with_option_groups
def simulate(
    rb: Annotated[int | None, options.RB] = None,
    cpu: Annotated[float | None, options.CPU] = None,
    ue: Annotated[int | None, options.UE] = None,
    trace: TraceFile = None,
    config: options.Config = None,
    policy: Annotated[str | None, options.SIMULATED_POLICY] = None,
    delay: Annotated[int, options.number("Steps that an eNB takes to apply a budget.", high=1000)] = 0,
    forecast: Annotated[bool, typer.Option(help="Without it, budget for the last report.")] = True,
    headroom: Annotated[bool, typer.Option(help="Without it, nobody gets more than its demand.")] = True,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="Send the run through this MQTT broker.")] = None,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="The site's name in topics, and in --config.")
    ] = None,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the budgets in force as CSV.")] = None,
    enbs: Enbs = 12,
    seed: options.Seed = 0,
    *,
    simulating: options.Simulating,
    reading: options.Reading,
    as_json: options.AsJson = False,
) -> None:
    """Run the control loop against a simulated site, on a virtual clock."""
    from ddrf_rapp.cli.experiments import (
        at_site,
        capacity_for,
        experiment_on,
        load_trace,
        policies_named,
        say_what_was_read,
        warn_of_extrapolation,
    )
    from ddrf_rapp.simulation.closed_loop import run_policy
    from ddrf_simulator import synthetic_trace

    chosen = policies_named([policy] if policy else [])
    if len(chosen) > 1:
        raise InputError("--policy: simulate runs one policy, and compare runs several")
    load = load_trace(trace, reading) if trace else synthetic_trace(enbs, seed=seed)
    experiment = experiment_on(load, simulating, reading)._replace(delay=delay)
    if config:
        experiment = at_site(experiment, config, site, simulating)
    capacity = capacity_for(experiment, options.capacity_flags(rb, cpu, ue))
    name = site or "simulated"
    policy = next(iter(chosen), experiment.settings.policy if experiment.settings else DEFAULT_POLICY)
    options.refuse_overwriting(log, trace, config, *simulating.files)
    if broker:
        _check_topic_ids(name, *load.enbs)
    if trace:
        say_what_was_read(trace, load)
    warn_of_extrapolation(experiment)
    with _wire(broker, name) if broker else nullcontext() as wire:
        start = float(int(time.time())) if broker else 0.0
        outcome = run_policy(
            experiment, capacity, chosen.get(policy, policy), wire, start, forecast=forecast, headroom=headroom
        )
    if log:
        _write_log(log, outcome)
    summary = outcome.summary()._asdict()
    sizes = {"steps": len(load.times), "enbs": len(load.enbs), "skipped_rows": load.skipped, "merged_rows": load.merged}
    if as_json:
        print_json({"policy": policy, **summary, **sizes})
    else:
        print("{steps} steps of {enbs} eNBs".format(**sizes))
        print_summaries({policy: summary}, simulating.rigid)


def site(
    broker: Annotated[str, typer.Option(metavar="URL", help="The MQTT broker.")] = "mqtt://127.0.0.1:1883",
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The site's name in topics.")] = "lab",
    count: Annotated[int, options.number("Simulate this many sites, named NAME-0 and so on.", 1, 10_000)] = 1,
    enbs: Enbs = 12,
    period: Annotated[float, options.number("Seconds between reports.", low=0.1)] = 10.0,
    steps: Annotated[int | None, options.number("Stop after this many reports of each eNB.", low=1)] = None,
    use_only: options.UseOnly = False,
    seed: options.Seed = 0,
) -> None:
    """Play a simulated site on a broker in real time, for `ddrf serve` to budget."""
    from ddrf_rapp.adapters.mqtt.settings import broker_settings
    from ddrf_rapp.simulation.live_sites import LiveSites
    from ddrf_rapp.tasks import Tasks
    from ddrf_simulator import synthetic_trace
    from ddrf_simulator.internal import SimulatedSite

    names = [name] if count == 1 else [f"{name}-{index}" for index in range(count)]
    _check_topic_ids(*names)
    log_as_a_service("info")
    sites = {n: SimulatedSite(synthetic_trace(enbs, seed=seed + i), use_only=use_only) for i, n in enumerate(names)}
    live = LiveSites(broker_settings(broker, dict(os.environ)), sites)
    with Tasks() as tasks:
        tasks.stop_on_signals()
        tasks.start("mqtt", live.connection.run)
        while live.connection.problem and not tasks.stop.wait(0.05):
            continue
        live.play(tasks.stop, period, steps)


def _wire(url: str, site: str) -> AbstractContextManager["Wire"]:
    from ddrf_rapp.adapters.mqtt.settings import broker_settings
    from ddrf_rapp.simulation.broker_wire import broker_wire

    return broker_wire(broker_settings(url, dict(os.environ)), site)


def _check_topic_ids(*names: str) -> None:
    from ddrf_rapp.terms import TOPIC_ID

    for name in names:
        if not re.fullmatch(TOPIC_ID, name):
            raise InputError(f"{name!r} cannot be part of an MQTT topic; an id must match {TOPIC_ID}")


def _write_log(path: Path, outcome: "Outcome") -> None:
    from ddrf_profiling.tables import write_csv

    rows = (
        (label, name, *budget)
        for label, step in zip(outcome.trace.times, outcome.budgets, strict=True)
        for name, budget in zip(outcome.trace.enbs, step.tolist(), strict=True)
    )
    write_csv(path, ("time", "enb", "rb", "cpu", "ue"), rows)
