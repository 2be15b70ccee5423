"""A stand-in for SDNR's RESTCONF (RFC 8040), with three kinds of node behind it.

- `ocudu_cell` follows ocudu/ocudu_o1_adapter 917fd1c (`config_manager.py`). Its cell has a ratio of its own. The
  adapter fails once there are two, and restarts the gNB when an attribute is added or removed.
- `pynts_cell` follows the running configuration of O-RAN SC's pynts simulator. Its cell has no ratio.
- `sliced_cell` follows no product, only TS 28.541. Its cell has three slices, and a ratio for each.

The `sd` of each is three pairs of hex digits with colons.
"""

import json
import re
from urllib.parse import parse_qsl, unquote

RATIO = "_3gpp-nr-nrm-rrmpolicy:RRMPolicyRatio"
CELL = "_3gpp-nr-nrm-nrcelldu:NRCellDU"
SLICE = {"mcc": "001", "mnc": "01", "sd": "ff:ff:ff", "sst": 1}
# By the id of each one's ratio in `sliced_cell`. Each is what the settings of a cell need to name that slice.
SLICES = {"embb": {"sst": 1, "sd": "000001"}, "urllc": {"sst": 2, "sd": "00000A"}, "iot": {"sst": 3}}


def pynts_cell():
    return {"id": "1", "attributes": {"pLMNInfoList": [SLICE]}}


def ocudu_cell(least=0):
    ratios = {"rRMPolicyMaxRatio": 100, "rRMPolicyMinRatio": least, "rRMPolicyDedicatedRatio": 0}
    attributes = {"resourceType": "PRB", "rRMPolicyMemberList": [SLICE], **ratios}
    return pynts_cell() | {RATIO: [{"id": "rrm_policy1", "attributes": attributes}]}


def member(name):
    """One of `SLICES`, as the node spells it."""
    sd = SLICES[name].get("sd", "ffffff").lower()
    return SLICE | {"sst": SLICES[name]["sst"], "sd": f"{sd[:2]}:{sd[2:4]}:{sd[4:]}"}


def sliced_cell(**entries):
    """Each keyword is the id of a ratio, with the names of its members. By default each slice has its own."""
    limits = {"rRMPolicyMaxRatio": 100, "rRMPolicyMinRatio": 0, "rRMPolicyDedicatedRatio": 0}
    ratios = [
        {"id": ratio, "attributes": {"resourceType": "PRB", "rRMPolicyMemberList": list(map(member, names)), **limits}}
        for ratio, names in (entries or {name: [name] for name in SLICES}).items()
    ]
    return {"id": "1", "attributes": {"pLMNInfoList": list(map(member, SLICES))}, RATIO: ratios}


def error(status, tag, message):
    return status, {"errors": {"error": [{"error-tag": tag, "error-message": message, "error-type": "protocol"}]}}


class Sdnr:
    """A node in `deaf` accepts a change, and does not make it."""

    def __init__(self):
        self.cells = {"A": ocudu_cell(), "B": ocudu_cell()}
        self.upsets = 0
        self.deaf = set()

    def ratios(self):
        return {
            node: cell[RATIO][0]["attributes"]["rRMPolicyMaxRatio"]
            for node, cell in self.cells.items()
            if RATIO in cell
        }

    def ratios_of(self, node):
        """The maximum of each ratio of one node's cell, by its id."""
        return {entry["id"]: entry["attributes"]["rRMPolicyMaxRatio"] for entry in self.cells[node].get(RATIO, ())}

    def answer(self, method, path, body):
        node = unquote(re.search(r"/node=([^/]+)", path)[1])
        name = unquote(path.partition(f"{RATIO}=")[2])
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
        is_ocudu = any(each["id"] == "rrm_policy1" for each in cell.get(RATIO, ()))
        if (entry is None and is_ocudu) or (entry is not None and not merge):
            self.upsets += 1
        if entry:
            entry["attributes"] = (entry["attributes"] if merge else {}) | attributes
        else:
            cell.setdefault(RATIO, []).append({"id": name, "attributes": attributes})


class Ncmp:
    """ONAP's NCMP and its DMI plugin, in front of an `Sdnr`.

    It follows onap/cps ea66bb8 (`NetworkCmProxyController`, `NetworkCmProxyRestExceptionHandler`, `DmiRestClient`) and
    onap/cps-ncmp-dmi-plugin 560e678 (`SdncOperations`, `DmiExceptionHandler`). Spring words the exceptions' messages.
    """

    def __init__(self, sdnr):
        self.sdnr = sdnr
        self.states = {"A": "READY", "B": "READY"}
        self.has_plugin = True

    def answer(self, method, path, body, accept):
        route, _, query = path.partition("?")
        found = re.fullmatch(r"/ncmp/v1/ch/([^/]+)/data/ds/ncmp-datastore:passthrough-running", unquote(route))
        if not found:
            return 404, None
        if method == "GET" and accept not in ("application/json", "*/*"):
            return 406, None
        handle = found[1]
        if handle not in self.states:
            details = f"No cm handles found with reference {handle}"
            return 404, {"status": "404 NOT_FOUND", "message": "Cm handle not found", "details": details}
        if self.states[handle] != "READY":
            return 500, _internal(
                "State mismatch exception.", f"Cm-Handle not in READY state. cm handle state is {self.states[handle]}"
            )
        if not self.has_plugin:
            refused = {"http-code": 503, "body": "Unable to read resource data."}
            return 502, {"message": "Connection refused", "dmi-response": refused}
        resource = dict(parse_qsl(query))["resourceIdentifier"]
        url = f"/rests/data/network-topology:network-topology/topology=topology-netconf/node={handle}/yang-ext:mount"
        status, answer = self.sdnr.answer(method, url + resource, body)
        if status < 300:
            return 200, answer
        # The plugin answers any refusal with 500, and quotes it. NCMP encodes that text as JSON once more.
        quoted = _internal(f'{status} on {method} request for "http://sdnc:8181{url}": "{json.dumps(answer)}"')
        nested = {"http-code": 500, "body": json.dumps(json.dumps(quoted))}
        return 502, {"message": "500 Internal Server Error from POST http://dmi:8080/dmi/v1/ch", "dmi-response": nested}


def _internal(message, details="Check logs for details."):
    return {"status": "500 INTERNAL_SERVER_ERROR", "message": message, "details": details}
