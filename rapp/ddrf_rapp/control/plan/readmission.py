"""Stopping an eNB drops its users, so one that was suspended returns only after a pause, and with a margin.

The margin is that it must fit with every eNB at the highest CPU cost that it has had lately. Its own cost is only a
guess until it reports, so it returns on trial: if it does not fit after all, it is the one that stops.
"""

from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import NOTHING
from ddrf_rapp.control.plan.participants import Participants
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.values import Target, fixed_target

PAUSE_PERIODS = 5
TRIAL_PERIODS = 5
WINDOW_PERIODS = 120  # no eNB is suspended a third time within so many

_PAUSING = f"Suspended: it fits again, and returns once it has been stopped for {PAUSE_PERIODS} periods."
_RESTING = (
    f"Suspended: it fits again, but was stopped twice. It returns {WINDOW_PERIODS} periods after the first time, "
    "or at once with a pin."
)
_NO_MARGIN = "Suspended: it fits for now, but not at the highest CPU cost that the eNBs have had lately."


class _Record(NamedTuple):
    times: tuple[float, ...]  # of its last two suspensions
    reason: str | None  # None once it runs again


class Readmission:
    """Remembers recent suspensions, and says who may not return yet."""

    def __init__(self) -> None:
        self._records: dict[str, _Record] = {}
        self._trials: dict[str, float] = {}  # when each began

    def __contains__(self, name: str) -> bool:
        """Whether the eNB is suspended, or lately was."""
        return name in self._records

    @property
    def has_suspended(self) -> bool:
        """Whether any eNB waits to return."""
        return any(each.reason for each in self._records.values())

    def forget(self, name: str) -> None:
        """Drop the record of an eNB that has left."""
        self._records.pop(name, None)

    def forgive(self) -> None:
        """Count only each eNB's last suspension, since new settings may have removed the cause."""
        self._records = {name: each._replace(times=each.times[-1:]) for name, each in self._records.items()}

    def stopped(self, name: str, reason: str, now: float) -> None:
        """Note a suspension."""
        earlier = self._records[name].times[-1:] if name in self._records else ()
        self._records[name] = _Record((*earlier, now), reason)

    def running(self, name: str, now: float, period: float) -> None:
        """Note that an eNB runs, and drop its record once that is old enough."""
        if (record := self._records.pop(name, None)) and now - record.times[-1] <= WINDOW_PERIODS * period:
            self._records[name] = record._replace(reason=None)

    def returned(self, name: str, now: float) -> None:
        """Begin the trial of an eNB that is called back."""
        self._trials[name] = now

    def with_trials(self, participants: Participants, now: float, period: float) -> Participants:
        """The same eNBs, of which those on trial do not count as running, and so are admitted last."""
        self._trials = {name: began for name, began in self._trials.items() if now <= began + TRIAL_PERIODS * period}
        if not self._trials:
            return participants
        enbs = participants.enbs
        running = enbs.running * [name not in self._trials for name in enbs.ids]
        return participants._replace(enbs=enbs._replace(running=running))

    def held_back(self, participants: Participants, room: Room, now: float, period: float) -> dict[str, Target]:
        """The targets of the suspended participants that may not return yet."""
        enbs = participants.enbs
        waiting = {name: each for name, each in self._records.items() if each.reason and name in enbs.ids}
        if not waiting:
            return {}
        reasons = {name: why for name, each in waiting.items() if (why := _why_paused(each.times, now, period))}
        rested = participants.only(np.array([name not in reasons for name in enbs.ids], dtype=bool))
        with_margin = rested.admitted(room, rested.demands.peak_cost)
        reasons |= {
            name: _NO_MARGIN
            for name, fits in zip(rested.enbs.ids, with_margin, strict=True)
            if name in waiting and not fits
        }
        fits_now = dict(zip(enbs.ids, participants.admitted(room, enbs.cost), strict=True))
        return {
            name: fixed_target(name, NOTHING, why if fits_now[name] else waiting[name].reason or why)
            for name, why in reasons.items()
        }


def _why_paused(times: tuple[float, ...], now: float, period: float) -> str | None:
    if len(times) > 1 and now < times[0] + WINDOW_PERIODS * period:
        return _RESTING
    return _PAUSING if now < times[-1] + PAUSE_PERIODS * period else None
