"""`ddrf place`: how many servers a trace's cells need, which go on each, and what it costs to lose one."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddrf_policies import InputError
from ddrf_policies.internal import writing_to
from ddrf_rapp.cli import options
from ddrf_rapp.cli.help import example
from ddrf_rapp.cli.output import first_few, print_json, print_table
from ddrf_rapp.errors import RunError
from ddrf_rapp.units import CORE, were_cores_meant

if TYPE_CHECKING:
    from ddrf_rapp.simulation.comparison import Replays
    from ddrf_simulator import Trace
    from ddrf_simulator.internal import Pool, PoolPlan

log = logging.getLogger(__name__)

_MOST_NAMED = 5
_TOO_LITTLE = 0.5  # of the traffic on time, since the loop never cuts more than half
_SETTINGS, _MODEL = "ddrf.toml", "cpu.json"
_TABLES = ("ways", "servers", "one_server_lost", "assumptions", "cells", "terms")

app = typer.Typer()


@app.command(epilog=example("place kpi.csv --prbs 100 --server-cpu 800 --model cpu.json --out plan"))
@options.with_option_groups
def place(
    trace: options.TraceArgument,
    server_cpu: Annotated[float, options.number("The CPU of one server, in percent of one core.", 1)],
    usable: Annotated[float, options.number("The part of that CPU on which DUs keep their deadlines.", 0.01, 1)] = 0.85,
    carry: Annotated[
        float, options.number("The part of its traffic that each server must carry on time, with no caps.", 0.01, 1)
    ] = 0.99,
    together: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Cells with the same value in this column share a server.")
    ] = None,
    model: options.Model = None,
    uplink: options.Uplink = None,
    cell_prbs: options.CellPrbs = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write report.html and ddrf.toml here.")] = None,
    *,
    reading: options.TraceOptions,
    jobs: options.Jobs = None,
    dask: options.Dask = None,
    as_json: options.AsJson = False,
) -> None:
    """Put a trace's cells on the fewest servers, and say what it costs to lose one."""
    from rich.console import Console

    from ddrf_rapp.cli import experiments
    from ddrf_rapp.simulation.assumptions import assumptions
    from ddrf_rapp.simulation.comparison import replay_loss
    from ddrf_simulator.internal import MeasuredLaw, Pool, Server

    load = experiments.load_trace(trace, reading)
    prbs = cell_prbs or reading.prbs
    if not prbs:
        raise InputError(f"{trace}: the size of its cells is unknown; give --cell-prbs")
    flags = options.SimulationOptions(model=model, kind="server", uplink=uplink, cell_prbs=prbs)
    experiment = experiments.experiment_on(load, flags, reading, None, None)
    groups = _groups(trace, together, reading) if together else {}
    if out:
        for name in (_SETTINGS, _MODEL, "report.html", *(f"{table}.csv" for table in _TABLES)):
            options.refuse_overwriting(out / name, trace, None if name == _MODEL else model)
    experiments.describe_trace(trace, load)
    experiments.warn_of_extrapolation(experiment)

    server = Server(round(usable * server_cpu, 6), carry)
    pool = Pool(load, MeasuredLaw(model=experiment.model), prbs, server, groups)
    _refuse_misfits(pool, server_cpu)
    experiments.warn_if_too_short(load, as_json)
    with Console(stderr=True).status("Placing"):
        plan = pool.plan()
    if out:
        from ddrf_simulator.reports import prepare_folder

        prepare_folder(out)
    replays = replay_loss(pool, plan.loss, experiment.model, jobs, dask) if plan.loss else None

    answer = _answer(pool, plan, replays, server_cpu)
    assumed = [*assumptions(experiment, uplink), *_assumed_of_the_pool(load, pool, usable, together)]
    if out:
        _write_plan(out, trace, model, pool, plan, replays, answer, assumed)
    if as_json:
        print_json(_plan_document(plan, replays) | {"assumptions": assumed})
        return
    rows = [(s.name, f"{s.cpu.max() / CORE:.1f}", f"{s.on_time:.1%}", ", ".join(s.cells)) for s in plan.servers]
    print_table(("server", "peak cores", "on time", "cells"), rows, "<>><")
    print("", *answer, sep="\n")
    if out:
        print(f"The page is {out / 'report.html'}, and the settings are {out / _SETTINGS}.")
    experiments.print_assumptions(assumed, as_json)


def _groups(trace: Path, column: str, reading: options.TraceOptions) -> dict[str, str]:
    from ddrf_rapp.adapters.pm.files import is_pm_trace
    from ddrf_simulator.internal import read_groups

    if is_pm_trace(trace):
        raise InputError("--together is for tables; PM files have no columns")
    return read_groups(trace, column, reading.table)


def _refuse_misfits(pool: "Pool", server_cpu: float) -> None:
    misfits = pool.misfits()
    if not misfits:
        return
    named = []
    for cells, cpu in misfits[:_MOST_NAMED]:
        needs = "needs" if len(cells) == 1 else "together need"
        named.append(f"{first_few([repr(cell) for cell in cells])} {needs} {cpu:.1f}")
    if len(misfits) > _MOST_NAMED:
        named.append(f"{len(misfits) - _MOST_NAMED} more do not fit either")
    question = were_cores_meant(server_cpu)
    hint = f". --server-cpu {question}" if question else ""
    raise RunError(f"there is no plan, since a server has {pool.server.cpu:g} usable CPU: {'; '.join(named)}{hint}")


def _answer(pool: "Pool", plan: "PoolPlan", replays: "Replays | None", server_cpu: float) -> list[str]:
    """The conclusions, which the terminal and the page both give."""
    count = len(plan.servers)
    cells, servers = _counted(len(pool.trace.enbs), "cell"), _counted(count, "server")
    distance = "meets the bound" if count == plan.at_least else f"is {count - plan.at_least} above the bound"
    loss = "If that server is lost, so is every cell."
    if replays:
        nothing, ours = replays.of_pool["unlimited"], replays.of_pool["ddrf-fill"]
        loss = f"If a server is lost, {nothing:.1%} of the traffic is on time with no caps, "
        loss += f"and {ours:.1%} with the rApp."
        if ours < _TOO_LITTLE:
            loss += " Caps cannot make up for so much, so keep a spare server."
    return [
        f"The plan puts {cells} on {servers} of {server_cpu / CORE:g} cores, "
        f"where each carries {100 * pool.server.carry:g}% or more of its traffic on time with no caps.",
        f"That {distance} of {plan.at_least} for one pool. "
        f"Planning by each cell's own peak takes {plan.by_own_peaks}, and dedicated cores take {plan.dedicated}.",
        _growth(plan),
        loss,
    ]


def _growth(plan: "PoolPlan") -> str:
    from ddrf_simulator.internal import MOST_GROWTH

    def spelt(factor: float) -> str:
        return f"{factor - 1:.0%}" + (" or more" if factor == MOST_GROWTH else "")

    if plan.cpu_growth == 1:
        return "The plan has no CPU for growth. Give --growth to plan for some."
    text = f"The plan holds until RBs and UEs have grown by {spelt(plan.growth)}."
    if plan.cpu_growth > plan.growth:
        text += f" Cells then run out of PRBs, while the CPU would last to {spelt(plan.cpu_growth)}."
    return text


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _assumed_of_the_pool(load: "Trace", pool: "Pool", usable: float, together: str | None) -> list[str]:
    import numpy as np

    kept = f", with the others of its {together!r}" if together else ""
    assumed = [
        f"DUs keep their deadlines on up to {100 * usable:g}% of a server's CPU (--usable).",
        f"Any cell can run on any server{kept}. Fronthaul, memory and accelerators are not counted.",
        f"Each cell has {pool.prbs} PRBs.",
    ]
    offered = np.nansum(load.rb)
    beyond = offered - pool.trace.rb.sum()
    if beyond > 1e-6 * offered:
        assumed.append(f"{beyond / offered:.2%} of the RBs are beyond those PRBs, and are left out: no server helps.")
    gaps = int(np.isnan(load.rb).sum())
    if gaps:
        assumed.append(f"{gaps:,} of {load.rb.size:,} rows are missing, and the cell is taken to be idle in those.")
    return assumed


def _plan_document(plan: "PoolPlan", replays: "Replays | None") -> dict[str, object]:
    return {
        "servers": [
            {"name": each.name, "cells": each.cells, "on_time": each.on_time, "peak_cpu": float(each.cpu.max())}
            for each in plan.servers
        ],
        "at_least": plan.at_least,
        "by_own_peaks": plan.by_own_peaks,
        "dedicated": plan.dedicated,
        "growth": plan.growth,
        "cpu_growth": plan.cpu_growth,
        "one_server_lost": replays.of_pool if replays else None,
        "lost_server": plan.loss.lost.name if plan.loss else None,
        "after_loss": {each.name: each.cells for each in plan.loss.others} if plan.loss else None,
    }


def _write_plan(
    folder: Path,
    source: Path,
    model: Path | None,
    pool: "Pool",
    plan: "PoolPlan",
    replays: "Replays | None",
    answer: list[str],
    assumed: list[str],
) -> None:
    from ddrf_rapp.files.first_settings import pool_settings, topic_ids
    from ddrf_simulator.reports import model_named, write_pool

    ids = topic_ids(pool.trace.enbs)
    sites = {server.name: [ids[cell] for cell in server.cells] for server in plan.servers}
    if model:
        _write_keeping_old(folder / _MODEL, model.read_bytes())
    settings = pool_settings(sites, pool.server.cpu, pool.prbs, _MODEL if model else None)
    _write_keeping_old(folder / _SETTINGS, settings.encode())
    lead = f"For {source.name}. CPU figures come from {model_named(model.name if model else 'reference')}."
    after_loss = replays.by_server if replays else {}
    write_pool(folder, pool, plan, lead=lead, answer=answer, after_loss=after_loss, ids=ids, assumptions=assumed)


def _write_keeping_old(path: Path, content: bytes) -> None:
    """Write a file that its user may have edited since an earlier plan. If it differs, a copy of it is kept."""
    from ddrf_profiling.internal import keep_copy

    with writing_to(path):
        if path.exists():
            if path.read_bytes() == content:
                return
            log.warning("%s: the earlier one is kept as %s", path, keep_copy(path).name)
        path.write_bytes(content)
