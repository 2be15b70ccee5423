"""`planned`: the fixed split that an engineer would set, in proportion to each eNB's busy hour."""

from collections.abc import Sequence

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import Floats
from ddrf_profiling import CpuModel
from ddrf_simulator.traces import Trace

_BUSY_PERCENTILE = 90


def busy_hour(trace: Trace) -> Floats:
    """The rows rb, ue and mcs. They are taken over the whole trace, so the split has hindsight."""
    return np.array([np.nanpercentile(each, _BUSY_PERCENTILE, axis=0) for each in (trace.rb, trace.ue, trace.mcs)])


def planned_split(rb: Floats, ue: Floats, costs: Sequence[CpuCost], capacity: Resources) -> list[Resources]:
    """Idle CPU is set aside, and each resource is divided in proportion, with one RB and one UE each at least."""
    idle, per_rb, per_ue = np.array(costs).T
    idle = idle * min(capacity.cpu / max(idle.sum(), 1e-9), 1.0)
    cpu = idle + (capacity.cpu - idle.sum()) * _parts(per_rb * rb + per_ue * ue)
    amounts = _whole(rb, capacity.rb), (np.floor(cpu * 1e9) / 1e9).tolist(), _whole(ue, capacity.ue)
    return list(map(Resources, *amounts))


def within_its_cpu(budget: Resources, model: CpuModel, rb: Floats, ue: Floats, mcs: Floats) -> Resources:
    """The budget of a rigid eNB, cut to the mix of RBs and UEs that its CPU covers in its busy hour.

    Of those mixes, it is the one that carries most on time. The loads are every step's, so this has hindsight too.
    """
    busy = model.cost(float(np.nanpercentile(mcs, _BUSY_PERCENTILE)))
    rb, ue, mcs = (each[~np.isnan(rb)] for each in (rb, np.maximum(np.ceil(ue), rb > 0), mcs))
    idle, per_rb, per_ue = np.array([model.cost(each) for each in mcs.tolist()]).T

    def on_time(mix: Resources) -> float:
        admitted = np.minimum(ue, mix.ue)
        carried = np.minimum(rb * admitted / np.maximum(ue, 1), mix.rb)
        return float(carried @ (idle + per_rb * carried + per_ue * admitted <= mix.cpu + 1e-6))

    mixes = []
    for slots in range(int(min(budget.ue, ue.max())) + 1):
        covered = (budget.cpu - busy.of(0, slots)) / max(busy.per_rb, 1e-12)
        mixes.append(Resources(int(min(max(covered + 1e-9, 0), budget.rb)), budget.cpu, slots))
    return max(mixes, key=on_time)


def _parts(sizes: Floats) -> Floats:
    return np.asarray(sizes / sizes.sum()) if sizes.any() else np.full(len(sizes), 1 / len(sizes))


def _whole(sizes: Floats, total: int) -> list[int]:
    """By largest remainder. With fewer units than eNBs, the largest eNBs get one each."""
    if total < len(sizes):
        return [int(place < total) for place in (-sizes).argsort(kind="stable").argsort().tolist()]
    exact = 1 + (total - len(sizes)) * _parts(sizes)
    whole = np.floor(exact)
    whole[(whole - exact).argsort(kind="stable")[: total - int(whole.sum())]] += 1
    return whole.astype(int).tolist()  # type: ignore[no-any-return]
