"""An allocation that changes nothing. It needs no token, so the work that it can cause is bounded."""

from threading import Lock
from typing import Any

from fastapi import HTTPException
from pydantic import ConfigDict, Field

from ddrf_policies import Enb, InputError, Site, allocate
from ddrf_rapp.control.settings import MAX_MEMBERS
from ddrf_rapp.files.sites import allocation_document
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.terms import Amount, Capacity, Closed, Mcs, TopicId

_MAX_UNITS = 1_000_000
_one_at_a_time = Lock()


class Body(Closed):
    model_config = ConfigDict(defer_build=False)  # FastAPI warns about a body that is not built yet


class EnbChange(Body):
    rb: Amount | None = None
    ue: Amount | None = None
    mcs: Mcs | None = None
    weight: Amount | None = None


class WhatIf(Body):
    """Whatever is left out stays as it was. An eNB that the site does not have is added."""

    policy: str | None = None
    capacity: Capacity | None = None
    enbs: dict[TopicId, EnbChange] = Field(default_factory=dict, max_length=MAX_MEMBERS)


def answer_what_if(runner: SiteRunner, changes: WhatIf) -> dict[str, Any]:
    with runner.controller() as controller:
        plan = controller.planner.plan
        site = (
            Site(plan.division.capacity, sorted(plan.division.enbs.enbs()))
            if plan
            else Site(controller.planner.capacity, [])
        )
        policy, enbs = changes.policy or controller.settings.policy, {enb.id: enb for enb in site.enbs}
        for name, change in changes.enbs.items():
            fields = change.model_dump(exclude_none=True, exclude={"mcs"})
            if change.mcs is not None:
                fields["cost"] = controller.estimator.model_of(name).cost(change.mcs)
            if name not in enbs and not fields.keys() >= {"rb", "ue", "cost"}:
                raise InputError(f"enbs.{name}: was not in the last decision, so it needs rb, ue and mcs")
            enbs[name] = enbs[name]._replace(**fields) if name in enbs else Enb(name, **fields)
    capacity = changes.capacity.amounts if changes.capacity else site.capacity
    if sum(min(enb.rb, capacity.rb) + min(enb.ue, capacity.ue) for enb in enbs.values()) > _MAX_UNITS:
        raise InputError(f"a what-if may ask for {_MAX_UNITS:,} RBs and UEs at most")
    if not _one_at_a_time.acquire(timeout=2):
        raise HTTPException(429, "another what-if is still being worked out")
    try:
        return allocation_document(allocate(Site(capacity, list(enbs.values())), policy))
    finally:
        _one_at_a_time.release()
