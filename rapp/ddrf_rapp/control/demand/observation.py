"""One report, read against the budget that the eNB had while it measured."""

import math
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import MAX_AMOUNT
from ddrf_profiling import CpuModel
from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.demand.drift import CpuSample
from ddrf_rapp.control.messages import Report, is_backlogged

_NEAR = 0.95  # of a budget: use above this part of it may be hiding more demand
_PROBE = 1.5
_OVER_BUDGET = 1.05
_REPORTS_ABOVE_BUDGET = 2  # the first may be a mean over the time before a cut


class Sample(NamedTuple):
    """The demand that a report shows, and its CPU measurement if it has a usable one."""

    rb: float
    ue: float
    cost: CpuCost
    measured: CpuSample | None


class Observation(NamedTuple):
    """`held` is the most that the eNB may have had. `times_above` counts the reports in a row with more RBs."""

    report: Report
    held: Resources | None
    times_above: int

    @property
    def overuse(self) -> Resources | None:
        """What it really uses, if its limit does not hold."""
        report = self.report
        if report.breach or self.times_above >= _REPORTS_ABOVE_BUDGET:
            return Resources(math.ceil(report.rb_used or 0.0), report.cpu_used or 0.0, 0)
        return None

    @property
    def over_budget(self) -> bool:
        use = (self.report.rb_used, self.report.cpu_used, self.report.ue_used)
        return bool(self.report.breach) or any(map(is_above, use, self.held or ()))

    def sample(self, name: str, model: CpuModel) -> Sample:
        report, held = self.report, self.held
        rb, mcs, directions = report.rb, report.mcs or 0.0, None
        if report.directed:
            busier, mcs, directions = one_direction(*report.directed)
            # Beside rb_used alone, the two directions are use as well.
            rb = busier if rb is not None or report.rb_used is None else None
        cost, used, measured = model.cost(mcs, directions), report.rb_used, None
        if used is None and rb is not None and (held is None or rb <= held.rb):
            used = rb
        if report.cpu_used and used is not None and (held is None or held.cpu > 0):
            ue = report.ue_used if report.ue_used is not None else min(report.ue, held.ue if held else report.ue)
            down, up = directions or (None, None)
            directed = (used * down.part, used * up.part, down.mcs, up.mcs) if down and up else None
            measured = CpuSample(report.time, name, report.cpu_used, ue, used, mcs, directed)
        if rb is None:
            rb = demand_behind_use(report, cost, held)
        return Sample(min(rb, MAX_AMOUNT), report.ue, cost, measured)


def is_above(used: float | None, allowed: float) -> bool:
    return used is not None and used > allowed * _OVER_BUDGET + 0.5


def demand_behind_use(report: Report, cost: CpuCost, budget: Resources | None) -> float:
    """The RBs that an eNB wants, from the RBs that it used under our own cap."""
    used = with_every_ue = report.rb_used or 0.0
    capped = None if report.backlog is None else is_backlogged(report.backlog, used)
    if budget is None or not budget.ue:
        return max(_PROBE * used, used + 2) if capped else used / _NEAR
    if (report.ue_used or 0.0) < report.ue:
        with_every_ue = used * max(report.ue / budget.ue, 1.0)
    if capped is None:
        covered = (budget.cpu - cost.of(0, min(report.ue, budget.ue))) / cost.per_rb if cost.per_rb else budget.rb
        capped = used >= _NEAR * min(budget.rb, covered) and used > 0
    # Otherwise a little above its use, or the budget that follows would look saturated again.
    return max(_PROBE * with_every_ue, used + 2) if capped else with_every_ue / (_NEAR - 0.02)
