"""The entries of a site's history. Each is stored just as the API shows it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies import Resources, Site
from ddrf_policies.internal import as_stated
from ddrf_rapp.control.decision import Decided, Decision
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.control.steering import Action
from ddrf_rapp.files.sites import site_document, stated_minimum

Entry = dict[str, Any]


class Search(NamedTuple):
    """Which entries of a history are asked for, and how many at most. `before` is an entry's id."""

    limit: int
    kind: str | None = None
    action: str | None = None
    enb: str | None = None
    since: float | None = None
    until: float | None = None
    before: int | None = None


def enb_rows(decision: Decided, reports: Mapping[str, Report]) -> list[Entry]:
    """What a decision was for each eNB. `answer` is what the policy returned, and `budget` the eNB's target."""
    answers: dict[str, Resources] = {}
    demands: dict[str, Resources] = {}
    if isinstance(decision, Decision):
        answers = dict(zip(decision.division.request.ids, decision.division.grant.amounts.each(), strict=True))
        demands = decision.demands.by_enb() if decision.fixed else {}
    return [
        {
            "id": name,
            "state": target.state,
            "reason": target.reason,
            "demand": _named(demands.get(name, target.demand)),
            "answer": _named(answers.get(name)),
            "budget": _named(target.amounts),
            "use": _use(reports.get(name)),
        }
        for name, target in sorted(decision.targets.items())
    ]


def decision_entry(
    decision: Decision, enbs: list[Entry], moved: Mapping[str, Resources | None], site: ManagedSite, time: float
) -> Entry:
    """The record of a decision. `moved` has the targets that it changed, as they were before."""
    changes = {enb["id"]: {"from": _named(moved[enb["id"]]), "to": enb["budget"]} for enb in enbs if enb["id"] in moved}
    return {
        "kind": "decision",
        "time": time,
        "published": not site.is_observing,
        "congested": decision.congested,
        "fallback": decision.fallback,
        "capacity": as_stated(site.capacity),
        "enbs": enbs,
        "changes": changes,
    }


def decision_input(decision: Decision) -> Entry:
    """A decision's request as it is stored: a site file, and beside it the columns of each eNB's scenarios."""
    request = decision.division.request
    site = Site(request.capacity, sorted(request.enbs()), ties=list(request.ids))
    scenarios = {}
    if request.is_uncertain:
        columns = np.array((request.scenarios.chance, *request.scenarios.load)).transpose(2, 0, 1).tolist()
        for name, (chance, rb, ue) in zip(request.ids, columns, strict=True):
            scenarios[name] = {"chance": chance, "rb": rb, "ue": ue}
    return {"site": site_document(site, decision.division.policy.name), "scenarios": scenarios}


def site_file(stored: Entry) -> Entry:
    """A stored request as one site file, on which `ddrf allocate` gives the policy's answer."""
    enbs = []
    for enb in stored["site"]["enbs"]:
        # A pin or a small cell may have put a stored minimum above the maximum, which a site file must not have.
        least = {name: stated_minimum(amount, enb["max"][name]) for name, amount in enb["min"].items()}
        entry = enb | {"min": least}
        columns = stored["scenarios"].get(enb["id"])
        if columns:
            entry["scenarios"] = list(zip(columns["chance"], columns["rb"], columns["ue"], strict=True))
        enbs.append(entry)
    return {**stored["site"], "enbs": enbs}


def action_entry(action: Action, by: str, time: float) -> Entry:
    """The record of what somebody did to a site."""
    kind, detail, enb, harmed, _ = action
    return {"kind": "action", "time": time, "action": kind, "detail": detail, "by": by, "enb": enb, "harmed": harmed}


def concerned(entry: Entry) -> list[str]:
    """The eNBs for which a search finds an entry."""
    if entry["kind"] == "decision":
        return [enb["id"] for enb in entry["enbs"]]
    return [name for name in (entry["enb"], *entry["harmed"]) if name]


def _named(amounts: Resources | None) -> dict[str, float] | None:
    return None if amounts is None else amounts._asdict()


def _use(report: Report | None) -> dict[str, float | None] | None:
    return {"rb": report.rb_used, "cpu": report.cpu_used, "ue": report.ue_used} if report else None
