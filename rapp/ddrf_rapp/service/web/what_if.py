"""An allocation that changes nothing. It needs no token, so the work that it can cause is bounded."""

from threading import Lock
from typing import Any

from fastapi import HTTPException
from pydantic import ConfigDict, Field

from ddrf_policies import Enb, InputError, Site, allocate
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.settings import MAX_MEMBERS
from ddrf_rapp.files.sites import allocation_document
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.terms import Amount, Capacity, Closed, Mcs, TopicId, Whole

_MAX_UNITS = 1_000_000
_one_at_a_time = Lock()


class Body(Closed):
    model_config = ConfigDict(defer_build=False)  # FastAPI warns about a body that is not built yet


class EnbChange(Body):
    rb: Amount | None = None
    ue: Amount | None = None
    mcs: Mcs | None = None
    weight: Amount | None = None
    prbs: Whole | None = None


class WhatIf(Body):
    """Whatever is left out stays as it was. An eNB that the site does not have is added."""

    policy: str | None = None
    capacity: Capacity | None = None
    enbs: dict[TopicId, EnbChange] = Field(default_factory=dict, max_length=MAX_MEMBERS)


def answer_what_if(runner: SiteRunner, changes: WhatIf) -> dict[str, Any]:
    with runner.controller() as controller:
        # The question is what the policy would do, so a freeze does not count. Pins and silent eNBs do.
        changed = {"frozen": None, "capacity": changes.capacity.amounts if changes.capacity else controller.capacity}
        site, fixed = controller.divisible(real_time(), controller.overrides.model_copy(update=changed))
        policy = changes.policy or controller.settings.policy
        enbs = {enb.id: enb for enb in site.enbs}
        for name, change in changes.enbs.items():
            if name in fixed:
                raise InputError(f"enbs.{name}: is pinned or silent, so its budget is not the policy's")
            fields = change.model_dump(exclude_none=True, exclude={"mcs"})
            if change.mcs is not None:
                fields["cost"] = controller.model_of(name).cost(change.mcs)
            if name not in enbs and not fields.keys() >= {"rb", "ue", "cost"}:
                raise InputError(f"enbs.{name}: is not being divided at present, so it needs rb, ue and mcs")
            enbs[name] = enbs[name]._replace(**fields) if name in enbs else Enb(name, **fields)
    capacity = site.capacity
    if (
        sum(min(enb.rb, capacity.rb, enb.prbs or capacity.rb) + min(enb.ue, capacity.ue) for enb in enbs.values())
        > _MAX_UNITS
    ):
        raise InputError(f"a what-if may ask for {_MAX_UNITS:,} RBs and UEs at most")
    if not _one_at_a_time.acquire(timeout=2):
        raise HTTPException(429, "another what-if is still being worked out")
    try:
        answer = allocation_document(allocate(Site(capacity, list(enbs.values())), policy))
        return answer | {"reserved": {name: budget.amounts._asdict() for name, budget in fixed.items()}}
    finally:
        _one_at_a_time.release()
