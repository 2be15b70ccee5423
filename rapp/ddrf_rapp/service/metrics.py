"""Prometheus metrics. They are read off the sites at each scrape, so a series goes when its eNB does."""

from collections.abc import Callable, Container, Iterable, Iterator
from time import time
from typing import TYPE_CHECKING, TypeVar

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ddrf_policies import Resources
from ddrf_rapp.control.status import ALERTS, ENB_STATES, Amounts, CarrierStatus, EnbStatus, SiteSummary

if TYPE_CHECKING:
    from ddrf_rapp.service.service import Service

Subject = TypeVar("Subject")
Label = tuple[str, tuple[str, ...]]  # its name, and its values
Gauge = tuple[str, Label | None, Callable[[Subject], Iterable[float | None]]]  # help, and a reading for each value

_RESOURCE, _STATE, _ALERT = ("resource", Resources._fields), ("state", ENB_STATES), ("alert", ALERTS)
_MODE = ("mode", ("active", "frozen", "observing"))
_UNITS = "; resource blocks, percent of one core, or users"


def _each(amounts: Amounts | None) -> tuple[float | None, ...]:
    return (amounts.rb, amounts.cpu, amounts.ue) if amounts else (None, None, None)


def _age(since: float | None) -> float:
    return 0.0 if since is None else max(time() - since, 0.0)


def _flags(label: Label, raised: Container[str]) -> list[bool]:
    return [value in raised for value in label[1]]


SITE_GAUGES: dict[str, Gauge[SiteSummary]] = {
    "capacity": ("What the site has" + _UNITS, _RESOURCE, lambda s: _each(s.capacity)),
    "demand": ("The sum of the forecast demands", _RESOURCE, lambda s: _each(s.demand)),
    "budget": ("The sum of the budgets, or while observing of the targets", _RESOURCE, lambda s: _each(s.budget)),
    "in_force": ("The sum of the limits that eNBs have from us", _RESOURCE, lambda s: _each(s.in_force)),
    "held": ("The sum of what the eNBs may be using", _RESOURCE, lambda s: _each(s.held)),
    "use": ("The sum of the reported use", _RESOURCE, lambda s: _each(s.use)),
    "congested": ("1 if demand exceeds capacity", _RESOURCE, lambda s: _flags(_RESOURCE, s.congested)),
    "fairness_ratio": ("Jain's index of the parts of their RB demands that eNBs get", None, lambda s: [s.fairness]),
    "enbs": ("eNBs in each state", _STATE, lambda s: map(s.states.get, ENB_STATES)),
    "enbs_alerting": ("eNBs with each alert", _ALERT, lambda s: map(s.alerts.get, ALERTS)),
    "pending_handovers": ("eNBs that wait to grow, or have yet to apply a cut", None, lambda s: [s.pending]),
    "enbs_limited": ("eNBs that have a limit from us", None, lambda s: [s.limited]),
    "enbs_with_old_demand": ("eNBs whose demand is from before they went quiet", None, lambda s: [s.old_demands]),
    "frozen_seconds": ("How long the site has been frozen, or 0", None, lambda s: [_age(s.frozen_since)]),
    "pinned_seconds": ("How long the oldest pin has stood, or 0", None, lambda s: [_age(s.pinned_since)]),
    "cpu_drift": ("The largest drift of any eNB, in percent of one core", None, lambda s: [s.cpu_drift]),
    "mode": ("1 for the present mode", _MODE, lambda s: _flags(_MODE, [s.mode])),
    "usable_cpu": ("On shared cores, the CPU that the caps keep the load within", None, lambda s: [s.usable_cpu]),
    "caps_cannot_help": ("1 if no cut that is allowed would end an overload", None, lambda s: [s.caps_cannot_help]),
    "capacity_in_doubt": ("1 if the last capacity message was not believed", None, lambda s: [s.capacity_in_doubt]),
    "loss_estimated": ("1 if its loss is inferred from use", None, lambda s: [s.loss.estimated]),
    "offered_rb_seconds_total": ("The RBs that its eNBs wanted", None, lambda s: [s.loss.offered_rb_seconds]),
    "lost_rb_seconds_total": ("The RBs that they wanted and did not carry", None, lambda s: [s.loss.lost_rb_seconds]),
    "late_rb_seconds_total": ("The RBs that they carried late", None, lambda s: [s.loss.late_rb_seconds]),
    "report_age_seconds": ("Time since its newest report", None, lambda s: [s.report_age]),
    "capped_seconds_total": ("The time for which any of them was held back", None, lambda s: [s.loss.capped_seconds]),
    "period_seconds": ("Time between decisions", None, lambda s: [s.period]),
    "last_decision_timestamp_seconds": ("When the last decision was made", None, lambda s: [s.decided_at or 0]),
}
ENB_GAUGES: dict[str, Gauge[EnbStatus]] = {
    "demand": ("The forecast demand" + _UNITS, _RESOURCE, lambda e: _each(e.demand)),
    "demand_is_old": ("1 if that demand is from before it went quiet", None, lambda e: [e.demand_is_old]),
    "budget": ("The budget last sent", _RESOURCE, lambda e: _each(e.budget)),
    "target": ("The budget that it is heading for, or would have", _RESOURCE, lambda e: _each(e.target)),
    "use": ("The use last reported", _RESOURCE, lambda e: _each(e.use)),
    "state": ("1 for the present state", _STATE, lambda e: _flags(_STATE, [e.state])),
    "alert": ("1 while the alert holds", _ALERT, lambda e: _flags(_ALERT, e.alerts)),
    "loss_estimated": ("1 if its loss is inferred from use", None, lambda e: [e.loss.estimated]),
    "offered_rb_seconds_total": ("The RBs that it wanted", None, lambda e: [e.loss.offered_rb_seconds]),
    "lost_rb_seconds_total": ("The RBs that it wanted and did not carry", None, lambda e: [e.loss.lost_rb_seconds]),
    "late_rb_seconds_total": ("The RBs that it carried late", None, lambda e: [e.loss.late_rb_seconds]),
    "capped_seconds_total": ("The time for which it was held back", None, lambda e: [e.loss.capped_seconds]),
    "report_age_seconds": ("Time since its last report", None, lambda e: [e.report_age]),
    "cpu_drift": ("Measured minus expected CPU, smoothed, in percent of one core", None, lambda e: [e.cpu_drift]),
    "backlog_bytes": ("The data that waits to be sent, in both directions", None, lambda e: [e.backlog]),
    "throttled_ratio": ("The part of the time in which it ran into its CPU quota", None, lambda e: [e.throttled]),
    "missed_slots_ratio": ("The part of its slots that came too late", None, lambda e: [e.missed_slots]),
}
_OVERLOADS: dict[str, Gauge[SiteSummary]] = {
    "overloads_total": ("Rounds of reports that showed the shared cores overloaded", None, lambda s: [s.overloads])
}

CARRIER_GAUGES: dict[str, Gauge[CarrierStatus]] = {
    "prbs": ("The size of a cell that has RBs of its own", None, lambda c: [c.prbs]),
    "demand_rbs": ("The sum of its eNBs' forecast demands", None, lambda c: [c.demand]),
    "budget_rbs": ("The sum of their budgets, or while observing of their targets", None, lambda c: [c.budget]),
    "held_rbs": ("The sum of what they may be using", None, lambda c: [c.held]),
}


def scrape(service: "Service") -> bytes:
    """All the metrics, in Prometheus' text format."""
    text = generate_latest(service.registry)
    if service.settings.enb_metrics:
        text += "".join(_enb_lines(service)).encode()
    return text


def kind_of(name: str) -> str:
    """The type of a metric in one of the tables of gauges, where a total is a counter."""
    return "counter" if name.endswith("_total") else "gauge"


class ServiceCollector(Collector):
    """The gauges of the sites, of their carriers, and of the service as a whole."""

    def __init__(self, service: "Service") -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        """Read the gauges off the last status of each site."""
        service = self._service
        summaries = service.summaries()
        yield from _families("ddrf_site", SITE_GAUGES, ["site"], [([each.id], each) for each in summaries])
        yield from _families("ddrf", _OVERLOADS, ["site"], [([each.id], each) for each in summaries])
        if service.settings.enb_metrics:
            carriers = [([site.id, each.id], each) for site in summaries for each in site.carriers]
            yield from _families("ddrf_carrier", CARRIER_GAUGES, ["site", "carrier"], carriers)
        adapters = GaugeMetricFamily("ddrf_adapter_up", "1 while the adapter can work", labels=["adapter"])
        for name, adapter in service.adapters.items():
            adapters.add_metric([name], adapter.problem() is None)
        yield adapters
        yield GaugeMetricFamily("ddrf_reload_ok", "0 if the last reload was refused", service.refused_reload is None)
        keeps_up = service.scheduler.problem is None
        yield GaugeMetricFamily("ddrf_keeping_up", "0 while sites wait for over a period", keeps_up)
        yield GaugeMetricFamily("ddrf_store_up", "1 while the store can be written", service.store.problem is None)


def _families(
    prefix: str, gauges: dict[str, Gauge[Subject]], labels: list[str], subjects: list[tuple[list[str], Subject]]
) -> Iterator[Metric]:
    for key, (text, label, read) in gauges.items():
        family_type = CounterMetricFamily if kind_of(key) == "counter" else GaugeMetricFamily
        family = family_type(f"{prefix}_{key}", text, labels=[*labels, label[0]] if label else labels)
        endings = [[value] for value in label[1]] if label else [[]]
        for values, subject in subjects:
            for ending, reading in zip(endings, read(subject), strict=True):
                if reading is not None:
                    family.add_metric(values + ending, reading)
        yield family


def _enb_lines(service: "Service") -> Iterator[str]:
    """The table of the eNBs' gauges, whose ids need no escaping.

    The client library takes nine times as long over these, which for 300 sites of 23 eNBs is two seconds.
    """
    enbs = [
        (f'enb="{enb.id}",site="{name}"', enb)
        for name, runner in service.runners.items()
        for enb in runner.status().enbs
    ]
    for key, (text, label, read) in ENB_GAUGES.items():
        name = f"ddrf_enb_{key}"
        yield f"# HELP {name} {text}\n# TYPE {name} {kind_of(name)}\n"
        endings = [f',{label[0]}="{value}"' for value in label[1]] if label else [""]
        yield "".join(
            f"{name}{{{labels}{ending}}} {float(reading)}\n"
            for labels, enb in enbs
            for ending, reading in zip(endings, read(enb), strict=True)
            if reading is not None
        )
