"""From the flags of `simulate`, `compare` and `size` to what they run."""

import logging
from collections.abc import Iterable
from pathlib import Path

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import SitePolicy
from ddrf_profiling import load_model
from ddrf_rapp.files.days import read_day
from ddrf_rapp.simulation.closed_loop import Experiment, check_simulated_policy
from ddrf_rapp.simulation.own import ImportedPolicy
from ddrf_simulator import Trace
from ddrf_simulator.internal import MeasuredLaw

log = logging.getLogger(__name__)


def policies_named(flags: Iterable[str]) -> dict[str, str | SitePolicy]:
    """Only here does a name ever become an import."""
    names = [name.strip() for each in flags for name in each.split(",")]
    return {name: ImportedPolicy(name) if ":" in name else check_simulated_policy(name) for name in names}


def experiment_on(
    trace: Trace, model: Path | None, law: Path | None, day: Path | None, use_only: bool, rigid: bool
) -> Experiment:
    usual = read_day(day) if day else None
    if usual and not usual.enbs.keys() & set(trace.enbs):
        raise InputError(f"{day}: has none of the trace's eNBs")
    believed = load_model(model)
    if model and not law:
        log.warning("The simulated eNBs follow the reference CPU law. If they are to follow your model, add --law.")
    return Experiment(trace, believed, MeasuredLaw(model=load_model(law)) if law else None, use_only, rigid, day=usual)


def at_site(experiment: Experiment, config: Path, name: str | None, keep_model: bool) -> Experiment:
    """With the settings of a real site. Without a `name`, the file must have only one."""
    from ddrf_rapp.service.settings import Settings

    settings = Settings.load(config)
    if name is None and len(settings.sites) == 1:
        (name,) = settings.sites
    if name not in settings.sites:
        raise InputError(f"{config}: give --site with one of its sites: {', '.join(list(settings.sites)[:20])}")
    site, models = settings.sites[name or ""], settings.load_models()
    if absent := sorted(site.enbs.keys() - set(experiment.trace.enbs)):
        log.warning(
            "warning: %s lists eNBs that the trace lacks, so their terms do nothing: %s", config, ", ".join(absent)
        )
    day = experiment.day or (read_day(site.day_file) if site.day_file else None)
    return experiment._replace(
        settings=site, models=models, model=experiment.model if keep_model else models[site.model], day=day
    )


def capacity_for(experiment: Experiment, flags: dict[str, float]) -> Resources:
    amounts = (experiment.settings.capacity.model_dump() if experiment.settings else {}) | flags
    if missing := [f"--{name}" for name in Resources._fields if name not in amounts]:
        raise InputError(f"the capacity is missing; give {' '.join(missing)}")
    return Resources(int(amounts["rb"]), amounts["cpu"], int(amounts["ue"]))
