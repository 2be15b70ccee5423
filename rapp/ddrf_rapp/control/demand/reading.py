"""One report, read against the budget that the eNB had while it measured. Use is not demand: our own budget caps it."""

import math
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import is_limited
from ddrf_profiling import CpuModel
from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.cpu_samples import CpuSample
from ddrf_rapp.control.demand.calibration import Correction, Use
from ddrf_rapp.control.messages import Report, is_backlogged

_NEAR = 0.95  # of a budget: use above this part of it may be hiding more demand
_CLEAR = 0.93  # of a budget: use at this part of it does not look capped
_OVER_BUDGET = 1.05


class Reading(NamedTuple):
    """What a report says of an eNB's demand and cost. If it was `capped`, its RBs are at least this many."""

    rb: float
    ue: float
    capped: bool
    cost: CpuCost | None  # an idle cell may have no MCS


def read(
    name: str,
    report: Report,
    model: CpuModel,
    held: Resources | None,
    in_force: Resources | None,
    paid_by_others: float,
    correction: Correction,
    shared_cpu: bool,
) -> tuple[Reading, CpuSample | None]:
    """A report's demand, and its CPU measurement if it has a usable one.

    `held` is the most that the eNB may have had, and `in_force` what it had by its own word. An amount
    that was no limit is `UNLIMITED` in both. A slice's budget lacks the part of its cell's idle CPU that others pay.
    """
    demand = report.rb
    mcs = report.mcs
    directions = None
    if report.directed:
        busier, mcs, directions = one_direction(*report.directed)
        # Beside rb_used alone, the two directions are use as well.
        demand = busier if demand is not None or report.rb_used is None else None
    cost = None if mcs is None else model.cost(mcs, directions)
    used = report.rb_used
    if used is None and demand is not None and (held is None or demand <= held.rb):
        used = demand
    measured = None
    if report.cpu_used and used is not None and mcs is not None and (held is None or held.cpu > 0):
        ue = report.ue_used if report.ue_used is not None else min(report.ue, held.ue if held else report.ue)
        down, up = directions or (None, None)
        directed = (used * down.part, used * up.part, down.mcs, up.mcs) if down and up else None
        measured = CpuSample(report.time, name, report.cpu_used, ue, used, mcs, directed)
    if demand is not None:
        return Reading(demand, report.ue, False, cost), measured
    real_cost = own_part(cost and correction.of(cost), paid_by_others)
    return Reading(*_from_use(report, real_cost, in_force, shared_cpu), cost), measured


def use_of(report: Report, cost: CpuCost, margin: float, held: Resources | None, paid_by_others: float) -> Use:
    """The load that an eNB carried, which is its demand within its budget unless it says otherwise."""
    rb = report.rb_used
    if rb is None:
        demand = one_direction(*report.directed)[0] if report.directed else report.rb or 0.0
        rb = min(demand, held.rb) if held else demand
    ue = report.ue_used
    if ue is None:
        ue = min(report.ue, held.ue) if held else report.ue
    return Use(cost._replace(idle=cost.idle - margin), 1 - paid_by_others, rb, ue)


def own_part(cost: CpuCost | None, paid_by_others: float) -> CpuCost | None:
    """What of a cell's cost falls on one of its slices."""
    return cost._replace(idle=cost.idle * (1 - paid_by_others)) if cost and paid_by_others else cost


def is_over_budget(report: Report, held: Resources | None) -> bool:
    """Whether an eNB uses more of anything than it may."""
    if report.breach or held is None:
        return bool(report.breach)
    return is_above(report.rb_used, held.rb) or is_above(report.cpu_used, held.cpu) or is_above(report.ue_used, held.ue)


def is_above(used: float | None, allowed: float) -> bool:
    """Whether a use is above its limit by more than a measurement may be off."""
    return used is not None and used > allowed * _OVER_BUDGET + 0.5


def _from_use(
    report: Report, cost: CpuCost | None, budget: Resources | None, shared_cpu: bool
) -> tuple[float, float, bool]:
    """The RBs and UEs that it wanted at least, and whether a cap hid more."""
    rb = report.rb_used or 0.0
    slots = budget.ue if budget else 0
    if report.backlog is not None:
        capped = is_backlogged(report.backlog, rb)
    elif not (budget and cost and rb and slots):
        capped = False
    elif report.cpu_used is not None and math.isclose(report.cpu_used, budget.cpu, rel_tol=1e-3):
        # Its CPU holds it back, whatever the model says, and only a larger budget of RBs brings more.
        capped = True
        rb = max(rb, budget.rb) if cost.of(rb, min(report.ue, slots)) < _NEAR * budget.cpu else rb
    else:
        covered = (budget.cpu - cost.of(0, min(report.ue, slots))) / max(cost.per_rb, 1e-9)
        capped = rb >= _NEAR * min(budget.rb, covered)
    if capped or not shared_cpu:  # on shared cores, a cap that does not bind lies far above the use anyway
        rb = max(rb / _CLEAR, rb + capped)  # a budget of this much would show whether it wants more
    admitted = min(report.ue_used or slots, report.ue) if 0 < slots < report.ue else report.ue
    if admitted < report.ue:  # those without a slot would have sent as much as the others
        rb *= report.ue / admitted
    if report.ue_used is not None or not (0 < report.ue <= slots and is_limited(slots)):
        return rb, report.ue, capped
    # It may be counting the admitted UEs alone, and then needs spare slots to show whether more are waiting.
    is_full = report.ue >= _NEAR * slots
    ue = 2 * report.ue if is_full else max(report.ue + 1, report.ue / _CLEAR)
    return 2 * rb if is_full else rb, ue, capped
