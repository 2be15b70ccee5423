"""`ddrf-fill` and `pf-fill` one unit at a time, straight from docs/policies.md: the oracle for the fast one."""

import math
from typing import NamedTuple

from ddrf_policies import Enb

WHOLE = ("rb", "ue")


class Unit(NamedTuple):
    level: int
    fraction: float
    id: str
    resource: str
    number: int
    enb: Enb

    @property
    def cpu(self):
        return getattr(self.enb.cost, f"per_{self.resource}")


def plain_filling(site, policy="ddrf-fill", seventh_step=True):
    """{id: (rb, ue)} for the eNBs that run."""
    filling = Filling(site, policy)
    rbs, ues = filling.units("rb"), filling.units("ue")
    if seventh_step:
        unbundled = set(filter(filling.is_usable, rbs))
        while ues and filling.left["ue"] and filling.covers_bundle(ues[0], rbs, unbundled):
            filling.grant([ues.pop(0)])
        dealt = filling.grant(list(filter(filling.is_usable, rbs)))
        while further := filling.grant(ues):
            ues = [unit for unit in ues if unit not in further]
            filling.take_back(dealt)
            dealt = filling.grant(list(filter(filling.is_usable, rbs)))
        filling.grant([unit for unit in rbs if not filling.is_usable(unit)])
    else:
        filling.grant(sorted(rbs + ues))
    return {name: (amounts["rb"], amounts["ue"]) for name, amounts in filling.granted.items()}


class Filling:
    """Steps 1 to 5."""

    def __init__(self, site, policy):
        self.policy, self.capacity, self.left = policy, site.capacity._asdict(), site.capacity._asdict()
        demand = self.demand = {e.id: with_cpu(e, cut(e.rb, e.max_rb), cut(e.ue, e.max_ue)) for e in site.enbs}
        least = self.least = {
            e.id: with_cpu(e, min(e.min_rb, demand[e.id]["rb"]), min(e.min_ue, demand[e.id]["ue"])) for e in site.enbs
        }
        self.running = []
        for e in sorted(
            site.enbs, key=lambda e: (-e.priority, -e.running, round(e.cost.idle + least[e.id]["cpu"], 9), e.id)
        ):
            need = least[e.id] | {"cpu": least[e.id]["cpu"] + e.cost.idle}
            if all(need[r] <= self.left[r] + 1e-9 for r in need):
                self.running.append(e)
                self.left = {r: self.left[r] - need[r] for r in need}
        self.capacity["cpu"] -= sum(e.cost.idle for e in self.running)
        self.congested = [
            r for r, total in self.capacity.items() if sum(demand[e.id][r] for e in self.running) > total + 1e-9
        ]
        self.granted = {e.id: dict((demand if self.is_weak(e) else least)[e.id]) for e in self.running}
        self.left = {r: total - sum(each[r] for each in self.granted.values()) for r, total in self.capacity.items()}

    def is_weak(self, e):
        def total(r, level):
            return sum(min(max(o.weight * level, self.least[o.id][r]), self.demand[o.id][r]) for o in self.running)

        mine, least = self.demand[e.id], self.least[e.id]
        return self.policy != "pf-fill" and all(
            mine[r] <= least[r] or total(r, mine[r] / e.weight) <= self.capacity[r] + 1e-9 for r in self.congested
        )

    def level(self, e, s):
        if self.policy == "pf-fill":
            return s / e.weight
        point = with_cpu(e, *(max(self.least[e.id][r], s * self.demand[e.id][r]) for r in WHOLE))
        return (
            max((point[r] / self.capacity[r] for r in self.congested if self.capacity[r] > 1e-9), default=0) / e.weight
        )

    def units(self, r):
        listed = []
        for e in self.running:
            has, wants = self.granted[e.id][r], self.demand[e.id][r]
            for u in range(has + 1, min(wants, has + self.left[r]) + 1):
                listed.append(Unit(round(self.level(e, u / wants) * 1e12), u / wants, e.id, r, u, e))
        return sorted(listed)

    def grant(self, units):
        """Those that fitted."""
        fitted = []
        for unit in units:
            if self.left[unit.resource] >= 1 and self.left["cpu"] + 1e-9 >= unit.cpu:
                self.move(unit, 1)
                fitted.append(unit)
        return fitted

    def take_back(self, units):
        for unit in units:
            self.move(unit, -1)

    def move(self, unit, count):
        self.granted[unit.id][unit.resource] += count
        self.left[unit.resource] -= count
        self.left["cpu"] -= count * unit.cpu

    def is_usable(self, rb):
        k, n = self.granted[rb.id]["ue"], math.ceil(rb.enb.ue)
        return k >= n or rb.number - 1 < k * math.ceil(rb.enb.rb) / n

    def covers_bundle(self, ue, rbs, unbundled):
        ahead = [rb.cpu for rb in rbs if self.is_usable(rb) and (rb.level <= ue.level or rb not in unbundled)]
        return ue.cpu + sum(ahead) * min(self.left["rb"] / max(len(ahead), 1), 1) <= self.left["cpu"] + 1e-9


def cut(amount, maximum):
    return math.ceil(amount) if maximum is None else min(math.ceil(amount), maximum)


def with_cpu(e, rb, ue):
    return {"rb": rb, "ue": ue, "cpu": e.cost.per_rb * rb + e.cost.per_ue * ue}
