"""What has been seen of one eNB: its last report, and the readings that are yet to become a sample."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources
from ddrf_profiling import CpuModel
from ddrf_rapp.control.demand.calibration import Calibration, Correction, Use
from ddrf_rapp.control.demand.excess import Excess
from ddrf_rapp.control.demand.reading import Reading, is_above
from ddrf_rapp.control.demand.served import Served
from ddrf_rapp.control.messages import Report

_REPORTS_ABOVE_BUDGET = 2  # the first may be a mean over the time before a cut
_STEADY_SAMPLES = 6
_CLEARLY_LESS = 5.0  # points of CPU
_MARGIN_DEVIATIONS = 2  # about so many standard deviations of a model's error make its margin
_FADING = 0.75  # so that a crowd of 200 is 5 after a dozen periods
_NO_REPORT = Report(time=0.0, rb=0.0, ue=0.0)
_NO_SAMPLE = Reading(0.0, 0.0, False, None)


class Profile(NamedTuple):
    """What the settings say of an eNB."""

    model: CpuModel
    prbs: int | None
    paid_by_others: float  # the part of its cell's idle CPU that the other slices pay, while they all run
    has_own_model: bool  # and not the default one


@dataclass(slots=True)
class Observed:
    """One eNB's reports. `sample` is the mean of the readings of its last period that had any."""

    name: str
    profile: Profile
    report: Report = _NO_REPORT
    held: Resources | None = None  # the most that it may have had while it measured
    sample: Reading = _NO_SAMPLE
    unread: int = 0  # the readings in `sample`, if that period is still open
    excess: Excess | None = None
    use: Use | None = None  # by its last report
    calibration: Calibration = field(default_factory=Calibration)
    correction: Correction = field(
        default=Correction()
    )  # of its model's cost with the margin, as budgets are to have it
    uncapped_rb: float = 0.0  # of its last sample that showed its demand
    served: Served = field(default_factory=Served)
    is_silent: bool = False
    _times_above: int = 0  # the reports in a row with more RBs than it held
    _closed: Reading | None = None
    _times_the_same: int = _STEADY_SAMPLES  # so that a first sample is taken as it stands
    _times_the_same_but_rbs: int = _STEADY_SAMPLES

    def add(self, report: Report, held: Resources | None, reading: Reading, alone: bool) -> None:
        """Count a new report towards this period's sample, or with `alone` let it be the sample."""
        self.report = report
        self.held = held
        self.is_silent = False
        self._times_above = self._times_above + 1 if held and is_above(report.rb_used, held.rb) else 0
        self.unread = 1 if alone else self.unread + 1
        self.sample = _mean(self.sample, reading, 1 / self.unread) if self.unread > 1 else reading

    def close(self) -> bool:
        """End the period, and return whether it had a sample."""
        if not self.unread:
            return False
        before = self._closed or self.sample
        same_but_rbs = before.ue == self.sample.ue and before.cost == self.sample.cost
        self._times_the_same = self._times_the_same + 1 if before == self.sample else 1
        self._times_the_same_but_rbs = self._times_the_same_but_rbs + 1 if same_but_rbs else 1
        self._closed = self.sample
        if not self.sample.capped:  # a late DU may have carried less than it was offered
            self.uncapped_rb = max(self.sample.rb, self.uncapped_rb if self.report.is_late else 0.0)
        self.unread = self.served.reports = 0
        return True

    def fade(self) -> None:
        """Let the load of a stopped eNB fade for one period, or a crowd that has long gone would keep it out."""
        left = 0.0 if self.is_silent else _FADING
        self.sample = self.sample._replace(rb=left * self.sample.rb, ue=left * self.sample.ue, capped=False)

    def calibrate(self, shared_cpu: bool, cores_are_full: bool) -> None:
        """Learn from the CPU in the last report, and set the correction that its budgets are to have."""
        report = self.report
        if self.use and report.cpu_used:
            at_its_quota = self.held is not None and report.cpu_used >= self.held.cpu - 0.1
            self.calibration.add(self.use, report.cpu_used, cores_are_full or report.is_late or at_its_quota)
        margin = self.profile.model.margin
        excess = self.excess
        if shared_cpu:
            wanted = 0.0  # DUs do not all need their margins at once, so those count as a variance instead
        elif excess and self.calibration.is_measured and excess.mean + excess.margin < -2 * max(margin, _CLEARLY_LESS):
            wanted = max(margin, _CLEARLY_LESS) + excess.margin
        else:
            self.correction = Correction()  # a quota that is too small starves an eNB, so the model stays its floor
            return
        measured = self.calibration.correction
        self.correction = measured._replace(idle=measured.idle - measured.factor * margin + wanted)

    @property
    def variance(self) -> float:
        """How far its CPU may lie from the corrected cost. Until that is measured, the model's margin tells."""
        if self.calibration.is_measured:
            return self.calibration.variance
        return (self.profile.model.margin / _MARGIN_DEVIATIONS) ** 2

    @property
    def extra_cpu(self) -> float:
        """What a budget needs beyond its cost."""
        return self.excess.extra_cpu(self.profile.model.margin) if self.excess else 0.0

    @property
    def is_known(self) -> bool:
        """Whether it has reported."""
        return self.report is not _NO_REPORT

    @property
    def prbs(self) -> int | None:
        """The size of its cell, from the settings or its last report. If they differ, the smaller holds."""
        listed = self.profile.prbs
        reported = self.report.prbs
        return min(listed, reported) if listed and reported else listed or reported

    @property
    def is_steady(self) -> bool:
        """Whether its recent samples were all the same, and showed its demand."""
        return self._times_the_same >= _STEADY_SAMPLES and not self.sample.capped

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
        if self.report.breach or self._times_above >= _REPORTS_ABOVE_BUDGET:
            return Resources(math.ceil(self.report.rb_used or 0.0), self.report.cpu_used or 0.0, 0)
        return None


def _mean(so_far: Reading, new: Reading, part: float) -> Reading:
    cost = new.cost or so_far.cost
    if new.cost and so_far.cost:
        cost = CpuCost(*(old + part * (each - old) for old, each in zip(so_far.cost, new.cost, strict=True)))
    return Reading(
        rb=so_far.rb + part * (new.rb - so_far.rb),
        ue=so_far.ue + part * (new.ue - so_far.ue),
        capped=so_far.capped or new.capped,
        cost=cost,
    )
