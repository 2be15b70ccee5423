import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from ddrf_policies import allocate
from ddrf_profiling import load_model
from ddrf_rapp.control import rollout
from ddrf_rapp.files.days import read_day
from ddrf_rapp.files.sites import SiteReader
from ddrf_rapp.service.history import Search
from ddrf_rapp.service.store import FILE_NAME, Retention, Store
from tests.support.loop import Loop
from tests.support.processes import ROOT
from tests.support.server import WHOLE, Server
from tests.surface.introspection import PACKAGES, surface
from tests.surface.reference import SNAPSHOT, pages

HERE = Path(__file__).parent


def test_nothing_has_left_the_public_surface_and_additions_are_recorded():
    recorded, present = set(SNAPSHOT.read_text().splitlines()), set(surface())
    assert recorded - present == set(), "users' programs depend on these; a break needs a step in CHANGELOG.md"
    assert present - recorded == set(), "if these are meant to be public for good, run `make reference`"


def test_the_reference_is_current():
    for path, text in pages().items():
        assert path.read_text() == text, "run `make reference`"


def test_every_export_is_documented():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for package in PACKAGES for name in package.__all__ if f"`{name}" not in manual] == []


def test_a_model_of_format_1_opens_whole():
    """Never regenerate these fixtures: they stand for what users have stored."""
    model = load_model(HERE / "model-format-1.json")
    assert model.cost(20) == pytest.approx((29.3382, 0.4947, 2.9029), abs=1e-4)
    assert (model.form, model.fit.samples, model.measured["rb"]) == ("piecewise", 120, (2, 50))


def test_a_store_of_format_1_opens_whole(tmp_path):
    shutil.copy(HERE / "store-format-1.sqlite3", tmp_path / FILE_NAME)
    with closing(Store(tmp_path, Retention(10))) as store:
        loop, (action, decision) = Loop(), store.history("lab", Search(99))
        loop.saved, request = store.load("lab"), store.decision_input("lab", decision["id"])
    loop.restart()
    assert (loop.site.capacity.rb, loop.site.overrides.pins["b"].amounts.rb) == (90, 30)
    assert [(m.holding.budget.rb, m.holding.amounts.rb, m.acknowledges) for m in loop.site.members.values()] == [
        (60, 80, True),
        (10, 10, True),
    ]
    assert action["action"] == "pin"
    answers = [enb["answer"]["rb"] for enb in decision["enbs"]]
    assert answers == [b.rb for b in allocate(SiteReader(load_model(), {}).from_json(request)[0]).budgets] == [80, 10]


def test_a_store_of_format_2_opens_whole(tmp_path):
    shutil.copy(HERE / "store-format-2.sqlite3", tmp_path / FILE_NAME)
    loop = Loop()
    with closing(Store(tmp_path, Retention(10))) as store:
        loop.saved, day = store.load("lab"), store.load_week("lab")
        lab, roof = store.history("lab", Search(99)), store.history("roof", Search(99))
        loads = next(store.loads("lab", 0, 1e12))
        request = store.decision_input("lab", lab[0]["id"])
    loop.restart()
    site = loop.site
    assert (site.capacity.rb, site.overrides.pins["homes"].amounts.rb) == (90, 30)
    holdings = {name: enb.holding for name, enb in site.members.items()}
    assert {name: (h.budget.rb, h.amounts.rb, h.budget.released) for name, h in holdings.items()} == {
        "homes": (30, 30, None),
        "office": (50, 50, None),
        "gone": (0, 10, True),
    }
    assert day.enbs["office"].rb[4 * 12] == 80
    assert [len(moment["enbs"]) for _, moment in loads] == [3, 2, 2, 2]
    assert [entry.get("action") for entry in lab] == [None, None, None, "pin", "capacity"]

    # That release kept the answers of `mmf`, and dropped those of `ddrf-fill`.
    assert [enb["answer"]["rb"] for enb in roof[0]["enbs"]] == [10, 45, 45]
    assert "note" not in roof[0]
    assert [(enb["answer"], enb["budget"]["rb"]) for enb in lab[0]["enbs"]] == [(None, 0), (None, 30), (None, 60)]
    assert "kept neither the policy's answer" in lab[0]["note"]
    assert [(enb["id"], enb["rb"]) for enb in request["enbs"]] == [("office", 80)]


def test_a_store_of_format_3_opens_whole(tmp_path):
    shutil.copy(HERE / "store-format-3.sqlite3", tmp_path / FILE_NAME)
    loop = Loop()
    with closing(Store(tmp_path, Retention(10))) as store:
        loop.saved, week, (_, losses) = store.load("lab"), store.load_week("lab"), store.losses("lab", 1e12)
        lab, loads = store.history("lab", Search(99)), next(store.loads("lab", 0, 1e12))
    loop.restart()
    site = loop.site
    assert (site.capacity.rb, site.overrides.pins["homes"].amounts.rb) == (90, 30)
    assert {name: enb.holding.budget.rb for name, enb in site.members.items()} == {"homes": 30, "office": 60}
    assert max(filter(None, week.enbs["office"].rb)) == pytest.approx(80, rel=0.002)
    assert (len(loads) >= 6, losses.enbs.keys()) == (True, {"homes", "office"})
    assert [entry.get("action") for entry in lab] == [None] * 6 + ["pin", "capacity"]


def test_a_server_that_is_throttled_in_a_store_of_format_3_carries_all_again_at_once(tmp_path):
    shutil.copy(HERE / "store-format-3.sqlite3", tmp_path / FILE_NAME)
    server = Server()
    with closing(Store(tmp_path, Retention(10))) as store:
        server.saved = store.load("server")
    server.restart()
    server.budgets = rollout.last_budgets(server.site)
    assert server.rbs == dict.fromkeys("abcd", 1)
    assert min(server.run(1, 30).values()) > 31.5
    assert (server.run(23, 30), server.carried(23)) == (WHOLE, 1)


def test_a_day_file_of_format_2_opens_whole():
    loop, written = Loop(), json.loads((HERE / "day-format-2.json").read_text())
    loop.site.week.merge(read_day(HERE / "day-format-2.json"))
    for name in ("1", "2"):
        week = loop.site.week.dump().enbs[name]
        assert week.rb + week.ue == pytest.approx(written["enbs"][name]["rb"] + written["enbs"][name]["ue"], rel=0.002)


def test_a_day_file_of_format_1_opens_whole():
    loop, written = Loop(), json.loads((HERE / "day-format-1.json").read_text())
    loop.site.week.merge(read_day(HERE / "day-format-1.json"))
    for name, week in loop.site.week.dump().enbs.items():
        day = written["enbs"][name]
        assert day["days"] == [5] * 96
        assert week.rb[: 5 * 96] + week.ue[: 5 * 96] == pytest.approx(5 * day["rb"] + 5 * day["ue"], rel=0.002)
        assert set(week.rb[5 * 96 :]) == {None}
