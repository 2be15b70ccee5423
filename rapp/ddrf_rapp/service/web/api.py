"""The routes that need no token: what the page, `ddrf status` and scripts read."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from pydantic import AwareDatetime, BaseModel
from starlette.concurrency import run_in_threadpool

from ddrf_profiling import CpuModel
from ddrf_profiling.tables import write_rows
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.standing import Standing
from ddrf_rapp.service.history import Search
from ddrf_rapp.service.loads import COLUMNS, Moment, chart_point, trace_rows
from ddrf_rapp.service.metrics import scrape
from ddrf_rapp.service.report import SiteReport
from ddrf_rapp.service.status import EnbStatus, SiteStatus, SiteSummary
from ddrf_rapp.service.web.changes import WhatIf, answer_what_if
from ddrf_rapp.service.web.guards import ReadRoute, Runner, Running

router = APIRouter(prefix="/api/v1", tags=["see"], route_class=ReadRoute)
long_router = APIRouter(prefix="/api/v1", tags=["see"])  # for those that are too long for one turn
metrics_router = APIRouter(route_class=ReadRoute, include_in_schema=False)

ActionKind = Literal["freeze", "resume", "observe", "withdraw", "pin", "unpin", "release", "capacity", "reload"]

_MOST_POINTS = 299  # steps, which a window may touch one more of
_CSV: dict[str, Any] = {"response_class": Response, "responses": {200: {"content": {"text/csv": {}}}}}


@dataclass
class Overview:
    time: float
    problems: list[str]
    sites: list[SiteSummary]
    refused_reload: str | None


class HistoryPage(BaseModel):
    """Newest first. Pass `next` as `before` for the page after this one."""

    entries: list[dict[str, Any]]
    next: int | None


@dataclass
class Report:
    """What the sites have lost until `time`, the worst first."""

    time: float
    sites: list[SiteReport]


@dataclass
class Setup:
    """What a replay of a site must know beside its load. Its eNBs are `rigid` unless they keep to their CPU."""

    model: CpuModel
    shared_cpu: bool
    risk: float | None
    rigid: bool


@dataclass
class Filters:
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
        return Search(self.limit, "action" if self.action else self.kind, self.action, self.enb, since, until)


@metrics_router.get("/metrics")
def metrics(service: Running) -> Response:
    return Response(scrape(service), media_type="text/plain; version=0.0.4; charset=utf-8")


@router.get("/report")
def report(service: Running, since: AwareDatetime, site: str | None = None) -> Report:
    """What every site, or one, has lost since then."""
    if site is not None and site not in service.runners:
        raise HTTPException(404, f"this process has no site {site[:64]!r}")
    reports = [runner.report(since.timestamp()) for name, runner in service.runners.items() if site in (None, name)]
    return Report(real_time().wall, sorted(reports, key=lambda each: (each.carried, each.id)))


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
    view = runner.snapshot.view
    settings = view.settings
    reports = [enb.demand.report for enb in view.enbs.values() if enb.standing is Standing.REPORTING]
    rigid = not all(each.keeps_to_cpu for each in reports if each)
    return Setup(runner.models[settings.model], settings.shared_cpu, settings.risk, rigid)


@router.get("/sites/{site}/series")
def series(
    service: Running,
    runner: Runner,
    seconds: Annotated[float, Query(ge=1, le=400 * 86_400)] = 600,
    enb: str | None = None,
) -> list[dict[str, Any]]:
    """The demand, budget and use of the site or of one eNB over the last so many seconds, in 300 points at most."""
    moments = service.store.sampled_loads(runner.name, real_time().wall - seconds, seconds / _MOST_POINTS)
    return list(filter(None, (chart_point(time, moment, enb) for time, moment in moments)))


@router.get("/history")
def all_history(service: Running, filters: Annotated[Filters, Depends()]) -> HistoryPage:
    """The newest entries of all sites. Pass the last one's time as `until` for those before."""
    return HistoryPage(entries=service.store.history_of_all(service.runners, filters.search()), next=None)


@router.get("/sites/{site}/history")
def history(
    service: Running,
    runner: Runner,
    filters: Annotated[Filters, Depends()],
    before: Annotated[int | None, Query(ge=0, le=2**53)] = None,
) -> HistoryPage:
    limit = filters.limit
    found = service.store.history(runner.name, filters.search()._replace(limit=limit + 1, before=before))
    return HistoryPage(entries=found[:limit], next=found[limit - 1]["id"] if len(found) > limit else None)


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
    recent = [sample for sample in runner.snapshot.view.cpu_samples if enb in (None, sample.enb)]
    both = bool(recent) and all(sample.directed for sample in recent)
    loads = ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul") if both else ("rb", "mcs")
    rows = [(s.time, s.enb, s.cpu, s.ue, *(s.directed if both and s.directed else (s.rb, s.mcs))) for s in recent]
    return Response(_csv([("time", "enb", "cpu", "ue", *loads), *rows]), media_type="text/csv")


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
    span = since.timestamp() if since else 0.0, until.timestamp() if until else math.inf
    pages = service.store.loads(runner.name, *span)
    parts = [_csv([COLUMNS])]
    async with request.app.state.exports:  # one at a time, since each keeps its answer in memory
        while True:
            async with request.app.state.reads.turn(request):
                part = await run_in_threadpool(_next_page, pages, inferred)
            if part is None:
                return Response("".join(parts), media_type="text/csv")
            parts.append(part)


@long_router.post("/sites/{site}/what-if")
def what_if(runner: Runner, changes: WhatIf) -> dict[str, Any]:
    """The policy's answer, as `ddrf allocate --json` gives it, for the present demand with these changes."""
    return answer_what_if(runner, changes)


def _next_page(pages: Iterator[list[tuple[float, Moment]]], inferred: bool) -> str | None:
    page = next(pages, None)
    return None if page is None else _csv(row for time, moment in page for row in trace_rows(time, moment, inferred))


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    write_rows(text, None, rows)
    return text.getvalue()
