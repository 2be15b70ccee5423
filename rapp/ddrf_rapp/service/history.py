"""The entries of a site's history. A decision is stored as rows, which are part of the store's format."""

import math
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import Any

from ddrf_policies import CpuCost, Enb, Resources, Site, allocate
from ddrf_policies.internal import FILLINGS
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.plan import Plan
from ddrf_rapp.control.steering import Action
from ddrf_rapp.files.sites import site_document
from ddrf_rapp.service.status.demand import congested, forecast_demands, whole

Entry = dict[str, Any]

_AMOUNTS = ("demand", "answer", "budget", "use")


def decision_entry(controller: Controller, plan: Plan, time: float) -> Entry:
    """For each eNB, `answer` is the policy's, and `budget` its target. A filling's answer is left for `readable`."""
    division, observations, rows = plan.division, controller.estimator.observations, []
    amounts = () if division.policy in FILLINGS else zip(division.enbs.ids, *division.amounts.tolist(), strict=True)
    answers = {name: (int(rb), cpu, int(ue)) for name, rb, cpu, ue in amounts}
    demands = forecast_demands(controller)
    for name, (_, state, rb, cpu, ue, demand, reason) in sorted(plan.budgets.items()):
        if name in plan.fixed and name in demands:
            demand = whole(demands[name])
        report = observations[name].report if name in observations else None
        use = (report.rb_used, report.cpu_used, report.ue_used) if report else None
        rows.append((name, state, reason, demand, answers.get(name), (rb, cpu, ue), use))
    return {
        "kind": "decision",
        "time": time,
        "published": not controller.planner.observing,
        "congested": congested(controller, demands),
        "fallback": division.fallback,
        "capacity": controller.planner.capacity,
        "enbs": rows,
        "input": (division.policy, division.capacity, division.enbs.enbs()),
    }


def action_entry(action: Action, by: str, time: float) -> Entry:
    kind, detail, enb, harmed = action
    return {"kind": "action", "time": time, "action": kind, "detail": detail, "by": by, "enb": enb, "harmed": harmed}


def matching(
    entries: Iterable[Entry], action: str | None, enb: str | None, since: float | None, until: float | None
) -> Iterator[Entry]:
    """`entries` come newest first. An action of store format 1 names its eNB only in its first word."""
    for entry in takewhile(lambda each: since is None or each["time"] >= since, entries):
        if entry["kind"] == "action":
            concerned = [entry.get("enb", entry["detail"].split()[0]), *entry.get("harmed", ())]
        else:
            concerned = [row[0] for row in entry["enbs"]]
        if action in (None, entry.get("action")) and enb in (None, *concerned) and entry["time"] <= (until or math.inf):
            yield entry


def readable(stored: Entry) -> Entry:
    """An entry as the API shows it: with names, and without its input."""
    if stored["kind"] != "decision":
        return stored
    enbs = [
        {"id": name, "state": state, "reason": reason, **dict(zip(_AMOUNTS, map(_named, amounts), strict=True))}
        for name, state, reason, *amounts in stored["enbs"]
    ]
    if stored["input"][0] in FILLINGS and not any(enb["answer"] for enb in enbs):
        answers = {budget.id: budget.amounts._asdict() for budget in allocate(*_input(stored)).budgets}
        enbs = [enb | {"answer": answers.get(enb["id"])} for enb in enbs]
    shown = {key: value for key, value in stored.items() if key != "input"}
    return shown | {"capacity": _named(stored["capacity"]), "enbs": enbs}


def input_of(stored: Entry) -> dict[str, Any]:
    """A decision's input, as a site file."""
    return site_document(*_input(stored))


def _input(stored: Entry) -> tuple[Site, str]:
    policy, capacity, rows = stored["input"]
    enbs = [Enb(name, rb, ue, CpuCost(*cost), *terms) for name, rb, ue, cost, *terms in sorted(rows)]
    return Site(Resources(*capacity), enbs), policy


def _named(amounts: list[float] | None) -> dict[str, float] | None:
    return None if amounts is None else dict(zip(Resources._fields, amounts, strict=True))
