"""Our own time, and what to make of the time stamps of eNBs whose clocks are wrong."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from ddrf_rapp.control.messages import RejectedError


class Now(NamedTuple):
    """One moment on two clocks. `wall` is for time stamps. Intervals are measured on `steady`, which never jumps."""

    wall: float
    steady: float


def real_time() -> Now:
    """This moment, for the service."""
    return Now(time.time(), time.monotonic())


@dataclass(slots=True)
class EnbClock:
    """Tells a late report from a skewed clock: only a skewed clock stays behind by the same amount."""

    newest: float = -math.inf
    behind: float = 0.0
    _suspected: tuple[float, float, float] | None = None  # how far behind, since when, at which stamp

    def check(self, stamp: float, now: Now, tolerance: float, period: float) -> None:
        """Reject a report that is older than `tolerance`, or than one that was already taken."""
        behind = now.wall - stamp
        age = behind - self.behind
        if abs(age) <= tolerance:
            self._suspected = None
            if stamp < self.newest <= now.wall - self.behind + tolerance:
                raise RejectedError("out_of_order", "a newer report has arrived already")
            self.newest = min(stamp, now.wall - self.behind + period / 2)  # one early stamp must not block the next
        elif self._is_skew(stamp, behind, now.steady, period):
            self.newest = stamp
            self.behind = behind
            self._suspected = None
        elif age > 0:
            raise RejectedError("stale", f"its time stamp is {age:.0f} s old")
        # A report from the future cannot be late. It is taken, but must not put later ones out of order.

    def _is_skew(self, stamp: float, behind: float, steady: float, period: float) -> bool:
        if self._suspected:
            was_behind, since, first_stamp = self._suspected
            watched = steady - since
            if abs(behind - was_behind) <= max(watched / 2, 1.0):
                return watched >= period and stamp > first_stamp
        self._suspected = (behind, steady, stamp)
        return False
