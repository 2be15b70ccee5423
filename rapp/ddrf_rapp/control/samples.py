"""One eNB's samples: its reports, read against the budget that it had while it measured.

Use is not demand, since our own budget caps it. There is one rule for that: use at its limit is *censored*, which means
"at least this much", and the forecaster fills in the rest. Use counts as a little more than it is, so that a budget of
that size shows whether it is censored.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import SLACK_CPU, is_limited
from ddrf_profiling import CpuModel
from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.cpu import CpuSample, Use
from ddrf_rapp.control.messages import Report, is_backlogged

_AT_ITS_LIMIT = 0.95  # of a limit: use above this part of it is censored
_CLEAR_OF_ITS_LIMIT = 0.93  # of a limit: use at this part of it is not
_OVER_BUDGET = 1.05
_REPORTS_ABOVE_BUDGET = 2  # the first may be a mean over the time before a cut
_STEADY_SAMPLES = 6
_FADING = 0.75  # so that a crowd of 200 is 5 after a dozen periods
_DUST = 1e-6


class MeasuredUnder(NamedTuple):
    """What bound an eNB while it measured. An amount that was no limit is `UNLIMITED`, and None is no budget."""

    held: Resources | None  # the most that it may have had
    in_force: Resources | None  # what it had by its own word


class Sample(NamedTuple):
    """What reports say of an eNB's demand, and the model's cost for it. An idle cell may have no MCS, and no cost."""

    rb: float
    ue: float
    cost: CpuCost | None
    rb_is_censored: bool = False
    ue_is_censored: bool = False
    admitted: float = 1.0  # the part of its UEs whose use `rb` was inferred from


class Traffic(NamedTuple):
    """The RBs that an eNB wanted, carried, and carried late, and the parts of its reports that were capped and that
    gave only use.
    """

    wanted: float = 0.0
    carried: float = 0.0
    late: float = 0.0
    capped: float = 0.0
    inferred: float = 0.0


_NO_SAMPLE = Sample(0.0, 0.0, None)
_NO_TRAFFIC = Traffic()


@dataclass(slots=True)
class SampleLog:
    """One eNB's last report, and the `sample` and `traffic` of its last period that had any reports."""

    report: Report | None = None
    held: Resources | None = None  # the most that it may have had while it measured
    decided: Resources | None = None  # its target while it measured, whether or not that was sent
    sample: Sample = _NO_SAMPLE
    traffic: Traffic = _NO_TRAFFIC
    shown_rb: float = 0.0  # of its last sample that was not censored
    was_overloaded: bool = False  # its shared cores were, in that period
    is_silent: bool = False
    _reports: int = 0  # in the open period
    _times_above: int = 0  # the reports in a row with more RBs than it held
    _closed: Sample | None = None
    _times_the_same: int = _STEADY_SAMPLES  # so that a first sample is taken as it stands

    def replace_repeat(self, report: Report) -> bool:
        """Whether a report only repeats the last one's load, as an acknowledgement does. It then replaces that."""
        if self.report is None or _load(self.report) != _load(report):
            return False
        self.report = report
        return True

    def add(self, report: Report, held: Resources | None, sample: Sample, traffic: Traffic, alone: bool) -> None:
        """Count a new report towards this period's means, or with `alone` let it be the sample."""
        self.report = report
        self.held = held
        self.is_silent = False
        self._times_above = self._times_above + 1 if held and _is_above(report.rb_used, held.rb) else 0
        self._reports += 1
        if self._reports > 1:
            traffic = Traffic(*_moved(self.traffic, traffic, 1 / self._reports))
            sample = sample if alone else _mean(self.sample, sample, 1 / self._reports)
        self.traffic = traffic
        self.sample = sample

    def close(self, was_overloaded: bool, prbs: int | None) -> bool:
        """End the period, and return whether it had a sample. `prbs` is the size of the eNB's cell."""
        if not (self._reports and self.report):
            return False
        self._reports = 0
        self._times_the_same = self._times_the_same + 1 if self._closed in (None, self.sample) else 1
        self._closed = self.sample
        self.was_overloaded = was_overloaded
        # A DU that lacks CPU falls short of its cap by up to half, so what it shows would fall with each cut.
        cap = self.held.rb if self.held else math.inf
        is_cut = cap < min(prbs or math.inf, 2 * self.sample.rb) and _demand_in(self.report) is None
        is_held_down = is_cut and (self.report.is_late or was_overloaded)
        if not self.sample.rb_is_censored:
            self.shown_rb = max(self.sample.rb, self.shown_rb if is_held_down else 0.0)
        return True

    def fade(self) -> None:
        """Let the load of a stopped eNB fade for one period, or a crowd that has long gone would keep it out."""
        left = 0.0 if self.is_silent else _FADING
        self.sample = Sample(left * self.sample.rb, left * self.sample.ue, self.sample.cost)

    def reopen(self) -> None:
        """Let the last sample count again, for a new forecaster to start from."""
        self._reports = max(self._reports, 1)

    @property
    def is_over_budget(self) -> bool:
        """Whether the last report shows more use of anything than the eNB may have had."""
        report, held = self.report, self.held
        if report is None or report.breach or held is None:
            return bool(report and report.breach)
        return any(map(_is_above, (report.rb_used, report.cpu_used, report.ue_used), held))

    @property
    def is_starved(self) -> bool:
        """Whether the last report says that the eNB lacked CPU."""
        return bool(self.report and self.report.starved)

    @property
    def is_steady(self) -> bool:
        """Whether the recent samples were all the same, and showed the demand."""
        return self._times_the_same >= _STEADY_SAMPLES and not self.sample.rb_is_censored

    @property
    def overuse(self) -> Resources | None:
        """What the eNB really uses, if its limit does not hold."""
        if self.report and (self.report.breach or self._times_above >= _REPORTS_ABOVE_BUDGET):
            return Resources(math.ceil(self.report.rb_used or 0.0), self.report.cpu_used or 0.0, 0)
        return None


def cost_in(report: Report, model: CpuModel) -> CpuCost | None:
    """The model's cost at a report's MCS, if it has one."""
    if report.directed:
        _, mcs, directions = one_direction(*report.directed)
        return model.cost(mcs, directions)
    return None if report.mcs is None else model.cost(report.mcs)


def sample_of(
    report: Report, cost: CpuCost | None, real_cost: CpuCost | None, budget: Resources | None, shared_cpu: bool
) -> Sample:
    """What a report shows of an eNB's demand. `cost` is the model's, and `real_cost` what its budget had to cover."""
    demand = _demand_in(report)
    if demand is not None:
        return Sample(demand, report.ue, cost)
    rb = report.rb_used or 0.0
    ue = report.ue
    slots = budget.ue if budget else 0
    may_count_admitted_only = report.ue_used is None and 0 < ue <= slots and is_limited(slots)
    ue_is_censored = may_count_admitted_only and ue >= _AT_ITS_LIMIT * slots
    limit = _binding_limit(report, real_cost, budget)
    rb_is_censored = ue_is_censored or limit is not None
    if rb_is_censored:
        rb = limit or rb
        rb = max(rb / _CLEAR_OF_ITS_LIMIT, rb + 1)
    elif not shared_cpu:  # on shared cores, a cap that does not bind lies far above the use anyway
        rb /= _CLEAR_OF_ITS_LIMIT
    admitted = 1.0
    if may_count_admitted_only:
        ue /= _CLEAR_OF_ITS_LIMIT
    elif 0 < slots < ue:  # the UEs without a slot would have sent as much as the others
        admitted = min(report.ue_used or slots, ue) / ue
    return Sample(rb / admitted, ue, cost, rb_is_censored, ue_is_censored, admitted)


def traffic_of(report: Report, sample: Sample, real_cost: CpuCost | None, budget: Resources | None) -> Traffic:
    """What an eNB wanted and carried by one report, whichever resource held it back."""
    used = report.rb_used
    is_starved_by_its_quota = bool(report.starved and budget and is_limited(budget.cpu))
    if report.rb is None and used is not None:
        lacks_slots = budget is not None and used > 0 and budget.ue < report.ue
        is_capped = sample.rb_is_censored or is_starved_by_its_quota or lacks_slots
        wanted = max(sample.rb, used) if sample.rb_is_censored or lacks_slots else used
        return Traffic(wanted, used, used if report.is_late else 0.0, is_capped, inferred=True)
    allowed = _let_through(sample, real_cost, budget) if budget else sample.rb
    is_capped = allowed < sample.rb - _DUST or is_starved_by_its_quota
    carried = allowed if used is None else min(used, sample.rb)
    return Traffic(sample.rb, carried, carried if report.is_late else 0.0, is_capped, inferred=False)


def use_of(report: Report, cost: CpuCost, budget: Resources | None, idle_share: float) -> Use:
    """The load that an eNB carried, which is its demand within its budget unless it says otherwise."""
    rb = report.rb_used
    if rb is None:
        demand = min(_demand_in(report) or 0.0, report.prbs or math.inf)
        rb = min(demand, budget.rb) if budget else demand
    ue = report.ue_used
    if ue is None:
        ue = min(report.ue, budget.ue) if budget else report.ue
    return Use(cost, idle_share, rb, ue)


def attempted(report: Report, use: Use, budget: Resources | None) -> Use:
    """The load that an eNB tried to serve. If it starved, what it carried is less, for that very reason."""
    if budget is None or report.cpu_used:
        return use
    demand = _demand_in(report)
    return use._replace(rb=budget.rb if demand is None else min(demand, budget.rb), ue=min(report.ue, budget.ue))


def measurement_in(report: Report, name: str, use: Use, held: Resources | None) -> CpuSample | None:
    """A report's CPU measurement, if it shows what a known load costs. A starved eNB measures only its quota."""
    knows_its_rbs = report.rb_used is not None or use.rb == _demand_in(report)
    if not (report.cpu_used and knows_its_rbs) or report.starved or (held and not held.cpu):
        return None
    if report.directed:
        _, mcs, (down, up) = one_direction(*report.directed)
        directed = (use.rb * down.part, use.rb * up.part, down.mcs, up.mcs)
        return CpuSample(report.time, name, report.cpu_used, use.ue, use.rb, mcs, directed)
    return (
        None if report.mcs is None else CpuSample(report.time, name, report.cpu_used, use.ue, use.rb, report.mcs, None)
    )


def _demand_in(report: Report) -> float | None:
    """The RBs that a report asks for, or None if it gives only use. Beside `rb_used` alone, its directions are use."""
    if report.directed and (report.rb is not None or report.rb_used is None):
        return one_direction(*report.directed)[0]
    return report.rb


def _binding_limit(report: Report, cost: CpuCost | None, budget: Resources | None) -> float | None:
    """The RBs to which a budget, by its RBs or by its CPU, held an eNB's use down, or None if it did not."""
    used = report.rb_used or 0.0
    if report.backlog is not None:
        return used if is_backlogged(report.backlog, used) else None
    if not (budget and budget.ue and cost and used):
        return None
    covered = (budget.cpu - cost.of(0, min(report.ue, budget.ue))) / max(cost.per_rb, 1e-9)
    limit = min(budget.rb, covered)
    if used >= _AT_ITS_LIMIT * limit:
        return used
    # If it has used all its CPU on less than the model says, only a larger budget of RBs brings it more.
    is_at_its_quota = report.cpu_used is not None and math.isclose(report.cpu_used, budget.cpu, rel_tol=1e-3)
    return limit if is_at_its_quota else None


def _let_through(sample: Sample, cost: CpuCost | None, budget: Resources) -> float:
    """The part of a demand that a budget's RBs, UE slots and CPU let through."""
    ues = math.ceil(sample.ue)
    admitted = min(budget.ue, ues)
    rb = min(sample.rb * admitted / ues if ues else sample.rb, budget.rb)
    if cost is None or cost.of(rb, admitted) <= budget.cpu + SLACK_CPU:
        return rb
    return rb * max(budget.cpu - cost.idle, 0) / max(cost.of(rb, admitted) - cost.idle, _DUST)


def _is_above(used: float | None, allowed: float) -> bool:
    """Whether a use is above its limit by more than a measurement may be off."""
    return used is not None and used > allowed * _OVER_BUDGET + 0.5


def _load(report: Report) -> tuple[object, ...]:
    return report.time, report.rb, report.ue, report.mcs, report.rb_used, report.directed


def _mean(so_far: Sample, new: Sample, part: float) -> Sample:
    """The mean of a period's samples, of which the new one is this part."""
    rb, ue = _moved(so_far[:2], new[:2], part)
    cost = CpuCost(*_moved(so_far.cost, new.cost, part)) if so_far.cost and new.cost else new.cost or so_far.cost
    rb_is_censored = so_far.rb_is_censored or new.rb_is_censored
    return Sample(rb, ue, cost, rb_is_censored, so_far.ue_is_censored or new.ue_is_censored, new.admitted)


def _moved(old: Iterable[float], new: Iterable[float], part: float) -> list[float]:
    return [before + part * (after - before) for before, after in zip(old, new, strict=True)]
