"""The routes that change a site, or show what a change would do."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import FileResponse
from pydantic import AwareDatetime, ConfigDict, Field
from starlette.background import BackgroundTask

from ddrf_policies import Enb, InputError, Resources, Site, allocate
from ddrf_rapp.control import steering
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.settings import MAX_MEMBERS
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.files.sites import allocation_document
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.store import FILE_NAME
from ddrf_rapp.service.web.guards import Actor, EnbId, Runner, Running, authorise
from ddrf_rapp.service.web.models import Done, LimitChange, Quantities, WhatIfAnswer
from ddrf_rapp.terms import Amount, Capacity, Closed, Mcs, TopicId, Whole

router = APIRouter(prefix="/api/v1", tags=["steer"], dependencies=[Depends(authorise)])

_MOST_WHAT_IF_UNITS = 1_000_000  # a what-if needs no token, so the work that it can ask for is bounded
_what_if_lock = Lock()


class RequestBody(Closed):
    model_config = ConfigDict(defer_build=False)  # FastAPI warns about a body that is not built yet


class EnbChange(RequestBody):
    rb: Amount | None = None
    ue: Amount | None = None
    mcs: Mcs | None = None
    weight: Amount | None = None
    prbs: Whole | None = None


class WhatIf(RequestBody):
    """Whatever is left out stays as it was. An eNB that the site does not have is added."""

    policy: str | None = None
    capacity: Capacity | None = None
    enbs: dict[TopicId, EnbChange] = Field(default_factory=dict, max_length=MAX_MEMBERS)


class PinRequest(RequestBody):
    """`ue` may be left out where nothing limits UEs. With `dry_run`, nothing changes."""

    rb: Whole
    ue: Whole | None = None
    cpu: Amount | None = None
    until: AwareDatetime
    dry_run: bool = False


class MaintenanceRequest(RequestBody):
    until: AwareDatetime


class ObserveRequest(RequestBody):
    only: bool


DryRun = Annotated[bool, Query(description="Only say what it would do to each eNB.")]


@router.post("/sites/{site}/freeze")
def freeze(runner: Runner, by: Actor) -> Done:
    return _act(runner, by, False, lambda site: steering.freeze(site, real_time()))


@router.post("/sites/{site}/resume")
def resume(runner: Runner, by: Actor, dry_run: DryRun = False) -> Done:
    return _act(runner, by, dry_run, lambda site: steering.resume(site, real_time(), dry_run))


@router.put("/sites/{site}/observe")
def observe(runner: Runner, by: Actor, request: ObserveRequest, dry_run: DryRun = False) -> Done:
    change = steering.observe if request.only else steering.go_live
    return _act(runner, by, dry_run, lambda site: change(site, real_time(), dry_run))


@router.post("/sites/{site}/withdraw")
def withdraw(runner: Runner, by: Actor, dry_run: DryRun = False) -> Done:
    """Lift all our limits, and go on by observing only."""
    if not runner.inbox.sink_was_up:
        raise HTTPException(503, "the sink has not been reached yet, so the limits in force are not known")
    return _act(runner, by, dry_run, lambda site: steering.withdraw(site, real_time(), dry_run))


@router.put("/sites/{site}/enbs/{enb}/pin")
def pin(service: Running, runner: Runner, by: Actor, name: EnbId, to: PinRequest, dry_run: DryRun = False) -> Done:
    service.settings.sites[runner.name].check_pin(name, to.rb, to.ue or 0)
    dry_run |= to.dry_run
    terms = to.rb, to.cpu, to.ue, to.until.timestamp(), dry_run
    return _act(runner, by, dry_run, lambda site: steering.pin(site, real_time(), _member(site, name), *terms))


@router.delete("/sites/{site}/enbs/{enb}/pin")
def unpin(runner: Runner, by: Actor, name: EnbId, dry_run: DryRun = False) -> Done:
    return _act(runner, by, dry_run, lambda site: steering.unpin(site, real_time(), name, dry_run))


@router.post("/sites/{site}/enbs/{enb}/release")
def release(runner: Runner, by: Actor, name: EnbId, dry_run: DryRun = False) -> Done:
    return _act(runner, by, dry_run, lambda site: steering.release(site, real_time(), _member(site, name), dry_run))


@router.put("/sites/{site}/enbs/{enb}/maintenance")
def begin_maintenance(
    runner: Runner, by: Actor, name: EnbId, request: MaintenanceRequest, dry_run: DryRun = False
) -> Done:
    """Take an eNB out for planned work."""

    def change(site: ManagedSite) -> steering.Action:
        enb = name if name in site.settings.enbs else _member(site, name)  # a listed one may never have reported
        return steering.begin_maintenance(site, real_time(), enb, request.until.timestamp(), dry_run)

    return _act(runner, by, dry_run, change)


@router.delete("/sites/{site}/enbs/{enb}/maintenance")
def end_maintenance(runner: Runner, by: Actor, name: EnbId, dry_run: DryRun = False) -> Done:
    return _act(runner, by, dry_run, lambda site: steering.end_maintenance(site, name, dry_run))


@router.post("/reload")
def reload(service: Running) -> Done:
    """Read the settings file, its models and its secrets again."""
    refusal = service.reload()
    if refusal:
        raise HTTPException(400, f"the reload was refused, and the old settings stay: {refusal}")
    return Done(detail="The settings and models were reloaded.")


@router.post("/backup", response_class=FileResponse)
def backup(service: Running) -> FileResponse:
    """A consistent copy of the store. It is made beside the store, which needs as much room again."""
    try:
        folder = TemporaryDirectory(prefix="backup-", dir=service.store.path.parent)
    except OSError as error:
        raise HTTPException(503, f"the backup could not be made in state_dir: {error.strerror}") from error
    copy = Path(folder.name, FILE_NAME)
    service.store.back_up(copy)
    return FileResponse(copy, media_type="application/vnd.sqlite3", background=BackgroundTask(folder.cleanup))


def answer_what_if(runner: SiteRunner, changes: WhatIf) -> WhatIfAnswer:
    """Divide a site's present demand with some changes, and leave the site as it is."""
    with runner.controller() as controller:
        site = controller.site
        # The question is what the policy would do, so a freeze does not count. Pins and silent eNBs do.
        capacity = changes.capacity.amounts if changes.capacity else site.capacity
        overrides = site.overrides.model_copy(update={"frozen": None, "capacity": capacity})
        divisible, fixed = steering.what_if(site, real_time(), overrides)
        policy = changes.policy or site.settings.policy
        enbs = {enb.id: enb for enb in divisible.enbs}
        for name, change in changes.enbs.items():
            if name in fixed:
                raise InputError(f"enbs.{name}: is pinned or silent, so its budget is not the policy's")
            enbs[name] = _changed_enb(site, name, enbs.get(name), change)

    changed_site = Site(divisible.capacity, list(enbs.values()))
    if _units_wanted(changed_site) > _MOST_WHAT_IF_UNITS:
        raise InputError(f"a what-if may ask for {_MOST_WHAT_IF_UNITS:,} RBs and UEs at most")
    if not _what_if_lock.acquire(timeout=2):
        raise HTTPException(429, "another what-if is still being worked out")
    try:
        allocation = allocate(changed_site, policy)
    finally:
        _what_if_lock.release()
    reserved = {name: budget.amounts._asdict() for name, budget in fixed.items()}
    return WhatIfAnswer.model_validate(allocation_document(allocation) | {"reserved": reserved})


def _changed_enb(site: ManagedSite, name: str, present: Enb | None, change: EnbChange) -> Enb:
    fields = change.model_dump(exclude_none=True, exclude={"mcs"})
    if change.mcs is not None:
        fields["cost"] = site.model_of(name).cost(change.mcs)
    if present is not None:
        return present._replace(**fields)
    if not fields.keys() >= {"rb", "ue", "cost"}:
        raise InputError(f"enbs.{name}: is not being divided at present, so it needs rb, ue and mcs")
    return Enb(name, **fields)


def _units_wanted(site: Site) -> float:
    """The RBs and UEs that a site's eNBs could be given, which is what the time of an allocation grows with."""
    capacity = site.capacity
    return sum(min(enb.rb, capacity.rb, enb.prbs or capacity.rb) + min(enb.ue, capacity.ue) for enb in site.enbs)


def _member(site: ManagedSite, enb: str) -> str:
    """The id of an eNB of the site, or else a 404."""
    if enb not in site.members:
        raise HTTPException(404, f"the site has no eNB {enb[:64]!r}")
    return enb


def _act(runner: SiteRunner, by: str, dry_run: bool, change: Callable[[ManagedSite], steering.Action]) -> Done:
    """Make a change and record it in the history. One that could not be stored is answered with a 503."""
    if dry_run:
        with runner.controller() as controller:
            action = change(controller.site)
        changes = [LimitChange(id=enb, before=_named(old), after=_named(new)) for enb, old, new in action.changes]
        return Done(
            detail=f"Nothing has changed yet. If you go on: {action.detail}", harmed=action.harmed, changes=changes
        )
    action, stored = runner.act(change, by)
    if not stored:
        raise HTTPException(
            503, f"{action.detail} This holds for now, but the store cannot be written: a restart loses it."
        )
    return Done(detail=action.detail, harmed=action.harmed)


def _named(amounts: Resources | None) -> Quantities | None:
    return amounts and Quantities(**amounts._asdict())
