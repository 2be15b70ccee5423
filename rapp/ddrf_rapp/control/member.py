"""The one record of an eNB at a site. Every change of its lifecycle state is made here.

what happens                                  from               to
a budget is found for it                      outside            NEW
a report is taken                             any                REPORTING
nothing is heard for `stale_after`            NEW, REPORTING     SILENT, or STOPPED if it was told to stop
it is given a budget again                    STOPPED            RECALLED
it is suspended                               RECALLED, SILENT   STOPPED
it is released, or is quiet after `offline`   any                LEAVING
the sink is lost                              LEAVING            SILENT
its empty budget is out                       LEAVING            outside, or STOPPED if it was told to stop
it is quiet while it is out for maintenance   any                DOWN
its maintenance ends                          DOWN               SILENT
it has had a budget, and holds nothing        SILENT             outside, unless it was told to stop
it holds nothing                              LEAVING            outside, unless it was told to stop
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from ddrf_policies import Resources
from ddrf_profiling import CpuModel
from ddrf_rapp.control.clock import EnbClock, Now
from ddrf_rapp.control.cpu import CpuEstimate
from ddrf_rapp.control.decision import Target
from ddrf_rapp.control.holding import Holding
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.samples import SampleLog
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.state import Overrides

_MISSED_REPORTS = 2  # after which a load is old, and an `offline` is believed
_SHORTEST_WAIT = 5.0  # seconds, by which any report may be delayed
_FADING = 0.9  # of the longest gap between an eNB's reports, at each new one
_REMEMBERED_SENDERS = 8

Sender = tuple[str | None, int | None]  # the name that it gives itself, and the size of its cell


class Lifecycle(Enum):
    """What the rApp knows of an eNB's life."""

    NEW = auto()  # its demand is unknown, so it keeps the budget that it has
    REPORTING = auto()  # it takes part in the division
    SILENT = auto()  # it may still be running, so its budget stays reserved
    STOPPED = auto()  # it was suspended and has gone quiet, and takes part so that it can be called back
    RECALLED = auto()  # it has been called back, and is yet to report
    LEAVING = auto()  # it has stopped, and is sent an empty budget
    DOWN = auto()  # it has stopped for planned work, so it holds nothing and is sent nothing


TAKING_PART = (Lifecycle.REPORTING, Lifecycle.STOPPED, Lifecycle.RECALLED)


class Profile(NamedTuple):
    """What the settings say of an eNB's hardware."""

    model: CpuModel
    has_own_model: bool  # and not the default one
    prbs: int | None
    idle_share: float  # the part of its cell's idle CPU that it pays, while all the slices run


class Offline(NamedTuple):
    """An `offline` that no report has followed. It may be an old one, so it counts only after so much silence."""

    heard_at: float
    silence: float


class Suspension(NamedTuple):
    """An eNB's last suspension, while that is recent."""

    time: float
    hold_down: int  # the periods for which it must fit again before it returns
    unfit_at: float  # when it last did not fit
    reason: str | None  # None once it runs again


@dataclass(slots=True)
class Senders:
    """Detects a duplicate id, as DUs have that were cloned from one settings file.

    A restart changes the sender once, but only two senders at a time take turns.
    """

    _recent: tuple[Sender, ...] = ()  # the newest last
    _changed_at: float = -math.inf
    _clashed_at: float = -math.inf
    _clashing: tuple[Sender, ...] = ()

    def note(self, report: Report, now: float, within: float) -> None:
        """Take a report. A sender that comes back `within` so many seconds of its last is a second one."""
        sender = report.sender, report.prbs
        if self._recent and self._recent[-1] == sender:
            if now - self._changed_at > within:
                self._recent = self._recent[-1:]
            return
        if sender in self._recent:
            self._clashed_at = now
            self._clashing = self._recent[self._recent.index(sender) :]
        self._recent = (*(each for each in self._recent if each != sender), sender)[-_REMEMBERED_SENDERS:]
        self._changed_at = now

    def duplicates(self, since: float) -> tuple[str, ...]:
        """The senders that have taken turns since then, in words."""
        if self._clashed_at < since:
            return ()
        return tuple(
            sorted(name or (f"one with {prbs} PRBs" if prbs else "one unnamed") for name, prbs in self._clashing)
        )


@dataclass(slots=True, eq=False)
class Member:
    """All that the loop knows of one eNB. Its times are on the steady clock."""

    name: str
    profile: Profile
    cpu: CpuEstimate

    # Its life
    heard_at: float  # or, until its first report, when we learnt of it
    state: Lifecycle = Lifecycle.NEW
    report_gap: float = 0.0  # the longest recent time between two of its reports
    offline: Offline | None = None
    recalled_at: float = -math.inf
    clock: EnbClock = field(default_factory=EnbClock)
    senders: Senders = field(default_factory=Senders)

    # What its reports have shown
    samples: SampleLog = field(default_factory=SampleLog)
    overuse: Resources | None = None  # what it really uses, if its limit does not hold

    # What has been decided for it
    target: Target | None = None
    suspension: Suspension | None = None
    missed: float = 0.0  # the parts of its demand that it has gone without, by which it wins ties

    # What has been sent to it
    holding: Holding | None = None
    parked: Holding | None = None  # while it is down: what it finds in force when it starts again
    acknowledges: bool | None = None  # whether it has ever sent `applied`; None until it has been heard

    @property
    def prbs(self) -> int | None:
        """The size of the eNB's cell, from the settings or its last report. If they differ, the smaller holds."""
        listed = self.profile.prbs
        reported = self.samples.report.prbs if self.samples.report else None
        return min(listed, reported) if listed and reported else listed or reported

    @property
    def holds_anything(self) -> bool:
        """Whether the eNB may be using any of the site's capacity."""
        return self.holding is not None and any(self.holding.amounts)

    @property
    def is_told_to_stop(self) -> bool:
        """Whether the eNB has a budget on which it stops until it is called back."""
        return self.holding is not None and self.holding.is_told_to_stop

    @property
    def is_down(self) -> bool:
        """Whether the eNB has stopped for planned work."""
        return self.state is Lifecycle.DOWN

    @property
    def is_gone(self) -> bool:
        """Whether the eNB is quiet, holds nothing and does not wait to be called back, so that it can be forgotten."""
        runs_unlimited = self.holding is None and self.samples.report is not None  # as on an observed site
        is_quiet = self.state is Lifecycle.LEAVING or (self.state is Lifecycle.SILENT and not runs_unlimited)
        return is_quiet and not (self.holds_anything or self.is_told_to_stop)

    def is_current(self, period: float, now: Now) -> bool:
        """Whether the eNB's last report still stands for its load, since it has not missed two."""
        overdue_after = max(_MISSED_REPORTS * max(self.report_gap, period), _SHORTEST_WAIT)
        return self.state is Lifecycle.REPORTING and now.steady - self.heard_at <= overdue_after

    def is_missed(self, stale_after: float, now: Now) -> bool:
        """Whether the eNB should have reported by now. A stopped one need not, unless it may still hold something."""
        is_overdue = now.steady - max(self.heard_at, self.recalled_at) > stale_after
        return is_overdue and (self.holds_anything or self.state is not Lifecycle.STOPPED)

    def is_limited(self, now: Now) -> bool:
        """Whether a budget of ours holds the eNB to less than it would have without us."""
        if self.holding is None:
            return False
        budget = self.holding.budget
        whole_cell = self.prbs or (budget.fallback.rb if budget.fallback else 1)
        limit = self.holding.after_lease(now) or self.holding.sent
        return budget.limits != ("rb",) or limit.rb < whole_cell

    def note_report(self, report: Report, settings: LoopSettings, now: Now) -> None:
        """Note that the eNB is alive, or raise `RejectedError` for a report that is too old to act on."""
        self.offline = None  # whatever its clock says
        self.senders.note(report, now.steady, settings.stale_seconds)
        self.clock.check(report.time, now, settings.stale_seconds, settings.period)
        self.report_gap = max(now.steady - self.heard_at, _FADING * self.report_gap)
        self.heard_at = now.steady
        self.state = Lifecycle.REPORTING

    def note_offline(self, retained: bool, settings: LoopSettings, now: Now) -> None:
        """Let the eNB leave once its silence has confirmed its `offline`. That of a recalled eNB is old news."""
        if self.state is Lifecycle.RECALLED or (self.offline and retained):
            return
        silence = settings.stale_seconds
        if self.state is Lifecycle.REPORTING and not retained:
            silence = min(_MISSED_REPORTS * max(self.report_gap, settings.period), silence)
        elif self.state is not Lifecycle.NEW and not retained:
            silence = 0.0  # it is silent already
        self.offline = Offline(self.offline.heard_at if self.offline else now.steady, silence)

    def note_stop(self) -> None:
        """Keep an eNB that has stopped as it was told to, so that it can be called back."""
        self.state = Lifecycle.STOPPED
        self.offline = None

    def note_lost_sink(self) -> None:
        """Take a leaving eNB for silent, since one that had stopped may start again unheard."""
        if self.state is Lifecycle.LEAVING:
            self.state = Lifecycle.SILENT

    def release(self) -> None:
        """Let the eNB leave."""
        self.state = Lifecycle.LEAVING

    def go_down(self) -> None:
        """Free what the eNB holds. Its last budget stays at the sink, and is its own again when it is back."""
        self.state = Lifecycle.DOWN
        self.parked, self.holding = self.holding, None
        self.target = self.overuse = self.offline = None

    def come_up(self) -> None:
        """Reserve the last budget of an eNB that was down, since it may be running again."""
        self.state = Lifecycle.SILENT
        self.holding, self.parked = self.parked, None

    def review(self, overrides: Overrides, outage_at: float, settings: LoopSettings, now: Now) -> None:
        """Make the changes that time and its budget bring. Silence before a source's `outage_at` frees nothing."""
        if self.is_down:
            return
        self._follow_budget(now.steady - self.heard_at > settings.stale_seconds, now)
        if self.is_gone:
            return
        silence = now.steady - max(self.heard_at, self.recalled_at, outage_at)
        is_stale = silence > settings.stale_seconds
        is_offline = self.offline and min(silence, now.steady - self.offline.heard_at) >= self.offline.silence
        may_be_running = self.holds_anything or self.holding is None
        has_expired = silence > (settings.release_after or math.inf) and may_be_running
        if self.name in overrides.maintenance:
            if (is_stale or is_offline) and not self.is_told_to_stop:  # one that we stopped must still be called back
                self.go_down()
        elif is_offline or has_expired or (is_stale and self.name in overrides.released):
            self.state = Lifecycle.LEAVING

    def _follow_budget(self, is_quiet: bool, now: Now) -> None:
        match self.state:
            case Lifecycle.STOPPED if not self.is_told_to_stop:
                self.state = Lifecycle.RECALLED
                self.recalled_at = now.steady
                self.offline = None
            case Lifecycle.RECALLED | Lifecycle.SILENT if self.is_told_to_stop:
                self.state = Lifecycle.STOPPED
            case Lifecycle.NEW | Lifecycle.REPORTING if is_quiet:
                self.state = Lifecycle.STOPPED if self.is_told_to_stop else Lifecycle.SILENT
