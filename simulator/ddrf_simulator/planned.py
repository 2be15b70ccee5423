"""The baselines that need no rApp: no caps at all, and `planned`, the fixed budgets that an engineer would set.

A plan is in proportion to each eNB's busy hour. That is taken over the whole trace, so these budgets have hindsight.
"""

from collections.abc import Sequence

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import MAX_AMOUNT, Floats, is_limited
from ddrf_profiling import CpuModel
from ddrf_simulator.pool import admitted_ues, step_costs
from ddrf_simulator.site import Carrier, SimulatedSite
from ddrf_simulator.traces import Trace

_BUSY_PERCENTILE = 90
_BISECTIONS = 20


def planned_budgets(site: SimulatedSite, model: CpuModel, capacity: Resources, rigid: bool) -> list[Resources]:
    """The planned split of a site on which each eNB has a CPU budget of its own."""
    split, costs = _busy_hour_split(site, model, capacity)
    if not rigid:
        return split
    steps = _StepCosts(site, model)
    return [_within_its_cpu(budget, costs[column], steps, column, capacity) for column, budget in enumerate(split)]


def planned_caps(site: SimulatedSite, model: CpuModel, capacity: Resources, risk: float) -> list[Resources]:
    """On shared cores: RB caps in proportion to the busy hour, as high as keeps the overloaded steps within `risk`."""
    split, _ = _busy_hour_split(site, model, capacity)
    most, _, slots = np.array(split, dtype=float).T
    steps = _StepCosts(site, model)
    busy = np.maximum(_busy_hour(site.trace)[0], 1e-3)

    def caps(times: float) -> Floats:
        return np.asarray(np.minimum(np.maximum(np.floor(times * busy), 1), most))

    def is_safe(times: float) -> bool:
        _, cpu = steps.under(caps(times), slots if is_limited(capacity.ue) else np.inf)
        return bool(np.mean(np.nansum(cpu, axis=1) > capacity.cpu + 1e-6) <= risk)

    # On a logarithmic scale, since an eNB that is nearly always idle reaches its whole cell very late.
    low = 1e-3
    high = float((most / busy).max()) + 1
    if is_safe(high):
        low = high
    else:
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if is_safe(middle) else (low, middle)
    chosen = caps(low).astype(int).tolist()
    return [budget._replace(rb=rb) for budget, rb in zip(split, chosen, strict=True)]


def uncapped(site: SimulatedSite, capacity: Resources) -> list[Resources]:
    """What each eNB has if nothing is done: its whole cell, and all the cores."""
    return [Resources(enb.cell.prbs if enb.cell else capacity.rb, capacity.cpu, 0) for enb in site.enbs.values()]


def planned_split(
    rb: Floats, ue: Floats, costs: Sequence[CpuCost], capacity: Resources, cells: Sequence[Carrier | None] = ()
) -> list[Resources]:
    """Set idle CPU aside, and divide each resource in proportion, with one RB and one UE each at least."""
    idle, per_rb, per_ue = np.array(costs).T
    slots = _apportion(ue, capacity.ue) if is_limited(capacity.ue) else np.ceil(ue).astype(int).tolist()
    if not is_limited(capacity.ue):
        idle = idle + per_ue * slots
        per_ue = np.zeros(len(ue))
    idle = idle * min(capacity.cpu / max(idle.sum(), 1e-9), 1.0)
    cpu = idle + (capacity.cpu - idle.sum()) * _parts(per_rb * rb + per_ue * ue)
    rbs = np.array(_apportion(rb, capacity.rb) if is_limited(capacity.rb) else [int(MAX_AMOUNT)] * len(rb))
    for cell in set(filter(None, cells)):
        on = np.array([each == cell for each in cells])
        rbs[on] = np.minimum(rbs[on], _apportion(rb[on], cell.prbs))
    return list(map(Resources, rbs.tolist(), (np.floor(cpu * 1e9) / 1e9).tolist(), slots))


def _busy_hour(trace: Trace) -> Floats:
    """Each eNB's high load, with the rows rb, ue and mcs."""
    return np.array([np.nanpercentile(each, _BUSY_PERCENTILE, axis=0) for each in (trace.rb, trace.ue, trace.mcs)])


def _busy_hour_split(
    site: SimulatedSite, model: CpuModel, capacity: Resources
) -> tuple[list[Resources], list[CpuCost]]:
    rb, ue, mcs = _busy_hour(site.trace)
    alone = map(model.cost, mcs.tolist())
    costs = [cost._replace(idle=cost.idle / count) for cost, count in zip(alone, _slices(site), strict=True)]
    return planned_split(rb, ue, costs, capacity, [enb.cell for enb in site.enbs.values()]), costs


class _StepCosts:
    """What the model says that each eNB's load costs in each step. A gap is NaN."""

    def __init__(self, site: SimulatedSite, model: CpuModel) -> None:
        trace = site.trace
        self.rb = trace.rb
        self.ue = admitted_ues(trace.rb, trace.ue)
        idle, self.per_rb, self.per_ue = step_costs(model, trace.mcs)
        self.idle = idle / _slices(site)

    def under(self, rbs: Floats | int, slots: Floats | float, enbs: slice = slice(None)) -> tuple[Floats, Floats]:
        """The RBs that these eNBs would schedule under these caps, and the CPU of that."""
        admitted = np.minimum(self.ue[:, enbs], slots)
        carried = np.minimum(self.rb[:, enbs] * admitted / np.maximum(self.ue[:, enbs], 1), rbs)
        return carried, self.idle[:, enbs] + self.per_rb[:, enbs] * carried + self.per_ue[:, enbs] * admitted


def _slices(site: SimulatedSite) -> list[int]:
    """For each eNB, how many share its cell."""
    cells = [enb.cell for enb in site.enbs.values()]
    return [cells.count(cell) if cell else 1 for cell in cells]


def _within_its_cpu(budget: Resources, busy: CpuCost, steps: _StepCosts, column: int, capacity: Resources) -> Resources:
    """Cut a rigid eNB's budget to a mix of RBs and UEs that its CPU covers: the one that carries most on time."""

    def on_time(mix: Resources) -> float:
        carried, cpu = steps.under(mix.rb, mix.ue if is_limited(capacity.ue) else np.inf, slice(column, column + 1))
        return float(carried[cpu <= mix.cpu + 1e-6].sum())

    most_slots = int(min(budget.ue, np.nanmax(steps.ue[:, column])))
    mixes = []
    for slots in range(most_slots + 1) if is_limited(capacity.ue) else [budget.ue]:
        covered = (budget.cpu - busy.of(0, slots)) / max(busy.per_rb, 1e-12)
        mixes.append(Resources(int(min(max(covered + 1e-9, 0), budget.rb)), budget.cpu, slots))
    return max(mixes, key=on_time)


def _parts(sizes: Floats) -> Floats:
    return np.asarray(sizes / sizes.sum()) if sizes.any() else np.full(len(sizes), 1 / len(sizes))


def _apportion(sizes: Floats, total: int) -> list[int]:
    """Divide whole units in proportion, by largest remainder. With fewer units than eNBs, the largest get one each."""
    if total < len(sizes):
        ranks = (-sizes).argsort(kind="stable").argsort()
        return [1 if rank < total else 0 for rank in ranks.tolist()]
    exact = 1 + (total - len(sizes)) * _parts(sizes)
    whole = np.floor(exact)
    by_remainder = (whole - exact).argsort(kind="stable")
    whole[by_remainder[: total - int(whole.sum())]] += 1
    return whole.astype(int).tolist()  # type: ignore[no-any-return]
