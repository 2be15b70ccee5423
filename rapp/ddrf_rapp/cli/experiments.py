"""From the flags of `compare`, `size`, `place` and `simulate` to the experiment that they run.

This module imports the controller and the simulator, so commands import it only when they run.
"""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import PolicyFunction
from ddrf_profiling import CpuModel, load_model
from ddrf_profiling.internal import extrapolation
from ddrf_rapp.cli.options import SimulationOptions, TraceOptions
from ddrf_rapp.cli.output import printable
from ddrf_rapp.files.days import for_cells, read_day
from ddrf_rapp.files.sites import overridden_capacity
from ddrf_rapp.simulation.assumptions import too_short
from ddrf_rapp.simulation.closed_loop import check_simulated_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.own import ImportedPolicy
from ddrf_rapp.units import warn_if_cores_were_meant, were_cores_meant
from ddrf_simulator import Trace, read_trace, synthetic_trace
from ddrf_simulator.internal import MeasuredLaw

log = logging.getLogger(__name__)

_REFERENCE = Path("reference")


def policies_named(flags: Iterable[str]) -> dict[str, str | PolicyFunction]:
    """The policies that `--policy` names. Only here does a name ever become an import."""
    names = [name.strip() for each in flags for name in each.split(",")]
    return {name: ImportedPolicy(name) if ":" in name else check_simulated_policy(name) for name in names}


def load_trace(path: Path, flags: TraceOptions) -> Trace:
    """The trace in a table or in PM files, grown as the flags say."""
    return _grown(_read_trace(path, flags), flags.growth)


def simulated_day(enbs: int, seed: int, flags: TraceOptions) -> Trace:
    """The load of a command that is given no trace, grown and scaled as the flags say."""
    day = _grown(synthetic_trace(enbs, seed=seed), flags.growth)
    return replace(day, rb=flags.scale * day.rb)


def _grown(trace: Trace, factor: float) -> Trace:
    """A trace with `factor` times the RBs and the UEs."""
    if factor == 1:
        return trace
    note = f"RBs and UEs are {factor:g} times those in the file, from --growth."
    return replace(trace, rb=factor * trace.rb, ue=factor * trace.ue, notes=(*trace.notes, note))


def _read_trace(path: Path, flags: TraceOptions) -> Trace:
    from ddrf_rapp.adapters.pm.files import is_pm_trace, read_pm_trace

    if not is_pm_trace(path):
        return read_trace(
            path, flags.table, prbs=flags.prbs, mcs=flags.mcs, scale=flags.scale, ues=flags.ues, fraction=flags.fraction
        )
    if flags.fraction:
        raise InputError("--fraction is for tables; PM counters are counts or percentages")
    return read_pm_trace(path, flags.table, prbs=flags.prbs, mcs=flags.mcs, scale=flags.scale, ues=flags.ues)


def experiment_on(
    trace: Trace, flags: SimulationOptions, reading: TraceOptions, config: Path | None, site_name: str | None
) -> Experiment:
    """A trace on the simulated eNBs that the flags describe, at the site in `config` if that is given."""
    day = for_cells(read_day(flags.day), trace.enbs) if flags.day else None
    if day and not day.enbs:
        raise InputError(f"{flags.day}: has none of the trace's eNBs")
    has_real_dus = flags.kind == "server" or (config is not None and flags.kind is None)
    experiment = Experiment(
        trace,
        load_model(flags.model),
        use_only=flags.use_only or has_real_dus,
        rigid=flags.rigid or has_real_dus,
        day=day,
        cell_prbs=flags.cell_prbs or reading.prbs,
        shared_cpu=flags.shared_cpu or flags.kind == "server",
        risk=flags.risk,
    )
    if config:
        experiment = _at_site(experiment, config, site_name, flags)
    cells = experiment.cells
    sizes = np.array([cells[name].prbs if name in cells else np.inf for name in trace.enbs])
    return _with_costs(experiment._replace(trace=trace.within(sizes)), flags)


def _with_costs(experiment: Experiment, flags: SimulationOptions) -> Experiment:
    """Give the eNBs their true cost, which is what their models say unless `--law` is given, and the uplink's share."""
    truth = experiment.model
    if flags.law:
        truth = load_model(None if flags.law == _REFERENCE and not flags.law.exists() else flags.law)
    files = experiment.models or {}
    share = 1.0 if flags.uplink is None else flags.uplink
    if flags.uplink is not None and not any("rb_ul" in each.inputs for each in (truth, *files.values())):
        log.warning("warning: --uplink does nothing, since the CPU model has no term for the uplink's RBs")
    models = {path: _with_uplink(each, share) for path, each in files.items()}
    listed = experiment.settings.enbs if experiment.settings and not flags.law else {}
    return experiment._replace(
        model=_with_uplink(experiment.model, share),
        models=models,
        law=MeasuredLaw(model=_with_uplink(truth, share)),
        own_laws={name: MeasuredLaw(model=models[enb.model]) for name, enb in listed.items() if enb.model},
    )


def _with_uplink(model: CpuModel, share: float) -> CpuModel:
    """A model for a trace of the downlink alone, whose uplink uses `share` times as many RBs."""
    if "rb_ul" not in model.inputs:
        return model
    terms = [
        term.model_copy(update={"coefficient": share * term.coefficient}) if term.load == "rb_ul" else term
        for term in model.terms
    ]
    return model.model_copy(update={"terms": tuple(terms)})


def _at_site(experiment: Experiment, config: Path, name: str | None, flags: SimulationOptions) -> Experiment:
    """An experiment with the settings of a real site, which `flags` override. A file's only site needs no `name`."""
    from ddrf_rapp.service.settings import Settings

    settings = Settings.load(config)
    if name is None and len(settings.sites) == 1:
        (name,) = settings.sites
    if name is None or name not in settings.sites:
        raise InputError(f"{config}: give --site with one of its sites: {', '.join(list(settings.sites)[:20])}")
    site = settings.sites[name]
    models = settings.load_models()

    warn_if_cores_were_meant(f"{config}: capacity.cpu", site.capacity.cpu)
    absent = ", ".join(sorted(site.enbs.keys() - set(experiment.trace.enbs)))
    if absent:
        log.warning("warning: %s lists eNBs that the trace lacks, so their terms do nothing: %s", config, absent)

    day = experiment.day
    if day is None and site.day_file:
        day = for_cells(read_day(site.day_file), experiment.trace.enbs)
    return experiment._replace(
        settings=site,
        models=models,
        model=experiment.model if flags.model else models[site.model],
        day=day,
        shared_cpu=experiment.shared_cpu or site.shared_cpu,
        risk=site.risk if flags.risk is None else flags.risk,
    )


def capacity_for(experiment: Experiment, flags: dict[str, float]) -> Resources:
    """The capacity of the experiment's site, with the flags laid over it."""
    capacity = overridden_capacity(experiment.settings.capacity if experiment.settings else None, flags)
    experiment.check(capacity)
    if were_cores_meant(capacity.cpu):
        models = (experiment.model, *(experiment.models or {}).values())
        idle = min(model.cost(0).idle for model in models)
        if capacity.cpu < idle:
            raise InputError(f"no eNB can run on {capacity.cpu:g} CPU, since an idle one needs {idle:.0f}")
    return capacity


def describe_trace(path: Path, trace: Trace) -> None:
    """Describe a trace on standard error, so that it can be checked before any figure is believed."""
    step = trace.step_seconds
    every = f", every {timedelta(seconds=round(step))}" if step and step >= 1 else ""
    span = f"from {trace.times[0]} to {trace.times[-1]}{every}"
    rbs = np.nansum(trace.rb, axis=1)
    ues = np.nansum(np.ceil(trace.ue), axis=1)
    lines = [
        f"{path}: {len(trace.enbs)} cell(s) over {len(trace.times)} step(s), {span}.",
        *(f"  {note}" for note in trace.notes),
        f"  Together they use {rbs.mean():.1f} RBs on average and {rbs.max():.1f} at the peak, with up to "
        f"{ues.max():.0f} UEs.",
    ]
    print(*map(printable, lines), sep="\n", file=sys.stderr)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Collect what is logged as a warning, so that a page which is forwarded says it too."""
    handler = BufferingHandler(capacity=sys.maxsize)
    handler.setLevel(logging.WARNING)
    sentences: list[str] = []
    logging.root.addHandler(handler)
    try:
        yield sentences
    finally:
        logging.root.removeHandler(handler)
        sentences += [f"Warning: {record.getMessage().removeprefix('warning: ')}" for record in handler.buffer]


def warn_if_too_short(trace: Trace, as_json: bool) -> None:
    """Say before any figure that a trace is too short to size by."""
    warning = too_short(trace)
    if warning:
        print(f"{warning}\n", file=sys.stderr if as_json else sys.stdout)


def print_assumptions(sentences: Iterable[str], as_json: bool) -> None:
    """End a study with what its answer rests on. Beside JSON, that goes to standard error."""
    lines = [f"  {printable(sentence)}" for sentence in sentences]
    print("\nThis rests on:", *lines, sep="\n", file=sys.stderr if as_json else sys.stdout)


def warn_of_extrapolation(experiment: Experiment) -> None:
    """Warn if the trace's load lies well outside what the rApp's CPU model was measured on."""
    trace = experiment.trace
    warning = extrapolation(experiment.model, trace.rb.ravel(), trace.ue.ravel(), trace.mcs.ravel())
    if warning:
        log.warning("warning: %s", warning)
