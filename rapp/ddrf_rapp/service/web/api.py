"""The routes that need no token: what the page, `ddrf status` and scripts read."""

import io
import math
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response
from pydantic import AwareDatetime, BaseModel

from ddrf_rapp.control.clock import real_time
from ddrf_rapp.service.history import input_of, matching, readable
from ddrf_rapp.service.loads import COLUMNS, trace_rows
from ddrf_rapp.service.status.views import EnbStatus, SiteStatus, SiteSummary
from ddrf_rapp.service.web.access import Running, Site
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
def sites(service: Running) -> Overview:
    return Overview(real_time().wall, service.problems(), service.summaries(), service.refused_reload)


@router.get("/sites/{site}")
def site(runner: Site) -> SiteStatus:
    return runner.status()


@router.get("/sites/{site}/budgets")
def budgets(runner: Site) -> list[EnbStatus]:
    return runner.status().enbs


@router.get("/sites/{site}/history")
def history(
    service: Running,
    runner: Site,
    before: Annotated[int | None, Query(ge=0, le=2**53)] = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
    kind: Literal["decision", "action"] | None = None,
    action: ActionKind | None = None,
    enb: str | None = None,
    since: AwareDatetime | None = None,
    until: AwareDatetime | None = None,
) -> HistoryPage:
    stored = service.store.history(runner.name, before, "action" if action else kind)
    times = (moment.timestamp() if moment else None for moment in (since, until))
    found = list(islice(matching(stored, action, enb, *times), limit + 1))
    entries = [readable(entry) for entry in found[:limit]]
    return HistoryPage(entries=entries, next=entries[-1]["id"] if len(found) > limit else None)


@router.get("/sites/{site}/history/{decision}/input")
def decision_input(service: Running, runner: Site, decision: Annotated[int, Path(ge=1, le=2**53)]) -> dict[str, Any]:
    """A site file on which `ddrf allocate` gives this decision's `answer` for each eNB."""
    for entry in islice(service.store.history(runner.name, decision + 1, "decision"), 1):
        if entry["id"] == decision:
            return input_of(entry)
    raise HTTPException(404, f"the history has no decision {decision}")


@router.get("/sites/{site}/samples.csv", **_CSV)
def samples(runner: Site, enb: str | None = None) -> Response:
    """Recent CPU measurements, for `ddrf profile fit`."""
    with runner.controller() as controller:
        recent = [sample for sample in controller.cpu_samples() if enb in (None, sample.enb)]
    both = bool(recent) and all(sample.directed for sample in recent)
    loads = ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul") if both else ("rb", "mcs")
    text = io.StringIO()
    rows = ((s.time, s.enb, s.cpu, s.ue, *(s.directed if both and s.directed else (s.rb, s.mcs))) for s in recent)
    write_rows(text, ("time", "enb", "cpu", "ue", *loads), rows)
    return Response(text.getvalue(), media_type="text/csv")


@router.get("/sites/{site}/trace.csv", **_CSV)
def trace(
    service: Running, runner: Site, since: AwareDatetime | None = None, until: AwareDatetime | None = None
) -> Response:
    """The load that the site has seen, for `ddrf compare` and `ddrf size`."""
    span = since.timestamp() if since else 0.0, until.timestamp() if until else math.inf
    text = io.StringIO()
    write_rows(text, COLUMNS, (row for loads in service.store.loads(runner.name, *span) for row in trace_rows(*loads)))
    return Response(text.getvalue(), media_type="text/csv")


@router.post("/sites/{site}/what-if")
def what_if(runner: Site, changes: WhatIf) -> dict[str, Any]:
    """The policy's answer, as `ddrf allocate --json` gives it, for the present demand with these changes."""
    return answer_what_if(runner, changes)
