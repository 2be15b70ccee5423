"""The `RRMPolicyRatio` entries of a cell, as TS 28.541's YANG model gives them over RESTCONF."""

from typing import Any, NamedTuple

from ddrf_rapp.adapters.cells import NO_SD, Cell, SliceId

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
