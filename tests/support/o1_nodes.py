"""A stand-in for SDNR's RESTCONF (RFC 8040), with two kinds of node behind it.

- `ocudu_cell` follows ocudu/ocudu_o1_adapter 917fd1c (`config_manager.py`). Its cell has a ratio of its own. The
  adapter fails once there are two, and restarts the gNB when an attribute is added or removed.
- `pynts_cell` follows the running configuration of O-RAN SC's pynts simulator. Its cell has no ratio.

The `sd` of both is three pairs of hex digits with colons.
"""

import re
from urllib.parse import unquote

RATIO, CELL = "_3gpp-nr-nrm-rrmpolicy:RRMPolicyRatio", "_3gpp-nr-nrm-nrcelldu:NRCellDU"
SLICE = {"mcc": "001", "mnc": "01", "sd": "ff:ff:ff", "sst": 1}


def pynts_cell():
    return {"id": "1", "attributes": {"pLMNInfoList": [SLICE]}}


def ocudu_cell(least=0):
    ratios = {"rRMPolicyMaxRatio": 100, "rRMPolicyMinRatio": least, "rRMPolicyDedicatedRatio": 0}
    attributes = {"resourceType": "PRB", "rRMPolicyMemberList": [SLICE], **ratios}
    return pynts_cell() | {RATIO: [{"id": "rrm_policy1", "attributes": attributes}]}


def error(status, tag, message):
    return status, {"errors": {"error": [{"error-tag": tag, "error-message": message, "error-type": "protocol"}]}}


class Sdnr:
    """A node in `deaf` accepts a change, and does not make it."""

    def __init__(self):
        self.cells, self.upsets, self.deaf = {"A": ocudu_cell(), "B": ocudu_cell()}, 0, set()

    def ratios(self):
        return {
            node: cell[RATIO][0]["attributes"]["rRMPolicyMaxRatio"]
            for node, cell in self.cells.items()
            if RATIO in cell
        }

    def answer(self, method, path, body):
        node, name = unquote(re.search(r"/node=([^/]+)", path)[1]), unquote(path.partition(f"{RATIO}=")[2])
        if node not in self.cells:
            return error(503, "resource-denied-transport", "Mount point does not exist")
        cell = self.cells[node]
        if method == "GET" and not name:
            return 200, {CELL: [cell]}
        entry = next((each for each in cell.get(RATIO, ()) if each["id"] == name), None)
        if entry is None and method != "PUT":
            return error(409, "data-missing", "Data does not exist")
        if method == "GET":
            return 200, {RATIO: [entry]}
        attributes = body[RATIO][0]["attributes"]
        if not all(re.fullmatch(r"(\w\w:){2}\w\w", m["sd"]) for m in attributes.get("rRMPolicyMemberList", ())):
            return error(400, "invalid-value", "Value does not match the pattern of sd")
        if node not in self.deaf:
            self.change(cell, entry, name, attributes, merge=method == "PATCH")
        return 200 if entry else 201, None

    def change(self, cell, entry, name, attributes, merge):
        self.upsets += (entry is None and RATIO in cell) or (entry is not None and not merge)
        if entry:
            entry["attributes"] = (entry["attributes"] if merge else {}) | attributes
        else:
            cell.setdefault(RATIO, []).append({"id": name, "attributes": attributes})
