"""The routes that need no token: what the page, `ddrf status` and scripts read."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from pydantic import AwareDatetime
from pydantic_core import to_json
from starlette.concurrency import run_in_threadpool

from ddrf_profiling.tables import write_rows
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.status import EnbStatus, SiteStatus
from ddrf_rapp.service.history import Entry, Search
from ddrf_rapp.service.loads import COLUMNS, Moment, chart_points, trace_rows
from ddrf_rapp.service.metrics import scrape
from ddrf_rapp.service.web.changes import WhatIf, answer_what_if
from ddrf_rapp.service.web.guards import ReadRoute, Runner, Running, runner_of
from ddrf_rapp.service.web.models import HistoryPage, Overview, Report, SeriesPoint, Setup, WhatIfAnswer

router = APIRouter(prefix="/api/v1", tags=["see"], route_class=ReadRoute)
long_router = APIRouter(prefix="/api/v1", tags=["see"])  # for routes that would hold up other reads for too long
metrics_router = APIRouter(route_class=ReadRoute, include_in_schema=False)

ActionKind = Literal[
    "freeze", "resume", "observe", "withdraw", "pin", "unpin", "release", "maintenance", "capacity", "reload"
]

_SERIES_STEPS = 299  # a window may touch one more, which makes 300 points
_MOMENTS_A_STEP = 14  # among which a point is the peak; for a fortnight those are all that are kept
_CSV: dict[str, Any] = {"response_class": Response, "responses": {200: {"content": {"text/csv": {}}}}}


@dataclass
class HistoryFilters:
    """Which entries of a history a request asks for."""

    limit: Annotated[int, Query(ge=1, le=200)] = 20
    kind: Literal["decision", "action"] | None = None
    action: ActionKind | None = None
    enb: str | None = None
    since: AwareDatetime | None = None
    until: AwareDatetime | None = None

    def search(self) -> Search:
        """These filters as the store takes them."""
        since = self.since.timestamp() if self.since else None
        until = self.until.timestamp() if self.until else None
        kind = self.kind or ("action" if self.action else None)
        return Search(self.limit, kind, self.action, self.enb, since, until)


@metrics_router.get("/metrics")
def metrics(service: Running) -> Response:
    return Response(scrape(service), media_type="text/plain; version=0.0.4; charset=utf-8")


@router.get("/report")
def report(service: Running, since: AwareDatetime, site: str | None = None) -> Report:
    """What every site, or one, has lost since then."""
    runners = service.runners.values() if site is None else [runner_of(service, site)]
    reports = [runner.report(since.timestamp()) for runner in runners]
    return Report(real_time().wall, sorted(reports, key=lambda each: (each.on_time, each.id)))


@router.get("/sites")
def sites(service: Running) -> Overview:
    return Overview(real_time().wall, service.problems(), service.summaries(), service.refused_reload)


@router.get("/sites/{site}")
def site(runner: Runner) -> SiteStatus:
    return runner.status()


@router.get("/sites/{site}/budgets")
def budgets(runner: Runner) -> list[EnbStatus]:
    return runner.status().enbs


@router.get("/sites/{site}/setup")
def setup(runner: Runner) -> Setup:
    settings = runner.snapshot.settings
    rigid = not all(each.keeps_to_cpu for each in runner.snapshot.reports.values())
    return Setup(runner.models[settings.model], settings.shared_cpu, settings.risk, rigid)


@router.get("/sites/{site}/series")
def series(
    service: Running,
    runner: Runner,
    seconds: Annotated[float, Query(ge=1, le=400 * 86_400)] = 600,
    enb: str | None = None,
) -> list[SeriesPoint]:
    """The demand, budget and use of the site or of one eNB over the last so many seconds, in 300 points at most."""
    now = real_time().wall
    first = service.store.first_load(runner.name, now - seconds)
    if first is None:
        return []
    step = max(now - first, 1.0) / _SERIES_STEPS
    moments = service.store.sampled_loads(runner.name, first, step / _MOMENTS_A_STEP)
    return [SeriesPoint.model_validate(point) for point in chart_points(moments, enb, step)]


@router.get("/history", response_model=HistoryPage)
def all_history(service: Running, filters: Annotated[HistoryFilters, Depends()]) -> Response:
    """The newest entries of all sites. Pass the last one's time as `until` for those before."""
    return _history_page(service.store.history_of_all(service.runners, filters.search()), next_before=None)


@router.get("/sites/{site}/history", response_model=HistoryPage)
def history(
    service: Running,
    runner: Runner,
    filters: Annotated[HistoryFilters, Depends()],
    before: Annotated[int | None, Query(ge=0, le=2**53)] = None,
) -> Response:
    # One entry more than was asked for shows whether there is another page.
    found = service.store.history(runner.name, filters.search()._replace(limit=filters.limit + 1, before=before))
    entries = found[: filters.limit]
    return _history_page(entries, next_before=entries[-1]["id"] if len(found) > len(entries) else None)


@router.get("/sites/{site}/history/{decision}/input")
def decision_input(service: Running, runner: Runner, decision: Annotated[int, Path(ge=1, le=2**53)]) -> dict[str, Any]:
    """A site file on which `ddrf allocate` gives this decision's `answer` for each eNB."""
    document = service.store.decision_input(runner.name, decision)
    if document is None:
        raise HTTPException(404, f"the history has no decision {decision}")
    return document


@router.get("/sites/{site}/samples.csv", **_CSV)
def samples(runner: Runner, enb: str | None = None) -> Response:
    """Recent CPU measurements, for `ddrf profile fit`."""
    recent = [sample for sample in runner.snapshot.cpu_samples if enb in (None, sample.enb)]
    all_directed = bool(recent) and all(sample.directed for sample in recent)
    load_columns = ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul") if all_directed else ("rb", "mcs")
    rows: list[Sequence[object]] = [("time", "enb", "cpu", "ue", *load_columns)]
    for sample in recent:
        load = sample.directed if all_directed and sample.directed else (sample.rb, sample.mcs)
        rows.append((sample.time, sample.enb, sample.cpu, sample.ue, *load))
    return Response(_csv(rows), media_type="text/csv")


@long_router.get("/sites/{site}/trace.csv", **_CSV)
async def trace(
    request: Request,
    service: Running,
    runner: Runner,
    since: AwareDatetime | None = None,
    until: AwareDatetime | None = None,
    inferred: bool = False,
) -> Response:
    """The load that the site has seen. With `inferred`, use at a cap gives way to the demand inferred from it."""
    start = since.timestamp() if since else 0.0
    end = until.timestamp() if until else math.inf
    pages = service.store.loads(runner.name, start, end)
    parts = [_csv([COLUMNS])]
    async with request.app.state.exports:  # one at a time, since each keeps its answer in memory
        while True:
            async with request.app.state.reads.turn(request):
                part = await run_in_threadpool(_next_page, pages, inferred)
            if part is None:
                return Response("".join(parts), media_type="text/csv")
            parts.append(part)


@long_router.post("/sites/{site}/what-if", response_model_exclude_unset=True)
def what_if(runner: Runner, changes: WhatIf) -> WhatIfAnswer:
    """The policy's answer, as `ddrf allocate --json` gives it, for the present demand with these changes."""
    return answer_what_if(runner, changes)


def _history_page(entries: list[Entry], next_before: int | None) -> Response:
    """A `HistoryPage` of entries just as they were stored, since those of older releases have other keys."""
    page = {"entries": entries, "next": next_before}
    return Response(to_json(page, inf_nan_mode="null"), media_type="application/json")


def _next_page(pages: Iterator[list[tuple[float, Moment]]], inferred: bool) -> str | None:
    page = next(pages, None)
    if page is None:
        return None
    return _csv(row for time, moment in page for row in trace_rows(time, moment, inferred))


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    write_rows(text, None, rows)
    return text.getvalue()
