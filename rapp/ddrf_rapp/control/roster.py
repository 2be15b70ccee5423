"""Who belongs to a site, and each eNB's standing in it. Every change of standing is made here.

what happens                                  from               to
a budget is found for it                      outside            NEW
a report is taken                             any                REPORTING
nothing is heard for `stale_after`            NEW, REPORTING     SILENT, or STOPPED if it was told to stop
it is given a budget again                    STOPPED            RECALLED
it is suspended                               RECALLED, SILENT   STOPPED
it is released, or is quiet after `offline`   any                LEAVING
the sink is lost                              LEAVING            SILENT
its empty budget is out                       LEAVING            outside, or STOPPED if it was told to stop
it holds nothing, and was not told to stop    SILENT, LEAVING    outside
"""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ddrf_rapp.control.clock import EnbClock, Now
from ddrf_rapp.control.messages import RejectedError, Report
from ddrf_rapp.control.senders import Senders
from ddrf_rapp.control.settings import MAX_MEMBERS, LoopSettings
from ddrf_rapp.control.standing import Standing
from ddrf_rapp.control.values import Held

_MISSED_REPORTS = 2  # after which an `offline` is believed
_FADING = 0.9  # of the longest gap between an eNB's reports, at each new one


class Offline(NamedTuple):
    """An `offline` that no report has followed. It may be an old one, so it counts only after so much silence."""

    heard_at: float
    silence: float


@dataclass(slots=True)
class Member:
    """What is known of one eNB's life. `heard_at` starts when we learn of it."""

    heard_at: float
    standing: Standing = Standing.NEW
    gap: float = 0.0  # the longest recent time between two of its reports
    offline: Offline | None = None
    recalled_at: float = -math.inf
    clock: EnbClock = field(default_factory=EnbClock)
    senders: Senders = field(default_factory=Senders)


class Roster:
    """Keeps a site's members, and makes every change of their standing."""

    def __init__(self, settings: LoopSettings) -> None:
        self.members: dict[str, Member] = {}
        self._deaf_at = -math.inf
        self._departed: dict[str, tuple[float, float]] = {}  # the last time stamp of each, and when it arrived
        self.configure(settings)

    def configure(self, settings: LoopSettings) -> None:
        """Take new settings."""
        self._settings = settings
        self._stale = settings.stale_seconds

    def standings(self) -> dict[str, Standing]:
        """Each member's standing."""
        return {name: member.standing for name, member in self.members.items()}

    def who(self, standing: Standing) -> list[str]:
        """The members that have this standing."""
        return [name for name, member in self.members.items() if member.standing is standing]

    def is_missed(self, name: str, now: Now, holds: bool) -> bool:
        """Whether it should have reported by now. A stopped eNB need not, unless it may still hold something."""
        member = self.members[name]
        overdue = now.steady - max(member.heard_at, member.recalled_at) > self._stale
        return overdue and (holds or member.standing is not Standing.STOPPED)

    def has_heard(self, name: str) -> bool:
        """Whether a report of it has been taken since the start."""
        newest = self.members[name].clock.newest if name in self.members else -math.inf
        return math.isfinite(max(newest, self._departed.get(name, (-math.inf,))[0]))

    def add(self, name: str, now: Now) -> None:
        """Make an eNB a member, if it is none yet."""
        self.members.setdefault(name, Member(now.steady))

    def check_room(self, name: str) -> None:
        """Raise `RejectedError` if the site can take no further member."""
        settings = self._settings
        if name not in self.members and name not in settings.enbs and len(self.members) >= settings.max_enbs:
            raise RejectedError("too_many_enbs", f"the site has its limit of {settings.max_enbs} eNBs")

    def admit(self, name: str, stamp: float, now: Now, retained: bool) -> None:
        """Make the sender of a report a member, or raise `RejectedError`."""
        if retained and abs(now.wall - stamp) > self._stale:
            raise RejectedError("stale", f"it is retained, and its time stamp is {now.wall - stamp:.0f} s old")
        if self._settings.listed_only and name not in self._settings.enbs:
            raise RejectedError("unlisted", "the site takes listed eNBs only")
        if name not in self.members:
            last, heard_at = self._departed.get(name, (-math.inf, 0.0))
            if stamp <= last and now.steady - heard_at <= self._stale:
                raise RejectedError("out_of_order", "it is from before the eNB stopped")
            self.check_room(name)
            self.add(name, now)

    def reported(self, name: str, report: Report, now: Now) -> None:
        """Note that a member is alive, or raise `RejectedError` for a report that is too old to act on."""
        member = self.members[name]
        member.offline = None  # whatever its clock says
        member.senders.note(report, now.steady, self._stale)
        member.clock.check(report.time, now, self._stale, self._settings.period)
        member.gap = max(now.steady - member.heard_at, _FADING * member.gap)
        member.heard_at = now.steady
        member.standing = Standing.REPORTING

    def said_offline(self, name: str, retained: bool, now: Now) -> None:
        """Let an eNB leave once its silence has confirmed this. A recalled eNB's `offline` is old news."""
        member = self.members[name]
        if member.standing is Standing.RECALLED or (member.offline and retained):
            return
        silence = self._stale
        if member.standing is Standing.REPORTING and not retained:
            silence = min(_MISSED_REPORTS * max(member.gap, self._settings.period), silence)
        elif member.standing is not Standing.NEW and not retained:
            silence = 0.0  # it is silent already
        member.offline = Offline(member.offline.heard_at if member.offline else now.steady, silence)

    def stopped(self, name: str) -> None:
        """Keep an eNB that has stopped as it was told to, so that it can be called back."""
        self.members[name].standing = Standing.STOPPED
        self.members[name].offline = None

    def release(self, name: str) -> None:
        """Let an eNB leave."""
        self.members[name].standing = Standing.LEAVING

    def sink_lost(self) -> None:
        """Take the leaving eNBs for silent, since one that had stopped may start again unheard."""
        for name in self.who(Standing.LEAVING):
            self.members[name].standing = Standing.SILENT

    def deaf(self, now: Now) -> None:
        """Note that we could not have heard anybody until now, so that the silence so far frees no holding."""
        self._deaf_at = now.steady

    def review(self, now: Now, held: Mapping[str, Held], released: Container[str]) -> list[str]:
        """Make the changes that time and the budgets bring. Returns those who can be removed."""
        release_after = self._settings.release_after or math.inf
        shortest_wait = min(self._stale, release_after)
        removable = []
        for name, member in self.members.items():
            silence = now.steady - member.heard_at
            if member.standing is Standing.REPORTING and silence <= shortest_wait and not member.offline:
                continue  # as nearly all are
            holds = name in held and any(held[name].amounts)
            told_to_stop = name in held and held[name].told_to_stop
            _follow_budget(member, silence > self._stale, told_to_stop, now)
            audible = now.steady - max(member.heard_at, member.recalled_at, self._deaf_at)
            said_so = name in released and audible > self._stale
            if offline := member.offline:
                said_so |= min(audible, now.steady - offline.heard_at) >= offline.silence
            if not (holds or told_to_stop) and member.standing in (Standing.SILENT, Standing.LEAVING):
                removable.append(name)
            elif said_so or (holds and audible > release_after):
                member.standing = Standing.LEAVING
        return removable

    def remove(self, name: str) -> None:
        """Drop a member, and remember its last time stamp, so that an old report cannot bring it back."""
        member = self.members.pop(name)
        self._departed[name] = member.clock.newest, member.heard_at
        if len(self._departed) > MAX_MEMBERS:
            del self._departed[next(iter(self._departed))]


def _follow_budget(member: Member, quiet: bool, told_to_stop: bool, now: Now) -> None:
    match member.standing:
        case Standing.STOPPED if not told_to_stop:
            member.standing = Standing.RECALLED
            member.recalled_at = now.steady
            member.offline = None
        case Standing.RECALLED | Standing.SILENT if told_to_stop:
            member.standing = Standing.STOPPED
        case Standing.NEW | Standing.REPORTING if quiet:
            member.standing = Standing.STOPPED if told_to_stop else Standing.SILENT
