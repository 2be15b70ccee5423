"""What has happened since the process started, in Prometheus' counters."""

from threading import Lock
from time import time

from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics

from ddrf_rapp.control.status import Rejection
from ddrf_rapp.logs import reminding_logger

_DURATION_BOUNDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0)
_MOST_REJECTIONS = 20
_REJECTION_SECONDS = 3600.0

log = reminding_logger(__name__, seconds=10)


class Counters:
    """The counters of all the sites of a service."""

    def __init__(self, registry: CollectorRegistry) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]  # they would double the series

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, ("site", *labels), namespace="ddrf", registry=registry)

        self.reports = counter("reports", "Well-formed reports received")
        self.budgets = counter("budgets", "Budgets issued")
        self.decisions = counter("decisions", "Decisions made")
        self.failures = counter("decision_failures", "Decisions that failed, leaving the budgets as they were")
        self.fallbacks = counter("decision_fallbacks", "Decisions in which ddrf-fill stood in for the policy")
        self.missed_periods = counter("missed_periods", "Periods that passed without a decision")
        self.rival_budgets = counter("rival_budgets", "Budgets that another rApp published")
        self.rejected = counter("rejected_messages", "Messages not acted on", "adapter", "reason")
        self.durations = Histogram(
            "ddrf_decision_duration_seconds",
            "Time to forecast and run the policy, at all sites",
            buckets=_DURATION_BOUNDS,
            registry=registry,
        )


class Counts:
    """One site's counters, and the messages that it has lately rejected."""

    def __init__(self, counters: Counters, site: str, source: str) -> None:
        self.site = site
        self.reports = counters.reports.labels(site)
        self.budgets = counters.budgets.labels(site)
        self.decisions = counters.decisions.labels(site)
        self.failures = counters.failures.labels(site)
        self.fallbacks = counters.fallbacks.labels(site)
        self.missed_periods = counters.missed_periods.labels(site)
        self.rival_budgets = counters.rival_budgets.labels(site)
        self.durations = counters.durations
        self._rejected = counters.rejected
        self._rejected.labels(site, source, "malformed")  # from 0, or a rate would miss the first one
        self._rejections: dict[tuple[str | None, str], Rejection] = {}
        self._lock = Lock()

    def reject(self, adapter: str, kind: str, detail: str, enb: str | None = None) -> None:
        """Count a message that is not acted on."""
        self._rejected.labels(self.site, adapter, kind).inc()
        with self._lock:
            last = self._rejections.pop((enb, kind), None)
            count = last.count + 1 if last else 1
            self._rejections[enb, kind] = Rejection(enb, kind, detail, time(), count)
            if len(self._rejections) > _MOST_REJECTIONS:
                del self._rejections[next(iter(self._rejections))]
        whose = f" of {enb}" if enb else ""
        self.warn(kind, f"rejected a message{whose} ({kind}, {count} so far): {detail}")

    def rejections(self) -> list[Rejection]:
        """The rejections of the last hour, the newest first."""
        with self._lock:
            return [each for each in reversed(self._rejections.values()) if time() - each.time < _REJECTION_SECONDS]

    def warn(self, kind: str, message: str) -> None:
        """Log at most one warning of a kind every few seconds."""
        log.warning("%s: %s", self.site, message, extra={"subject": (self.site, kind)})
