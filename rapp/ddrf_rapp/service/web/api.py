"""The routes that need no token: what the page, `ddrf status` and scripts read."""

import io
import math
from bisect import insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response
from pydantic import AwareDatetime, BaseModel

from ddrf_profiling import CpuModel
from ddrf_profiling.tables import write_rows
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.service.history import Entry, input_of, matching, readable
from ddrf_rapp.service.loads import COLUMNS, chart_point, trace_rows
from ddrf_rapp.service.report import SiteReport
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.status.views import EnbStatus, SiteStatus, SiteSummary
from ddrf_rapp.service.store import Store
from ddrf_rapp.service.web.access import Running, Site
from ddrf_rapp.service.web.reading import Reading
from ddrf_rapp.service.web.what_if import WhatIf, answer_what_if

router = APIRouter(prefix="/api/v1", tags=["see"])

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


@router.get("/report")
async def report(service: Running, read: Reading, since: AwareDatetime, site: str | None = None) -> Report:
    """What every site, or one, has lost since then."""
    if site is not None and site not in service.runners:
        raise HTTPException(404, f"this process has no site {site[:64]!r}")
    runners = (runner for name, runner in service.runners.items() if site in (None, name))
    reports = await read.gather(runner.report(since.timestamp()) for runner in runners)
    return Report(real_time().wall, sorted(reports, key=lambda each: (each.carried, each.id)))


@router.get("/sites", response_model=Overview)
async def sites(service: Running, read: Reading) -> Response:
    summaries = await read.gather(orjson.Fragment(summary.json) for summary in service.summaries())
    overview = Overview(real_time().wall, service.problems(), [], service.refused_reload)
    return Response(orjson.dumps(vars(overview) | {"sites": summaries}), media_type="application/json")


@router.get("/sites/{site}")
async def site(runner: Site, read: Reading) -> SiteStatus:
    return await read.get(runner.status)


@router.get("/sites/{site}/budgets")
async def budgets(runner: Site, read: Reading) -> list[EnbStatus]:
    return (await read.get(runner.status)).enbs


@router.get("/sites/{site}/setup")
async def setup(runner: Site, read: Reading) -> Setup:
    def look() -> Setup:
        with runner.controller() as controller:
            settings = controller.settings
            rigid = not all(each.keeps_to_cpu for each in controller.reports().values())
            return Setup(controller.models[settings.model], settings.shared_cpu, settings.risk, rigid)

    return await read.get(look)


@router.get("/sites/{site}/series")
async def series(
    service: Running,
    runner: Site,
    read: Reading,
    seconds: Annotated[float, Query(ge=1, le=400 * 86_400)] = 600,
    enb: str | None = None,
) -> list[dict[str, Any]]:
    """The demand, budget and use of the site or of one eNB over the last so many seconds, in 300 points at most."""
    moments = service.store.sampled_loads(runner.name, real_time().wall - seconds, seconds / _MOST_POINTS)
    return await read.gather(chart_point(time, moment, enb) for time, moment in moments)


@dataclass
class Search:
    """Which entries of a history are asked for."""

    limit: Annotated[int, Query(ge=1, le=200)] = 20
    kind: Literal["decision", "action"] | None = None
    action: ActionKind | None = None
    enb: str | None = None
    since: AwareDatetime | None = None
    until: AwareDatetime | None = None

    def through(
        self, store: Store, site: str, most: int, before: int | None = None, after: float = 0.0
    ) -> Iterator[Entry | None]:
        """The first that match at one site, as `matching` gives them."""
        stored = store.history(site, before, "action" if self.action else self.kind)
        since = max(self.since.timestamp() if self.since else 0.0, after)
        return matching(stored, self.action, self.enb, since, self.until.timestamp() if self.until else None, most)


@router.get("/history")
async def all_history(service: Running, read: Reading, search: Annotated[Search, Depends()]) -> HistoryPage:
    """The newest entries of all sites. Pass the last one's time as `until` for those before."""
    newest: list[Entry] = []

    def merged() -> Iterator[None]:
        for name in service.runners:
            after = newest[-1]["time"] if len(newest) == search.limit else 0.0
            for entry in search.through(service.store, name, search.limit, after=after):
                if entry:
                    insort(newest, entry | {"site": name}, key=lambda each: -each["time"])
                    del newest[search.limit :]
                yield

    await read.gather(merged())
    return HistoryPage(entries=await read.gather(map(readable, newest)), next=None)


@router.get("/sites/{site}/history")
async def history(
    service: Running,
    runner: Site,
    read: Reading,
    search: Annotated[Search, Depends()],
    before: Annotated[int | None, Query(ge=0, le=2**53)] = None,
) -> HistoryPage:
    limit = search.limit
    found = await read.gather(
        each and readable(each) for each in search.through(service.store, runner.name, limit + 1, before)
    )
    return HistoryPage(entries=found[:limit], next=found[limit - 1]["id"] if len(found) > limit else None)


@router.get("/sites/{site}/history/{decision}/input")
async def decision_input(
    service: Running, runner: Site, read: Reading, decision: Annotated[int, Path(ge=1, le=2**53)]
) -> dict[str, Any]:
    """A site file on which `ddrf allocate` gives this decision's `answer` for each eNB."""
    newest = islice(service.store.history(runner.name, decision + 1, "decision"), 1)
    for document in await read.gather(input_of(entry) for entry in newest if entry["id"] == decision):
        return document
    raise HTTPException(404, f"the history has no decision {decision}")


@router.get("/sites/{site}/samples.csv", **_CSV)
async def samples(runner: Site, read: Reading, enb: str | None = None) -> Response:
    """Recent CPU measurements, for `ddrf profile fit`."""
    return Response(await read.get(lambda: _samples(runner, enb)), media_type="text/csv")


@router.get("/sites/{site}/trace.csv", **_CSV)
async def trace(
    service: Running,
    runner: Site,
    read: Reading,
    since: AwareDatetime | None = None,
    until: AwareDatetime | None = None,
    inferred: bool = False,
) -> Response:
    """The load that the site has seen. With `inferred`, use at a cap gives way to the demand inferred from it."""
    span = since.timestamp() if since else 0.0, until.timestamp() if until else math.inf
    steps = (trace_rows(*loads, inferred) for loads in service.store.loads(runner.name, *span))
    return Response("".join(await read.gather(_csv(COLUMNS, steps))), media_type="text/csv")


@router.post("/sites/{site}/what-if")
def what_if(runner: Site, changes: WhatIf) -> dict[str, Any]:
    """The policy's answer, as `ddrf allocate --json` gives it, for the present demand with these changes."""
    return answer_what_if(runner, changes)


def _samples(runner: SiteRunner, enb: str | None) -> str:
    with runner.controller() as controller:
        recent = [sample for sample in controller.cpu_samples() if enb in (None, sample.enb)]
    both = bool(recent) and all(sample.directed for sample in recent)
    loads = ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul") if both else ("rb", "mcs")
    rows = ((s.time, s.enb, s.cpu, s.ue, *(s.directed if both and s.directed else (s.rb, s.mcs))) for s in recent)
    return "".join(_csv(("time", "enb", "cpu", "ue", *loads), [rows]))


def _csv(header: Sequence[str], parts: Iterable[Iterable[Iterable[object]]]) -> Iterator[str]:
    """A table as text: its header, and then a part of its rows at a time."""
    for rows in chain([[header]], parts):
        text = io.StringIO()
        write_rows(text, None, rows)
        yield text.getvalue()
