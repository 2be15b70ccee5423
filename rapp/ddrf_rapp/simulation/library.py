"""`simulate`, for Python. See docs/python.md."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ddrf_policies import InputError, Resources
from ddrf_policies.internal import DEFAULT_POLICY, PolicyFunction, capacity_of
from ddrf_profiling import CpuModel, load_model
from ddrf_rapp.control.settings import MAX_RISK
from ddrf_rapp.simulation.closed_loop import check_simulated_policy, run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.own import Forecaster
from ddrf_simulator import CpuLaw, Trace
from ddrf_simulator.internal import MeasuredLaw


@dataclass(frozen=True)
class Run:
    """The figures of `ddrf simulate --json`, and a `table` of columns with a row for each step and eNB."""

    carried: float
    carried_bits: float | None
    worst_enb: float
    worst_enb_id: str | None
    worst_busy_enb: float
    budget_changes: float
    rb_changed_per_step: float
    fallbacks: int
    starved: float
    on_time: float
    overloaded: float
    suspended: list[str]
    table: dict[str, list[Any]] = field(repr=False)

    def __str__(self) -> str:
        text = f"{self.carried:.1%} of the offered RBs were carried, and {self.on_time:.1%} on time."
        if self.worst_enb_id is not None:
            text += f" The worst eNB, {self.worst_enb_id}, carried {self.worst_enb:.1%}."
        if self.suspended:
            text += f" These were suspended: {', '.join(self.suspended)}."
        return text


def simulate(
    trace: Trace,
    capacity: Resources,
    policy: str | PolicyFunction = DEFAULT_POLICY,
    *,
    forecast: bool | Forecaster = True,
    headroom: bool = True,
    model: CpuModel | str | Path | None = None,
    law: CpuLaw | CpuModel | None = None,
    use_only: bool = False,
    rigid: bool = False,
    delay: int = 0,
    cell_prbs: int | None = None,
    shared_cpu: bool = False,
    risk: float | None = None,
) -> Run:
    """Run a trace through the production controller. The eNBs cost what `model` says, unless `law` is given."""
    if not isinstance(trace, Trace):
        raise InputError(f"trace must come from read_trace or synthetic_trace, and is a {type(trace).__name__}")
    if risk is not None and not 0 <= risk <= MAX_RISK:
        raise InputError(f"risk must be between 0 and {MAX_RISK}, not {risk}")
    if not isinstance(model, CpuModel | str | Path | None):
        raise InputError(f"model must be a CpuModel or its path, and is a {type(model).__name__}; fit_model makes one")
    if not isinstance(law, CpuLaw | CpuModel | None):
        raise InputError(
            f"law must be a CpuLaw or a CpuModel, and is a {type(law).__name__}; "
            "write it as CpuLaw(base=40, per_mcs=0, per_rb=0.5, per_ue=2), or give samples of it to fit_model"
        )
    if cell_prbs is None and capacity[0] is None:
        raise InputError("give cell_prbs for the size of each cell, or the capacity's rb if all share their RBs")
    believed = model if isinstance(model, CpuModel) else load_model(model)
    truth = law or believed
    experiment = Experiment(
        trace,
        model=believed,
        law=MeasuredLaw(model=truth) if isinstance(truth, CpuModel) else truth,
        use_only=use_only,
        rigid=rigid,
        delay=delay,
        cell_prbs=cell_prbs,
        shared_cpu=shared_cpu,
        risk=risk,
    )
    outcome = run_policy(
        experiment,
        capacity_of(*capacity),
        policy if callable(policy) else check_simulated_policy(policy),
        forecast=forecast if callable(forecast) else bool(forecast),
        headroom=headroom,
    )
    return Run(**outcome.summary()._asdict(), table=outcome.table())
