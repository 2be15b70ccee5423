"""Who belongs to a site, who has fallen silent, and who is on the way out."""

import math

from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.member import Member
from ddrf_rapp.control.messages import RejectedError
from ddrf_rapp.control.settings import MAX_MEMBERS, LoopSettings


class Roster:
    def __init__(self) -> None:
        self.members: dict[str, Member] = {}
        self.leaving: dict[str, int | None] = {}  # and the seq of the empty budget, once it is sent
        self.deaf_at = -math.inf  # when we last could not have heard anybody
        self._departed: dict[str, tuple[float, float]] = {}  # the last stamp of each, and when it arrived

    def reporting(self, name: str, stamp: float, now: Now, settings: LoopSettings) -> Member:
        """The member that a report is from, who may be new."""
        if settings.listed_only and name not in settings.enbs:
            raise RejectedError("unlisted", "the site takes listed eNBs only")
        if name in self.members:
            return self.members[name]
        last, heard_at = self._departed.get(name, (-math.inf, 0.0))
        if stamp <= last and now.steady - heard_at <= settings.stale_seconds:
            raise RejectedError("out_of_order", "it is from before the eNB stopped")
        return self.join(name, now, settings)

    def join(self, name: str, now: Now, settings: LoopSettings) -> Member:
        if name not in settings.enbs and len(self.members) >= settings.max_enbs:
            raise RejectedError("too_many_enbs", f"the site has its limit of {settings.max_enbs} eNBs")
        member = self.members[name] = Member(now.steady)
        return member

    def remove(self, name: str) -> None:
        member = self.members.pop(name)
        self.leaving.pop(name, None)
        self._departed[name] = member.clock.newest, member.heard_at
        if len(self._departed) > MAX_MEMBERS:
            del self._departed[next(iter(self._departed))]

    def is_gone(self, name: str, now: Now, settings: LoopSettings, released: bool) -> bool:
        """Whether its holding may be freed. Silence counts only while we could hear."""
        member = self.members[name]
        silence = now.steady - max(member.heard_at, self.deaf_at)
        said_so = (member.said_offline or released) and silence > settings.stale_seconds
        return said_so or silence > (settings.release_after or math.inf)
