"""From one moment's answers to reports. A value that cannot be trusted is named and left out, and never read as 0."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from pydantic import ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.adapters.prometheus.client import Answers, Key, Series
from ddrf_rapp.adapters.prometheus.settings import PrometheusSettings
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.terms import TOPIC_ID

_FLAGS = ("starved", "keeps_to_cpu")


class Fault(NamedTuple):
    """What was wrong with a series. `kind` is a short, fixed word for metrics."""

    site: str
    enb: str | None
    kind: str
    detail: str


class Assembler:
    """Gives each new sample of an eNB once, as a report with that sample's own time."""

    def __init__(
        self, settings: PrometheusSettings, sites: Mapping[str, LoopSettings], fault: Callable[[Fault], None]
    ) -> None:
        self._settings = settings
        self._queried = list(settings.queries)
        self._constants = settings.constants
        self._load = settings.load
        self._sites = sites
        self._site_of = {enb: name for name, site in sites.items() for enb in site.enbs}
        self._fault = fault
        self._sampled_at: dict[tuple[str, str], float] = {}  # of the eNBs that had a series last time

    def reports(self, answers: Answers, now: float, step: float = 0.0) -> Iterator[tuple[str, str, Report]]:
        """Each report with its site and eNB. A sample is stale by its site's `stale_after`, or by a longer `step`."""
        before = self._sampled_at
        self._sampled_at = {}
        for key, fields in answers.items():
            if not any(series.values for series in fields.values()) or (site := self._site(key)) is None:
                continue
            enb = key[1]
            oldest = now - max(self._sites[site].stale_seconds, step)
            time = self._sampled_at[site, enb] = fields.get(self._load, Series()).sampled_at or now
            is_new = time != before.get((site, enb))
            if (is_new or time < oldest) and (report := self._report(site, enb, fields, time, now, oldest)):
                yield site, enb, report
        listed = {(name, enb) for name, site in self._sites.items() for enb in site.enbs}
        for site, enb in sorted((before.keys() | listed) - self._sampled_at.keys()):
            self._fault(
                Fault(site, enb, "missing_series", f"no query has a series with {self._settings.label}={enb!r}")
            )
        if not answers:
            self._fault(Fault(next(iter(self._sites)), None, "missing_series", f"{self._load} gives no series at all"))

    def _site(self, key: Key) -> str | None:
        """None for a series that is nobody's here, such as another replica's."""
        named, enb = key
        only = next(iter(self._sites)) if len(self._sites) == 1 else None
        site = named if self._settings.site_label else self._site_of.get(enb, only)
        if not enb or (self._settings.site_label and not named):
            label = self._settings.site_label if enb else self._settings.label
            detail = f"a series has no label {label}; keep it, as in `avg by ({label}) (...)`"
            self._fault(Fault(next(iter(self._sites)), None, "bad_id", detail))
        elif site and site in self._sites and not re.fullmatch(TOPIC_ID, enb):
            self._fault(Fault(site, None, "bad_id", f"{enb[:100]!r}: an id must match {TOPIC_ID}; use label_replace"))
        elif site in self._sites:
            return site
        return None

    def _report(
        self, site: str, enb: str, fields: Mapping[str, Series], time: float, now: float, oldest: float
    ) -> Report | None:
        values: dict[str, float | bool] = dict(self._constants)
        faults = {}
        for name in self._queried:
            series = fields.get(name, Series())
            if fault := _fault_in(series, now, oldest):
                faults[name] = fault
            else:
                values[name] = series.values[0]
        for way in ("", "_dl", "_ul"):  # a cell that sent nothing has no MCS
            if f"mcs{way}" in faults and values.get(f"rb{way}", values.get("rb_used")) == 0:
                del faults[f"mcs{way}"]
                values |= {f"mcs{way}": 0.0} if way else {}
        for name, (kind, what) in faults.items():
            self._fault(Fault(site, enb, kind, f"its series for {name} {what}"))
        if faults.keys() & {self._load, "ue", "mcs", "rb_ul", "mcs_dl", "mcs_ul"}:
            return None
        try:
            return Report.from_fields(
                values | {name: bool(values[name]) for name in _FLAGS if name in values} | {"time": time}
            )
        except ValidationError as error:
            self._fault(Fault(site, enb, "malformed", explain(error)))
            return None


def _fault_in(series: Series, now: float, oldest: float) -> tuple[str, str] | None:
    if not series.values:
        return "missing_series", "is missing"
    if len(series.values) > 1:
        return "doubled_series", f"is there {len(series.values)} times; let the query sum or average them"
    if series.sampled_at is not None and series.sampled_at < oldest:
        return "stale", f"was last sampled {now - series.sampled_at:.0f} s before"
    return None if math.isfinite(series.values[0]) else ("not_a_number", f"is {series.values[0]}")
