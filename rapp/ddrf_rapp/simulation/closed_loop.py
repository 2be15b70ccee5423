"""Run a trace through the production controller on a virtual clock."""

from typing import Literal

import numpy as np
from pydantic import ValidationError

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import Floats, PolicyFunction, as_stated, own_site_policy, site_policy
from ddrf_profiling.documents import explain
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Budgets, Controller
from ddrf_rapp.control.settings import MAX_MEMBERS, LoopSettings
from ddrf_rapp.simulation.baselines import BASELINES, run_baseline
from ddrf_rapp.simulation.experiment import DirectWire, Experiment, Wire
from ddrf_rapp.simulation.own import Forecaster, OwnForecast
from ddrf_rapp.terms import Capacity
from ddrf_simulator import Trace
from ddrf_simulator.internal import Outcome, SimulatedSite

_DAY = 86_400


def check_simulated_policy(name: str) -> str:
    """The name of a site policy or of a baseline, or else `InputError`."""
    try:
        return name if name in BASELINES else site_policy(name).name
    except InputError as error:
        raise InputError(f"{error}, {', '.join(BASELINES)}") from error


def run_policy(
    experiment: Experiment,
    capacity: Resources,
    policy: str | PolicyFunction,
    wire: Wire | None = None,
    start: float = 0.0,
    *,
    forecast: bool | Forecaster | Literal["foresight"] = True,
    headroom: bool = True,
) -> Outcome:
    """Run an experiment under one policy, a period for each step. Foresight tells it each step's load beforehand."""
    trace = experiment.trace
    link = wire or DirectWire()
    try:
        stated = Capacity.model_validate(as_stated(capacity))
    except ValidationError as error:
        raise InputError(f"capacity: {explain(error)}") from error
    experiment.check(capacity)
    if isinstance(policy, str) and policy in BASELINES:
        return run_baseline(policy, experiment, capacity, link, start)
    controller = _controller(experiment, stated, policy, forecast is True, headroom)
    site = experiment.site(capacity)
    outcome = Outcome(trace)
    period = controller.settings.period
    seer = (
        SimulatedSite(trace, rigid=experiment.rigid or experiment.shared_cpu, cells=experiment.cells)
        if forecast == "foresight"
        else None
    )
    own_forecast = OwnForecast(forecast) if callable(forecast) else None
    walls = _wall_times(trace, period, start).tolist()
    reports = site.boot(walls[0])
    for step, label in enumerate(trace.times):
        now = Now(walls[step], step * period)
        if seer:
            reports = {name: r | {"applied": site.enbs[name].applied} for name, r in seer.run_step(now.wall).items()}
        try:
            for name, report in link.up(own_forecast.of(reports) if own_forecast and step else reports).items():
                controller.observe(name, report, now)
            budgets = _step(controller, now, period_is_up=True)
        except InputError as error:
            raise InputError(f"step {step} (time {label}): {error}") from error.__cause__
        outcome.fallbacks += bool(controller.decision and controller.decision.fallback)
        _hand_over(budgets, controller, site, link, now)
        reports = site.run_step(walls[step + 1])
        outcome.record(site)
    return outcome


def _controller(
    experiment: Experiment, given: Capacity, policy: str | PolicyFunction, forecast: bool, headroom: bool
) -> Controller:
    enbs = experiment.trace.enbs
    if len(enbs) > MAX_MEMBERS:
        raise InputError(f"the trace has {len(enbs):,} eNBs, more than the limit of {MAX_MEMBERS:,} a site")
    settings = experiment.settings or LoopSettings(capacity=given)
    changes = {
        "capacity": given,
        "policy": policy if isinstance(policy, str) else settings.policy,
        "forecast": forecast and settings.forecast,
        "headroom": headroom and settings.headroom,
        "shared_cpu": experiment.shared_cpu,
        "risk": experiment.risk,
        # The whole trace is budgeted, whatever a real site's mode and members are.
        **{"model": None, "max_enbs": MAX_MEMBERS, "listed_only": False, "observe_only": False},
    }
    own = None if isinstance(policy, str) else own_site_policy(policy, frozenset(enbs))
    controller = Controller(
        settings.model_copy(update=changes), {**(experiment.models or {}), None: experiment.model}, own
    )
    if experiment.day:
        controller.seed(experiment.day)
    return controller


def _step(controller: Controller, now: Now, period_is_up: bool) -> Budgets:
    return controller.commit(controller.step(now, period_is_up), stored=True, now=now).send


def _hand_over(budgets: Budgets, controller: Controller, site: SimulatedSite, link: Wire, now: Now) -> None:
    while True:
        for name, budget in link.down(budgets).items():
            site.receive(name, budget)
            controller.delivered(name, budget["seq"], now)
        if not (acknowledgements := site.apply_due()):
            return
        for name, report in link.up(acknowledgements).items():
            controller.applied(name, report.applied or 0, now)
        budgets = _step(controller, now, period_is_up=False)


def _wall_times(trace: Trace, period: float, start: float) -> Floats:
    """When each step begins, and the last one ends. They keep the trace's time of day, if it has one."""
    if (step := trace.step_seconds) is None or trace.seconds is None:
        return start // _DAY * _DAY + np.arange(len(trace.times) + 1.0) * period
    times = np.append(trace.seconds, trace.seconds[-1] + step)
    return np.asarray(times + (start - times[0]) // _DAY * _DAY * bool(start))
