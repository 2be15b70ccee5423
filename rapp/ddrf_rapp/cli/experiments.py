"""From the flags of `simulate`, `compare` and `size` to what they run."""

import logging
import sys
from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import PolicyFunction, capacity_of
from ddrf_profiling import load_model
from ddrf_profiling.internal import extrapolation
from ddrf_rapp.cli.options import Reading, Simulating
from ddrf_rapp.cli.output import printable
from ddrf_rapp.files.days import for_cells, read_day
from ddrf_rapp.simulation.closed_loop import check_simulated_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.own import ImportedPolicy
from ddrf_rapp.units import were_cores_meant
from ddrf_simulator import Trace, read_trace
from ddrf_simulator.internal import MeasuredLaw

_ANOTHER_LAW = "The simulated eNBs follow the reference CPU law. If they are to follow your model, add --law."

log = logging.getLogger(__name__)


def load_trace(path: Path, how: Reading) -> Trace:
    """The trace in a table or in PM files."""
    from ddrf_rapp.adapters.pm.files import is_pm_trace, read_pm_trace

    if not is_pm_trace(path):
        return read_trace(
            path, how.table, prbs=how.prbs, mcs=how.mcs, scale=how.scale, ues=how.ues, fraction=how.fraction
        )
    if how.fraction:
        raise InputError("--fraction is for tables; PM counters are counts or percentages")
    return read_pm_trace(path, how.table, prbs=how.prbs, mcs=how.mcs, scale=how.scale, ues=how.ues)


def say_what_was_read(path: Path, trace: Trace) -> None:
    """Describe a trace on standard error, so that it can be checked before any figure is believed."""
    step, steps = trace.step_seconds, len(trace.times)
    every = f", every {timedelta(seconds=round(step))}" if step and step >= 1 else ""
    totals = np.nansum(trace.rb, axis=1)
    lines = [
        f"{path}: {len(trace.enbs)} cell(s) over {steps} step(s), from {trace.times[0]} to {trace.times[-1]}{every}.",
        *(f"  {note}" for note in trace.notes),
        f"  Together they use {totals.mean():.1f} RBs on average and {totals.max():.1f} at the peak, with up to "
        f"{np.nansum(np.ceil(trace.ue), axis=1).max():.0f} UEs.",
    ]
    print(*map(printable, lines), sep="\n", file=sys.stderr)


def policies_named(flags: Iterable[str]) -> dict[str, str | PolicyFunction]:
    """The policies that `--policy` names. Only here does a name ever become an import."""
    names = [name.strip() for each in flags for name in each.split(",")]
    return {name: ImportedPolicy(name) if ":" in name else check_simulated_policy(name) for name in names}


def experiment_on(trace: Trace, how: Simulating, reading: Reading) -> Experiment:
    """A trace on the simulated eNBs that the flags describe."""
    usual = for_cells(read_day(how.day), trace.enbs) if how.day else None
    if usual and not usual.enbs:
        raise InputError(f"{how.day}: has none of the trace's eNBs")
    believed = load_model(how.model)
    if how.model and not how.law:
        log.warning(_ANOTHER_LAW)
    law = MeasuredLaw(model=load_model(how.law)) if how.law else None
    experiment = Experiment(trace, believed, law, how.use_only, how.rigid, day=usual)
    risk = experiment.risk if how.risk is None else how.risk
    return experiment._replace(cell_prbs=how.cell_prbs or reading.prbs, shared_cpu=how.shared_cpu, risk=risk)


def at_site(experiment: Experiment, config: Path, name: str | None, flags: Simulating) -> Experiment:
    """The experiment with the settings of a real site, which `flags` override. Without a `name`, it is the only one."""
    from ddrf_rapp.service.settings import Settings

    settings = Settings.load(config)
    if name is None and len(settings.sites) == 1:
        (name,) = settings.sites
    if name not in settings.sites:
        raise InputError(f"{config}: give --site with one of its sites: {', '.join(list(settings.sites)[:20])}")
    site = settings.sites[name or ""]
    models = settings.load_models()
    if site.model and not flags.law:
        log.warning(_ANOTHER_LAW)
    if question := were_cores_meant(site.capacity.cpu):
        log.warning("warning: %s: capacity.cpu: %s", config, question)
    if absent := sorted(site.enbs.keys() - set(experiment.trace.enbs)):
        log.warning(
            "warning: %s lists eNBs that the trace lacks, so their terms do nothing: %s", config, ", ".join(absent)
        )
    day = experiment.day or (for_cells(read_day(site.day_file), experiment.trace.enbs) if site.day_file else None)
    return experiment._replace(
        settings=site,
        models=models,
        model=experiment.model if flags.model else models[site.model],
        day=day,
        shared_cpu=flags.shared_cpu or site.shared_cpu,
        risk=site.risk if flags.risk is None else flags.risk,
    )


def warn_of_extrapolation(experiment: Experiment) -> None:
    """Say so if the trace's load lies well outside what the rApp's CPU model was measured on."""
    trace = experiment.trace
    if doubt := extrapolation(experiment.model, trace.rb.ravel(), trace.ue.ravel(), trace.mcs.ravel()):
        log.warning("warning: %s", doubt)


def capacity_for(experiment: Experiment, flags: dict[str, float]) -> Resources:
    """The capacity of the experiment's site, with the flags laid over it."""
    amounts: dict[str, Any] = (experiment.settings.capacity.model_dump() if experiment.settings else {}) | flags
    if "cpu" not in amounts:
        raise InputError("the capacity is missing; give --cpu, and --rb and --ue if the eNBs share those too")
    capacity = capacity_of(amounts.get("rb"), amounts["cpu"], amounts.get("ue"))
    experiment.check(capacity)
    models = (experiment.model, *(experiment.models or {}).values())
    if were_cores_meant(capacity.cpu) and capacity.cpu < (idle := min(model.cost(0).idle for model in models)):
        raise InputError(f"no eNB can run on {capacity.cpu:g} CPU, since an idle one needs {idle:.0f}")
    return capacity
