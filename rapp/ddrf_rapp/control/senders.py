"""Tells when two senders report under one id, as DUs do that were cloned from one settings file."""

import math
from dataclasses import dataclass

from ddrf_rapp.control.messages import Report

_REMEMBERED = 8

Sender = tuple[str | None, int | None]  # the name that it gives itself, and the size of its cell


@dataclass(slots=True)
class Senders:
    """The recent senders of one id. A restart changes the sender once, but only two at a time take turns."""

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
        self._recent = (*(each for each in self._recent if each != sender), sender)[-_REMEMBERED:]
        self._changed_at = now

    def clashing(self, since: float) -> tuple[str, ...]:
        """The senders that have taken turns since then, in words."""
        if self._clashed_at < since:
            return ()
        return tuple(
            sorted(name or (f"one with {prbs} PRBs" if prbs else "one unnamed") for name, prbs in self._clashing)
        )
