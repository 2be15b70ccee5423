"""Plan a pool of servers for a trace's cells: which go where, how much growth that carries, and what a loss moves."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import Floats
from ddrf_profiling import CpuModel
from ddrf_simulator.hardware import CpuLaw
from ddrf_simulator.placement import CellLoads, Plan, Server, fewest_servers, first_fit, pooled_servers, worst_loss
from ddrf_simulator.traces import Trace

HIGHEST_MCS = 28
MOST_GROWTH = 10  # beyond which it is not looked for

_LEAST_TRAFFIC = 1e-9  # in RBs. An idle DU must keep its deadlines too, so no step counts for nothing.


class PlannedServer(NamedTuple):
    """A server's cells, what they cost in each step, and the part of their traffic that is on time with no caps."""

    name: str
    cells: list[str]
    cpu: Floats
    on_time: float


class ServerLoss(NamedTuple):
    """The server that is `lost`, and the `others` once they have taken its cells."""

    lost: PlannedServer
    others: list[PlannedServer]


class PoolPlan(NamedTuple):
    """The servers of a plan, and how many other ways of planning need. A plan of one server has no `loss`.

    `at_least` pools all the cells on one machine. `by_own_peaks` and `dedicated` are first fit by each cell's own peak,
    and by a full cell. `growth` is the factor on RBs and UEs that every server still carries. `cpu_growth` is
    that factor if the RBs that outgrow their cells, which no server could carry, are not counted as lost.
    """

    servers: list[PlannedServer]
    at_least: int
    by_own_peaks: int
    dedicated: int
    growth: float
    cpu_growth: float
    loss: ServerLoss | None


class Misfit(NamedTuple):
    """Cells that must stay together, and the CPU that they need, which is more than a server has."""

    cells: list[str]
    cpu: float


class Pool:
    """A trace's cells, of `prbs` PRBs each, that are to go on servers of one kind.

    Cells with the same value in `together` stay on one server. The pool's own `trace` is what the DUs would run: it has
    no more RBs than a cell has, and a cell is idle where it has no measurement.
    """

    def __init__(self, trace: Trace, law: CpuLaw, prbs: int, server: Server, together: Mapping[str, str]) -> None:
        mcs = np.where(np.isnan(trace.mcs), np.nanmean(trace.mcs, axis=0), trace.mcs)
        self.trace = replace(trace, rb=np.minimum(np.nan_to_num(trace.rb), prbs), ue=np.nan_to_num(trace.ue), mcs=mcs)
        self.prbs = prbs
        self.server = server
        self._law = law
        self._costs = step_costs(law, mcs)
        columns: defaultdict[str | int, list[int]] = defaultdict(list)
        for column, name in enumerate(trace.enbs):
            columns[together.get(name, column)].append(column)
        self._groups = list(columns.values())
        self._loads = self._of_cells(1.0).summed(self._groups)

    def misfits(self) -> list[Misfit]:
        """The cells or groups that fit on no server even by themselves, the largest first."""
        needed = self._loads.needed_cpu(self.server.carry)
        too_large = np.flatnonzero(self.server.shortfall(self._loads) > 0).tolist()
        return sorted((Misfit(self._cells([row]), needed[row]) for row in too_large), key=lambda each: -each.cpu)

    def plan(self) -> PoolPlan:
        """Place the cells, of which none may be a misfit."""
        loads, cpu = self._loads, self.server.cpu
        plan = fewest_servers(loads, self.server)
        names = [f"server-{number:0{len(str(len(plan)))}}" for number in range(1, len(plan) + 1)]
        servers = self._servers(names, plan)
        loss = None
        if len(plan) > 1:
            lost, rest = worst_loss(loads, plan, cpu)
            loss = ServerLoss(servers[lost], self._servers(names[:lost] + names[lost + 1 :], rest))

        most_ues = np.ceil(self.trace.ue).max(axis=0).tolist()
        full = np.array([self._law.cpu(self.prbs, ues, HIGHEST_MCS) for ues in most_ues])
        return PoolPlan(
            servers,
            # An overload of one machine makes all cells late, so where peaks are rare, separate servers can beat it.
            at_least=min(pooled_servers(loads, self.server), len(plan)),
            by_own_peaks=len(first_fit(loads.cpu.max(axis=1), cpu)),
            dedicated=len(first_fit(np.array([full[group].sum() for group in self._groups]), cpu)),
            growth=self._growth(plan, counts_full_cells=True),
            cpu_growth=self._growth(plan, counts_full_cells=False),
            loss=loss,
        )

    def trace_of(self, server: PlannedServer) -> Trace:
        """The load of one server's cells."""
        trace = self.trace
        columns = [trace.enbs.index(name) for name in server.cells]
        rb, ue, mcs = (values[:, columns] for values in (trace.rb, trace.ue, trace.mcs))
        return Trace(trace.times, server.cells, rb, ue, mcs, seconds=trace.seconds)

    def _of_cells(self, growth: float) -> CellLoads:
        """Each cell's load, with its RBs and UEs grown by a factor."""
        rb = np.minimum(growth * self.trace.rb, self.prbs)
        ue = admitted_ues(rb, growth * self.trace.ue)
        idle, per_rb, per_ue = self._costs
        return CellLoads((idle + per_rb * rb + per_ue * ue).T, np.maximum(rb, growth * _LEAST_TRAFFIC).T)

    def _columns(self, rows: list[int]) -> list[int]:
        return sorted(column for row in rows for column in self._groups[row])

    def _cells(self, rows: list[int]) -> list[str]:
        return [self.trace.enbs[column] for column in self._columns(rows)]

    def _servers(self, names: list[str], plan: Plan) -> list[PlannedServer]:
        sums = self._loads.summed(plan)
        on_time = sums.on_time(self.server.cpu).tolist()
        return list(map(PlannedServer, names, map(self._cells, plan), sums.cpu, on_time))

    def _growth(self, plan: Plan, counts_full_cells: bool) -> float:
        """The largest factor, in whole percent, at which every server still carries enough."""
        columns = [self._columns(rows) for rows in plan]
        present = self._loads.summed(plan).traffic.sum(axis=1)
        carried, too_much = 100, 100 * MOST_GROWTH + 1
        while too_much - carried > 1:
            middle = max(math.isqrt(carried * too_much), carried + 1)
            grown = self._of_cells(middle / 100).summed(columns)
            on_time = grown.on_time(self.server.cpu)
            if counts_full_cells:
                on_time *= grown.traffic.sum(axis=1) / (middle / 100 * present)
            if on_time.min() < self.server.carry - 1e-9:
                too_much = middle
            else:
                carried = middle
        return carried / 100


def step_costs(law: CpuLaw | CpuModel, mcs: Floats) -> Floats:
    """The idle CPU, the CPU for an RB and that for a UE, each in the shape of `mcs`."""
    distinct, places = np.unique(np.nan_to_num(mcs), return_inverse=True)
    costs = np.array([law.cost(each) for each in distinct.tolist()])
    return np.asarray(costs.T[:, places.reshape(mcs.shape)])


def admitted_ues(rb: Floats, ue: Floats) -> Floats:
    """The whole UEs that a DU with no limit serves. Any traffic takes one."""
    return np.asarray(np.maximum(np.ceil(ue), np.where(rb > 0, 1, 0)))
