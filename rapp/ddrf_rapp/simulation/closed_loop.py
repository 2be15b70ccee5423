"""Run a trace through the production controller on a virtual clock."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

import numpy as np
from pydantic import ValidationError

from ddrf_policies import InputError, Resources, Site, allocate
from ddrf_policies.internal import Floats, PolicyFunction, divide, own_site_policy, request_of, site_policy
from ddrf_profiling import CpuModel
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Budgets, Controller
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.control.settings import MAX_MEMBERS, LoopSettings
from ddrf_rapp.control.values import Models
from ddrf_rapp.control.week import Week
from ddrf_rapp.simulation.own import Forecaster, OwnForecast
from ddrf_rapp.terms import Capacity
from ddrf_readers.documents import explain
from ddrf_simulator import CpuLaw, Trace
from ddrf_simulator.internal import (
    Message,
    Outcome,
    SimulatedSite,
    busy_hour,
    carried_rbs,
    planned_split,
    within_its_cpu,
)

PLANNED = "planned"

_DAY = 86_400


class Wire(Protocol):
    """Carries messages between the two sides, and returns when all have arrived."""

    def up(self, reports: Mapping[str, Message]) -> dict[str, Report]: ...
    def down(self, budgets: Mapping[str, BudgetMessage]) -> dict[str, Message]: ...


class DirectWire:
    def up(self, reports: Mapping[str, Message]) -> dict[str, Report]:
        return {name: Report.model_validate(report) for name, report in reports.items()}

    def down(self, budgets: Mapping[str, BudgetMessage]) -> dict[str, Message]:
        return {name: budget.model_dump() for name, budget in budgets.items()}


class Experiment(NamedTuple):
    """A trace on simulated eNBs, and what the rApp knows of them beforehand. `law` is their true CPU.

    `settings` are those of a real site, and `models` are the ones that they give to single eNBs.
    """

    trace: Trace
    model: CpuModel
    law: CpuLaw | None = None
    use_only: bool = False
    rigid: bool = False
    delay: int = 0
    day: Week | None = None
    settings: LoopSettings | None = None
    models: Models | None = None

    def site(self) -> SimulatedSite:
        return SimulatedSite(self.trace, self.law, use_only=self.use_only, rigid=self.rigid, delay=self.delay)


def check_simulated_policy(name: str) -> str:
    try:
        return name if name == PLANNED else site_policy(name).name
    except InputError as error:
        raise InputError(f"{error}, {PLANNED}") from error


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
    if policy == PLANNED:
        return _run_planned(experiment, capacity, link, start)
    controller = _controller(experiment, capacity, policy, forecast is True, headroom)
    site = experiment.site()
    outcome = Outcome(trace)
    period = controller.settings.period
    seer = SimulatedSite(trace, rigid=experiment.rigid) if forecast == "foresight" else None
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
            budgets = controller.decide(now)
        except InputError as error:
            raise InputError(f"step {step} (time {label}): {error}") from error.__cause__
        outcome.fallbacks += bool(controller.decision and controller.decision.division.fallback)
        _hand_over(budgets, controller, site, link, now)
        reports = site.run_step(walls[step + 1])
        outcome.record(site)
    return outcome


def _controller(
    experiment: Experiment, capacity: Resources, policy: str | PolicyFunction, forecast: bool, headroom: bool
) -> Controller:
    enbs = experiment.trace.enbs
    if len(enbs) > MAX_MEMBERS:
        raise InputError(f"the trace has {len(enbs):,} eNBs, more than the limit of {MAX_MEMBERS:,} a site")
    try:
        given = Capacity(**capacity._asdict())
    except ValidationError as error:
        raise InputError(f"capacity: {explain(error)}") from error
    settings = experiment.settings or LoopSettings(capacity=given)
    changes = {
        "capacity": given,
        "policy": policy if isinstance(policy, str) else settings.policy,
        "forecast": forecast and settings.forecast,
        "headroom": headroom and settings.headroom,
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


def _hand_over(budgets: Budgets, controller: Controller, site: SimulatedSite, link: Wire, now: Now) -> None:
    while True:
        for name, budget in link.down(budgets).items():
            site.receive(name, budget)
            controller.delivered(name, budget["seq"], now)
        if not (acknowledgements := site.apply_due()):
            return
        for name, report in link.up(acknowledgements).items():
            controller.applied(name, report.applied or 0, now)
        budgets = controller.hand_over(now)


def run_once(site: Site, policy: str | PolicyFunction) -> Outcome:
    """One known demand, as a trace of one step. A site has dependencies and no MCS, so its bits are unknown."""
    rb, ue = np.array([[(enb.rb, enb.ue) for enb in site.enbs]], dtype=float).transpose(2, 0, 1)
    outcome = Outcome(Trace(["0"], [enb.id for enb in site.enbs], rb, ue, np.full_like(rb, np.nan)))
    if policy == PLANNED:
        amounts = planned_split(rb[0], ue[0], [enb.cost for enb in site.enbs], site.capacity)
    elif not isinstance(policy, str):
        request = request_of(site)
        granted = divide(request, own_site_policy(policy, request.enbs.ids)).grant.amounts.each()
        amounts = [granted[request.enbs.ids.index(enb.id)] for enb in site.enbs]
    else:
        allocation = allocate(site, policy)
        amounts = [budget.amounts for budget in allocation.budgets]
        outcome.fallbacks = int(bool(allocation.fallback))
    outcome.carried[0] = carried_rbs(site, amounts)
    outcome.budgets[0] = amounts
    return outcome


def _run_planned(experiment: Experiment, capacity: Resources, wire: Wire, start: float) -> Outcome:
    """The split is configured once, before the first step, so no controller and no delay have a part in it."""
    trace = experiment.trace
    site = experiment._replace(delay=0).site()
    rb, ue, mcs = busy_hour(trace)
    costs = [experiment.model.cost(each) for each in mcs.tolist()]
    split = planned_split(rb, ue, costs, capacity)
    if experiment.rigid:
        loads = zip(split, trace.rb.T, trace.ue.T, trace.mcs.T, strict=True)
        split = [within_its_cpu(budget, experiment.model, *load) for budget, *load in loads]
    seq = int(start * 1000) + 1
    reason = "A fixed split, in proportion to each eNB's busy hour."
    budgets = {
        name: BudgetMessage(seq=seq, time=start, state="capped", reason=reason, **amounts._asdict())
        for name, amounts in zip(trace.enbs, split, strict=True)
    }
    for name, budget in wire.down(budgets).items():
        site.receive(name, budget)
    site.apply_due()
    outcome = Outcome(trace)
    for _ in trace.times:
        site.run_step(start)
        outcome.record(site)
    return outcome


def _wall_times(trace: Trace, period: float, start: float) -> Floats:
    """When each step begins, and the last one ends. They keep the trace's time of day, if it has one."""
    if (step := trace.step_seconds) is None or trace.seconds is None:
        return start // _DAY * _DAY + np.arange(len(trace.times) + 1.0) * period
    times = np.append(trace.seconds, trace.seconds[-1] + step)
    return np.asarray(times + (start - times[0]) // _DAY * _DAY * bool(start))
