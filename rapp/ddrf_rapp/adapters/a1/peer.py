"""Budgets as A1 policies of our own type (deploy/a1), through the Policy Management Service or straight to a RIC.

The service is spoken to in its v2: a v3 update drops a policy's owner, and keep-alive would then miss it.
"""

from time import monotonic
from typing import Any, Literal, Self
from urllib.parse import quote

from pydantic import Field, ValidationError, model_validator

from ddrf_rapp.adapters.http.client import HttpClient, HttpPeer, json_of
from ddrf_rapp.adapters.http.delivery import Slot
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.terms import TopicId

_PMS = "/a1-policy/v2"
_POLICIES = {
    "pms": _PMS + "/policies/{id}",
    "std": "/A1-P/v2/policytypes/{type}/policies/{id}",
    "osc": "/a1-p/policytypes/{type}/policies/{id}",
}


class A1Settings(HttpPeer):
    api: Literal["pms", "std", "osc"] = Field("pms", description="The service, or a RIC's A1-P in either flavour.")
    policy_type: str = Field("DDRF_Budget_1.0.0", coerce_numbers_to_str=True, description="The type's id at the RIC.")
    service_id: TopicId = Field("ddrf-rapp", description="Our name at the service.")
    keep_alive: int = Field(
        0, ge=0, description="Seconds without us until the service deletes our policies; 0 keeps them for ever."
    )

    @model_validator(mode="after")
    def _typed(self) -> Self:
        if self.api == "osc" and not self.policy_type.isdecimal():
            raise ValueError('policy_type must be a number for api = "osc"')
        return self


class A1Peer:
    acknowledges = True

    def __init__(self, settings: A1Settings) -> None:
        self._settings, self._http = settings, HttpClient(settings)
        self._registered, self._keep_alive_at = False, 0.0

    def keep_alive(self) -> bool:
        settings = self._settings
        if settings.api != "pms" or monotonic() < self._keep_alive_at:
            return True
        path = f"{_PMS}/services/{settings.service_id}/keepalive"
        known = self._registered = self._registered and self._http.request("PUT", path, allow=(404,)).is_success
        if not known:
            # The service needs all three fields, although its OpenAPI file asks only for the first.
            body = {
                "service_id": settings.service_id,
                "keep_alive_interval_seconds": settings.keep_alive,
                "callback_url": "",
            }
            self._http.request("PUT", f"{_PMS}/services", json=body)
        self._registered, self._keep_alive_at = True, monotonic() + min(settings.keep_alive / 3 or 30, 30)
        return known

    def read(self, slot: Slot) -> BudgetMessage | None:
        response = self._http.request("GET", self._path(slot), allow=(404,))
        policy = json_of(response) if response.is_success else {}
        try:
            return BudgetMessage.model_validate(policy.get("policy_data", policy)["budget"])
        except (KeyError, TypeError, ValidationError):
            return None

    def write(self, slot: Slot, budget: BudgetMessage) -> None:
        settings, policy = self._settings, policy_of(slot, budget)
        if settings.api != "pms":
            self._http.request("PUT", self._path(slot), json=policy)
            return
        envelope = {
            "policy_id": _policy_id(slot),
            "ric_id": slot.cell.ric,
            "policytype_id": settings.policy_type,
            "service_id": settings.service_id,
            "transient": False,
            "policy_data": policy,
        }
        self._http.request("PUT", f"{_PMS}/policies", json=envelope)

    def applied(self, slot: Slot, budget: BudgetMessage) -> int | None:
        response = self._http.request("GET", f"{self._path(slot)}/status", allow=(404,))
        if not response.is_success:
            return None
        status = json_of(response).get("status") if self._settings.api == "pms" else json_of(response)
        if not isinstance(status, dict) or status.get("enforceStatus") != "ENFORCED":
            return 0
        # Without a seq, a status left from the last policy cannot be told from a new one.
        return status["seq"] if type(status.get("seq")) is int else budget.seq

    def _path(self, slot: Slot) -> str:
        return _POLICIES[self._settings.api].format(
            type=quote(self._settings.policy_type, safe=""), id=_policy_id(slot)
        )


def policy_of(slot: Slot, budget: BudgetMessage) -> dict[str, Any]:
    cell = slot.cell
    slice_id = {
        "plmnId": {"mcc": cell.plmn[:3], "mnc": cell.plmn[3:]},
        "sst": cell.sst,
        **({"sd": cell.sd} if cell.sd else {}),
    }
    scope = {"site": slot.site, "enb": slot.enb, "cellDn": cell.dn, "sliceId": slice_id}
    return {"scope": scope, "budget": budget.model_dump(exclude_none=True)}


def _policy_id(slot: Slot) -> str:
    """No id has a tilde, so two cells cannot collide."""
    return f"ddrf~{slot.site}~{slot.enb}"
