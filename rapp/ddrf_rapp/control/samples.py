"""One eNB's samples: its reports, read against the budget that it had while it measured.

Use is not demand, since our own budget caps it. A sample that a budget held down is censored.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import is_limited
from ddrf_profiling import CpuModel
from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.cpu import Correction, CpuSample, Use
from ddrf_rapp.control.messages import Report, is_backlogged
from ddrf_rapp.control.reasons import SLACK_CPU

_NEAR = 0.95  # of a budget: use above this part of it may be hiding more demand
_CLEAR = 0.93  # of a budget: use at this part of it does not look capped
_OVER_BUDGET = 1.05
_REPORTS_ABOVE_BUDGET = 2  # the first may be a mean over the time before a cut
_STEADY_SAMPLES = 6
_FADING = 0.75  # so that a crowd of 200 is 5 after a dozen periods
_DUST = 1e-6


class Limits(NamedTuple):
    """What bound an eNB while it measured. An amount that was no limit is `UNLIMITED`, and None is no budget."""

    held: Resources | None  # the most that it may have had
    in_force: Resources | None  # what it had by its own word


class Sample(NamedTuple):
    """What reports say of an eNB's demand and cost. If the sample is `censored`, its RBs are at least this many."""

    rb: float
    ue: float
    censored: bool
    cost: CpuCost | None  # an idle cell may have no MCS


class Traffic(NamedTuple):
    """The RBs that an eNB wanted and carried, and the parts of its reports that were capped and that gave only use."""

    wanted: float = 0.0
    carried: float = 0.0
    capped: float = 0.0
    inferred: float = 0.0


_NO_SAMPLE = Sample(0.0, 0.0, False, None)
_NO_TRAFFIC = Traffic()


@dataclass(slots=True)
class SampleLog:
    """One eNB's last report, and the `sample` and `traffic` of its last period that had any reports."""

    report: Report | None = None
    held: Resources | None = None  # the most that it may have had while it measured
    sample: Sample = _NO_SAMPLE
    traffic: Traffic = _NO_TRAFFIC
    uncensored_rb: float = 0.0  # of its last sample that showed its demand
    is_silent: bool = False
    _reports: int = 0  # in the open period
    _times_above: int = 0  # the reports in a row with more RBs than it held
    _closed: Sample | None = None
    _times_the_same: int = _STEADY_SAMPLES  # so that a first sample is taken as it stands
    _times_the_same_but_rbs: int = _STEADY_SAMPLES

    def replace_repeat(self, report: Report) -> bool:
        """Whether a report only repeats the last one's load, as an acknowledgement does. It then replaces that."""
        if self.report is None or _load(self.report) != _load(report):
            return False
        self.report = report
        return True

    def add(
        self, report: Report, limits: Limits, sample: Sample, real_cost: CpuCost | None, idle_share: float, alone: bool
    ) -> None:
        """Count a new report towards this period's means, or with `alone` let it be the sample."""
        self.report = report
        self.held = held = limits.held
        self.is_silent = False
        self._times_above = self._times_above + 1 if held and _is_above(report.rb_used, held.rb) else 0
        self._reports += 1
        traffic = _traffic(report, sample._replace(cost=own_part(real_cost, idle_share)), limits.in_force)
        if self._reports > 1:
            traffic = Traffic(*(a + (b - a) / self._reports for a, b in zip(self.traffic, traffic, strict=True)))
            sample = sample if alone else _mean(self.sample, sample, 1 / self._reports)
        self.traffic = traffic
        self.sample = sample

    def close(self) -> bool:
        """End the period, and return whether it had a sample."""
        if not (self._reports and self.report):
            return False
        before = self._closed or self.sample
        same_but_rbs = before.ue == self.sample.ue and before.cost == self.sample.cost
        self._times_the_same = self._times_the_same + 1 if before == self.sample else 1
        self._times_the_same_but_rbs = self._times_the_same_but_rbs + 1 if same_but_rbs else 1
        self._closed = self.sample
        if not self.sample.censored:  # a late DU may have carried less than it was offered
            self.uncensored_rb = max(self.sample.rb, self.uncensored_rb if self.report.is_late else 0.0)
        self._reports = 0
        return True

    def fade(self) -> None:
        """Let the load of a stopped eNB fade for one period, or a crowd that has long gone would keep it out."""
        left = 0.0 if self.is_silent else _FADING
        self.sample = self.sample._replace(rb=left * self.sample.rb, ue=left * self.sample.ue, censored=False)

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
        """Whether its recent samples were all the same, and showed its demand."""
        return self._times_the_same >= _STEADY_SAMPLES and not self.sample.censored

    @property
    def has_a_steady_cost(self) -> bool:
        """Whether its recent samples all had the same UEs and MCS, which no cap on its RBs hides."""
        return self._times_the_same_but_rbs >= _STEADY_SAMPLES

    @property
    def filling_part(self) -> float:
        """The part of its UEs that may be enough to fill its cell. If slots are short, that is all but its last one."""
        slots = self.held.ue if self.held else 0
        return max(slots - 1, 1) / self.sample.ue if 0 < slots < self.sample.ue else 1.0

    @property
    def overuse(self) -> Resources | None:
        """What it really uses, if its limit does not hold."""
        if self.report and (self.report.breach or self._times_above >= _REPORTS_ABOVE_BUDGET):
            return Resources(math.ceil(self.report.rb_used or 0.0), self.report.cpu_used or 0.0, 0)
        return None


def read(
    name: str,
    report: Report,
    model: CpuModel,
    limits: Limits,
    idle_share: float,
    correction: Correction,
    shared_cpu: bool,
) -> tuple[Sample, CpuSample | None]:
    """A report's demand, and its CPU measurement if it has a usable one.

    `held` is the most that the eNB may have had, and `in_force` what it had by its own word. An amount
    that was no limit is `UNLIMITED` in both. A slice's budget lacks the part of its cell's idle CPU that others pay.
    """
    held, in_force = limits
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
        return Sample(demand, report.ue, False, cost), measured
    real_cost = own_part(cost and correction.of(cost), idle_share)
    return Sample(*_from_use(report, real_cost, in_force, shared_cpu), cost), measured


def use_of(report: Report, cost: CpuCost, margin: float, held: Resources | None, idle_share: float) -> Use:
    """The load that an eNB carried, which is its demand within its budget unless it says otherwise."""
    rb = report.rb_used
    if rb is None:
        demand = one_direction(*report.directed)[0] if report.directed else report.rb or 0.0
        rb = min(demand, held.rb) if held else demand
    ue = report.ue_used
    if ue is None:
        ue = min(report.ue, held.ue) if held else report.ue
    return Use(cost._replace(idle=cost.idle - margin), idle_share, rb, ue)


def own_part(cost: CpuCost | None, idle_share: float) -> CpuCost | None:
    """What of a cell's cost falls on one of its slices."""
    return cost._replace(idle=cost.idle * idle_share) if cost and idle_share < 1 else cost


def _is_above(used: float | None, allowed: float) -> bool:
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


def attempted(report: Report, sample: Sample, budget: Resources | None) -> tuple[float, float]:
    """The RBs and UEs that a starved eNB may have tried to serve. What it carried is less, for that very reason."""
    if budget is None:
        return sample.rb, report.ue
    return budget.rb if report.rb is None else min(report.rb, budget.rb), min(report.ue, budget.ue)


def _load(report: Report) -> tuple[object, ...]:
    return report.time, report.rb, report.ue, report.mcs, report.rb_used, report.directed


def _mean(so_far: Sample, new: Sample, part: float) -> Sample:
    cost = new.cost or so_far.cost
    if new.cost and so_far.cost:
        cost = CpuCost(*(old + part * (each - old) for old, each in zip(so_far.cost, new.cost, strict=True)))
    return Sample(
        rb=so_far.rb + part * (new.rb - so_far.rb),
        ue=so_far.ue + part * (new.ue - so_far.ue),
        censored=so_far.censored or new.censored,
        cost=cost,
    )


def _traffic(report: Report, sample: Sample, budget: Resources | None) -> Traffic:
    used = report.rb_used
    if report.rb is None and used is not None:
        admitted = report.ue if budget is None else budget.ue
        capped = sample.censored or bool(report.starved) or (used > 0 and admitted < report.ue)
        return Traffic(max(sample.rb, used) if capped else used, used, capped, True)
    allowed = _allowed(sample, budget)
    capped = allowed < sample.rb - _DUST or bool(report.starved)
    return Traffic(sample.rb, allowed if used is None else min(used, sample.rb), capped, False)


def _allowed(sample: Sample, budget: Resources | None) -> float:
    """The part of a demand that a budget's RBs, UE slots and CPU let through."""
    if budget is None:
        return sample.rb
    ues = math.ceil(sample.ue)
    admitted = min(budget.ue, ues)
    rb = min(sample.rb * admitted / ues if ues else sample.rb, budget.rb)
    if (cost := sample.cost) and (needed := cost.of(rb, admitted)) > budget.cpu + SLACK_CPU:
        return rb * max(budget.cpu - cost.idle, 0) / max(needed - cost.idle, _DUST)
    return rb
