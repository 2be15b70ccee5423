"""The least CPU on which a policy carries a given part of a trace on time."""

import math
from collections.abc import Callable

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import PolicyFunction
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator import CpuLaw
from ddrf_simulator.internal import Summary

_PRECISION = 1.01
_HIGHEST_MCS = 28
_RANGE = 256  # the search starts between ample CPU and this many times less

SEARCH_RUNS = 1 + math.ceil(math.log2(math.log(_RANGE) / math.log(_PRECISION)))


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
        if self.at(enough) < part - 1e-9:
            return None
        short = enough / _RANGE
        for _ in range(SEARCH_RUNS - 1):
            middle = round(math.sqrt(short * enough), 1)
            short, enough = (short, middle) if self.at(middle) >= part - 1e-9 else (middle, enough)
        return enough

    @property
    def ample_cpu(self) -> float:
        """Twice what it takes for every eNB to have the largest load of any, as an equal split must allow for."""
        trace = self._experiment.trace
        law = self._experiment.law or CpuLaw()
        rb, ue, mcs = (float(np.nanmax(each)) for each in (trace.rb, trace.ue, trace.mcs))
        rb = min(rb, self._rb)
        ue = min(math.ceil(ue), self._ue)
        most = max(law.cpu(rb, ue, mcs), self._experiment.model.cost(mcs).of(rb, ue))
        return float(min(math.ceil(2 * len(trace.enbs) * most), 10**9))


def dedicated_cpu(experiment: Experiment) -> float:
    """What it takes to give each DU the CPU for a full cell at the highest MCS, with the most UEs that it ever has."""
    law = experiment.law or CpuLaw()
    cells = experiment.cells
    ues = np.nanmax(np.ceil(experiment.trace.ue), axis=0).tolist()
    for_cells = sum(law.cpu(cell.prbs, 0, _HIGHEST_MCS) for cell in set(cells.values()))
    return float(math.ceil(for_cells + law.cost(_HIGHEST_MCS).per_ue * sum(ues) - 1e-6))
