"""A site of simulated eNBs. They take budgets and give reports in the shapes that MQTT carries."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING
from ddrf_simulator.hardware import Carried, CpuLaw, Load
from ddrf_simulator.traces import Trace

Message = dict[str, Any]


@dataclass
class SimulatedEnb:
    budget: Resources = NOTHING
    applied: int = 0
    waiting: list[tuple[int, int, Resources]] = field(default_factory=list)  # step due, seq, budget
    load: Load | None = None
    carried: Carried = field(default=Carried(0.0, 0, 0.0))
    report: Message = field(default_factory=dict)


class SimulatedSite:
    """Plays a trace, starting over at its end. An eNB applies a budget `delay` steps after it arrives.

    `rigid` eNBs starve as real DUs do. The others keep to their CPU, and say so.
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
    ) -> None:
        self.trace = trace
        self.enbs = {name: SimulatedEnb() for name in trace.enbs}
        self.step = 0
        self._law = law or CpuLaw()
        self._use_only = use_only
        self._rigid = rigid
        self._delay = delay
        self._rng = np.random.default_rng(seed)

    def receive(self, name: str, budget: Mapping[str, Any]) -> None:
        enb = self.enbs[name]
        if budget["seq"] > (enb.waiting[-1][1] if enb.waiting else enb.applied):
            amounts = Resources(budget["rb"], budget["cpu"], budget["ue"])
            enb.waiting.append((self.step + self._delay, budget["seq"], amounts))

    def apply_due(self) -> dict[str, Message]:
        """Apply the budgets whose time has come. Those eNBs repeat their last report, with the new `applied`."""
        acknowledgements = {}
        for name, enb in self.enbs.items():
            while enb.waiting and enb.waiting[0][0] <= self.step:
                _, enb.applied, enb.budget = enb.waiting.pop(0)
                acknowledgements[name] = enb.report | {"applied": enb.applied}
        return acknowledgements

    def boot(self, time: float) -> dict[str, Message]:
        """Each eNB announces itself, with no load yet and the highest MCS that it may have to serve."""
        for enb in self.enbs.values():
            enb.report = {"time": time, "rb": 0, "ue": 0, "mcs": 28, "applied": enb.applied, **self._conduct(enb)}
        return {name: enb.report for name, enb in self.enbs.items()}

    def run_step(self, time: float) -> dict[str, Message]:
        """Serve the next step's load under the budgets in force, and report on it."""
        row = self.step % len(self.trace.times)
        loads = zip(self.trace.rb[row].tolist(), self.trace.ue[row].tolist(), self.trace.mcs[row].tolist(), strict=True)
        self.step += 1
        for enb, load in zip(self.enbs.values(), map(Load._make, loads), strict=True):
            if math.isnan(load.rb):
                enb.load, enb.carried = None, Carried(0.0, 0, 0.0)
                continue
            carry = self._law.carry_rigidly if self._rigid else self._law.carry
            enb.load, enb.carried = load, carry(load, enb.budget)
            enb.report = {
                "time": time,
                **({} if self._use_only else {"rb": load.rb}),
                "ue": load.ue,
                "mcs": load.mcs,
                "rb_used": enb.carried.rb,
                "ue_used": enb.carried.ue,
                "cpu_used": self._law.reading(enb.carried.cpu, self._rng),
                "applied": enb.applied,
                **self._conduct(enb),
            }
        return {name: enb.report for name, enb in self.enbs.items() if enb.load}

    def _conduct(self, enb: SimulatedEnb) -> Message:
        return {"starved": enb.carried.starved} if self._rigid else {"keeps_to_cpu": True}
