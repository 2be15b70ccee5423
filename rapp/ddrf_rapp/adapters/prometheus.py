"""Reports from the metrics that a Prometheus already has. docs/prometheus.md has the settings."""

import dataclasses
import math
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from threading import Event
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from ddrf_profiling.documents import explain
from ddrf_rapp.adapters.http import BackOff, HttpClient, HttpError, HttpPeer, json_of
from ddrf_rapp.adapters.ports import SitePort
from ddrf_rapp.adapters.promql import SAMPLED_AT, with_sample_times
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.logs import reminding_logger
from ddrf_rapp.terms import TOPIC_ID

log = reminding_logger(__name__)

_LOADS = ("rb", "rb_used", "rb_dl")  # the first of these that has a query gives a report its time
_FIELDS = {each.name for each in dataclasses.fields(Report)} - {"time"}  # a setting of such a name fills that field
_FLAGS = ("starved", "keeps_to_cpu")


def _query_or_number(given: Any) -> Any:
    with suppress(ValueError, TypeError):
        number = float(given)
        if math.isfinite(number):
            return number
    if not (isinstance(given, str) and given.strip()):
        raise ValueError('should be a PromQL query, such as "avg by (du) (du_prbs)", or a number')
    return given


_Label = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]

_Query = Annotated[str | float, BeforeValidator(_query_or_number)]


def _query_field(field: str) -> Any:
    return Field(None, description=f"The query for a report's `{field}`, or one number for all eNBs.")


class PrometheusSettings(HttpPeer):
    """Where Prometheus is, and a query for each field of a report. Each must give one series for each eNB."""

    url: str = Field(description="Prometheus, or a server that has its query API.")
    label: _Label = Field(description="The label whose value is the eNB's id.")
    site_label: _Label | None = Field(
        None, description="The label whose value is the site's id, if sites list no eNBs."
    )
    time: str | None = Field(
        None, description="A query for when each eNB was last sampled, if the other queries' metrics cannot tell."
    )
    rb: _Query | None = _query_field("rb")
    rb_used: _Query | None = _query_field("rb_used")
    ue: _Query | None = _query_field("ue")
    ue_used: _Query | None = _query_field("ue_used")
    mcs: _Query | None = _query_field("mcs")
    cpu_used: _Query | None = _query_field("cpu_used")
    rb_dl: _Query | None = _query_field("rb_dl")
    rb_ul: _Query | None = _query_field("rb_ul")
    mcs_dl: _Query | None = _query_field("mcs_dl")
    mcs_ul: _Query | None = _query_field("mcs_ul")
    prbs: _Query | None = _query_field("prbs")
    backlog: _Query | None = _query_field("backlog")
    starved: _Query | None = _query_field("starved")
    throttled: _Query | None = _query_field("throttled")
    missed_slots: _Query | None = _query_field("missed_slots")
    applied: _Query | None = _query_field("applied")
    keeps_to_cpu: _Query | None = _query_field("keeps_to_cpu")

    @property
    def queries(self) -> dict[str, str]:
        """The PromQL of each report field that has a query."""
        return {name: given for name, given in self if name in _FIELDS and isinstance(given, str)}

    @property
    def constants(self) -> dict[str, float]:
        """The value of each report field that is the same for every eNB."""
        return {name: given for name, given in self if name in _FIELDS and isinstance(given, float)}

    @property
    def load(self) -> str:
        """The name of the field that measures the load. Its sample gives a report its time."""
        return next(name for name in _LOADS if name in self.queries)

    @model_validator(mode="after")
    def _enough(self) -> Self:
        given = self.queries.keys() | self.constants.keys()
        directed = {"rb_dl", "rb_ul", "mcs_dl", "mcs_ul"}
        if not self.queries.keys() & _LOADS:
            raise ValueError('rb_used is missing; give a query such as rb_used = "avg by (du) (du_prbs)"')
        if given & directed and not given >= directed:
            raise ValueError(f"{min(directed - given)} is missing; two directions need {', '.join(sorted(directed))}")
        missing = {"ue", "mcs_dl" if given & directed else "mcs"} - given
        if missing:
            raise ValueError(f"{min(missing)} is missing; give a query, or one number for all eNBs")
        return self


@dataclasses.dataclass(slots=True)
class Series:
    """What one query gave for one eNB at one time. There should be just one of the `values`."""

    values: list[float] = dataclasses.field(default_factory=list)
    sampled_at: float | None = None


_SeriesKey = tuple[str, str]  # the values of the site's label and of the eNB's, each empty if there is none

Answers = dict[_SeriesKey, dict[str, Series]]


class Fault(NamedTuple):
    """What was wrong with a series. `kind` is a short, fixed word for metrics."""

    site: str
    enb: str | None
    kind: str
    detail: str


class PrometheusSource:
    """Polls Prometheus once in the shortest period of its sites, and gives them their reports.

    `sites` has those of other replicas too, so that their series are recognised. `ports` has only ours.
    """

    def __init__(
        self, settings: PrometheusSettings, sites: Mapping[str, LoopSettings], ports: Mapping[str, SitePort]
    ) -> None:
        self._prometheus = Prometheus(settings, min(site.stale_seconds for site in sites.values()))
        self._assembler = Assembler(settings, sites, self._fault)
        self._ports = ports
        self._period = min(site.period for site in sites.values())
        self._back_off = BackOff(f"{settings.url} has not been reached yet")

    def problem(self) -> str | None:
        return self._back_off.problem

    def run(self, stop: Event) -> None:
        while not stop.is_set():
            began = time.monotonic()
            if self._back_off.over:
                with self._back_off.attempt(log):
                    self._poll()
            pause = min(self._period, 1.0) if self.problem() else self._period
            stop.wait(max(began + pause - time.monotonic(), 0.0))

    def _poll(self) -> None:
        now = time.time()
        for site, enb, report in self._assembler.reports(self._prometheus.at(now), now):
            if site in self._ports:
                self._ports[site].report(enb, report)

    def _fault(self, fault: Fault) -> None:
        if fault.site in self._ports:
            self._ports[fault.site].rejected("prometheus", fault.kind, fault.detail, fault.enb)


class Prometheus:
    """A client of the query API. It makes one request for each query, which serves all eNBs.

    A series whose time cannot be told is still known to be stale once it has had no sample for `stale_seconds`.
    """

    def __init__(self, settings: PrometheusSettings, stale_seconds: float) -> None:
        self._settings = settings
        self._http = HttpClient(settings)
        self._labels = list(filter(None, (settings.site_label, settings.label)))
        self._stale_seconds = stale_seconds

    def at(self, time: float) -> Answers:
        """The answers for one moment."""
        by_moment = self._query("/api/v1/query", {"time": f"{time:.3f}"}, self._stale_seconds)
        return next(iter(by_moment.values()), {})

    def between(self, start: float, end: float, step: float) -> dict[float, Answers]:
        """The answers at each step from `start` to `end`, the oldest first."""
        span = {"start": f"{start:.3f}", "end": f"{end:.3f}", "step": f"{step:g}"}
        return dict(sorted(self._query("/api/v1/query_range", span, max(self._stale_seconds, step)).items()))

    def _query(self, path: str, span: dict[str, str], max_age: float) -> dict[float, Answers]:
        answers: dict[float, Answers] = defaultdict(lambda: defaultdict(lambda: defaultdict(Series)))
        for name, query in self._settings.queries.items():
            timed = with_sample_times(query, self._labels, self._settings.time, max_age)
            try:
                body = json_of(self._http.request("POST", path, data={"query": timed, **span}))
            except HttpError as error:
                raise HttpError(f"prometheus.{name}: {error}", error.status, error.retry_after) from error
            partial = _why_partial(body)
            if partial:  # a sum over a part of its series would look like a light load
                cause = self._http.redacted(partial)
                raise HttpError(f"prometheus.{name}: {self._settings.url} gave only a partial answer: {cause}")
            try:
                for labels, moment, value in _points(body):
                    key = str(labels.get(self._settings.site_label, "")), str(labels.get(self._settings.label, ""))
                    if SAMPLED_AT in labels:
                        answers[moment][key][name].sampled_at = value
                    else:
                        answers[moment][key][name].values.append(value)
            except (KeyError, TypeError, ValueError, AttributeError):
                raise HttpError(f"prometheus.{name}: {self._settings.url} did not answer with series") from None
        return answers


class Assembler:
    """Turns answers into reports: one for each new sample of an eNB, with that sample's own time."""

    def __init__(
        self, settings: PrometheusSettings, sites: Mapping[str, LoopSettings], fault: Callable[[Fault], None]
    ) -> None:
        self._settings = settings
        self._queried = list(settings.queries)
        self._constants = settings.constants
        self._load = settings.load
        self._sites = sites
        self._first_site = next(iter(sites))  # it gets the faults that are no one site's
        self._site_of = {enb: name for name, site in sites.items() for enb in site.enbs}
        self._fault = fault
        self._sampled_at: dict[tuple[str, str], float] = {}  # of the eNBs that had a series last time

    def reports(self, answers: Answers, now: float, step: float = 0.0) -> Iterator[tuple[str, str, Report]]:
        """Each report with its site and eNB. A sample is stale by its site's `stale_after`, or by a longer `step`."""
        before = self._sampled_at
        self._sampled_at = {}
        for key, fields in answers.items():
            if not any(series.values for series in fields.values()):
                continue
            site = self._site(key)
            if site is None:
                continue
            _, enb = key
            oldest = now - max(self._sites[site].stale_seconds, step)
            time = fields.get(self._load, Series()).sampled_at or now
            self._sampled_at[site, enb] = time
            is_new = time != before.get((site, enb))
            if is_new or time < oldest:  # a stale sample gives no report, but its fault is named each time
                report = self._report(site, enb, fields, time, now, oldest)
                if report:
                    yield site, enb, report
        listed = {(name, enb) for name, site in self._sites.items() for enb in site.enbs}
        for site, enb in sorted((before.keys() | listed) - self._sampled_at.keys()):
            self._fault(
                Fault(site, enb, "missing_series", f"no query has a series with {self._settings.label}={enb!r}")
            )
        if not answers:
            self._fault(Fault(self._first_site, None, "missing_series", f"{self._load} gives no series at all"))

    def _site(self, key: _SeriesKey) -> str | None:
        """The site that a series belongs to. None if its labels are at fault, or if it is no site's here."""
        named, enb = key
        site_label = self._settings.site_label
        if not enb or (site_label and not named):
            label = site_label if enb else self._settings.label
            detail = f"a series has no label {label}; keep it, as in `avg by ({label}) (...)`"
            self._fault(Fault(self._first_site, None, "bad_id", detail))
            return None
        only_site = self._first_site if len(self._sites) == 1 else None
        site = named if site_label else self._site_of.get(enb, only_site)
        if site is None or site not in self._sites:
            return None
        if not re.fullmatch(TOPIC_ID, enb):
            self._fault(Fault(site, None, "bad_id", f"{enb[:100]!r}: an id must match {TOPIC_ID}; use label_replace"))
            return None
        return site

    def _report(
        self, site: str, enb: str, fields: Mapping[str, Series], time: float, now: float, oldest: float
    ) -> Report | None:
        """Make an eNB's report, and name each faulty series. None if a field that it needs is among them."""
        values: dict[str, float | bool] = dict(self._constants)
        faults = {}
        for name in self._queried:
            series = fields.get(name, Series())
            fault = _fault_in(series, now, oldest)
            if fault:
                faults[name] = fault
            else:
                values[name] = series.values[0]
        for way in ("", "_dl", "_ul"):  # a cell that sent nothing has no MCS
            if f"mcs{way}" in faults and values.get(f"rb{way}", values.get("rb_used")) == 0:
                del faults[f"mcs{way}"]
                if way:
                    values[f"mcs{way}"] = 0.0
        for name, (kind, what) in faults.items():
            self._fault(Fault(site, enb, kind, f"its series for {name} {what}"))
        if faults.keys() & {self._load, "ue", "mcs", "rb_ul", "mcs_dl", "mcs_ul"}:
            return None
        flags = {name: bool(values[name]) for name in _FLAGS if name in values}
        try:
            return Report.from_fields(values | flags | {"time": time})
        except ValidationError as error:
            self._fault(Fault(site, enb, "malformed", explain(error)))
            return None


def _why_partial(body: dict[str, Any]) -> str | None:
    """Why an answer may lack series. Prometheus and Thanos say so in `warnings`, and VictoriaMetrics by a flag."""
    warnings = body.get("warnings")
    for warning in map(str, warnings if isinstance(warnings, list) else ()):
        if not warning.startswith("PromQL info"):  # advice on a query's style, which some releases list here
            return warning
    return "it is marked isPartial" if body.get("isPartial") is True else None


def _points(body: dict[str, Any]) -> Iterator[tuple[dict[str | None, Any], float, float]]:
    """The labels, time and value of each point in the answer to an instant query or a range query."""
    for series in body["data"]["result"]:
        points = series["values"] if "values" in series else [series["value"]]
        for moment, value in points:
            yield series["metric"], float(moment), float(value)


def _fault_in(series: Series, now: float, oldest: float) -> tuple[str, str] | None:
    """The kind and the description of what is wrong with a series, if anything is."""
    if not series.values:
        return "missing_series", "is missing"
    if len(series.values) > 1:
        return "doubled_series", f"is there {len(series.values)} times; let the query sum or average them"
    if series.sampled_at == -math.inf:
        return "stale", f"has had no sample for {now - oldest:.0f} s"
    if series.sampled_at is not None and series.sampled_at < oldest:
        return "stale", f"was last sampled {now - series.sampled_at:.0f} s before"
    return None if math.isfinite(series.values[0]) else ("not_a_number", f"is {series.values[0]}")
