"""One report, read against the budget that the eNB had while it measured."""

import math
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import MAX_AMOUNT
from ddrf_profiling import CpuModel
from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.cpu_samples import CpuSample
from ddrf_rapp.control.demand.use import Inference, demand_behind_use
from ddrf_rapp.control.messages import Report

_OVER_BUDGET = 1.05
_REPORTS_ABOVE_BUDGET = 2  # the first may be a mean over the time before a cut


class Sample(NamedTuple):
    """The demand that a report shows, and its CPU measurement if it has a usable one."""

    rb: float
    ue: float
    cost: CpuCost
    inference: Inference  # blank where the report gives the demand itself
    measured: CpuSample | None


class Observation(NamedTuple):
    """`held` is the most that the eNB may have had, and `in_force` what it had by its own word.

    `times_above` counts the reports in a row with more RBs than it held.
    """

    report: Report
    held: Resources | None
    in_force: Resources | None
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

    def sample(self, name: str, model: CpuModel, last: Inference) -> Sample:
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
        if rb is not None:
            return Sample(rb, report.ue, cost, Inference(), measured)
        inferred = demand_behind_use(report, cost, self.in_force, last)
        if report.applied is None and self.in_force != held and inferred.at_cap and last.at_cap:
            inferred = last  # it may not have its new budget yet, and then this report is no news
        return Sample(min(inferred.rb, MAX_AMOUNT), min(inferred.ue, MAX_AMOUNT), cost, inferred, measured)


def is_above(used: float | None, allowed: float) -> bool:
    return used is not None and used > allowed * _OVER_BUDGET + 0.5
