"""A budget's RBs as the `rRMPolicyMaxRatio` of TS 28.541, through SDNR or NCMP. O1 has no attribute for CPU.

Only that attribute of the node's own entry is changed. A second entry breaks OCUDU, and other changes restart it.
NCMP passes a request on to SDNR's RESTCONF as it is, so only its URL and its errors differ.
"""

import json
import time
from typing import Any, Literal, NamedTuple
from urllib.parse import quote, urlencode

from pydantic import Field

from ddrf_rapp.adapters.cells import NO_SD, Cell, SliceId
from ddrf_rapp.adapters.delivery import CellError, Delivery
from ddrf_rapp.adapters.http import HttpError, NoAnswerError, SmeSettings, SmoPeer, client_for, json_of
from ddrf_rapp.control.messages import READ_BACK, BudgetMessage

_RATIO = "_3gpp-nr-nrm-rrmpolicy:RRMPolicyRatio"
_CELL = "_3gpp-nr-nrm-nrcelldu:NRCellDU"

DN_CLASSES = ("ManagedElement", "GNBDUFunction", "NRCellDU")

_MEDIA_TYPE = "application/yang-data+json"
_MOUNT = "/rests/data/network-topology:network-topology/topology=topology-netconf/node={}/yang-ext:mount"
_PASSTHROUGH = "/ncmp/v1/ch/{}/data/ds/ncmp-datastore:passthrough-running"
_RESOURCE = (
    f"/_3gpp-common-managed-element:ManagedElement={{}}/_3gpp-nr-nrm-gnbdufunction:GNBDUFunction={{}}/{_CELL}={{}}"
)


class O1Settings(SmoPeer):
    """Where SDNR or NCMP is, and which of a cell's ratios carries the budget."""

    api: Literal["sdnr", "ncmp"] = Field("sdnr", description="SDNR's RESTCONF, or ONAP's NCMP in front of it.")
    ratio_id: str = Field(
        "ddrf",
        min_length=1,
        description="The RRMPolicyRatio to use in a cell that has one of this id, and to make in a cell that has none. "
        "Where a cell has several slices, each uses the entry whose only member it is.",
    )
    resource_type: str = Field("PRB", description="As the node's model spells it.")


class _Ratio(NamedTuple):
    """One RRMPolicyRatio entry of a cell."""

    id: str
    least: int  # percent of the cell: the larger of its minimum and its dedicated ratio
    most: int  # percent of the cell: its maximum ratio
    fits: bool  # whether it limits the PRBs of our slice
    members: frozenset[SliceId]


class O1Peer:
    """Sets, reads back and lifts the limit on each eNB's slice."""

    def __init__(self, settings: O1Settings, sme: SmeSettings | None) -> None:
        self._settings = settings
        self._is_ncmp = settings.api == "ncmp"
        self._http = client_for(settings, sme, "/ncmp" if self._is_ncmp else "/rests")

    def keep_alive(self) -> bool:
        return True

    def read(self, delivery: Delivery) -> BudgetMessage | None:
        ratio, _ = self._look_up(delivery)
        cell = delivery.cell
        percent = ratio.most if ratio else 100
        return BudgetMessage(
            seq=READ_BACK,
            time=time.time(),
            state="capped" if percent else "suspended",
            rb=cell.prbs_at(percent),
            cpu=0.0,
            ue=0,
            reason=f"Its ratio of {percent}% was read back from the node.",
            withdrawn=percent >= cell.max_ratio or None,
        )

    def write(self, delivery: Delivery, budget: BudgetMessage) -> None:
        percent = _percent(delivery, budget)
        if budget.state != "suspended" and not delivery.cell.prbs_at(percent):
            raise HttpError(f"{delivery.enb}: {budget.rb} RBs are less than any percentage of its cell")
        self._set(delivery, percent)

    def withdraw(self, delivery: Delivery) -> None:
        ratio, _ = self._look_up(delivery)
        if ratio:
            self._set(delivery, delivery.cell.max_ratio)

    def applied(self, delivery: Delivery, budget: BudgetMessage) -> int | None:
        ratio, _ = self._look_up(delivery)
        percent = _percent(delivery, budget)
        if ratio is None or ratio.most != max(percent, ratio.least):
            return None
        kept = delivery.cell.prbs_at(ratio.most)
        if kept > budget.rb:
            raise HttpError(
                f"{delivery.enb}: the node's minimum ratio of {ratio.least}% keeps it above its budget; "
                f"set min.rb = {kept}"
            )
        return budget.seq

    def _set(self, delivery: Delivery, percent: int) -> None:
        """Set the maximum ratio of an eNB's slice, no lower than its minimum. An entry is made if there is none."""
        ratio, node_cell = self._look_up(delivery)
        most = max(percent, ratio.least if ratio else 0)
        attributes: dict[str, Any] = {"rRMPolicyMaxRatio": most}
        if ratio is None:
            members = [_member_for(node_cell, delivery.cell)]
            attributes |= {"resourceType": self._settings.resource_type, "rRMPolicyMemberList": members}
        elif ratio.most == most:
            return
        name = ratio.id if ratio else self._new_id(delivery)
        self._http.request(
            "PATCH" if ratio else "PUT",
            self._path(delivery, f"/{_RATIO}={quote(name, safe='')}"),
            content=json.dumps({_RATIO: [{"id": name, "attributes": attributes}]}),
            headers={"Content-Type": _MEDIA_TYPE},
        )

    def _look_up(self, delivery: Delivery) -> tuple[_Ratio | None, dict[str, Any]]:
        """The entry that limits our slice, or None if we may make one; and the cell as the node has it."""
        settings = self._settings
        self._http.token()  # outside the `try`, so that a refused secret is not taken for the fault of one cell
        accepted = "application/json" if self._is_ncmp else _MEDIA_TYPE
        try:
            response = self._http.request("GET", self._path(delivery), headers={"Accept": accepted})
            node_cell = json_of(response)[_CELL][0]
            ratios = _ratios_in(node_cell, delivery.cell, settings.resource_type)
        except HttpError as error:
            if self._is_the_peers_fault(error):
                raise
            raise CellError(f"{delivery.enb}: {error}", error.status, error.retry_after) from error
        except (LookupError, TypeError, ValueError, AttributeError):
            raise CellError(
                f"{delivery.enb}: {settings.api.upper()}'s answer is not an NRCellDU of 3GPP's model"
            ) from None
        choose = self._ratio_of_slice if delivery.siblings else self._ratio_of_whole_cell
        return choose(delivery, ratios), node_cell

    def _is_the_peers_fault(self, error: HttpError) -> bool:
        """Whether a failure says nothing of the node, since the request has not come so far."""
        if self._is_ncmp and error.status == 502:  # also if its plugin or SDNR is down, but then with no RESTCONF error
            return "error-tag" not in error.body
        return error.status in (None, 401, 403) and not isinstance(error, NoAnswerError)

    def _path(self, delivery: Delivery, below: str = "") -> str:
        """The path of an eNB's NRCellDU, or of what is `below` it."""
        names = delivery.cell.names
        node = quote(delivery.cell.node or names["ManagedElement"], safe="")
        resource = _RESOURCE.format(*(quote(names[name], safe="") for name in DN_CLASSES)) + below
        if self._is_ncmp:
            # The plugin puts the identifier into its own URL as it is, so ids stay encoded within it.
            return f"{_PASSTHROUGH.format(node)}?{urlencode({'resourceIdentifier': resource}, safe='/:')}"
        return _MOUNT.format(node) + resource

    def _ratio_of_whole_cell(self, delivery: Delivery, ratios: list[_Ratio]) -> _Ratio | None:
        """Choose the entry for an eNB that is alone in its cell: the one named `ratio_id`, or else one that fits."""
        settings = self._settings
        usable = [each for each in ratios if each.id == settings.ratio_id] or [each for each in ratios if each.fits]
        if ratios and not usable and "ratio_id" not in settings.model_fields_set:
            raise CellError(f"{_none_fits(delivery, ratios)}. Check its plmn, sst and sd, or name one in o1.ratio_id")
        return usable[0] if usable else None

    def _ratio_of_slice(self, delivery: Delivery, ratios: list[_Ratio]) -> _Ratio | None:
        """Choose the entry for one of a cell's several slices, by its members: `ratio_id` is the same for all."""
        ratio_id = self._settings.ratio_id
        new_id = self._new_id(delivery)
        fitting = [each for each in ratios if each.fits]
        own = [each for each in fitting if len(each.members) == 1]
        if own:
            return next((each for each in own if each.id in (ratio_id, new_id)), own[0])
        if fitting:
            others = sorted(fitting[0].members - {delivery.cell.slice_id})
            names = " and ".join(delivery.siblings.get(other, f"the slice with {other}") for other in others[:5])
            raise CellError(
                f"{delivery.enb}: the ratio {fitting[0].id!r} also holds {names}, so it cannot limit them apart. "
                "Give each slice an RRMPolicyRatio of its own on the node"
            )
        if any(each.id == new_id for each in ratios):
            raise CellError(
                f"{delivery.enb}: the ratio {new_id!r} is not for the PRBs of its slice. "
                "Correct or delete it on the node"
            )
        # A node that came with entries may break on one more. Those that we made for the other slices are no such sign.
        nodes_own = [each for each in ratios if not f"{each.id}-".startswith(f"{ratio_id}-")]
        if nodes_own and "ratio_id" not in self._settings.model_fields_set:
            raise CellError(
                f"{_none_fits(delivery, ratios)}. Check its plmn, sst and sd, or set o1.ratio_id to have one made"
            )
        return None

    def _new_id(self, delivery: Delivery) -> str:
        """The id of an entry that we make. A slice's is named after the slice, so that it outlasts an eNB's name."""
        if not delivery.siblings:
            return self._settings.ratio_id
        ours = delivery.cell.slice_id
        return f"{self._settings.ratio_id}-{ours.plmn}-{ours.sst}-{ours.sd}"


def _ratios_in(node_cell: dict[str, Any], cell: Cell, resource_type: str) -> list[_Ratio]:
    """The ratios of a cell as the node has it.

    Raises `KeyError`, `TypeError`, `ValueError` or `AttributeError` if they break 3GPP's model.
    """
    ratios = []
    for entry in node_cell.get(_RATIO, ()):
        attributes = entry.get("attributes", {})
        members = frozenset(map(_slice_of, attributes.get("rRMPolicyMemberList", ())))
        fits = cell.slice_id in members and attributes.get("resourceType", "").lower() == resource_type.lower()
        least = max(int(attributes.get(name, 0)) for name in ("rRMPolicyMinRatio", "rRMPolicyDedicatedRatio"))
        most = int(attributes.get("rRMPolicyMaxRatio", 100))
        ratios.append(_Ratio(str(entry["id"]), least, most, fits, members))
    return ratios


def _slice_of(member: dict[str, Any]) -> SliceId:
    sd = member.get("sd", NO_SD).replace(":", "").lower()
    return SliceId(f"{member['mcc']}{member['mnc']}", int(member["sst"]), sd)


def _member_for(node_cell: dict[str, Any], cell: Cell) -> dict[str, Any]:
    """The member list entry for an eNB's slice.

    Its `sd` is spelt as the node does: the model of 2020 has `ffffff`, and later ones `ff:ff:ff`.
    """
    sd = cell.slice_id.sd
    slices = node_cell.get("attributes", {}).get("pLMNInfoList", ())
    if not any(len(str(each.get("sd"))) == len(NO_SD) for each in slices):
        sd = f"{sd[:2]}:{sd[2:4]}:{sd[4:]}"
    return {"mcc": cell.plmn[:3], "mnc": cell.plmn[3:], "sst": cell.sst, "sd": sd}


def _none_fits(delivery: Delivery, ratios: list[_Ratio]) -> str:
    ids = ", ".join(repr(each.id) for each in ratios[:5])
    return f"{delivery.enb}: none of its cell's ratios ({ids}) is for the PRBs of its slice"


def _percent(delivery: Delivery, budget: BudgetMessage) -> int:
    """The maximum ratio that carries out a budget, within the operator's own limit."""
    return min(delivery.cell.percent(budget.rb), delivery.cell.max_ratio)
