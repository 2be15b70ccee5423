"""The `RRMPolicyRatio` entries of a cell, as TS 28.541's YANG model gives them over RESTCONF."""

from typing import Any, NamedTuple

from ddrf_rapp.adapters.cells import Cell

RATIO = "_3gpp-nr-nrm-rrmpolicy:RRMPolicyRatio"
CELL = "_3gpp-nr-nrm-nrcelldu:NRCellDU"

_NO_SD = "ffffff"


class Ratio(NamedTuple):
    """`least` and `most` are percentages of the cell. `fits` is whether it limits the PRBs of our slice."""

    id: str
    least: int
    most: int
    fits: bool


def ratios_in(node_cell: dict[str, Any], cell: Cell, resource_type: str) -> list[Ratio]:
    """Raises `KeyError`, `TypeError`, `ValueError` or `AttributeError` if it does not follow the model."""
    ours, ratios = (cell.plmn, cell.sst, (cell.sd or _NO_SD).lower()), []
    for entry in node_cell.get(RATIO, ()):
        attributes = entry.get("attributes", {})
        members = [_slice_of(member) for member in attributes.get("rRMPolicyMemberList", ())]
        fits = ours in members and attributes.get("resourceType", "").lower() == resource_type.lower()
        least = max(int(attributes.get(name, 0)) for name in ("rRMPolicyMinRatio", "rRMPolicyDedicatedRatio"))
        ratios.append(Ratio(str(entry["id"]), least, int(attributes.get("rRMPolicyMaxRatio", 100)), fits))
    return ratios


def member_for(node_cell: dict[str, Any], cell: Cell) -> dict[str, Any]:
    """Our slice, with `sd` spelt as the node does: the model of 2020 has `ffffff`, and later ones `ff:ff:ff`."""
    sd, slices = (cell.sd or _NO_SD).lower(), node_cell.get("attributes", {}).get("pLMNInfoList", ())
    if not any(len(str(each.get("sd"))) == len(_NO_SD) for each in slices):
        sd = f"{sd[:2]}:{sd[2:4]}:{sd[4:]}"
    return {"mcc": cell.plmn[:3], "mnc": cell.plmn[3:], "sst": cell.sst, "sd": sd}


def _slice_of(member: dict[str, Any]) -> tuple[str, int, str]:
    return f"{member['mcc']}{member['mnc']}", int(member["sst"]), member.get("sd", _NO_SD).replace(":", "").lower()
