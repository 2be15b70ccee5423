"""A budget's RBs as the `rRMPolicyMaxRatio` of TS 28.541, over SDNR's RESTCONF. O1 has no attribute for CPU.

Only that attribute of the node's own entry is changed. A second entry breaks OCUDU, and other changes restart it.
"""

import json
import time
from typing import Any, NamedTuple
from urllib.parse import quote

from pydantic import Field

from ddrf_rapp.adapters.cells import NO_SD, Cell, SliceId
from ddrf_rapp.adapters.delivery import CellError, Slot
from ddrf_rapp.adapters.http import HttpError, NoAnswerError, SmeSettings, SmoPeer, client_for, json_of
from ddrf_rapp.control.messages import READ_BACK, BudgetMessage

RATIO = "_3gpp-nr-nrm-rrmpolicy:RRMPolicyRatio"
CELL = "_3gpp-nr-nrm-nrcelldu:NRCellDU"


class Ratio(NamedTuple):
    """One entry. `least` and `most` are percentages of the cell, and `fits` is whether it limits our slice's PRBs."""

    id: str
    least: int
    most: int
    fits: bool
    members: frozenset[SliceId]


def ratios_in(node_cell: dict[str, Any], cell: Cell, resource_type: str) -> list[Ratio]:
    """The cell's entries. Raises `KeyError`, `TypeError`, `ValueError` or `AttributeError` if they break the model."""
    ratios = []
    for entry in node_cell.get(RATIO, ()):
        attributes = entry.get("attributes", {})
        members = frozenset(map(_slice_of, attributes.get("rRMPolicyMemberList", ())))
        fits = cell.slice_id in members and attributes.get("resourceType", "").lower() == resource_type.lower()
        least = max(int(attributes.get(name, 0)) for name in ("rRMPolicyMinRatio", "rRMPolicyDedicatedRatio"))
        ratios.append(Ratio(str(entry["id"]), least, int(attributes.get("rRMPolicyMaxRatio", 100)), fits, members))
    return ratios


def member_for(node_cell: dict[str, Any], cell: Cell) -> dict[str, Any]:
    """Our slice, with `sd` spelt as the node does: the model of 2020 has `ffffff`, and later ones `ff:ff:ff`."""
    sd = cell.slice_id.sd
    slices = node_cell.get("attributes", {}).get("pLMNInfoList", ())
    if not any(len(str(each.get("sd"))) == len(NO_SD) for each in slices):
        sd = f"{sd[:2]}:{sd[2:4]}:{sd[4:]}"
    return {"mcc": cell.plmn[:3], "mnc": cell.plmn[3:], "sst": cell.sst, "sd": sd}


def _slice_of(member: dict[str, Any]) -> SliceId:
    sd = member.get("sd", NO_SD).replace(":", "").lower()
    return SliceId(f"{member['mcc']}{member['mnc']}", int(member["sst"]), sd)


DN_CLASSES = ("ManagedElement", "GNBDUFunction", "NRCellDU")

_MEDIA_TYPE = "application/yang-data+json"
_PATH = (
    "/rests/data/network-topology:network-topology/topology=topology-netconf/node={}/yang-ext:mount"
    "/_3gpp-common-managed-element:ManagedElement={}"
    "/_3gpp-nr-nrm-gnbdufunction:GNBDUFunction={}"
    f"/{CELL}={{}}"
)


class O1Settings(SmoPeer):
    ratio_id: str = Field(
        "ddrf",
        min_length=1,
        description="The RRMPolicyRatio to use in a cell that has one of this id, and to make in a cell that has none. "
        "Where a cell has several slices, each uses the entry whose only member it is.",
    )
    resource_type: str = Field("PRB", description="As the node's model spells it.")


class O1Peer:
    """Sets, reads back and lifts the limit on each eNB's slice."""

    def __init__(self, settings: O1Settings, sme: SmeSettings | None) -> None:
        self._settings = settings
        self._http = client_for(settings, sme, "/rests")

    def keep_alive(self) -> bool:
        return True

    def read(self, slot: Slot) -> BudgetMessage | None:
        ratio = self._look_up(slot)[0]
        cell = slot.cell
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

    def write(self, slot: Slot, budget: BudgetMessage) -> None:
        if budget.state != "suspended" and not slot.cell.prbs_at(_percent(slot, budget)):
            raise HttpError(f"{slot.enb}: {budget.rb} RBs are less than any percentage of its cell")
        self._set(slot, _percent(slot, budget))

    def withdraw(self, slot: Slot) -> None:
        if self._look_up(slot)[0]:
            self._set(slot, slot.cell.max_ratio)

    def applied(self, slot: Slot, budget: BudgetMessage) -> int | None:
        ratio = self._look_up(slot)[0]
        percent = _percent(slot, budget)
        if ratio is None or ratio.most != max(percent, ratio.least):
            return None
        if (kept := slot.cell.prbs_at(ratio.most)) > budget.rb:
            raise HttpError(
                f"{slot.enb}: the node's minimum ratio of {ratio.least}% keeps it above its budget; set min.rb = {kept}"
            )
        return budget.seq

    def _set(self, slot: Slot, percent: int) -> None:
        ratio, node_cell = self._look_up(slot)
        attributes: dict[str, Any] = {"rRMPolicyMaxRatio": max(percent, ratio.least if ratio else 0)}
        if ratio is None:
            members = [member_for(node_cell, slot.cell)]
            attributes |= {"resourceType": self._settings.resource_type, "rRMPolicyMemberList": members}
        elif ratio.most == attributes["rRMPolicyMaxRatio"]:
            return
        name = ratio.id if ratio else self._new_id(slot)
        self._http.request(
            "PATCH" if ratio else "PUT",
            f"{_path(slot)}/{RATIO}={quote(name, safe='')}",
            content=json.dumps({RATIO: [{"id": name, "attributes": attributes}]}),
            headers={"Content-Type": _MEDIA_TYPE},
        )

    def _look_up(self, slot: Slot) -> tuple[Ratio | None, dict[str, Any]]:
        """The entry that limits our slice, or None if we may make one; and the cell as the node has it."""
        settings = self._settings
        self._http.token()
        try:
            node_cell = json_of(self._http.request("GET", _path(slot), headers={"Accept": _MEDIA_TYPE}))[CELL][0]
            ratios = ratios_in(node_cell, slot.cell, settings.resource_type)
        except HttpError as error:
            if error.status in (None, 401, 403) and not isinstance(error, NoAnswerError):
                raise
            raise CellError(f"{slot.enb}: {error}", error.status, error.retry_after) from error
        except (LookupError, TypeError, ValueError, AttributeError):
            raise CellError(f"{slot.enb}: SDNR's answer is not an NRCellDU of 3GPP's model") from None
        choose = self._among_slices if slot.siblings else self._alone_in_its_cell
        return choose(slot, ratios), node_cell

    def _alone_in_its_cell(self, slot: Slot, ratios: list[Ratio]) -> Ratio | None:
        settings = self._settings
        usable = [each for each in ratios if each.id == settings.ratio_id] or [each for each in ratios if each.fits]
        if ratios and not usable and "ratio_id" not in settings.model_fields_set:
            raise CellError(f"{_none_fits(slot, ratios)}. Check its plmn, sst and sd, or name one in o1.ratio_id")
        return usable[0] if usable else None

    def _among_slices(self, slot: Slot, ratios: list[Ratio]) -> Ratio | None:
        """Only an entry's members tell whose it is. Its id cannot, since `ratio_id` is the same for every slice."""
        ratio_id = self._settings.ratio_id
        fitting = [each for each in ratios if each.fits]
        if own := [each for each in fitting if len(each.members) == 1]:
            return next((each for each in own if each.id in (ratio_id, self._new_id(slot))), own[0])
        if fitting:
            others = sorted(fitting[0].members - {slot.cell.slice_id})
            names = " and ".join(slot.siblings.get(other, f"the slice with {other}") for other in others[:5])
            raise CellError(
                f"{slot.enb}: the ratio {fitting[0].id!r} also holds {names}, so it cannot limit them apart. "
                "Give each slice an RRMPolicyRatio of its own on the node"
            )
        if any(each.id == self._new_id(slot) for each in ratios):
            raise CellError(
                f"{slot.enb}: the ratio {self._new_id(slot)!r} is not for the PRBs of its slice. "
                "Correct or delete it on the node"
            )
        # A node that came with entries may break on one more. Those that we made for the other slices are no such sign.
        nodes_own = [each for each in ratios if not f"{each.id}-".startswith(f"{ratio_id}-")]
        if nodes_own and "ratio_id" not in self._settings.model_fields_set:
            raise CellError(
                f"{_none_fits(slot, ratios)}. Check its plmn, sst and sd, or set o1.ratio_id to have one made"
            )
        return None

    def _new_id(self, slot: Slot) -> str:
        """The id of an entry that we make. A slice's is named after the slice, so that it outlasts an eNB's name."""
        if not slot.siblings:
            return self._settings.ratio_id
        ours = slot.cell.slice_id
        return f"{self._settings.ratio_id}-{ours.plmn}-{ours.sst}-{ours.sd}"


def _none_fits(slot: Slot, ratios: list[Ratio]) -> str:
    ids = ", ".join(repr(each.id) for each in ratios[:5])
    return f"{slot.enb}: none of its cell's ratios ({ids}) is for the PRBs of its slice"


def _percent(slot: Slot, budget: BudgetMessage) -> int:
    return min(slot.cell.percent(budget.rb), slot.cell.max_ratio)


def _path(slot: Slot) -> str:
    names = slot.cell.names
    ids = [slot.cell.node or names["ManagedElement"], *(names[name] for name in DN_CLASSES)]
    return _PATH.format(*(quote(each, safe="") for each in ids))
