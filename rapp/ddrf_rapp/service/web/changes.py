"""The routes that need the token: what an operator can change, and the backup."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi import APIRouter, Depends, HTTPException
from fastapi.responses import FileResponse
from pydantic import AwareDatetime, BaseModel
from starlette.background import BackgroundTask

from ddrf_rapp.control import steering
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.store import FILE_NAME
from ddrf_rapp.service.web.access import Actor, EnbId, Running, Site, authorise
from ddrf_rapp.service.web.what_if import Body
from ddrf_rapp.terms import Amount, Whole

router = APIRouter(prefix="/api/v1", tags=["steer"], dependencies=[Depends(authorise)])


class PinRequest(Body):
    """With `dry_run`, the answer says what the pin would do, and nothing changes."""

    rb: Whole
    ue: Whole
    cpu: Amount | None = None
    until: AwareDatetime
    dry_run: bool = False


class ObserveRequest(Body):
    only: bool


class Done(BaseModel):
    """`harmed` are the other eNBs that the change suspends or starves."""

    detail: str
    harmed: tuple[str, ...] = ()


@router.post("/sites/{site}/freeze")
def freeze(runner: Site, by: Actor) -> Done:
    return _act(runner, by, lambda controller: steering.freeze(controller, real_time()))


@router.post("/sites/{site}/resume")
def resume(runner: Site, by: Actor) -> Done:
    return _act(runner, by, steering.resume)


@router.put("/sites/{site}/observe")
def observe(runner: Site, by: Actor, request: ObserveRequest) -> Done:
    return _act(runner, by, lambda controller: steering.observe(controller, real_time(), request.only))


@router.post("/sites/{site}/withdraw")
def withdraw(runner: Site, by: Actor) -> Done:
    """Lift all our limits, and go on by observing only."""
    if not runner.inbox.sink_was_up:
        raise HTTPException(503, "the sink has not been reached yet, so the limits in force are not known")
    return _act(runner, by, lambda controller: steering.withdraw(controller, real_time()))


@router.put("/sites/{site}/enbs/{enb}/pin")
def pin(service: Running, runner: Site, by: Actor, name: EnbId, to: PinRequest) -> Done:
    service.settings.sites[runner.name].check_pin(name, to.rb, to.ue)

    def change(controller: Controller) -> steering.Action:
        terms = to.rb, to.cpu, to.ue, to.until.timestamp(), to.dry_run
        return steering.pin(controller, real_time(), _member(controller, name), *terms)

    if not to.dry_run:
        return _act(runner, by, change)
    with runner.controller() as controller:
        action = change(controller)
    return Done(detail=f"Nothing has changed. It would be: {action.detail}", harmed=action.harmed)


@router.delete("/sites/{site}/enbs/{enb}/pin")
def unpin(runner: Site, by: Actor, name: EnbId) -> Done:
    return _act(runner, by, lambda controller: steering.unpin(controller, name))


@router.post("/sites/{site}/enbs/{enb}/release")
def release(runner: Site, by: Actor, name: EnbId) -> Done:
    return _act(runner, by, lambda controller: steering.release(controller, real_time(), _member(controller, name)))


@router.post("/reload")
def reload(service: Running) -> Done:
    """Read the settings file, its models and its secrets again."""
    if refusal := service.reload():
        raise HTTPException(400, f"the reload was refused, and the old settings stay: {refusal}")
    return Done(detail="The settings and models were reloaded.")


@router.post("/backup", response_class=FileResponse)
def backup(service: Running) -> FileResponse:
    """A consistent copy of the store. It is made beside the store, which needs as much room again."""
    try:
        folder = TemporaryDirectory(prefix="backup-", dir=service.store.path.parent)
    except OSError as error:
        raise HTTPException(503, f"the backup could not be made in state_dir: {error.strerror}") from error
    service.store.back_up(copy := Path(folder.name, FILE_NAME))
    return FileResponse(copy, media_type="application/vnd.sqlite3", background=BackgroundTask(folder.cleanup))


def _member(controller: Controller, enb: str) -> str:
    if enb not in controller.view(real_time()).enbs:
        raise HTTPException(404, f"the site has no eNB {enb[:64]!r}")
    return enb


def _act(runner: SiteRunner, by: str, change: Callable[[Controller], steering.Action]) -> Done:
    action, stored = runner.act(change, by)
    if not stored:
        raise HTTPException(
            503, f"{action.detail} This holds for now, but the store cannot be written: a restart loses it."
        )
    return Done(detail=action.detail, harmed=action.harmed)
