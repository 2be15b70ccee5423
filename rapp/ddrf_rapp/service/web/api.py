"""The routes that need no token: what the page, `ddrf status` and scripts read."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response
from pydantic import AwareDatetime, BaseModel

from ddrf_rapp.control.clock import real_time
from ddrf_rapp.service.history import input_of, matching, readable
from ddrf_rapp.service.loads import COLUMNS, trace_rows
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.status.views import EnbStatus, SiteStatus, SiteSummary
from ddrf_rapp.service.web.access import Running, Site
from ddrf_rapp.service.web.reading import Reading
from ddrf_rapp.service.web.what_if import WhatIf, answer_what_if
from ddrf_readers.tables import write_rows

router = APIRouter(prefix="/api/v1", tags=["see"])

ActionKind = Literal["freeze", "resume", "observe", "withdraw", "pin", "unpin", "release", "capacity", "reload"]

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


@router.get("/sites")
async def sites(service: Running, read: Reading) -> Overview:
    summaries = await read.gather(service.summaries())
    return Overview(real_time().wall, service.problems(), summaries, service.refused_reload)


@router.get("/sites/{site}")
async def site(runner: Site, read: Reading) -> SiteStatus:
    return await read.get(runner.status)


@router.get("/sites/{site}/budgets")
async def budgets(runner: Site, read: Reading) -> list[EnbStatus]:
    return (await read.get(runner.status)).enbs


@router.get("/sites/{site}/history")
async def history(
    service: Running,
    runner: Site,
    read: Reading,
    before: Annotated[int | None, Query(ge=0, le=2**53)] = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
    kind: Literal["decision", "action"] | None = None,
    action: ActionKind | None = None,
    enb: str | None = None,
    since: AwareDatetime | None = None,
    until: AwareDatetime | None = None,
) -> HistoryPage:
    stored = service.store.history(runner.name, before, "action" if action else kind)
    first, last = (moment.timestamp() if moment else None for moment in (since, until))
    found = await read.gather(each and readable(each) for each in matching(stored, action, enb, first, last, limit + 1))
    entries = found[:limit]
    return HistoryPage(entries=entries, next=entries[-1]["id"] if len(found) > limit else None)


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
) -> Response:
    """The load that the site has seen, for `ddrf compare` and `ddrf size`."""
    span = since.timestamp() if since else 0.0, until.timestamp() if until else math.inf
    steps = (trace_rows(*loads) for loads in service.store.loads(runner.name, *span))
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
