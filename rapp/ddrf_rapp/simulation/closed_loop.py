"""Run a trace through the production controller on a virtual clock."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from ddrf_policies import InputError, Site, allocate
from ddrf_profiling import CpuModel
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.control.settings import MAX_MEMBERS, LoopSettings
from ddrf_simulator import CpuLaw, Trace
from ddrf_simulator.internal import Message, Outcome, SimulatedSite, carried_rbs


class Wire(Protocol):
    """Carries messages between the two sides, and returns when all have arrived."""

    def up(self, reports: Mapping[str, Message]) -> dict[str, Report]: ...
    def down(self, budgets: Mapping[str, BudgetMessage]) -> dict[str, Message]: ...


class _Direct:
    def up(self, reports: Mapping[str, Message]) -> dict[str, Report]:
        return {name: Report.model_validate(report) for name, report in reports.items()}

    def down(self, budgets: Mapping[str, BudgetMessage]) -> dict[str, Message]:
        return {name: budget.model_dump() for name, budget in budgets.items()}


def run_closed_loop(
    trace: Trace,
    settings: LoopSettings,
    model: CpuModel,
    *,
    law: CpuLaw | None = None,
    use_only: bool = False,
    delay: int = 0,
    foresight: bool = False,
    wire: Wire | None = None,
    start: float = 0.0,
) -> Outcome:
    """A step lasts one period. With `foresight` the controller is told each step's load beforehand: a ceiling."""
    if len(trace.enbs) > MAX_MEMBERS:
        raise InputError(f"the trace has {len(trace.enbs):,} eNBs, more than the limit of {MAX_MEMBERS:,} a site")
    changes = {"max_enbs": MAX_MEMBERS, "forecast": settings.forecast and not foresight}
    controller = Controller(settings.model_copy(update=changes), {None: model})
    site, outcome, link = (SimulatedSite(trace, law, use_only=use_only, delay=delay), Outcome(trace), wire or _Direct())
    seer = SimulatedSite(trace) if foresight else None

    reports = site.boot(start)
    for step in range(len(trace.times)):
        now = Now(start + step * settings.period, step * settings.period)
        if seer:
            reports = {name: r | {"applied": site.enbs[name].applied} for name, r in seer.run_step(now.wall).items()}
        for name, report in link.up(reports).items():
            controller.observe(name, report, now)
        budgets = controller.decide(now)
        outcome.fallbacks += bool(controller.planner.plan and controller.planner.plan.division.fallback)
        while True:
            for name, budget in link.down(budgets).items():
                site.receive(name, budget)
                controller.delivered(name, budget["seq"], now)
            acknowledgements = site.apply_due()
            if not acknowledgements:
                break
            for name, report in link.up(acknowledgements).items():
                controller.applied(name, report.applied or 0, now)
            budgets = controller.hand_over(now)
        reports = site.run_step(start + (step + 1) * settings.period)
        outcome.record(site)
    return outcome


def run_once(site: Site, policy: str) -> Outcome:
    """One known demand, as a trace of one step. A site has dependencies and no MCS, so its bits are unknown."""
    allocation = allocate(site, policy)
    rb, ue = np.array([[(enb.rb, enb.ue) for enb in site.enbs]]).transpose(2, 0, 1)
    outcome = Outcome(Trace(["0"], [enb.id for enb in site.enbs], rb, ue, np.full_like(rb, np.nan)))
    outcome.carried[0] = carried_rbs(site, allocation.budgets)
    outcome.budgets[0] = [budget.amounts for budget in allocation.budgets]
    outcome.fallbacks = int(allocation.fallback is not None)
    return outcome
