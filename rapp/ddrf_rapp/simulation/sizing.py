"""The least CPU on which a policy carries a given part of a trace on time.

A run of the control loop is dear, so the search makes few. It starts between what knowing the load would need and
what doing nothing needs, which take no run to find. It then interpolates between the runs that it has.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import Progress

from ddrf_policies import Resources
from ddrf_policies.internal import Floats, PolicyFunction, capacity_of
from ddrf_rapp.simulation.closed_loop import UNLIMITED, run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator.internal import HIGHEST_MCS, Summary, admitted_ues, step_costs

_DEDICATED = "dedicated"
PRECISION = 1.01  # the search ends when its bounds are within this ratio
_LAST_STEP = 0.85 * math.log(PRECISION)  # a step in log CPU that is within the precision, even when it is rounded
_LONGEST_GUESS = math.log(1.5)  # in log CPU; so far from the answer, the known load is a poor guide
_RANGE = 256  # the search looks between ample CPU and this many times less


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
    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Sizing", total=len(policies) * (2 if with_grid else 1))
        curves = {name: Curve(experiment, site.rb, site.ue, policy, bar.refresh) for name, policy in policies.items()}
        needs = {}
        for name, curve in curves.items():
            needs[name] = curve.least_cpu(part)
            bar.advance(task)
        grid = []
        if with_grid:
            grid = _grid(needs, curves, present_cpu)
            for curve in curves.values():
                for cpu in grid:
                    curve.at(cpu)
                bar.advance(task)

    results = {name: curve.summaries[needs[name] or curve.ample_cpu] for name, curve in curves.items()}
    if rb is None:
        # With the CPU for any load, DUs carry what they would on shared cores that are never overloaded.
        needs[_DEDICATED] = dedicated_cpu(experiment)
        uncapped = curves[UNLIMITED]
        uncapped.at(uncapped.ample_cpu)
        results[_DEDICATED] = uncapped.summaries[uncapped.ample_cpu]
    return Sizing(curves, needs, results, grid)


def _grid(needs: dict[str, float | None], curves: dict[str, "Curve"], present_cpu: float | None) -> list[float]:
    """Amounts of CPU from below the first need that is known to just above the largest, and the site's present one."""
    centre = next(filter(None, needs.values()), next(iter(curves.values())).ample_cpu / 4)
    top = min(max([1.1 * centre, *filter(None, needs.values())]), 2 * centre)
    grid = {centre, *(float(f"{cpu:.3g}") for cpu in (0.8 * centre, 0.9 * centre, 1.005 * top))}
    if present_cpu:
        grid.add(present_cpu)
    return sorted(grid)


def _rounded(cpu: float) -> float:
    """An amount of CPU in few digits, to well within the precision of the search."""
    return float(round(cpu)) if cpu >= 500 else round(cpu, 1 if cpu >= 50 else 3)


class _KnownLoad:
    """What a policy could carry on time if it knew each step's load, and served the cheapest traffic first.

    It ignores limits on RBs and UE slots, and what slices share, since it only guides the search.
    """

    def __init__(self, experiment: Experiment) -> None:
        trace = experiment.trace
        rb = np.nan_to_num(trace.rb)
        laws = map(experiment.law_of, trace.enbs)
        idle, per_rb, per_ue = np.stack(list(map(step_costs, laws, trace.mcs.T)), axis=2)
        without_rbs = np.nan_to_num(idle + per_ue * admitted_ues(trace.rb, trace.ue))
        # On shared cores only RBs are cut. Elsewhere an eNB can lose its UEs too, or be suspended.
        self._fixed = without_rbs.sum(axis=1, keepdims=True) if experiment.shared_cpu else 0.0
        cost = np.maximum(per_rb * rb + (0 if experiment.shared_cpu else without_rbs), 1e-9)
        order = np.argsort(-rb / cost, axis=1)
        self._rb: Floats = np.take_along_axis(rb, order, axis=1)
        self._cost: Floats = np.take_along_axis(cost, order, axis=1)

    def least_cpu(self, part: float, with_caps: bool = True) -> float:
        """The CPU on which it carries this part. Without caps, a step is served whole or not at all."""
        after = self._fixed + self._cost.cumsum(axis=1)
        short, enough = 1e-3, max(float(after.max()), 1e-3)
        while enough > 1.0005 * short:
            middle = math.sqrt(short * enough)
            served = np.clip(1 + (middle - after) / self._cost, 0, 1) if with_caps else after[:, -1:] <= middle
            if (served * self._rb).sum() >= part * self._rb.sum():
                enough = middle
            else:
                short = middle
        return enough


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
        """The least CPU that carries this part on time. None if the RBs or UE slots are too few."""
        required = part - 1e-9
        bounds = self._bracket(required)
        if bounds is None:
            return None
        short, enough = bounds
        earlier_width = math.inf
        while enough > PRECISION * short:
            width = math.log(enough / short)
            share = (required - self.at(short)) / (self.at(enough) - self.at(short))
            if width > 0.6 * earlier_width:  # interpolation creeps along a curve that has steps, so halving takes over
                share = 0.5
            earlier_width = width
            # A run at the edge of the precision from either bound may end the search, and a nearer one does no more.
            margin = min(_LAST_STEP, width / 2)
            cpu = _rounded(short * math.exp(min(max(share * width, margin), width - margin)))
            if self.at(cpu) >= required:
                enough = cpu
            else:
                short = cpu
        return enough

    def _bracket(self, required: float) -> tuple[float, float] | None:
        """An amount of CPU that is too little and one that is enough, or None if none is enough."""
        ample = self.ample_cpu
        least = _rounded(ample / _RANGE)
        known = _KnownLoad(self._experiment)
        ideal = known.least_cpu(required)
        doing_nothing = known.least_cpu(required, with_caps=False) if self._experiment.shared_cpu else ideal
        cpu = min(max(_rounded(math.sqrt(ideal * doing_nothing)), least), ample)
        stride, misses = _LAST_STEP, 0
        while True:
            carried = self.at(cpu)
            is_enough = carried >= required
            if cpu == (least if is_enough else ample):
                return (cpu, cpu) if is_enough else None
            # The policy is taken to need the same multiple of the ideal CPU for the required part as for this one.
            gap = abs(math.log(ideal / known.least_cpu(carried)))
            jump = max(min(gap, _LONGEST_GUESS), stride)
            other = min(max(_rounded(cpu * math.exp(-jump if is_enough else jump)), least), ample)
            if (self.at(other) >= required) != is_enough:
                return min(cpu, other), max(cpu, other)
            cpu = other
            misses += 1
            stride *= misses  # short strides end most searches, and ever longer ones cross a flat curve

    @property
    def ample_cpu(self) -> float:
        """CPU that is surely enough, even for an equal split: twice the largest load of any eNB, for every eNB."""
        trace = self._experiment.trace
        laws = map(self._experiment.law_of, trace.enbs)
        rb, ue, mcs = (float(np.nanmax(each)) for each in (trace.rb, trace.ue, trace.mcs))
        rb = min(rb, self._rb)
        ue = min(math.ceil(ue), self._ue)
        most = max(1.0, self._experiment.model.cost(mcs).of(rb, ue), *(law.cpu(rb, ue, mcs) for law in laws))
        return float(min(math.ceil(2 * len(trace.enbs) * most), 10**9))


def dedicated_cpu(experiment: Experiment) -> float:
    """The CPU that lets each DU run a full cell at the highest MCS, with the most UEs that it ever has."""
    costs = {name: experiment.law_of(name).cost(HIGHEST_MCS) for name in experiment.trace.enbs}
    ues = np.nanmax(np.ceil(experiment.trace.ue), axis=0).tolist()
    for_cells = {cell: costs[name].of(cell.prbs, 0) for name, cell in experiment.cells.items()}
    for_ues = sum(cost.per_ue * most for cost, most in zip(costs.values(), ues, strict=True))
    return float(math.ceil(sum(for_cells.values()) + for_ues - 1e-6))
