"""What a site knows of one eNB from its reports."""

from dataclasses import dataclass, field

from ddrf_policies import Resources
from ddrf_profiling import CpuModel
from ddrf_profiling.model import one_direction
from ddrf_rapp.control.clock import EnbClock
from ddrf_rapp.control.drift import CpuSample, Drift
from ddrf_rapp.control.forecast import Demand, Forecast, demand_behind_use
from ddrf_rapp.control.messages import Report


@dataclass(slots=True)
class Member:
    """`heard_at` starts when we first learn of the eNB, which after a restart is before its first report."""

    heard_at: float
    report: Report | None = None
    held_when_reported: Resources | None = None
    acknowledges: bool | None = None
    said_offline: bool = False
    clock: EnbClock = field(default_factory=EnbClock)
    forecast: Forecast = field(default_factory=Forecast)
    _unread: bool = False

    def take(self, report: Report, held: Resources | None) -> None:
        """Keep the report, with what the eNB held while it measured. A repeat is no new sample."""
        last, self.report = self.report, report
        if last is None or last.time != report.time or _load(last) != _load(report):
            self._unread, self.held_when_reported = True, held

    def sample(self, name: str, model: CpuModel, drift: Drift) -> Demand | None:
        """The demand in the last report, if one has come since this was last asked."""
        if not self._unread or self.report is None:
            return None
        report, budget, self._unread = self.report, self.held_when_reported, False
        rb, mcs, directions = report.rb, report.mcs or 0.0, None
        if report.directed:
            busier, mcs, directions = one_direction(*report.directed)
            # Beside rb_used alone, the two directions are use as well.
            rb = busier if rb is not None or report.rb_used is None else None
        cost = model.cost(mcs, directions)

        used = report.rb_used
        if used is None and rb is not None and (budget is None or rb <= budget.rb):
            used = rb
        if report.cpu_used and used is not None and (budget is None or budget.cpu > 0):
            ue = report.ue_used if report.ue_used is not None else min(report.ue, budget.ue if budget else report.ue)
            directed = directions and (
                used * directions[0].part,
                used * directions[1].part,
                directions[0].mcs,
                directions[1].mcs,
            )
            measured = CpuSample(report.time, name, report.cpu_used, ue, used, mcs, directed)
            drift.add(measured, cost.of(used, ue) - model.margin)

        if rb is None:
            rb = demand_behind_use(report.rb_used or 0.0, report.ue, cost, budget)
        return Demand(min(rb, 1e9), report.ue, cost)


def _load(report: Report) -> tuple[object, ...]:
    return report.rb, report.ue, report.mcs, report.rb_used, report.directed
