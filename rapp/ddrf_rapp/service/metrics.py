"""Prometheus metrics. They are read off the sites at each scrape, so a series goes when its eNB does."""

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import TYPE_CHECKING, TypeVar

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from ddrf_rapp.service.counts import DURATION_BOUNDS, Counts
from ddrf_rapp.service.status import ALERTS, ENB_STATES, Amounts, EnbStatus, SiteSummary

if TYPE_CHECKING:
    from ddrf_rapp.service.service import Service

Subject = TypeVar("Subject")
Series = Iterable[tuple[str, float | None]]
Gauge = tuple[str, str | None, Callable[[Subject], Series]]  # its help, its own label, and how to read it

_RESOURCES = ("rb", "cpu", "ue")
_UNITS = "; resource blocks, percent of one core, or users"


def _by_resource(amounts: Amounts | None) -> Series:
    return [(name, getattr(amounts, name)) for name in _RESOURCES] if amounts else []


def _one(value: float | None) -> Series:
    return [("", value)]


SITE_GAUGES: dict[str, Gauge[SiteSummary]] = {
    "capacity": ("What the site has" + _UNITS, "resource", lambda s: _by_resource(s.capacity)),
    "demand": ("The sum of the forecast demands", "resource", lambda s: _by_resource(s.demand)),
    "budget": ("The sum of the budgets", "resource", lambda s: _by_resource(s.budget)),
    "held": ("The sum of what the eNBs may be using", "resource", lambda s: _by_resource(s.held)),
    "use": ("The sum of the reported use", "resource", lambda s: _by_resource(s.use)),
    "congested": ("1 if demand exceeds capacity", "resource", lambda s: [(r, r in s.congested) for r in _RESOURCES]),
    "fairness_ratio": ("Jain's index of the parts of their RB demands that eNBs get", None, lambda s: _one(s.fairness)),
    "enbs": ("eNBs in each state", "state", lambda s: [(state, n) for state, n in s.states.items()]),
    "enbs_alerting": ("eNBs with each alert", "alert", lambda s: [(alert, n) for alert, n in s.alerts.items()]),
    "pending_handovers": ("eNBs that wait to grow, or have yet to apply a cut", None, lambda s: _one(s.pending)),
    "cpu_drift": ("The largest drift of any eNB, in percent of one core", None, lambda s: _one(s.cpu_drift)),
    "mode": ("1 for the present mode", "mode", lambda s: [(m, m == s.mode) for m in ("active", "frozen", "observing")]),
    "period_seconds": ("Time between decisions", None, lambda s: _one(s.period)),
    "last_decision_timestamp_seconds": ("When the last decision was made", None, lambda s: _one(s.decided_at or 0)),
}
ENB_GAUGES: dict[str, Gauge[EnbStatus]] = {
    "demand": ("The forecast demand" + _UNITS, "resource", lambda e: _by_resource(e.demand)),
    "budget": ("The budget last sent", "resource", lambda e: _by_resource(e.budget)),
    "target": ("The budget that it is heading for, or would have", "resource", lambda e: _by_resource(e.target)),
    "use": ("The use last reported", "resource", lambda e: _by_resource(e.use)),
    "state": ("1 for the present state", "state", lambda e: [(s, s == e.state) for s in ENB_STATES]),
    "alert": ("1 while the alert holds", "alert", lambda e: [(a, a in e.alerts) for a in ALERTS]),
    "report_age_seconds": ("Time since its last report", None, lambda e: _one(e.report_age)),
    "cpu_drift": ("Measured minus expected CPU, smoothed, in percent of one core", None, lambda e: _one(e.cpu_drift)),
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


def exposition(service: "Service") -> Iterator[str]:
    """The text of a scrape, a family at a time."""
    sites = [(f'site="{site.id}"', site) for site in service.summaries()]
    for name, gauge in SITE_GAUGES.items():
        yield _gauge(f"ddrf_site_{name}", gauge, sites)
    if service.settings.enb_metrics:
        runners = service.runners.values()
        enbs = [(f'site="{site.name}",enb="{enb.id}"', enb) for site in runners for enb in site.status().enbs]
        for name, enb_gauge in ENB_GAUGES.items():
            yield _gauge(f"ddrf_enb_{name}", enb_gauge, enbs)
    registry = CollectorRegistry()
    registry.register(ServiceCollector(service))
    ProcessCollector(namespace="ddrf", registry=registry)
    yield generate_latest(registry).decode()


def _gauge(name: str, gauge: Gauge[Subject], subjects: list[tuple[str, Subject]]) -> str:
    """Written here, since prometheus_client would take ten seconds over a fleet's half a million series.

    No label needs escaping: ids are those that a topic may hold, and the rest are our own words.
    """
    text, label, read = gauge
    lines = [f"# HELP {name} {text}\n# TYPE {name} gauge\n"]
    for ids, subject in subjects:
        for which, value in read(subject):
            if value is not None:
                lines.append(
                    f'{name}{{{ids},{label}="{which}"}} {+value}\n' if label else f"{name}{{{ids}}} {+value}\n"
                )
    return "".join(lines)


class ServiceCollector(Collector):
    """The counters, and the state of the process as a whole."""

    def __init__(self, service: "Service") -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service = self._service
        yield from _counters([runner.counts for runner in service.runners.values()])
        adapters = GaugeMetricFamily("ddrf_adapter_up", "1 while the adapter can work", labels=["adapter"])
        for name, adapter in service.adapters.items():
            adapters.add_metric([name], adapter.problem() is None)
        yield adapters
        yield GaugeMetricFamily("ddrf_reload_ok", "0 if the last reload was refused", service.refused_reload is None)
        yield GaugeMetricFamily("ddrf_store_up", "1 while the store can be written", service.store.problem is None)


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
