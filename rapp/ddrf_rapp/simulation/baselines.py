"""What an operator can do without a controller: set fixed budgets once, or do nothing at all."""

from collections.abc import Callable
from typing import NamedTuple

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import is_limited
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.simulation.experiment import Experiment, Wire
from ddrf_simulator.internal import Outcome, planned_budgets, planned_caps, uncapped

PLANNED = "planned"
UNLIMITED = "unlimited"

_PLANNED_RISK = 0.01


class Fixed(NamedTuple):
    """Budgets that never change, the amounts in them that are limits, and the eNBs that they are for."""

    budgets: list[Resources]
    limits: tuple[str, ...]
    experiment: Experiment


def run_baseline(name: str, experiment: Experiment, capacity: Resources, wire: Wire, start: float) -> Outcome:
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


def _planned(experiment: Experiment, capacity: Resources) -> Fixed:
    slots = ("ue",) if is_limited(capacity.ue) else ()
    site = experiment.site(capacity)
    if experiment.shared_cpu:
        risk = _PLANNED_RISK if experiment.risk is None else experiment.risk
        return Fixed(planned_caps(site, experiment.model, capacity, risk), ("rb", *slots), experiment)
    return Fixed(planned_budgets(site, experiment.model, capacity, experiment.rigid), ("rb", "cpu", *slots), experiment)


def _unlimited(experiment: Experiment, capacity: Resources) -> Fixed:
    """With no budgets, nothing divides the cores either."""
    if is_limited(capacity.rb):
        raise InputError(f"{UNLIMITED} needs cells with their own carriers, so leave the capacity's rb out")
    experiment = experiment._replace(shared_cpu=True)
    return Fixed(uncapped(experiment.site(capacity), capacity), ("rb",), experiment)


BASELINES: dict[str, Callable[[Experiment, Resources], Fixed]] = {PLANNED: _planned, UNLIMITED: _unlimited}
