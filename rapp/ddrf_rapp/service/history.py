"""The entries of a site's history. A decision is stored as it was made, in rows that are part of the store's format."""

import math
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from ddrf_policies import Resources, Site
from ddrf_policies.internal import Floats, ForecastSite, Scenario, as_stated, enbs_of
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.decision import Decision
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.steering import Action
from ddrf_rapp.files.sites import site_document

Entry = dict[str, Any]

_AMOUNTS = ("demand", "answer", "budget", "use")
_SCALES = (1e6, 10, 1)  # of the scenarios' chances, RBs and UEs, which the forecaster has rounded so
_NO_ANSWER = "The release that made this decision kept neither the policy's answer nor the scenarios that it was for."


def decision_entry(decision: Decision, controller: Controller, reports: Mapping[str, Report], time: float) -> Entry:
    """The record of a decision. For each eNB, `answer` is what the policy returned, and `budget` its target."""
    request = decision.division.request
    scenarios = (request.scenarios.chance, *request.scenarios.load)
    return {
        "kind": "decision",
        "time": time,
        "published": not controller.observing,
        "congested": decision.congested,
        "fallback": decision.fallback,
        "capacity": controller.capacity,
        "enbs": sorted(_rows(decision, reports)),
        "moved": controller.moved,
        "input": (decision.division.policy.name, request.capacity, request.enbs.rows()),
        "scenarios": list(map(_packed, scenarios, _SCALES)) if request.is_uncertain else None,
    }


def action_entry(action: Action, by: str, time: float) -> Entry:
    """The record of what somebody did to a site."""
    kind, detail, enb, harmed = action
    return {"kind": "action", "time": time, "action": kind, "detail": detail, "by": by, "enb": enb, "harmed": harmed}


def matching(
    entries: Iterable[Entry], action: str | None, enb: str | None, since: float | None, until: float | None, most: int
) -> Iterator[Entry | None]:
    """The first entries that a search asks for, out of those that come newest first.

    Each one that it passes over is a None, so that a long search can be paused or ended between any two.
    """
    for entry in takewhile(lambda each: since is None or each["time"] >= since, entries):
        if entry["kind"] == "action":
            # An action of store format 1 names its eNB only in its first word.
            concerned = [entry.get("enb", entry["detail"].split()[0]), *entry.get("harmed", ())]
        else:
            concerned = [row[0] for row in entry["enbs"]]
        if action in (None, entry.get("action")) and enb in (None, *concerned) and entry["time"] <= (until or math.inf):
            yield entry
            if not (most := most - 1):
                return
        else:
            yield None


def readable(stored: Entry) -> Entry:
    """An entry as the API shows it: with names, and without its input."""
    if stored["kind"] != "decision":
        return stored
    enbs = [
        {"id": name, "state": state, "reason": reason, **dict(zip(_AMOUNTS, map(_named, amounts), strict=True))}
        for name, state, reason, *amounts in stored["enbs"]
    ]
    shown = {key: value for key, value in stored.items() if key not in ("input", "scenarios", "moved")}
    if (moved := stored.get("moved")) is not None:
        budgets = {enb["id"]: enb["budget"] for enb in enbs if enb["id"] in moved}
        shown["changes"] = {name: {"from": _named(moved[name]), "to": budget} for name, budget in budgets.items()}
    shown |= {"capacity": as_stated(Resources(*stored["capacity"])), "enbs": enbs}
    return shown | {"note": _NO_ANSWER} if _lacks_its_answer(stored) else shown


def input_of(stored: Entry) -> dict[str, Any]:
    """A decision's request, as a site file."""
    policy, capacity, rows = stored["input"]
    enbs = enbs_of(rows)
    ids = [enb.id for enb in enbs]
    scenarios = {}
    if stored.get("scenarios"):
        parts = (_unpacked(kind, scale, text, len(ids)) for kind, scale, text in stored["scenarios"])
        scenarios = {name: list(map(Scenario, *row)) for name, *row in zip(ids, *parts, strict=True)}
    document = site_document(ForecastSite.of(Site(Resources(*capacity), sorted(enbs)), scenarios, ids), policy)
    return {"name": _NO_ANSWER} | document if _lacks_its_answer(stored) else document


def _rows(decision: Decision, reports: Mapping[str, Report]) -> Iterator[tuple[Any, ...]]:
    """Each eNB's id, state and reason, and then what `_AMOUNTS` names, as plain tuples."""
    answers = dict(zip(decision.division.request.enbs.ids, decision.division.grant.amounts.rows(), strict=True))
    demands = decision.demands.by_enb() if decision.fixed else {}
    for name, target in decision.targets.items():
        demand = tuple(demands.get(name, target.demand))
        use = _use(reports.get(name))
        yield name, target.state, target.reason, demand, answers.get(name), tuple(target.amounts), use


def _use(report: Report | None) -> tuple[float | None, ...] | None:
    return (report.rb_used, report.cpu_used, report.ue_used) if report else None


def _packed(table: Floats, scale: float) -> tuple[str, float, str]:
    """A site's scenarios are thousands of numbers. As text, they would cost a tenth of the whole decision."""
    whole = np.rint(table * scale)
    if (whole / scale == table).all():
        numbers = whole.astype(np.min_scalar_type(int(whole.max())).newbyteorder("<"))
    else:
        numbers = table.astype("<f8")
        scale = 1
    return numbers.dtype.str, scale, b64encode(numbers.T.tobytes()).decode()


def _unpacked(kind: str, scale: float, text: str, enbs: int) -> list[list[float]]:
    rows: list[list[float]] = (np.frombuffer(b64decode(text), kind).reshape(enbs, -1) / scale).tolist()
    return rows


def _lacks_its_answer(stored: Entry) -> bool:
    _, _, asked_about = stored["input"]
    return bool(asked_about) and not any(answer for _, _, _, _, answer, *_ in stored["enbs"])


def _named(amounts: list[float] | None) -> dict[str, float] | None:
    return None if amounts is None else dict(zip(Resources._fields, amounts, strict=True))
