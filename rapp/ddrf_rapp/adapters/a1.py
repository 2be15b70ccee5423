"""Budgets as A1 policies, through the Policy Management Service or straight to a RIC.

The service is spoken to in its v2: a v3 update drops a policy's owner, and keep-alive would then miss it.
"""

import logging
import re
from decimal import Decimal, InvalidOperation
from hashlib import sha256
from time import monotonic
from typing import Any, Literal, Self
from urllib.parse import quote

from pydantic import Field, ValidationError, model_validator

from ddrf_rapp.adapters.delivery import Delivery
from ddrf_rapp.adapters.http import HttpClient, HttpError, SmeSettings, SmoPeer, body_of, client_for, json_of
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.terms import TopicId

log = logging.getLogger(__name__)

_PMS = "/a1-policy/v2"
_POLICY_PATHS = {
    "pms": _PMS + "/policies",
    "std": "/A1-P/v2/policytypes/{}/policies",
    "osc": "/a1-p/policytypes/{}/policies",
    "mediator": "/A1-P/v2/policytypes/{}/policies",
}

_RIC_IS_DOWN = (423, 502)  # the service's statuses for a RIC that is locked, or out of reach


class A1Settings(SmoPeer):
    """Which A1 interface takes the budgets, and under which policy type."""

    api: Literal["pms", "std", "osc", "mediator"] = Field(
        "pms", description="The Policy Management Service, a RIC's A1-P in either flavour, or O-RAN SC's A1 mediator."
    )
    policy_type: str = Field("DDRF_Budget_1.0.0", coerce_numbers_to_str=True, description="The type's id at the RIC.")
    policy_per_budget: bool = Field(
        False, description="For a RIC that never resets `ENFORCED`, such as a mediator behind the service."
    )
    service_id: TopicId = Field("ddrf-rapp", description="Our name at the service.")
    keep_alive: int = Field(
        0, ge=0, description="Seconds without us until the service deletes our policies; 0 keeps them for ever."
    )

    @model_validator(mode="after")
    def _typed(self) -> Self:
        if self.api in ("osc", "mediator") and not self.policy_type.isdecimal():
            raise ValueError(f'policy_type must be a number for api = "{self.api}"')
        return self


class A1Peer:
    """Keeps one A1 policy for each eNB. A policy that is replaced stays until its successor is enforced."""

    def __init__(self, settings: A1Settings, sme: SmeSettings | None) -> None:
        self._settings = settings
        self._through_pms = settings.api == "pms"
        self._root = _POLICY_PATHS[settings.api].format(quote(settings.policy_type, safe=""))
        self._http = client_for(settings, sme, self._root.partition("/policytypes")[0])
        self._through_gateway = bool(sme and settings.api_name)
        # No eNB's id has a tilde, so two cells cannot collide. But SME's gateway cuts an id short at a tilde or a dot.
        self._separator = "-" if self._through_gateway else "~"
        # The stock gateway sends a request for a policy's status to the older route of the policy itself.
        self._status_http = HttpClient(settings) if self._through_gateway and settings.url else self._http
        # The mediator keeps a policy ENFORCED once it has been, so only the status of a new policy proves anything.
        self._per_budget = settings.policy_per_budget or settings.api == "mediator"
        self._registered = False
        self._keep_alive_at = 0.0
        self._listing: list[str] | None = None
        self._ids: dict[tuple[str, str], list[str]] = {}  # of each cell's policies, the newest last

    def keep_alive(self) -> bool:
        settings = self._settings
        # Registering is optional, and the stock gateway has no route for it.
        needless = not self._through_pms or (self._through_gateway and not settings.keep_alive)
        if needless or monotonic() < self._keep_alive_at:
            return True
        if self._registered:
            path = f"{_PMS}/services/{settings.service_id}/keepalive"
            self._registered = self._http.request("PUT", path, allow=(404,)).is_success
        was_registered = self._registered
        if not was_registered:
            # The service needs all three fields, although its OpenAPI file asks only for the first.
            body = {
                "service_id": settings.service_id,
                "keep_alive_interval_seconds": settings.keep_alive,
                "callback_url": "",
            }
            self._http.request("PUT", f"{_PMS}/services", json=body)
            self._registered = True
        interval = min(settings.keep_alive / 3, 30) if settings.keep_alive else 30
        self._keep_alive_at = monotonic() + interval
        return was_registered

    def read(self, delivery: Delivery) -> BudgetMessage | None:
        ours = re.compile(rf"{re.escape(self._id_stem(delivery))}({self._separator}\d+)?")
        # By length first, which orders the seqs at their ends as numbers.
        ids = sorted(filter(ours.fullmatch, self._listed()), key=lambda name: (len(name), name))
        self._ids[delivery.site, delivery.enb] = ids
        if not ids:
            return None
        policy = json_of(self._http.request("GET", f"{self._root}/{ids[-1]}", allow=(404,)))
        try:
            return BudgetMessage.from_fields(policy.get("policy_data", policy)["budget"])
        except (KeyError, TypeError, ValidationError):
            return None

    def write(self, delivery: Delivery, budget: BudgetMessage) -> None:
        ids = self._ids[delivery.site, delivery.enb]
        stem = self._id_stem(delivery)
        if self._per_budget:
            name = f"{stem}{self._separator}{budget.seq}"
        elif ids:
            name = ids[-1]
        else:
            name = stem
        try:
            self._put(delivery, name, budget)
        except HttpError as error:
            if error.status != 409 or not self._through_pms:
                raise
            # The cell has moved to another RIC, and a policy cannot. A RIC that is down keeps its copy for now.
            log.info("%s; making the policy anew", error)
            if not self._delete(ids, name, unless_down=True):
                name = f"{stem}{self._separator}{budget.seq + 1}"
            self._put(delivery, name, budget)
        for skipped in ids[1:-1]:  # the oldest stays in force until the newest is
            self._delete(ids, skipped, unless_down=True)

    def applied(self, delivery: Delivery, budget: BudgetMessage) -> int | None:
        ids = self._ids[delivery.site, delivery.enb]
        response = self._status_http.request("GET", f"{self._root}/{ids[-1]}/status", allow=(404,))
        if not response.is_success:
            return None
        answer = json_of(response)
        status_key = "status" if self._through_pms else "enforceStatus"
        if status_key not in answer:
            message = f"GET {response.request.url}: the answer has no status, so no cut can be confirmed"
            if self._through_gateway:
                message += "; set a1.url, and statuses are read there instead of at the gateway"
            raise HttpError(message)
        status = answer["status"] if self._through_pms else answer
        seq = seq_in_force(status, budget.seq)
        if seq == budget.seq:
            for older in ids[:-1]:
                self._delete(ids, older, unless_down=True)
        return seq

    def withdraw(self, delivery: Delivery) -> None:
        ids = self._ids[delivery.site, delivery.enb]
        while ids:
            self._delete(ids, ids[0])

    def _id_stem(self, delivery: Delivery) -> str:
        """The id of a cell's policy, which the separator and a `seq` may follow."""
        stem = f"ddrf~{delivery.site}~{delivery.enb}"
        return f"ddrf-{sha256(stem.encode()).hexdigest()[:24]}" if self._through_gateway else stem

    def _listed(self) -> list[str]:
        """The ids of the policies that existed at our start. One request serves for all the cells."""
        if self._listing is None:
            body = body_of(self._http.request("GET", self._root))
            listed = body.get("policy_ids") if self._through_pms and isinstance(body, dict) else body
            self._listing = [str(name) for name in listed] if isinstance(listed, list) else []
        return self._listing

    def _put(self, delivery: Delivery, name: str, budget: BudgetMessage) -> None:
        settings = self._settings
        ids = self._ids[delivery.site, delivery.enb]
        policy = _policy_of(delivery, budget)
        if name not in ids:  # before the request, which may work although its answer is lost
            ids.append(name)
        if not self._through_pms:
            self._http.request("PUT", f"{self._root}/{name}", json=policy)
            return
        envelope = {
            "policy_id": name,
            "ric_id": delivery.cell.ric,
            "policytype_id": settings.policy_type,
            "service_id": settings.service_id,
            "transient": False,
            "policy_data": policy,
        }
        self._http.request("PUT", self._root, json=envelope)

    def _delete(self, ids: list[str], name: str, unless_down: bool = False) -> bool:
        """Delete a policy, and return whether it is gone. With `unless_down`, a RIC that is down is no error."""
        allowed = (404, *_RIC_IS_DOWN) if unless_down else (404,)
        response = self._http.request("DELETE", f"{self._root}/{name}", allow=allowed)
        if response.status_code in _RIC_IS_DOWN:
            return False
        ids.remove(name)
        return True


def seq_in_force(status: Any, newest: int) -> int:
    """The seq that a policy's status proves to be in force, or 0 if it proves nothing.

    A status without a seq stands for the `newest`. The service prints every number as a double, such as 1.766E12.
    """
    if not isinstance(status, dict) or status.get("enforceStatus") != "ENFORCED":
        return 0
    if "seq" not in status:
        return newest
    try:
        seq = Decimal(str(status["seq"]))
        return int(seq) if 0 <= seq < 2**53 and seq == int(seq) else 0
    except InvalidOperation:
        return 0


def _policy_of(delivery: Delivery, budget: BudgetMessage) -> dict[str, Any]:
    """The body of the A1 policy that carries a budget."""
    cell = delivery.cell
    slice_id = {"plmnId": {"mcc": cell.plmn[:3], "mnc": cell.plmn[3:]}, "sst": cell.sst}
    if cell.sd:
        slice_id["sd"] = cell.sd
    scope = {"site": delivery.site, "enb": delivery.enb, "cellDn": cell.dn, "sliceId": slice_id}
    return {"scope": scope, "budget": budget.fields()}
