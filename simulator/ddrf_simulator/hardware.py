"""How a simulated eNB turns offered load and a budget into carried traffic and CPU use.

This CPU law is the simulator's own. It never sees the rApp's model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ddrf_policies import CpuCost, Resources, Site
from ddrf_policies.internal import Floats
from ddrf_profiling import CpuModel, Samples

# 3GPP TS 36.213: transport block bits at 50 PRBs (table 7.1.7.2.1-1) for MCS 0 to 28 (table 7.1.7.1-1).
_BLOCK_BITS = (
    *(1384, 1800, 2216, 2856, 3624, 4392, 5160, 6200, 6968, 7992),
    *(7992, 8760, 9912, 11448, 12960, 14112, 15264),
    *(15264, 16416, 18336, 19848, 21384, 22920, 25456, 27376, 28336, 30576, 31704, 36696),
)

_AMPLE_BUDGET = Resources(10**6, 1e6, 10**6)


class Load(NamedTuple):
    """What an eNB is offered in one step."""

    rb: float
    ue: float
    mcs: float


class Carried(NamedTuple):
    """What an eNB served in one step, and its CPU use. `starved` means that it missed deadlines for lack of CPU."""

    rb: float
    ue: int
    cpu: float
    starved: bool = False


@dataclass(frozen=True)
class CpuLaw:
    """The true CPU cost of an eNB's load, by default the reference law. `noise` is a sample's standard deviation."""

    base: float = 26.55
    per_mcs: float = 0.28
    per_rb: float = 0.325
    per_rb_mcs: float = 0.0
    per_ue: float = 3.46
    noise: float = 0.0

    def cost(self, mcs: float) -> CpuCost:
        """The idle CPU, and that of an RB and of a UE, at an MCS. Another law overrides only this."""
        return CpuCost(self.base + self.per_mcs * mcs, self.per_rb + self.per_rb_mcs * mcs, self.per_ue)

    def cpu(self, rb: float, ue: float, mcs: float) -> float:
        """The CPU that a load takes, without noise."""
        return self.cost(mcs).of(rb, ue)

    def reading(self, cpu: float, rng: np.random.Generator) -> float:
        """A measurement of a true CPU use, with noise."""
        return max(cpu + rng.normal(0.0, self.noise), 0.0) if self.noise else cpu

    def carry(self, load: Load, budget: Resources) -> Carried:
        """Serve a load as an eNB that keeps to its CPU budget does.

        With k of its n UEs admitted, it carries the least of its RB budget, k/n of the offered RBs, and the RBs that
        its CPU budget still covers. It admits the k that carries most.
        """
        idle, per_rb, per_ue = self.cost(load.mcs)
        ues = max(math.ceil(load.ue), 1)
        most = min(ues, budget.ue)
        # More UEs bring more traffic and leave less CPU for it, so the best k is next to where the two meet.
        meeting = (budget.cpu - idle) / max(per_rb * load.rb / ues + per_ue, 1e-12)
        best_rb, best_ues = 0.0, 0
        candidates = (math.floor(meeting), math.ceil(meeting)) if meeting < most else (most,)
        for bound in candidates:
            k = max(min(bound, most), 0)
            covered = (budget.cpu - idle - per_ue * k + 1e-9) / max(per_rb, 1e-15)
            rb = min(budget.rb, load.rb * k / ues, covered)
            if rb > best_rb:
                best_rb, best_ues = rb, k
        return Carried(best_rb, best_ues, self.cpu(best_rb, best_ues, load.mcs) if best_rb else min(idle, budget.cpu))

    def carry_rigidly(self, load: Load, budget: Resources) -> Carried:
        """Serve a load as a real DU does: admit UEs and schedule RBs up to the budget, whatever the CPU.

        If that costs more than its CPU budget, it misses deadlines, and carries that much less.
        """
        ues = max(math.ceil(load.ue), 1 if load.rb > 0 else 0)
        admitted = min(ues, budget.ue)
        rb = min(budget.rb, load.rb * admitted / max(ues, 1))
        cost = self.cpu(rb, admitted, load.mcs)
        if cost <= budget.cpu + 1e-6:
            return Carried(rb, admitted, cost)
        return Carried(rb * budget.cpu / cost, admitted, budget.cpu, starved=any(budget))


@dataclass(frozen=True, kw_only=True)
class MeasuredLaw(CpuLaw):
    """The law of eNBs that take what a fitted model expects, without its margin."""

    model: CpuModel

    def cost(self, mcs: float) -> CpuCost:
        idle, per_rb, per_ue = self.model.cost(mcs)
        return CpuCost(idle - self.model.margin, per_rb, per_ue)


@dataclass(frozen=True, kw_only=True)
class SliceLaw(CpuLaw):
    """The law of one of a cell's `slices`, which pay its idle CPU between them."""

    cell: CpuLaw
    slices: int

    def cost(self, mcs: float) -> CpuCost:
        idle, per_rb, per_ue = self.cell.cost(mcs)
        return CpuCost(idle / self.slices, per_rb, per_ue)


# Unlike the reference on purpose, so that the demo has something to learn.
BENCH_LAW = CpuLaw(base=24.0, per_mcs=0.2, per_rb=0.22, per_rb_mcs=0.014, per_ue=2.9, noise=0.5)


def profiling_sweep(law: CpuLaw, seed: int = 0) -> Samples:
    """Offer every combination of load to an eNB that has no budget to keep, and read its CPU."""
    rng = np.random.default_rng(seed)
    loads = [Load(*each) for each in product((1, *range(5, 51, 5)), range(1, 7), range(1, 28, 2))]
    cpu = [law.reading(law.carry(load, _AMPLE_BUDGET).cpu, rng) for load in loads]
    return Samples(dict(zip(Load._fields, np.array(loads, dtype=float).T, strict=True)), np.array(cpu))


def bits_per_rb(mcs: Floats) -> Floats:
    """The bits that one RB carries in one subframe."""
    return np.asarray(np.interp(mcs, np.arange(len(_BLOCK_BITS)), _BLOCK_BITS) / 50)


def carried_rbs(site: Site, budgets: Sequence[Resources]) -> Floats:
    """What each eNB carries of its demand, if its stated dependency is the truth."""
    laws = (CpuLaw(base=e.cost.idle, per_mcs=0, per_rb=e.cost.per_rb, per_ue=e.cost.per_ue) for e in site.enbs)
    return np.array([law.carry(Load(e.rb, e.ue, 0), b).rb for law, e, b in zip(laws, site.enbs, budgets, strict=True)])
