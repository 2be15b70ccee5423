"""What an eNB wanted and what it carried, as far as its reports show, whichever resource held it back."""

import math
from dataclasses import dataclass

from ddrf_policies import Resources
from ddrf_rapp.control.demand.reading import Reading, own_part
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.reasons import SLACK_CPU

_DUST = 1e-6


@dataclass(slots=True)
class Served:
    """`mean` has the RBs wanted and carried, and the parts of the reports that were capped and that gave only use."""

    mean: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    reports: int = 0  # in `mean`, if its period is still open

    def add(self, report: Report, reading: Reading, budget: Resources | None, paid_by_others: float) -> None:
        """Count a report towards this period's mean."""
        if paid_by_others:
            reading = reading._replace(cost=own_part(reading.cost, paid_by_others))
        new = _served(report, reading, budget)
        self.reports += 1
        if self.reports > 1:
            wanted, carried, capped, inferred = (
                a + (b - a) / self.reports for a, b in zip(self.mean, new, strict=True)
            )
            new = wanted, carried, capped, inferred
        self.mean = new


def _served(report: Report, reading: Reading, budget: Resources | None) -> tuple[float, float, float, float]:
    used = report.rb_used
    if report.rb is None and used is not None:
        admitted = report.ue if budget is None else budget.ue
        capped = reading.capped or bool(report.starved) or (used > 0 and admitted < report.ue)
        return max(reading.rb, used) if capped else used, used, capped, True
    allowed = _allowed(reading, budget)
    capped = allowed < reading.rb - _DUST or bool(report.starved)
    return reading.rb, allowed if used is None else min(used, reading.rb), capped, False


def _allowed(reading: Reading, budget: Resources | None) -> float:
    """The part of a demand that a budget's RBs, UE slots and CPU let through."""
    if budget is None:
        return reading.rb
    ues = math.ceil(reading.ue)
    admitted = min(budget.ue, ues)
    rb = min(reading.rb * admitted / ues if ues else reading.rb, budget.rb)
    if (cost := reading.cost) and (needed := cost.of(rb, admitted)) > budget.cpu + SLACK_CPU:
        return rb * max(budget.cpu - cost.idle, 0) / max(needed - cost.idle, _DUST)
    return rb
