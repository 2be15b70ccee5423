"""What has happened at a site since the process started, and a log that a flood cannot fill."""

import logging
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from threading import Lock
from time import monotonic, time

DURATION_BOUNDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0)

_LOG_EVERY = 10.0
_MOST_REJECTIONS, _REJECTION_SECONDS = 20, 3600.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rejection:
    """The last of the `count` messages of an eNB that were rejected for one `reason`. `cause` names any field."""

    enb: str | None
    reason: str
    cause: str
    time: float
    count: int


@dataclass
class Counts:
    site: str
    reports: int = 0
    budgets: int = 0
    failures: int = 0
    fallbacks: int = 0
    missed_periods: int = 0
    rival_budgets: int = 0
    overloads: int = 0
    decisions: list[int] = field(default_factory=lambda: [0] * (len(DURATION_BOUNDS) + 1))  # by duration
    decision_seconds: float = 0.0
    rejected: Counter[tuple[str, str]] = field(default_factory=Counter)  # by adapter and kind
    _rejections: dict[tuple[str | None, str], Rejection] = field(default_factory=dict)
    _logged_at: dict[str, float] = field(default_factory=dict)
    _lock: Lock = field(default_factory=Lock)

    def decided(self, seconds: float) -> None:
        self.decisions[bisect_left(DURATION_BOUNDS, seconds)] += 1
        self.decision_seconds += seconds

    def reject(self, adapter: str, kind: str, detail: str, enb: str | None = None) -> None:
        with self._lock:
            self.rejected[adapter, kind] += 1
            last = self._rejections.pop((enb, kind), None)
            self._rejections[enb, kind] = Rejection(enb, kind, detail, time(), last.count + 1 if last else 1)
            if len(self._rejections) > _MOST_REJECTIONS:
                del self._rejections[next(iter(self._rejections))]
        whose = f" of {enb}" if enb else ""
        self.warn(kind, f"rejected a message{whose} ({kind}, {self.rejected[adapter, kind]} so far): {detail}")

    def rejections(self) -> list[Rejection]:
        """Those of the last hour, newest first."""
        with self._lock:
            return [each for each in reversed(self._rejections.values()) if time() - each.time < _REJECTION_SECONDS]

    def warn(self, kind: str, message: str) -> None:
        """Log at most one warning of a kind every few seconds."""
        if monotonic() - self._logged_at.get(kind, -_LOG_EVERY) >= _LOG_EVERY:
            self._logged_at[kind] = monotonic()
            log.warning("%s: %s", self.site, message)
