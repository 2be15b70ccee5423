"""`ddrf place`, and the defaults that it shares with the other studies."""

import json
import tomllib
from pathlib import Path

import pytest

from ddrf_rapp import simulate
from ddrf_rapp.control.week import EnbWeek, Week
from ddrf_rapp.files.days import with_topic_ids
from ddrf_rapp.files.first_settings import topic_ids
from ddrf_simulator import read_trace

MODEL = {"format": 1, "form": "linear", "terms": [{"coefficient": 20}, {"load": "rb", "coefficient": 1}]}
SITES = {"day 1": "hill", "day 2": "hill", "<b>night</b>": "port", 'night "2"': ""}
PLACE = ["place", "t.csv", "--cell-prbs", 100, "--model", "m.json", "--jobs", 1]


@pytest.fixture(autouse=True)
def _files(write):
    """Two cells cost 100 by day and 30 by night, and two the other way round."""
    rows = ["time,enb,rb,ue,mcs,Site"]
    for hour in range(24):
        for name, site in SITES.items():
            rb = 80 if name.startswith("day") == (6 <= hour < 18) else 10
            quoted = name.replace('"', '""')
            rows.append(f'2026-03-02 {hour:02}:00,"{quoted}",{rb},2,10,{site}')
    write("t.csv", "\n".join(rows))
    write("m.json", MODEL)


def test_a_plan_pairs_day_with_night(ddrf):
    arguments = [*PLACE, "--server-cpu", 180, "--json"]  # of which 153 are usable
    plan = ddrf(*arguments).json
    assert [sum(cell.startswith("day") for cell in server["cells"]) for server in plan["servers"]] == [1, 1]
    assert [(server["on_time"], server["peak_cpu"]) for server in plan["servers"]] == [(1, 130), (1, 130)]
    assert (plan["at_least"], plan["by_own_peaks"], plan["dedicated"]) == (2, 4, 4)
    assert plan["growth"] == 1.26  # a full cell then loses 0.8 of the 113.4 RBs
    assert plan["cpu_growth"] == 1.3  # 40 for idling, 100 for a full cell, and 13
    assert plan["one_server_lost"]["unlimited"] == 0
    assert ddrf(*arguments).json == plan
    assert ddrf(*PLACE, "--server-cpu", 400, "--json").json["one_server_lost"] is None


def test_a_lost_server_costs_what_simulate_says(ddrf):
    lost = ddrf(*PLACE, "--server-cpu", 240, "--usable", 1, "--json").json["one_server_lost"]
    run = ["simulate", "--trace", "t.csv", "--cell-prbs", 100, "--model", "m.json", "--kind", "server", "--cpu", 240]
    assert lost == pytest.approx({policy: ddrf(*run, "--policy", policy, "--json").json["on_time"] for policy in lost})
    assert lost["ddrf-fill"] > 0.5 > lost["unlimited"]


def test_the_page_and_the_settings_are_written_and_edits_are_kept(ddrf):
    arguments = [*PLACE, "--server-cpu", 180, "--out", "plan"]
    text = ddrf(*arguments).out
    assert "with 2 site(s), 2 of them observe-only" in ddrf("config", "check", "plan/ddrf.toml").out
    sites = tomllib.loads(Path("plan/ddrf.toml").read_text())["sites"].values()
    assert sorted(enb for site in sites for enb in site["enbs"]) == ["b-night-b", "day-1", "day-2", "night-2"]
    assert all(site["shared_cpu"] and site["capacity"] == {"cpu": 153} for site in sites)
    assert json.loads(Path("plan/cpu.json").read_text()) == MODEL
    page = Path("plan/report.html").read_text()
    assert "<b>" not in page
    assert (page.count("<img"), page.count("<table")) == (2, 6)
    for words in ("4 cells on 2 servers", "keep a spare server", "mean over 1 hour", "85% of a server"):
        assert words in text
        assert words in page

    Path("plan/ddrf.toml").write_text("# mine")
    assert "ddrf.toml.old1" in ddrf(*arguments).err
    assert Path("plan/ddrf.toml.old1").read_text() == "# mine"


def test_cells_of_one_site_stay_together(ddrf, write):
    plan = ddrf(*PLACE, "--server-cpu", 200, "--usable", 1, "--together", "site", "--json").json
    assert ["day 1", "day 2"] in [server["cells"] for server in plan["servers"]]
    assert ddrf(*PLACE, "--server-cpu", 200, "--together", "region").refused("no column 'region'", "'Site'")
    assert ddrf(*PLACE, "--server-cpu", 200, "--together", "rb").refused("has both", "one value")
    write("t.csv", Path("t.csv").read_text().replace("hill", "").replace("port", ""))
    assert ddrf(*PLACE, "--server-cpu", 200, "--together", "Site").refused("'Site' is empty")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--server-cpu", 110], "'day 1' needs 100.0"),
        (["--server-cpu", 8], "did you mean 8 cores"),
        (["--server-cpu", 180, "--together", "Site"], "'day 1', 'day 2' together need 200.0"),
    ],
)
def test_what_fits_no_server_is_named_and_nothing_is_written(ddrf, flags, words):
    result = ddrf(*PLACE, *flags, "--out", "plan")
    assert (result.status, result.out, Path("plan").exists()) == (1, "", False)
    assert words in result.err


def test_names_that_differ_get_ids_that_differ():
    assert topic_ids(["a/1", "a-1", "a 1"]) == {"a-1": "a-1", "a/1": "a-1-2", "a 1": "a-1-3"}


def test_a_cell_has_the_same_id_in_a_plan_and_in_a_day_file():
    names = ["北", "南", "Köln 1", "Harbour/1", "x" * 70]
    week = Week(format=2, enbs=dict.fromkeys(names, EnbWeek(rb=[None] * 672, ue=[None] * 672)))
    assert list(topic_ids(names).values()) == list(with_topic_ids(week).enbs)


def needs(ddrf, *flags):
    sized = ddrf("size", "t.csv", "--cell-prbs", 100, "--kind", "server", "--carry", 1, *flags, "--json").json
    return {each["policy"]: each["cpu"] for each in sized}


def test_the_enbs_cost_what_the_model_says_unless_a_law_is_given(ddrf):
    sized = needs(ddrf, "--model", "m.json")
    assert list(sized) == ["ddrf-fill", "planned", "unlimited", "dedicated"]
    assert sized["unlimited"] == pytest.approx(260, rel=0.01)
    reference = 4 * (26.55 + 0.28 * 10 + 3.46 * 2) + 0.325 * 180
    assert needs(ddrf, "--model", "m.json", "--law", "reference")["unlimited"] == pytest.approx(reference, rel=0.01)
    run = simulate(read_trace("t.csv"), (None, 250, None), "unlimited", model="m.json", cell_prbs=100)
    assert run.overloaded == 1


def test_growth_is_of_ues_too_and_the_uplink_has_its_share(ddrf, write):
    terms = [{"load": load, "coefficient": cost} for load, cost in (("rb_dl", 1), ("rb_ul", 2), ("ue", 10))]
    model = ["--model", write("both.json", MODEL | {"terms": terms})]
    assert needs(ddrf, *model, "--uplink", 0.25)["unlimited"] == pytest.approx(1.5 * 180 + 80, rel=0.01)
    compare = ["compare", "t.csv", "--cell-prbs", 200, *model, "--policy", "unlimited", "--jobs", 1, "--growth", 2]
    for cpu, on_time in ((2 * (3 * 180 + 80), 1), (2 * (3 * 180 + 80) - 1, 0)):
        result = ddrf(*compare, "--cpu", cpu, "--json")
        assert result.json["unlimited"]["on_time"] == on_time
    assert "as many RBs as the downlink, at the same MCS. Give its share" in result.err


def test_settings_give_real_dus_that_cost_what_their_own_models_say(ddrf, write):
    trace = write("ab.csv", "time,enb,rb,ue,mcs\n" + "\n".join(f"{t},a,{10 + t},1,9\n{t},b,40,1,9" for t in range(30)))
    write("dear.json", MODEL | {"terms": [{"coefficient": 100}]})
    site = 'model = "m.json"\n[sites.lab]\ncapacity = { cpu = 140 }\nshared_cpu = true\n'
    run = ["simulate", "--trace", trace, "--cell-prbs", 50, "--json"]
    config = ["--config", write("ddrf.toml", site)]
    flags = ["--cpu", 110, "--model", "m.json"]
    assert ddrf(*run, *config, "--cpu", 110).json == ddrf(*run, *flags, "--shared-cpu", "--use-only").json
    assert ddrf(*run, *config, "--cpu", 110, "--kind", "ideal").json == ddrf(*run, *flags, "--shared-cpu").json
    write("ddrf.toml", site + 'enbs.b.model = "dear.json"')
    assert ddrf(*run, *config, "--policy", "unlimited").json["overloaded"] == pytest.approx(19 / 30)  # a passes 20 RBs


def test_a_few_hours_are_said_to_size_nothing_before_any_figure(ddrf, write):
    write("t.csv", "\n".join(Path("t.csv").read_text().splitlines()[:13]))
    for command in (["size", "t.csv", "--cell-prbs", 100, "--kind", "server"], [*PLACE, "--server-cpu", 400]):
        assert ddrf(*command).out.startswith("A trace of 3 hours sizes nothing")
