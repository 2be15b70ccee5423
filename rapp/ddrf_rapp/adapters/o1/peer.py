"""A budget's RBs as the `rRMPolicyMaxRatio` of TS 28.541, over SDNR's RESTCONF. O1 has no attribute for CPU."""

import json
from urllib.parse import quote

from pydantic import Field

from ddrf_rapp.adapters.http.client import HttpClient, HttpError, HttpPeer, NoAnswerError
from ddrf_rapp.adapters.http.delivery import Slot
from ddrf_rapp.control.messages import BudgetMessage

DN_CLASSES = ("ManagedElement", "GNBDUFunction", "NRCellDU")

_MEDIA_TYPE = "application/yang-data+json"
_RATIO = "_3gpp-nr-nrm-rrmpolicy:RRMPolicyRatio"
_PATH = (
    "/rests/data/network-topology:network-topology/topology=topology-netconf/node={}/yang-ext:mount"
    "/_3gpp-common-managed-element:ManagedElement={}"
    "/_3gpp-nr-nrm-gnbdufunction:GNBDUFunction={}"
    "/_3gpp-nr-nrm-nrcelldu:NRCellDU={}"
    f"/{_RATIO}={{}}"
)


class O1Settings(HttpPeer):
    ratio_id: str = Field("ddrf", min_length=1, description="The id of the RRMPolicyRatio in each cell.")
    resource_type: str = Field("PRB", description="As the node's model spells it.")


class O1Peer:
    acknowledges = False

    def __init__(self, settings: O1Settings) -> None:
        self._settings, self._http = settings, HttpClient(settings)

    def keep_alive(self) -> bool:
        return True

    def read(self, slot: Slot) -> BudgetMessage | None:
        """A ratio does not tell the budget that it came from. Asking shows a wrong address or secret early."""
        self._http.token()
        try:
            self._http.request("GET", self._path(slot), headers={"Accept": _MEDIA_TYPE})
        except HttpError as error:
            # One node that is down, or has no ratio yet, must not keep its whole site from starting.
            if error.status in (None, 401, 403) and not isinstance(error, NoAnswerError):
                raise
        return None

    def write(self, slot: Slot, budget: BudgetMessage) -> None:
        cell, percent = slot.cell, slot.cell.percent(budget.rb)
        if budget.state != "suspended" and not cell.prbs_at(percent):
            raise HttpError(f"{slot.enb}: {budget.rb} RBs are less than any percentage of its cell")
        member = {"mcc": cell.plmn[:3], "mnc": cell.plmn[3:], "sst": cell.sst, "sd": cell.sd or "ffffff"}
        attributes = {
            "resourceType": self._settings.resource_type,
            "rRMPolicyMemberList": [member],
            "rRMPolicyMaxRatio": percent,
        }
        body = json.dumps({_RATIO: [{"id": self._settings.ratio_id, "attributes": attributes}]})
        path, headers = self._path(slot), {"Content-Type": _MEDIA_TYPE}
        # PATCH keeps the attributes that others have set, but cannot create.
        if not self._http.request("PATCH", path, content=body, headers=headers, allow=(404, 409)).is_success:
            self._http.request("PUT", path, content=body, headers=headers)

    def applied(self, slot: Slot, budget: BudgetMessage) -> int | None:
        """There is no status to read, so the ratio is set again from time to time, in case the node has restarted."""
        return None

    def _path(self, slot: Slot) -> str:
        names = slot.cell.names
        ids = [
            slot.cell.node or names["ManagedElement"],
            *(names[name] for name in DN_CLASSES),
            self._settings.ratio_id,
        ]
        return _PATH.format(*(quote(each, safe="") for each in ids))
