"""A site of simulated eNBs. They take budgets and give reports in the shapes that MQTT carries."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING, UNLIMITED
from ddrf_simulator.hardware import Carried, CpuLaw, Load, SliceLaw
from ddrf_simulator.traces import Trace

Message = dict[str, Any]


class Carrier(NamedTuple):
    """A simulated cell. eNBs that are on the same one are its slices."""

    name: str
    prbs: int


@dataclass
class SimulatedEnb:
    """One eNB's state. `limits` are the parts of its `budget` that it keeps to."""

    law: CpuLaw
    cell: Carrier | None
    budget: Resources = NOTHING
    limits: Resources = NOTHING
    applied: int = 0
    lease: tuple[float, int] | None = None  # when its cap ends by itself, and the RBs that it then has
    waiting: list[tuple[int, Mapping[str, Any]]] = field(default_factory=list)  # each budget with the step it is due
    load: Load | None = None
    carried: Carried = field(default=Carried(0.0, 0, 0.0))
    report: Message = field(default_factory=dict)

    def apply(self, budget: Mapping[str, Any]) -> None:
        """Put a budget in force."""
        self.applied = budget["seq"]
        self.budget = Resources(budget["rb"], budget["cpu"], budget["ue"])
        limits_ues = "ue" in (budget.get("limits") or Resources._fields) or not any(self.budget)
        rb = min(self.budget.rb, self.cell.prbs) if self.cell else self.budget.rb
        self.limits = Resources(rb, self.budget.cpu, self.budget.ue if limits_ues else UNLIMITED)
        fallback = budget.get("fallback")
        self.lease = (budget["time"] + fallback["after"], fallback["rb"]) if fallback else None
        if budget.get("withdrawn"):
            self.lift_limits()

    def lift_limits(self) -> None:
        """Let the eNB use all that it has, as a real one does that has no budget."""
        self.limits = Resources(self.cell.prbs if self.cell else UNLIMITED, math.inf, UNLIMITED)


class SimulatedSite:
    """Plays a trace, starting over at its end. An eNB applies a budget `delay` steps after it arrives.

    `rigid` eNBs starve as real DUs do. The others keep to their CPU, and say so. With `shared_cpu`, all are rigid, and
    draw on that much CPU together whatever their budgets say.
    """

    def __init__(
        self,
        trace: Trace,
        law: CpuLaw | None = None,
        *,
        use_only: bool = False,
        rigid: bool = False,
        delay: int = 0,
        seed: int = 0,
        cells: Mapping[str, Carrier] = {},
        shared_cpu: float | None = None,
    ) -> None:
        self.trace = trace
        self.step = 0
        self.overloaded = False
        self._law = law or CpuLaw()
        self._use_only = use_only
        self._rigid = rigid or shared_cpu is not None
        self._delay = delay
        self._rng = np.random.default_rng(seed)
        self._shared_cpu = shared_cpu
        slices = Counter(cells[name] for name in trace.enbs if name in cells)
        self.enbs = {}
        for name in trace.enbs:
            count = slices[cells[name]] if name in cells else 1
            own_law = self._law if count == 1 else SliceLaw(cell=self._law, slices=count)
            self.enbs[name] = SimulatedEnb(own_law, cells.get(name))

    def receive(self, name: str, budget: Mapping[str, Any]) -> None:
        """Take an eNB's budget, unless it has had a newer one."""
        enb = self.enbs[name]
        if budget["seq"] > (enb.waiting[-1][1]["seq"] if enb.waiting else enb.applied):
            enb.waiting.append((self.step + self._delay, budget))

    def apply_due(self) -> dict[str, Message]:
        """Apply the budgets whose time has come. Those eNBs repeat their last report, with the new `applied`."""
        acknowledgements = {}
        for name, enb in self.enbs.items():
            while enb.waiting and enb.waiting[0][0] <= self.step:
                enb.apply(enb.waiting.pop(0)[1])
                acknowledgements[name] = enb.report | {"applied": enb.applied}
        return acknowledgements

    def end_leases(self, time: float) -> None:
        """Lift each cap that has not been renewed by this time, as the agent does."""
        for enb in self.enbs.values():
            if enb.lease and time >= enb.lease[0]:
                enb.limits = enb.limits._replace(rb=enb.lease[1])

    def boot(self, time: float) -> dict[str, Message]:
        """Have each eNB announce itself, with no load yet and the highest MCS that it may have to serve."""
        for enb in self.enbs.values():
            enb.report = {"time": time, "rb": 0, "ue": 0, "mcs": 28, **self._common_fields(enb)}
        return {name: enb.report for name, enb in self.enbs.items()}

    def run_step(self, time: float) -> dict[str, Message]:
        """Serve the next step's load under the budgets in force, and report on it."""
        row = self.step % len(self.trace.times)
        loads = zip(self.trace.rb[row].tolist(), self.trace.ue[row].tolist(), self.trace.mcs[row].tolist(), strict=True)
        self.step += 1
        for enb, load in zip(self.enbs.values(), map(Load._make, loads), strict=True):
            enb.load = None if math.isnan(load.rb) else load
            enb.carried = self._carried(enb, load) if enb.load else Carried(0.0, 0, 0.0)
        if self._shared_cpu is not None:
            self._share(self._shared_cpu)
        for enb in self.enbs.values():
            if enb.load:
                enb.report = {
                    "time": time,
                    **({} if self._use_only else {"rb": enb.load.rb}),
                    "ue": enb.load.ue,
                    "mcs": enb.load.mcs,
                    "rb_used": enb.carried.rb,
                    "ue_used": enb.carried.ue,
                    "cpu_used": self._law.reading(enb.carried.cpu, self._rng),
                    **self._common_fields(enb),
                }
        return {name: enb.report for name, enb in self.enbs.items() if enb.load}

    def _carried(self, enb: SimulatedEnb, load: Load) -> Carried:
        if self._shared_cpu is not None and any(enb.limits):
            return enb.law.carry_rigidly(load, enb.limits._replace(cpu=math.inf))
        return enb.law.carry_rigidly(load, enb.limits) if self._rigid else enb.law.carry(load, enb.limits)

    def _share(self, cpu: float) -> None:
        """Slices that no cap keeps apart share their cell in proportion. If all that costs too much, all starve."""
        wanted: dict[Carrier | None, float] = defaultdict(float)
        for enb in self.enbs.values():
            wanted[enb.cell] += enb.carried.rb
        for enb in self.enbs.values():
            if enb.cell and enb.load and wanted[enb.cell] > enb.cell.prbs:
                rb = enb.carried.rb * enb.cell.prbs / wanted[enb.cell]
                enb.carried = Carried(rb, enb.carried.ue, enb.law.cpu(rb, enb.carried.ue, enb.load.mcs))
        cost = sum(enb.carried.cpu for enb in self.enbs.values())
        self.overloaded = cost > cpu + 1e-6
        if self.overloaded:
            for enb in self.enbs.values():
                rb, ue, used, _ = enb.carried
                enb.carried = Carried(rb * cpu / cost, ue, used * cpu / cost, starved=used > 0)

    def _common_fields(self, enb: SimulatedEnb) -> Message:
        """What every report of an eNB says besides its load."""
        conduct = {"starved": enb.carried.starved} if self._rigid else {"keeps_to_cpu": True}
        return {"applied": enb.applied, **conduct, **({"prbs": enb.cell.prbs} if enb.cell else {})}
