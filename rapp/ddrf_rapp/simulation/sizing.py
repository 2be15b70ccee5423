"""The least CPU on which a policy carries a given part of a trace on time."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import Progress

from ddrf_policies import Resources
from ddrf_policies.internal import PolicyFunction, capacity_of
from ddrf_rapp.simulation.closed_loop import UNLIMITED, run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator import CpuLaw
from ddrf_simulator.internal import Summary

_DEDICATED = "dedicated"
_HIGHEST_MCS = 28
_GRID_POINTS = 7
_PRECISION = 1.01  # the search ends when its bounds are within this ratio
_RANGE = 256  # the search starts between ample CPU and this many times less
_BISECTIONS = math.ceil(math.log2(math.log(_RANGE) / math.log(_PRECISION)))


class Sizing(NamedTuple):
    """The CPU that each policy `needs`, or None if none is enough, and its `results` on that CPU or on ample CPU.

    `grid` has the amounts of CPU at which all the `curves` are known.
    """

    curves: dict[str, "Curve"]
    needs: dict[str, float | None]
    results: dict[str, Summary]
    grid: list[float]


def size_site(
    experiment: Experiment,
    rb: int | None,
    ue: int | None,
    policies: Mapping[str, str | PolicyFunction],
    part: float,
    present_cpu: float | None,
    with_grid: bool,
) -> Sizing:
    """Find the least CPU on which each policy carries `part` of a trace on time, with a progress bar.

    Without `rb` each cell has its own carrier. `policies` must then include `unlimited`, and dedicated cores are
    sized too.
    """
    site = capacity_of(rb, 0.0, ue)
    runs_per_policy = 1 + _BISECTIONS + (_GRID_POINTS if with_grid else 0)
    total_runs = len(policies) * runs_per_policy
    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Sizing", total=total_runs)
        curves = {
            name: Curve(experiment, site.rb, site.ue, policy, on_run=lambda: bar.advance(task))
            for name, policy in policies.items()
        }
        needs = {name: curve.least_cpu(part) for name, curve in curves.items()}
        grid = _grid(needs, curves, present_cpu) if with_grid else []
        for curve in curves.values():
            for cpu in grid:
                curve.at(cpu)
        bar.update(task, completed=total_runs)

    results = {name: curve.summaries[needs[name] or curve.ample_cpu] for name, curve in curves.items()}
    if rb is None:
        # With the CPU for any load, DUs carry what they would on shared cores that are never overloaded.
        needs[_DEDICATED] = dedicated_cpu(experiment)
        results[_DEDICATED] = curves[UNLIMITED].summaries[curves[UNLIMITED].ample_cpu]
    return Sizing(curves, needs, results, grid)


def _grid(needs: dict[str, float | None], curves: dict[str, "Curve"], present_cpu: float | None) -> list[float]:
    """Amounts of CPU from well below the least need to just above the largest, and the site's present one."""
    known = [cpu for cpu in needs.values() if cpu]
    if not known:
        known = [next(iter(curves.values())).ample_cpu / 4]
    low = 0.75 * min(known)
    high = 1.1 * min(max(known), 2 * min(known))
    grid: set[float] = {round(low + (high - low) * index / (_GRID_POINTS - 1)) for index in range(_GRID_POINTS)}
    if present_cpu:
        grid.add(present_cpu)
    return sorted(grid)


class Curve:
    """What one policy carries on each amount of CPU that has been tried."""

    def __init__(
        self, experiment: Experiment, rb: int, ue: int, policy: str | PolicyFunction, on_run: Callable[[], None]
    ) -> None:
        self.summaries: dict[float, Summary] = {}
        self._experiment = experiment
        self._rb = rb
        self._ue = ue
        self._policy = policy
        self._on_run = on_run

    @property
    def on_time(self) -> dict[float, float]:
        """The part of the trace that was carried on time, by CPU."""
        return {cpu: summary.on_time for cpu, summary in self.summaries.items()}

    def at(self, cpu: float) -> float:
        """The part of the trace that is carried on time with so much CPU."""
        if cpu not in self.summaries:
            outcome = run_policy(self._experiment, Resources(self._rb, cpu, self._ue), self._policy)
            self.summaries[cpu] = outcome.summary()
        self._on_run()
        return self.summaries[cpu].on_time

    def least_cpu(self, part: float) -> float | None:
        """The least CPU that carries this part on time, by bisection. None if the RBs or UE slots are too few."""
        enough = self.ample_cpu
        required = part - 1e-9
        if self.at(enough) < required:
            return None
        short = enough / _RANGE
        for _ in range(_BISECTIONS):
            middle = round(math.sqrt(short * enough), 1)
            if self.at(middle) >= required:
                enough = middle
            else:
                short = middle
        return enough

    @property
    def ample_cpu(self) -> float:
        """CPU that is surely enough, even for an equal split: twice the largest load of any eNB, for every eNB."""
        trace = self._experiment.trace
        law = self._experiment.law or CpuLaw()
        rb, ue, mcs = (float(np.nanmax(each)) for each in (trace.rb, trace.ue, trace.mcs))
        rb = min(rb, self._rb)
        ue = min(math.ceil(ue), self._ue)
        most = max(law.cpu(rb, ue, mcs), self._experiment.model.cost(mcs).of(rb, ue))
        return float(min(math.ceil(2 * len(trace.enbs) * most), 10**9))


def dedicated_cpu(experiment: Experiment) -> float:
    """The CPU that lets each DU run a full cell at the highest MCS, with the most UEs that it ever has."""
    law = experiment.law or CpuLaw()
    cells = experiment.cells
    ues = np.nanmax(np.ceil(experiment.trace.ue), axis=0).tolist()
    for_cells = sum(law.cpu(cell.prbs, 0, _HIGHEST_MCS) for cell in set(cells.values()))
    return float(math.ceil(for_cells + law.cost(_HIGHEST_MCS).per_ue * sum(ues) - 1e-6))
