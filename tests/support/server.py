"""An ordinary server on a virtual clock: DUs on shared cores, which keep to their caps for as long as a lease lasts."""

import random
from typing import NamedTuple

from ddrf_profiling import CpuModel
from ddrf_rapp.control import steering
from ddrf_simulator import CpuLaw
from tests.support.loop import Loop

LAW = CpuLaw(base=54, per_mcs=0, per_rb=1.2, per_ue=0)
MODEL = CpuModel(format=1, form="linear", terms=[{"coefficient": 54}, {"load": "rb", "coefficient": 1.2}])
WHOLE = dict.fromkeys("abcd", 100)


class Step(NamedTuple):
    offered: float
    allowed: float  # by the caps
    is_overloaded: bool
    caps: dict


class Server(Loop):
    """`cores` is the CPU that it really has. The DUs in `late` are so whatever their load, and none reports `omits`."""

    def __init__(self, cpu=500, model=MODEL, law=LAW, omits=(), noise=0.05, **settings):
        given = {"headroom": True, "shared_cpu": True} | settings
        super().__init__(rb=None, cpu=cpu, ue=None, models=model and {None: model}, **given)
        self.cores, self.law, self.omits, self.noise = cpu, law, omits, noise
        self.late, self.ues, self.steps, self.draw = set(), {}, [], random.Random(0)

    def cap(self, name):
        budget = self.budgets.get(name)
        if budget and budget.fallback and self.time - budget.time >= budget.fallback.after:
            return budget.fallback.rb
        return budget.rb if budget else 100

    def reports(self, **wanted):
        """As in the simulator, overloaded DUs carry their load times the cores over its cost."""
        wanted = {n: min(rb * self.draw.uniform(1 - self.noise, 1 + self.noise), 100) for n, rb in wanted.items()}
        caps = {name: self.cap(name) for name in wanted}
        rbs = {name: min(rb, caps[name]) for name, rb in wanted.items() if caps[name]}
        cpus = {name: self.law.cpu(rb, self.ues.get(name, 2), 10) for name, rb in rbs.items()}
        part = min(self.cores / max(sum(cpus.values()), 1e-9), 1)
        self.steps.append(Step(sum(wanted.values()), sum(rbs.values()), part < 1, caps))
        reports = {}
        for name, rb in rbs.items():
            fields = {"rb_used": part * rb, "cpu_used": part * cpus[name], "starved": part < 1 or name in self.late}
            fields |= {"ue": self.ues.get(name, 2), "prbs": 100}
            reports[name] = {key: value for key, value in fields.items() if key not in self.omits}
        return reports

    def run(self, periods, each=None, obey=True, **wanted):
        """Returns the caps in force at the end. `each` is the load of four equal DUs."""
        wanted = wanted or dict.fromkeys("abcd", each)
        for _ in range(periods):
            self.period(obey=obey, **self.reports(**wanted))
        return {name: self.cap(name) for name in wanted}

    def observe(self, only):
        return (steering.observe if only else steering.go_live)(self.site, self.now)

    def carried(self, last):
        """The part of the traffic of the last periods that the caps let through."""
        return sum(step.allowed for step in self.steps[-last:]) / sum(step.offered for step in self.steps[-last:])

    def overloads(self, last):
        return sum(step.is_overloaded for step in self.steps[-last:])
