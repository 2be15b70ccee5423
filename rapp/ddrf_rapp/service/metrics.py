"""Prometheus metrics. They are read off the sites at each scrape, so a series goes when its eNB does."""

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import TYPE_CHECKING

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from ddrf_rapp.service.counts import DURATION_BOUNDS, Counts
from ddrf_rapp.service.status import ALERTS, ENB_STATES, Amounts, EnbStatus, SiteSummary

if TYPE_CHECKING:
    from ddrf_rapp.service.service import Service

Series = Iterable[tuple[tuple[str, ...], float | None]]

_RESOURCES = ("rb", "cpu", "ue")
_UNITS = "; resource blocks, percent of one core, or users"


def _by_resource(amounts: Amounts | None) -> Series:
    return [((name,), getattr(amounts, name)) for name in _RESOURCES] if amounts else []


def _one(value: float | None) -> Series:
    return [((), value)]


SITE_GAUGES: dict[str, tuple[str, tuple[str, ...], Callable[[SiteSummary], Series]]] = {
    "capacity": ("What the site has" + _UNITS, ("resource",), lambda s: _by_resource(s.capacity)),
    "demand": ("The sum of the forecast demands", ("resource",), lambda s: _by_resource(s.demand)),
    "budget": ("The sum of the budgets", ("resource",), lambda s: _by_resource(s.budget)),
    "held": ("The sum of what the eNBs may be using", ("resource",), lambda s: _by_resource(s.held)),
    "use": ("The sum of the reported use", ("resource",), lambda s: _by_resource(s.use)),
    "congested": (
        "1 if demand exceeds capacity",
        ("resource",),
        lambda s: [((r,), r in s.congested) for r in _RESOURCES],
    ),
    "fairness_ratio": ("Jain's index of the parts of their RB demands that eNBs get", (), lambda s: _one(s.fairness)),
    "enbs": ("eNBs in each state", ("state",), lambda s: [((state,), n) for state, n in s.states.items()]),
    "enbs_alerting": ("eNBs with each alert", ("alert",), lambda s: [((alert,), n) for alert, n in s.alerts.items()]),
    "pending_handovers": ("eNBs that wait to grow, or have yet to apply a cut", (), lambda s: _one(s.pending)),
    "cpu_drift": ("The largest drift of any eNB, in percent of one core", (), lambda s: _one(s.cpu_drift)),
    "mode": (
        "1 for the present mode",
        ("mode",),
        lambda s: [((m,), m == s.mode) for m in ("active", "frozen", "observing")],
    ),
    "period_seconds": ("Time between decisions", (), lambda s: _one(s.period)),
    "last_decision_timestamp_seconds": ("When the last decision was made", (), lambda s: _one(s.decided_at or 0)),
}
ENB_GAUGES: dict[str, tuple[str, tuple[str, ...], Callable[[EnbStatus], Series]]] = {
    "demand": ("The forecast demand" + _UNITS, ("resource",), lambda e: _by_resource(e.demand)),
    "budget": ("The budget last sent", ("resource",), lambda e: _by_resource(e.budget)),
    "target": ("The budget that it is heading for, or would have", ("resource",), lambda e: _by_resource(e.target)),
    "use": ("The use last reported", ("resource",), lambda e: _by_resource(e.use)),
    "state": ("1 for the present state", ("state",), lambda e: [((s,), s == e.state) for s in ENB_STATES]),
    "alert": ("1 while the alert holds", ("alert",), lambda e: [((a,), a in e.alerts) for a in ALERTS]),
    "report_age_seconds": ("Time since its last report", (), lambda e: _one(e.report_age)),
    "cpu_drift": ("Measured minus expected CPU, smoothed, in percent of one core", (), lambda e: _one(e.cpu_drift)),
}
COUNTERS: dict[str, tuple[str, Callable[[Counts], int]]] = {
    "reports": ("Well-formed reports received", lambda c: c.reports),
    "budgets": ("Budgets issued", lambda c: c.budgets),
    "decisions": ("Decisions made", lambda c: sum(c.decisions)),
    "decision_failures": ("Decisions that failed, leaving the budgets as they were", lambda c: c.failures),
    "decision_fallbacks": ("Decisions in which ddrf-fill stood in for the policy", lambda c: c.fallbacks),
    "missed_periods": ("Periods that passed without a decision", lambda c: c.missed_periods),
    "rival_budgets": ("Budgets that another rApp published", lambda c: c.rival_budgets),
}


class ServiceCollector(Collector):
    def __init__(self, service: "Service") -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service = self._service
        statuses = service.statuses()
        for name, (text, labels, of_site) in SITE_GAUGES.items():
            series = (((s.summary.id, *more), value) for s in statuses for more, value in of_site(s.summary))
            yield _gauge(f"ddrf_site_{name}", text, ("site", *labels), series)
        if service.settings.enb_metrics:
            enbs = [(status.summary.id, enb) for status in statuses for enb in status.enbs]
            for name, (text, labels, of_enb) in ENB_GAUGES.items():
                series = (((site, enb.id, *more), value) for site, enb in enbs for more, value in of_enb(enb))
                yield _gauge(f"ddrf_enb_{name}", text, ("site", "enb", *labels), series)
        yield from _counters([runner.counts for runner in service.runners.values()])
        adapters = [((name,), adapter.problem() is None) for name, adapter in service.adapters.items()]
        yield _gauge("ddrf_adapter_up", "1 while the adapter can work", ("adapter",), adapters)
        yield _gauge("ddrf_reload_ok", "0 if the last reload was refused", (), _one(service.reload_ok))
        yield _gauge("ddrf_store_up", "1 while the store can be written", (), _one(service.store.problem is None))


def _gauge(name: str, text: str, labels: tuple[str, ...], series: Series) -> Metric:
    family = GaugeMetricFamily(name, text, labels=labels)
    for values, value in series:
        if value is not None:
            family.add_metric(values, float(value))
    return family


def _counters(sites: list[Counts]) -> Iterator[Metric]:
    for name, (text, read) in COUNTERS.items():
        family = CounterMetricFamily(f"ddrf_{name}", text, labels=["site"])
        for counts in sites:
            family.add_metric([counts.site], read(counts))
        yield family
    rejected = CounterMetricFamily(
        "ddrf_rejected_messages", "Messages not acted on", labels=["site", "adapter", "reason"]
    )
    for counts in sites:
        for labels, count in counts.rejected.copy().items():
            rejected.add_metric([counts.site, *labels], count)
    yield rejected
    durations = HistogramMetricFamily(
        "ddrf_decision_duration_seconds", "Time to forecast and run the policy, at all sites"
    )
    totals = accumulate(map(sum, zip(*(counts.decisions for counts in sites), strict=True)))
    buckets = list(zip([*map(str, DURATION_BOUNDS), "+Inf"], totals, strict=False))
    if buckets:
        durations.add_metric([], buckets, sum(counts.decision_seconds for counts in sites))
    yield durations
