"""What has happened at a site since the process started, and a log that a flood cannot fill."""

import logging
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from threading import Lock
from time import monotonic

DURATION_BOUNDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0)

_LOG_EVERY = 10.0

log = logging.getLogger(__name__)


@dataclass
class Counts:
    site: str
    reports: int = 0
    budgets: int = 0
    failures: int = 0
    fallbacks: int = 0
    missed_periods: int = 0
    rival_budgets: int = 0
    decisions: list[int] = field(default_factory=lambda: [0] * (len(DURATION_BOUNDS) + 1))  # by duration
    decision_seconds: float = 0.0
    rejected: Counter[tuple[str, str]] = field(default_factory=Counter)  # by adapter and kind
    _logged_at: dict[str, float] = field(default_factory=dict)
    _lock: Lock = field(default_factory=Lock)

    def decided(self, seconds: float) -> None:
        self.decisions[bisect_left(DURATION_BOUNDS, seconds)] += 1
        self.decision_seconds += seconds

    def reject(self, adapter: str, kind: str, detail: str) -> None:
        with self._lock:
            self.rejected[adapter, kind] += 1
        self.warn(kind, f"rejected a message ({kind}, {self.rejected[adapter, kind]} so far): {detail}")

    def warn(self, kind: str, message: str) -> None:
        """Log at most one warning of a kind every few seconds."""
        if monotonic() - self._logged_at.get(kind, -_LOG_EVERY) >= _LOG_EVERY:
            self._logged_at[kind] = monotonic()
            log.warning("%s: %s", self.site, message)
