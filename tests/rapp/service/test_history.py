"""The history has each decision as it was made."""

import json
import random
import weakref
from contextlib import closing

import pytest

from ddrf_policies.sites.table import TABLE
from ddrf_rapp.service.history import decision_entry, input_of, readable
from ddrf_rapp.service.store import Record, Retention, Store
from tests.support.loop import Loop


def test_a_site_looks_the_same_once_the_workings_of_its_decision_are_dropped():
    loop, draw = Loop(rb=61, cpu=170, ue=7, headroom=True), random.Random(0)
    for _ in range(30):
        loop.period(**{name: draw.uniform(1, 60) for name in "abc"})
        status, whole = loop.status(), weakref.ref(loop.controller.decision)
        loop.controller.drop_workings()
        assert loop.status() == status
        assert whole() is None


@pytest.fixture
def history(tmp_path, monkeypatch):
    """Sixty decisions on a varying load, as the store gives them back, each with what the policy had returned."""
    real, returned = TABLE["ddrf-fill"], []

    def watched(request):
        grant = real.grant(request)
        amounts = zip(request.enbs.ids, *grant.units.tolist(), grant.cpu.tolist(), strict=True)
        returned.append({name: {"rb": rb, "cpu": pytest.approx(cpu), "ue": ue} for name, rb, ue, cpu in amounts})
        return grant

    loop, draw = Loop(rb=61, cpu=170, ue=7, headroom=True), random.Random(0)
    with closing(Store(tmp_path, Retention(60))) as store, monkeypatch.context() as patch:
        patch.setitem(TABLE, "ddrf-fill", real._replace(grant=watched))
        for _ in range(60):
            same = draw.uniform(20, 60)  # so that turns decide ties
            loop.period(a=draw.uniform(1, 30), b=same, c=same)
            entry = decision_entry(loop.controller.decision, loop.controller, {}, loop.time)
            store.record({"lab": Record.of(entry)})
        return list(zip(reversed(list(store.history("lab"))), returned, strict=True))


def test_the_answer_is_what_the_policy_returned(history):
    for entry, returned in history:
        assert {enb["id"]: enb["answer"] for enb in readable(entry)["enbs"]} == returned


def test_allocate_gives_that_answer_for_the_exported_request(history, ddrf, write):
    requests = [input_of(entry) for entry, _ in history]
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
