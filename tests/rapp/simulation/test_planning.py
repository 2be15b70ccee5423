"""The planned split, rigid eNBs, and `ddrf size`."""

import csv
from pathlib import Path

import numpy as np
import pytest

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import UNLIMITED
from ddrf_profiling import load_model
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.sizing import Curve
from ddrf_simulator import CpuLaw, read_trace, synthetic_trace
from ddrf_simulator.hardware import Load
from ddrf_simulator.planned import planned_split

STEADY = "time,enb,rb,ue,mcs\n" + "\n".join(f"{step},a,60,2,10\n{step},b,20,2,10" for step in range(100))


def test_a_planned_split_sets_idle_cpu_aside_and_divides_in_proportion():
    costs = [CpuCost(10, 1, 0), CpuCost(30, 1, 0), CpuCost(20, 1, 0)]
    split = planned_split(np.array([30.0, 10, 0]), np.array([1.0, 1, 0]), costs, Resources(43, 100, 5))
    assert split == [(31, 40, 2), (11, 40, 2), (1, 20, 1)]


@pytest.mark.parametrize(
    ("name", "capacity", "carried"),
    [
        ("colosseum_site", (100, 600, 50), 48.7),
        ("ucc12_video_5s", (250, 620, 50), 82.0),
        ("nokia18_hourly", (700, 1400, 500), 60.0),
    ],
)
def test_the_planned_split_carries_what_an_independent_implementation_does(data, name, capacity, carried):
    experiment = Experiment(read_trace(data / "traces" / f"{name}.csv"), load_model())
    assert 100 * run_policy(experiment, Resources(*capacity), "planned").summary().carried == pytest.approx(
        carried, abs=0.3
    )


@pytest.mark.parametrize(
    ("name", "capacity", "on_time"),
    [
        ("colosseum_site", (200, 700, 70), 75.1),
        ("ucc12_video_5s", (400, 540, 50), 51.5),
        ("nokia18_hourly", (700, 1400, 500), 57.8),
    ],
)
def test_and_so_does_the_split_that_is_cut_to_its_cpu_for_rigid_enbs(data, name, capacity, on_time):
    experiment = Experiment(read_trace(data / "traces" / f"{name}.csv"), load_model(), rigid=True)
    summary = run_policy(experiment, Resources(*capacity), "planned").summary()
    assert 100 * summary.on_time == pytest.approx(on_time, abs=0.15)


def test_a_rigid_enb_starves_where_another_sheds_load():
    law, load = CpuLaw(), Load(40, 2, 10)
    need = law.cpu(*load)
    assert law.carry_rigidly(load, Resources(40, need, 2)) == (40, 2, need, False)
    assert law.carry_rigidly(load, Resources(40, 0.9 * need, 2)) == pytest.approx((36, 2, 0.9 * need, True))
    assert not law.carry(load, Resources(40, 0.9 * need, 2)).starved


@pytest.mark.parametrize(("policy", "starved"), [("static", 0.5), ("planned", 0), ("ddrf-fill", 0)])
def test_simulate_gives_the_share_of_steps_starved(ddrf, write, policy, starved):
    arguments = ["simulate", "--trace", write("t.csv", STEADY), "--rb", 80, "--cpu", 90, "--ue", 4, "--rigid"]
    result = ddrf(*arguments, "--policy", policy, "--json").json
    assert result["starved"] == pytest.approx(starved, abs=0.02)
    assert (result["on_time"] < result["carried"]) == bool(starved)
    assert "starved" in ddrf(*arguments, "--policy", policy).out


def test_size_finds_the_cpu_that_a_steady_load_costs(ddrf, write):
    arguments = ["size", write("t.csv", STEADY), "--rb", 80, "--ue", 4]
    needs = {each["policy"]: each for each in ddrf(*arguments, "--carry", 0.99, "--json").json}
    whole = CpuLaw().cpu(60, 2, 10) + CpuLaw().cpu(20, 2, 10)
    assert [needs[name]["cpu"] for name in ("ddrf-fill", "planned")] == pytest.approx([whole, whole], rel=0.02)
    assert needs["ddrf-fill"]["carried"] >= 0.99
    assert (needs["static"]["cpu"], needs["static"]["carried"]) == (None, pytest.approx(0.75))

    assert "none is enough" in ddrf(*arguments, "--plot", "size.png").out
    assert Path("size.png").read_bytes().startswith(b"\x89PNG")
    assert ddrf(*arguments, "--plot", "nowhere/size.png").refused("nowhere")
    assert ddrf(*arguments, "--policy", "best").refused("best", "planned")


def test_no_budget_exceeds_its_cell_under_any_policy(ddrf, write):
    arguments = ["compare", write("t.csv", STEADY), "--prbs", 50, "--cpu", 600, "--jobs", 1, "--out", "out"]
    for flags, count in ((["--rb", 600, "--ue", 50], 5), ([], 6)):
        assert ddrf(*arguments, *flags).status == 0
        rows = list(csv.DictReader(Path("out/steps.csv").read_text().splitlines()))
        assert (len({row["policy"] for row in rows}), max(float(row["rb"]) for row in rows)) == (count, 50)
    assert ddrf("simulate", "--trace", "t.csv", "--cpu", 600).refused("'a' is unknown", "--cell-prbs")


def test_size_on_shared_cores_has_doing_nothing_and_dedicated_cores_beside_ours(ddrf, write):
    short = write("t.csv", "\n".join(STEADY.splitlines()[:61]))
    needs = {each["policy"]: each for each in ddrf("size", short, "--cell-prbs", 100, "--shared-cpu", "--json").json}
    assert needs["unlimited"]["cpu"] == pytest.approx(CpuLaw().cpu(60, 2, 10) + CpuLaw().cpu(20, 2, 10), rel=0.02)
    assert needs["dedicated"]["cores"] == pytest.approx(2 * CpuLaw().cpu(100, 2, 28) / 100, abs=0.01)
    assert needs["ddrf-fill"]["on_time"] >= 0.95


def test_a_suspended_enb_is_never_left_unmentioned(ddrf, write):
    trace = write("t.csv", "time,enb,rb,ue,mcs\n" + "\n".join(f"{t},a,20,1,10\n{t},b,1,1,10" for t in range(20)))
    sized = ddrf("size", trace, "--rb", 100, "--ue", 9, "--carry", 0.8).out
    compared = ddrf("compare", trace, "--rb", 100, "--ue", 9, "--cpu", 50, "--policy", "ddrf-fill", "--jobs", 1).out
    for text in (sized, compared):
        assert "ddrf-fill suspended b" in text
        assert "more CPU can then carry less" in text


@pytest.mark.parametrize("part", [0.6, 0.95])
@pytest.mark.parametrize("policy", ["ddrf-fill", "planned", "unlimited"])
def test_the_search_ends_within_a_percent_of_too_little_cpu(policy, part):
    server = Experiment(synthetic_trace(5, 40), load_model(), use_only=True, cell_prbs=50, shared_cpu=True)
    curve = Curve(server, UNLIMITED, UNLIMITED, policy, lambda: None)
    need = curve.least_cpu(part)
    assert run_policy(server, Resources(UNLIMITED, need, UNLIMITED), policy).summary().on_time >= part
    assert any(need / 1.01 <= cpu < need and on_time < part for cpu, on_time in curve.on_time.items())
    assert len(curve.on_time) <= 8  # bisection takes 11
