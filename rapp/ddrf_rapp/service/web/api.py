"""`/api/v1`: what the page, `ddrf status` and scripts read, and the few things that an operator can change."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from secrets import compare_digest
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import AwareDatetime, BaseModel

from ddrf_profiling.internal import write_rows
from ddrf_rapp.control import steering
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.service.history import input_of, readable
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.status import EnbStatus, SiteStatus, SiteSummary
from ddrf_rapp.service.web.what_if import Body, WhatIf, answer_what_if
from ddrf_rapp.terms import Amount, Whole


async def _service(request: Request) -> Service:
    return request.app.state.service  # type: ignore[no-any-return]


Running = Annotated[Service, Depends(_service)]


async def _runner(service: Running, site: str) -> SiteRunner:
    if site not in service.runners:
        raise HTTPException(404, f"this process has no site {site[:64]!r}")
    return service.runners[site]


async def _authorise(
    service: Running, given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
) -> None:
    if service.token is None:
        raise HTTPException(403, "changes are off until http.token or http.token_file is set")
    if given is None or not compare_digest(given.credentials.encode(), service.token.encode()):
        raise HTTPException(
            401, "changes need the right bearer token, as in http.token", {"WWW-Authenticate": "Bearer"}
        )


Site = Annotated[SiteRunner, Depends(_runner)]

reading = APIRouter(prefix="/api/v1", tags=["see"])
changing = APIRouter(prefix="/api/v1", tags=["steer"], dependencies=[Depends(_authorise)])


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


class PinRequest(Body):
    rb: Whole
    ue: Whole
    cpu: Amount | None = None
    until: AwareDatetime


class ObserveRequest(Body):
    only: bool


class Done(BaseModel):
    detail: str


@reading.get("/sites")
def sites(service: Running) -> Overview:
    return Overview(real_time().wall, service.problems(), service.summaries(), service.refused_reload)


@reading.get("/sites/{site}")
def site(runner: Site) -> SiteStatus:
    return runner.status()


@reading.get("/sites/{site}/budgets")
def budgets(runner: Site) -> list[EnbStatus]:
    return runner.status().enbs


@reading.get("/sites/{site}/history")
def history(
    service: Running,
    runner: Site,
    before: Annotated[int | None, Query(ge=0, le=2**53)] = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
    kind: Literal["decision", "action"] | None = None,
) -> HistoryPage:
    found = service.store.history(runner.name, before, limit + 1, kind)
    entries = [readable(entry) for entry in found[:limit]]
    return HistoryPage(entries=entries, next=entries[-1]["id"] if len(found) > limit else None)


@reading.get("/sites/{site}/history/{decision}/input")
def decision_input(service: Running, runner: Site, decision: Annotated[int, Path(ge=1, le=2**53)]) -> dict[str, Any]:
    """A site file on which `ddrf allocate` gives this decision's `answer` for each eNB."""
    for entry in service.store.history(runner.name, decision + 1, 1, "decision"):
        if entry["id"] == decision:
            return input_of(entry)
    raise HTTPException(404, f"the history has no decision {decision}")


@reading.get("/sites/{site}/samples.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def samples(runner: Site, enb: str | None = None) -> Response:
    """Recent CPU measurements, for `ddrf profile fit`."""
    with runner.controller() as controller:
        recent = [sample for sample in controller.estimator.drift.samples() if enb in (None, sample.enb)]
    both = bool(recent) and all(sample.directed for sample in recent)
    loads = ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul") if both else ("rb", "mcs")
    text = io.StringIO()
    rows = ((s.time, s.enb, s.cpu, s.ue, *(s.directed if both and s.directed else (s.rb, s.mcs))) for s in recent)
    write_rows(text, ("time", "enb", "cpu", "ue", *loads), rows)
    return Response(text.getvalue(), media_type="text/csv")


@reading.post("/sites/{site}/what-if")
def what_if(runner: Site, changes: WhatIf) -> dict[str, Any]:
    """The policy's answer, as `ddrf allocate --json` gives it, for the last decision with these changes."""
    return answer_what_if(runner, changes)


@changing.post("/sites/{site}/freeze")
def freeze(runner: Site) -> Done:
    return _act(runner, "freeze", lambda controller: steering.freeze(controller, True))


@changing.post("/sites/{site}/resume")
def resume(runner: Site) -> Done:
    return _act(runner, "resume", lambda controller: steering.freeze(controller, False))


@changing.put("/sites/{site}/observe")
def observe(runner: Site, request: ObserveRequest) -> Done:
    return _act(runner, "observe", lambda controller: steering.observe(controller, request.only))


@changing.put("/sites/{site}/enbs/{enb}/pin")
def pin(service: Running, runner: Site, enb: str, to: PinRequest) -> Done:
    service.settings.sites[runner.name].check_pin(enb, to.rb, to.ue)
    until = to.until.timestamp()
    return _act(runner, "pin", lambda c: steering.pin(c, real_time(), _member(c, enb), to.rb, to.cpu, to.ue, until))


@changing.delete("/sites/{site}/enbs/{enb}/pin")
def unpin(runner: Site, enb: str) -> Done:
    return _act(runner, "unpin", lambda controller: steering.unpin(controller, enb))


@changing.post("/sites/{site}/enbs/{enb}/release")
def release(runner: Site, enb: str) -> Done:
    return _act(
        runner, "release", lambda controller: steering.release(controller, real_time(), _member(controller, enb))
    )


def _member(controller: Controller, enb: str) -> str:
    if enb not in controller.roster.members:
        raise HTTPException(404, f"the site has no eNB {enb[:64]!r}")
    return enb


def _act(runner: SiteRunner, action: str, change: Callable[[Controller], str]) -> Done:
    detail, stored = runner.act(action, change)
    if not stored:
        raise HTTPException(503, f"{detail} This holds for now, but the store cannot be written: a restart loses it.")
    return Done(detail=detail)
