"""The history has each decision as it was made."""

import json
import random
from contextlib import closing
from types import SimpleNamespace

import pytest

from ddrf_policies.sites.policies import TABLE
from ddrf_rapp.control import clock, deciding
from ddrf_rapp.control.decision import Calm
from ddrf_rapp.control.messages import Report
from ddrf_rapp.service.history import Search, decision_entry, decision_input, enb_rows
from ddrf_rapp.service.store import Record, Retention, Store
from tests.support.fleet import Fleet
from tests.support.loop import Loop
from tests.support.server import Server


def test_a_calm_period_counts_as_a_decision_and_keeps_its_load_but_adds_nothing_to_the_history(tmp_path, monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: now[0], monotonic=lambda: now[0]))
    with closing(Store(tmp_path, Retention(100))) as store:
        fleet = Fleet(store, None)
        site = fleet.add(capacity={"cpu": 600}, shared_cpu=True, headroom=True, period=10)
        fleet.scheduler.start()
        for rb in range(10, 25):
            site.inbox.report("a", Report(time=now[0], rb=rb, ue=2, mcs=9, prbs=100, cpu_used=40, starved=False))
            while fleet.scheduler.serve_a_batch():
                continue
            now[0] += 10
        assert (fleet.count(site, "decisions"), len(store.history(site.name, Search(100)))) == (15, 1)
        assert [moment["enbs"][0]["rb"] for _, moment in next(store.loads(site.name, 0, 1e9))] == list(range(10, 25))
    (enb,) = site.status().enbs
    assert enb.reason == f"Its demand is met, with {100 - enb.demand.rb} RB to spare."


@pytest.mark.parametrize("settings", [{}, {"risk": 0.01}, {"risk": 0}, {"policy": "pf-fill"}, {"omits": ["cpu_used"]}])
def test_a_calm_period_ends_as_a_division_would_have(monkeypatch, settings):
    def story():
        server, statuses, calm = Server(**settings), [], 0
        for load in [20] * 30 + list(range(20, 90, 2)) + [15] * 60:
            silent = "d" * (100 < len(statuses) < 110)
            server.ues["a"] = 1 + len(statuses) % 7
            server.run(1, **{name: load for name in "abcd" if name != silent})
            statuses.append(server.status())
            calm += isinstance(server.site.decision, Calm)
        return server.sent, statuses, calm

    *quick, calm = story()
    monkeypatch.setattr(deciding, "_calm", lambda _: None)
    assert (*quick, 0) == story()
    assert calm > 30 or settings == {"risk": 0}


@pytest.fixture
def history(tmp_path, monkeypatch):
    """Sixty decisions on a varying load, as the store gives them back, each with what the policy had returned."""
    real, returned = TABLE["ddrf-fill"], []

    def watched(request):
        grant = real.grant(request)
        amounts = zip(request.ids, *grant.units.tolist(), grant.cpu.tolist(), strict=True)
        returned.append({name: {"rb": rb, "cpu": pytest.approx(cpu), "ue": ue} for name, rb, ue, cpu in amounts})
        return grant

    loop, draw = Loop(rb=61, cpu=170, ue=7, headroom=True), random.Random(0)
    with closing(Store(tmp_path, Retention(60))) as store, monkeypatch.context() as patch:
        patch.setitem(TABLE, "ddrf-fill", real._replace(grant=watched))
        for _ in range(60):
            same = draw.uniform(20, 60)  # so that turns decide ties
            loop.period(a=draw.uniform(1, 30), b=same, c=same)
            decision = loop.site.decision
            entry = decision_entry(decision, enb_rows(decision, {}), {}, loop.site, loop.time)
            store.record({"lab": Record(entry, decision_input(decision))})
        entries = [
            each | {"input": store.decision_input("lab", each["id"])} for each in store.history("lab", Search(60))
        ]
        return list(zip(reversed(entries), returned, strict=True))


def test_the_answer_is_what_the_policy_returned(history):
    for entry, returned in history:
        assert {enb["id"]: enb["answer"] for enb in entry["enbs"]} == returned


def test_allocate_gives_that_answer_for_the_exported_request(history, ddrf, write):
    requests = [entry["input"] for entry, _ in history]
    assert len({tuple(request["ties"]) for request in requests}) > 1
    lines = ddrf("allocate", write("all.jsonl", "\n".join(map(json.dumps, requests))), "--json").out.splitlines()
    for line, (_, returned) in zip(lines, history, strict=True):
        assert {
            b["id"]: {name: b[name] for name in ("rb", "cpu", "ue")} for b in json.loads(line)["budgets"]
        } == returned


def test_scenarios_whose_chances_do_not_add_up_are_refused(ddrf, write):
    enb = {"id": "a", "rb": 5, "ue": 1, "mcs": 9, "scenarios": [[0.5, 4, 1], [0.2, 9, 1]]}
    site = write("site.json", {"capacity": {"rb": 9, "cpu": 99, "ue": 9}, "enbs": [enb]})
    assert ddrf("allocate", site).refused("'a'", "add up to 1")
