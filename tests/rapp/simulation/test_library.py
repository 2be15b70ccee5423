import json
import math
from pathlib import Path

import pytest

from ddrf_policies import InputError, Resources, allocate
from ddrf_policies.sites.policies import TABLE
from ddrf_profiling import load_model, read_samples
from ddrf_rapp import simulate
from ddrf_simulator import CpuLaw, read_trace, synthetic_trace
from tests.support.processes import ROOT

CAPACITY, FLAGS = Resources(40, 160, 8), ["--rb", 40, "--cpu", 160, "--ue", 8]
STEADY = "time,enb,rb,ue,mcs\n" + "".join(f"{t},a,90,2,10\n{t},b,90,2,10\n" for t in range(12))
HALVES = (
    "from ddrf_policies import Resources\ndef split(site):\n    return {'a': Resources(30, 80, 4), 'b': (10, 80, 4)}\n"
)


@pytest.fixture
def steady(write):
    return read_trace(str(write("steady.csv", STEADY)))


def test_it_agrees_with_the_command_and_its_table_with_its_figures(ddrf):
    run = simulate(synthetic_trace(3), CAPACITY, rigid=True)
    command = ddrf("simulate", "--enbs", 3, *FLAGS, "--rigid", "--json").json
    assert all(command[name] == value for name, value in vars(run).items() if name != "table")
    assert {len(column) for column in json.loads(json.dumps(run.table)).values()} == {command["steps"] * 3}
    assert math.fsum(run.table["carried_rb"]) / math.fsum(run.table["offered_rb"]) == pytest.approx(run.carried)


def test_a_function_gets_the_loop_that_a_baseline_gets():
    def mmf(site):
        return {budget.id: budget.amounts for budget in allocate(site, "mmf").budgets}

    trace = synthetic_trace(3, steps=40)
    assert simulate(trace, CAPACITY, mmf).table == simulate(trace, CAPACITY, "mmf").table


@pytest.mark.parametrize("conduct", [{}, {"use_only": True, "rigid": True}], ids=["ideal", "real"])
def test_ddrf_fill_under_another_name_gets_the_same_budgets(conduct, monkeypatch):
    def mine(site):
        return {budget.id: budget.amounts for budget in allocate(site).budgets}

    monkeypatch.setitem(TABLE, "alias", TABLE["ddrf-fill"]._replace(name="alias"))
    trace, capacity = synthetic_trace(5, steps=90), Resources(50, 230, 9)
    ours, alias, own = (simulate(trace, capacity, policy, **conduct).table for policy in ("ddrf-fill", "alias", mine))
    assert ours == alias == own


def test_a_function_sees_the_scenarios():
    seen = []

    def most_of_any_scenario(site):
        (rb, cpu, ue), enbs = site.capacity, site.enbs
        seen.append(site.scenarios)
        return {e.id: (min(max(each.rb for each in site.scenarios[e.id]), rb / 2), cpu / 2, ue / 2) for e in enbs}

    trace = synthetic_trace(2, steps=30)
    simulate(trace, CAPACITY, most_of_any_scenario)
    assert [len(each) for each in seen[0].values()] == [1, 1]
    assert len({each.rb for each in seen[-1]["enb-01"]}) > 5
    assert sum(each.chance for each in seen[-1]["enb-01"]) == pytest.approx(1, abs=1e-3)


def test_a_forecaster_sees_only_the_past_and_its_answer_is_budgeted(write):
    trace, seen = read_trace(write("t.csv", "time,enb,rb,ue,mcs\n0,a,5,1,9\n1,a,7,1,9\n2,a,9,1,9\n")), []

    def twice(history):
        seen.append([load.rb for load in history])
        return history[-1]._replace(rb=2 * history[-1].rb)

    assert simulate(trace, CAPACITY, forecast=twice, headroom=False).table["rb"] == [1, 10, 14]
    assert seen == [[5], [5, 7]]


def failing(site):
    for enb in site.enbs:
        yield enb.id, Resources(1 // (enb.id != "b" or enb.rb < 50), 40, 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"policy": lambda site: {e.id: (e.rb, 40, 1) for e in site.enbs}},
            "step 2 .* RB, and the site has 40.* eNB 'a'",
        ),
        ({"policy": lambda site: dict(failing(site))}, "step 2 .* ZeroDivisionError.* at eNB 'b'"),
        ({"policy": lambda _: {"a": (1, 40, 1)}}, "step 0 .* no budget for eNB 'b'"),
        ({"policy": lambda _: {"a": (1, math.nan, 1), "b": (1, 1, 1)}}, "step 0 .* eNB 'a' .* not three amounts"),
        ({"policy": lambda _: {"c": (1, 1, 1)}}, "'c', which is no eNB"),
        ({"policy": lambda _: None}, "must return a dict"),
        ({"forecast": lambda history: history[-2]}, "step 1 .* IndexError.* at eNB 'a'"),
        ({"forecast": lambda _: 5}, "step 1 .* eNB 'a' 5, which is no load"),
        ({"policy": "os:system"}, "unknown policy"),
    ],
)
def test_a_fault_names_the_step_and_the_enb(given, message, steady):
    with pytest.raises(InputError, match=message):
        simulate(steady, CAPACITY, **given)


def test_the_model_and_the_true_law_are_apart(steady):
    # If an RB truly costs 1.3, an eNB drops a UE, and carries what its CPU budget covers beside the other.
    # Its measurements then raise that budget, until it carries all.
    table = simulate(steady, CAPACITY, law=CpuLaw(per_rb=1.3), headroom=False).table
    first = table["rb"].index(20)
    assert table["carried_rb"][first] == pytest.approx((table["cpu"][first] - 29.35 - 3.46) / 1.3)
    assert table["carried_rb"][first] < 10 < table["carried_rb"][-1] == 20
    fitted = load_model(str(ROOT / "tests/surface/model-format-1.json"))
    assert simulate(steady, CAPACITY, model=fitted, law=fitted, headroom=False).table["carried_rb"][-1] == 20


def test_paths_may_be_strings(tmp_path):
    load_model().save(str(tmp_path / "cpu.json"))
    assert load_model(str(tmp_path / "cpu.json")).cost(0) == load_model().cost(0)
    assert len(read_samples(str(ROOT / "docs/examples/bench.csv")).cpu) == 120


@pytest.mark.usefixtures("steady")
def test_the_commands_take_a_function_and_a_real_sites_terms(ddrf, write, monkeypatch):
    monkeypatch.syspath_prepend("")
    write("my_split.py", HALVES)
    compared = ddrf("compare", "steady.csv", *FLAGS, "--policy", "my_split:split,static", "--jobs", 2, "--json").json
    assert [compared[name]["worst_enb"] for name in ("my_split:split", "static")] == pytest.approx([10 / 90, 20 / 90])
    assert ddrf("simulate", *FLAGS, "--policy", "my_split:other").refused("cannot be imported", "other")
    site = "observe_only = true\n[sites.lab]\ncapacity = { rb = 40, cpu = 160, ue = 8 }\nenbs.a.weight = 3\n"
    assert (
        ddrf("simulate", "--trace", "steady.csv", "--config", write("ddrf.toml", site), "--log", "log.csv").status == 0
    )
    assert [row.split(",")[2] for row in Path("log.csv").read_text().split()[-2:]] == ["30", "10"]
    assert ddrf("config", "check", write("ddrf.toml", 'policy = "my_split:split"\n' + site)).refused("unknown policy")
