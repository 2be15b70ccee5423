"""Run the queries, and sort what they give by time, eNB and field."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ddrf_rapp.adapters.http.client import HttpClient, HttpError, json_of
from ddrf_rapp.adapters.prometheus.promql import SAMPLED_AT, with_times
from ddrf_rapp.adapters.prometheus.settings import PrometheusSettings

Key = tuple[str, str]  # the values of the site's label and of the eNB's, each empty if there is none


@dataclass(slots=True)
class Series:
    """What one query gave for one eNB at one time. There should be just one of the `values`."""

    values: list[float] = field(default_factory=list)
    sampled_at: float | None = None


Answers = dict[Key, dict[str, Series]]


class Prometheus:
    """Makes one request for each query, which serves all eNBs."""

    def __init__(self, settings: PrometheusSettings) -> None:
        self._settings = settings
        self._http = HttpClient(settings)
        labels = list(filter(None, (settings.site_label, settings.label)))
        self._queries = {name: with_times(query, labels, settings.time) for name, query in settings.queries.items()}

    def at(self, time: float) -> Answers:
        """The answers for one moment."""
        return next(iter(self._asked("/api/v1/query", {"time": f"{time:.3f}"}).values()), {})

    def between(self, start: float, end: float, step: float) -> dict[float, Answers]:
        """The answers at each step from `start` to `end`, the oldest first."""
        span = {"start": f"{start:.3f}", "end": f"{end:.3f}", "step": f"{step:g}"}
        return dict(sorted(self._asked("/api/v1/query_range", span).items()))

    def _asked(self, path: str, span: dict[str, str]) -> dict[float, Answers]:
        answers: dict[float, Answers] = defaultdict(lambda: defaultdict(lambda: defaultdict(Series)))
        for name, query in self._queries.items():
            try:
                body = json_of(self._http.request("POST", path, data={"query": query, **span}))
            except HttpError as error:
                raise HttpError(f"prometheus.{name}: {error}", error.status, error.retry_after) from error
            try:
                for labels, time, value in _points(body):
                    key = str(labels.get(self._settings.site_label, "")), str(labels.get(self._settings.label, ""))
                    if SAMPLED_AT in labels:
                        answers[time][key][name].sampled_at = value
                    else:
                        answers[time][key][name].values.append(value)
            except (KeyError, TypeError, ValueError, AttributeError):
                raise HttpError(f"prometheus.{name}: {self._settings.url} did not answer with series") from None
        return answers


def _points(body: dict[str, Any]) -> Iterator[tuple[dict[str | None, Any], float, float]]:
    for series in body["data"]["result"]:
        for time, value in series["values"] if "values" in series else [series["value"]]:
            yield series["metric"], float(time), float(value)
