"""Run a trace on simulated eNBs, on a virtual clock: under the production controller, or under a baseline.

A baseline is what an operator can do without a controller: set fixed budgets once, or do nothing at all.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from pydantic import ValidationError

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import Floats, PolicyFunction, as_stated, is_limited, own_site_policy, site_policy
from ddrf_profiling.documents import explain
from ddrf_rapp.control import notices
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.control.rollout import Budgets
from ddrf_rapp.control.settings import MAX_MEMBERS, LoopSettings
from ddrf_rapp.simulation.experiment import DirectWire, Experiment, Wire
from ddrf_rapp.simulation.own import Forecaster, OwnForecast
from ddrf_rapp.terms import Capacity
from ddrf_simulator import Trace
from ddrf_simulator.internal import Outcome, SimulatedSite, planned_budgets, planned_caps, uncapped

PLANNED = "planned"
UNLIMITED = "unlimited"

_DAY = 86_400
_PLANNED_RISK = 0.01  # the chance of an overload that a plan for shared cores accepts, unless one is given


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
    wire = wire or DirectWire()
    try:
        stated = Capacity.model_validate(as_stated(capacity))
    except ValidationError as error:
        raise InputError(f"capacity: {explain(error)}") from error
    experiment.check(capacity)
    if isinstance(policy, str) and policy in BASELINES:
        return _run_baseline(policy, experiment, capacity, wire, start)

    trace = experiment.trace
    controller = _controller(experiment, stated, policy, forecast is True, headroom)
    site = experiment.site(capacity)
    own_forecast = OwnForecast(forecast) if callable(forecast) else None
    oracle = None  # a twin of the site that runs each step first, with no budgets
    if forecast == "foresight":
        oracle = SimulatedSite(trace, rigid=experiment.rigid or experiment.shared_cpu, cells=experiment.cells)

    outcome = Outcome(trace)
    period = controller.site.settings.period
    wall_times = _wall_times(trace, period, start).tolist()
    reports = site.boot(wall_times[0])
    for step, label in enumerate(trace.times):
        now = Now(wall_times[step], step * period)
        if oracle:
            foreseen = oracle.run_step(now.wall)
            reports = {name: report | {"applied": site.enbs[name].applied} for name, report in foreseen.items()}
        try:
            if own_forecast and step > 0:
                reports = own_forecast.applied_to(reports)
            for name, report in wire.up(reports).items():
                controller.observe(name, report, now)
            budgets = _step(controller, now, period_is_up=True)
        except InputError as error:
            raise InputError(f"step {step} (time {label}): {error}") from error.__cause__
        if controller.site.decision and controller.site.decision.fallback:
            outcome.fallbacks += 1
        _roll_out(budgets, controller, site, wire, now)
        reports = site.run_step(wall_times[step + 1])
        outcome.record(site)
    return outcome


def check_simulated_policy(name: str) -> str:
    """The name of a site policy or of a baseline, or else `InputError`."""
    try:
        return name if name in BASELINES else site_policy(name).name
    except InputError as error:
        raise InputError(f"{error}, {', '.join(BASELINES)}") from error


def _controller(
    experiment: Experiment, capacity: Capacity, policy: str | PolicyFunction, forecast: bool, headroom: bool
) -> Controller:
    enbs = experiment.trace.enbs
    if len(enbs) > MAX_MEMBERS:
        raise InputError(f"the trace has {len(enbs):,} eNBs, more than the limit of {MAX_MEMBERS:,} a site")
    settings = experiment.settings or LoopSettings(capacity=capacity)
    changes = {
        "capacity": capacity,
        "policy": policy if isinstance(policy, str) else settings.policy,
        "forecast": forecast and settings.forecast,
        "headroom": headroom and settings.headroom,
        "shared_cpu": experiment.shared_cpu,
        "risk": experiment.risk,
        "model": None,
        # The whole trace is budgeted, whatever a real site's mode and members are.
        "max_enbs": MAX_MEMBERS,
        "listed_only": False,
        "observe_only": False,
    }
    models = {**(experiment.models or {}), None: experiment.model}
    own_policy = None if isinstance(policy, str) else own_site_policy(policy, frozenset(enbs))
    controller = Controller(settings.model_copy(update=changes), models, own_policy)
    if experiment.day:
        controller.site.week.merge(experiment.day)
    return controller


def _wall_times(trace: Trace, period: float, start: float) -> Floats:
    """When each step begins, and the last one ends. They keep the trace's time of day, if it has one."""
    if trace.step_seconds is None or trace.seconds is None:
        midnight = start // _DAY * _DAY
        return midnight + np.arange(len(trace.times) + 1.0) * period
    times = np.append(trace.seconds, trace.seconds[-1] + trace.step_seconds)
    days_later = (start - times[0]) // _DAY if start else 0.0
    return np.asarray(times + days_later * _DAY)


def _step(controller: Controller, now: Now, period_is_up: bool) -> Budgets:
    return controller.commit(controller.step(now, period_is_up), stored=True, now=now).send


def _roll_out(budgets: Budgets, controller: Controller, site: SimulatedSite, wire: Wire, now: Now) -> None:
    """Send budgets until no eNB acknowledges another. An acknowledged cut frees capacity, so growth may follow it."""
    while True:
        for name, budget in wire.down(budgets).items():
            site.receive(name, budget)
            notices.delivered(controller.site, name, budget["seq"], now)
        acknowledgements = site.apply_due()
        if not acknowledgements:
            return
        for name, report in wire.up(acknowledgements).items():
            notices.applied(controller.site, name, report.applied or 0, now)
        budgets = _step(controller, now, period_is_up=False)


class FixedBudgets(NamedTuple):
    """A baseline's budgets, the resources in them that are limits, and the experiment that they are to run in."""

    budgets: list[Resources]
    limits: tuple[str, ...]
    experiment: Experiment


def _run_baseline(name: str, experiment: Experiment, capacity: Resources, wire: Wire, start: float) -> Outcome:
    """Run a trace under fixed budgets. They are set before the first step, so no controller or delay has a part."""
    budgets, limits, experiment = BASELINES[name](experiment._replace(delay=0), capacity)
    trace = experiment.trace
    site = experiment.site(capacity)
    seq = int(start * 1000) + 1
    reason = f"A fixed budget, under {name}."
    messages = {
        enb: BudgetMessage(seq=seq, time=start, state="capped", reason=reason, limits=limits, **amounts._asdict())
        for enb, amounts in zip(trace.enbs, budgets, strict=True)
    }
    for enb, budget in wire.down(messages).items():
        site.receive(enb, budget)
    site.apply_due()
    outcome = Outcome(trace)
    for _ in trace.times:
        site.run_step(start)
        outcome.record(site)
    return outcome


def _planned(experiment: Experiment, capacity: Resources) -> FixedBudgets:
    """A split that is planned with hindsight. On shared cores it caps RBs, and sets no CPU quotas."""
    slots = ("ue",) if is_limited(capacity.ue) else ()
    site = experiment.site(capacity)
    if experiment.shared_cpu:
        risk = _PLANNED_RISK if experiment.risk is None else experiment.risk
        return FixedBudgets(planned_caps(site, experiment.model, capacity, risk), ("rb", *slots), experiment)
    budgets = planned_budgets(site, experiment.model, capacity, experiment.rigid)
    return FixedBudgets(budgets, ("rb", "cpu", *slots), experiment)


def _unlimited(experiment: Experiment, capacity: Resources) -> FixedBudgets:
    """Every cell has all its PRBs. With no budgets, nothing divides the cores either."""
    if is_limited(capacity.rb):
        raise InputError(f"{UNLIMITED} needs cells with their own carriers, so leave the capacity's rb out")
    experiment = experiment._replace(shared_cpu=True)
    return FixedBudgets(uncapped(experiment.site(capacity), capacity), ("rb",), experiment)


BASELINES: dict[str, Callable[[Experiment, Resources], FixedBudgets]] = {PLANNED: _planned, UNLIMITED: _unlimited}
