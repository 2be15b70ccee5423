"""Stand-ins for A1 peers, each with the quirks of the source that it follows.

- `pms`: the Policy Management Service, onap/ccsdk-oran 167b8e91 (`PolicyController`, `ErrorResponse`).
- `std` and `osc`: the simulator, o-ran-sc/sim-a1-interface 6ab5696.
- `mediator`: o-ran-sc/ric-plt-a1 36ac87f (`resthooks.go`).
"""

import re
from decimal import Decimal


class Raw(str):
    """An answer that is JSON already."""


def problem(status, detail):
    return status, {"type": "about:blank", "status": status, "detail": detail}


def as_java_double(number):
    mantissa, exponent = f"{Decimal(number).normalize():E}".split("E")
    return f"{mantissa if '.' in mantissa else mantissa + '.0'}E{int(exponent)}"


class A1:
    """`enforcing` is whether the xApp takes up new policies, and `tells_seq` whether it puts `seq` in their status."""

    def __init__(self):
        self.policies, self.enforced, self.services, self.rics, self.seqs = {}, {}, set(), {}, {}
        self.enforcing, self.tells_seq, self.locked = True, False, set()

    def rbs(self):
        newest = sorted(self.policies.copy().values(), key=lambda policy: policy["budget"]["seq"])
        return {policy["scope"]["enb"]: policy["budget"]["rb"] for policy in newest}

    def expire(self):
        self.services.clear()
        self.policies.clear()

    def enforce_all(self):
        self.enforcing = True
        for name, policy in self.policies.copy().items():
            self.enforced[name], self.seqs[name] = True, policy["budget"]["seq"]

    def answer(self, method, path, body):
        if path.endswith("/services"):
            self.services.add(body["service_id"])
            return 201, None
        if path.endswith("/keepalive"):
            return 200 if path.split("/")[-2] in self.services else 404, None
        root, name, status = re.fullmatch(r"(.*)/policies(?:/([^/]+))?(/status)?", path).groups()
        kind = "pms" if root == "/a1-policy/v2" else "osc" if root.startswith("/a1-p/") else self.a1p
        if method == "PUT":
            return self.put_at_service(body) if kind == "pms" else self.put(kind, name, body)
        if name is None:
            return 200, {"policy_ids": list(self.policies)} if kind == "pms" else list(self.policies)
        if name not in self.policies:
            return problem(404, f"Could not find policy: {name}")
        if method == "DELETE":
            return self.delete(kind, name)
        if status:
            return 200, self.status(kind, name)
        return 200, {"policy_data": self.policies[name]} if kind == "pms" else self.policies[name]

    a1p = "std"  # or "mediator", which has the same routes

    def put_at_service(self, body):
        name, ric = body["policy_id"], body["ric_id"]
        if ric in self.locked:
            return problem(423, f"Near-RT RIC: is not operational, id: {ric}, state: UNAVAILABLE")
        if name in self.policies and self.rics[name] != ric:
            return problem(409, f"Policy cannot change RIC, policyId: {name}, RIC ID: {self.rics[name]}, new ID: {ric}")
        self.rics[name] = ric
        return self.put("pms", name, body["policy_data"])

    def put(self, kind, name, policy):
        existed, self.policies[name] = name in self.policies, policy
        if self.enforcing:
            self.enforced[name], self.seqs[name] = True, policy["budget"]["seq"]
        elif kind != "mediator" and not self.tells_seq:
            self.enforced[name] = False
        return 202 if kind in ("osc", "mediator") else 200 if existed else 201, None

    def delete(self, kind, name):
        if self.rics.get(name) in self.locked:
            return problem(423, f"Near-RT RIC: is not operational, id: {self.rics[name]}, state: UNAVAILABLE")
        del self.policies[name]
        if kind != "mediator":  # whose handler's answer outlives the policy
            self.enforced.pop(name, None)
        return 202 if kind in ("osc", "mediator") else 204, None

    def status(self, kind, name):
        word = "ENFORCED" if self.enforced.get(name) else "NOT_ENFORCED"
        if kind != "pms":
            return {"enforceStatus": word, "enforceReason": "" if word == "ENFORCED" else "OTHER_REASON"}
        seq = f', "seq": {as_java_double(self.seqs[name])}' if self.tells_seq and name in self.seqs else ""
        return Raw(f'{{"last_modified": "2026-01-01T00:00:00Z", "status": {{"enforceStatus": "{word}"{seq}}}}}')
