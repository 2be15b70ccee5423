import csv
import re
from functools import partial
from pathlib import Path

import pytest
from distributed import LocalCluster

from ddrf_profiling.tables import write_csv
from ddrf_rapp.simulation.parallel import run_all
from ddrf_simulator import experiments
from ddrf_simulator.experiments.trials import Trial
from tests.support.processes import ROOT

SITE = ["--rb", 40, "--cpu", 150, "--ue", 8]
NAMES = ["<script>alert(1)</script>", "=SUM(A1)", r"$\frac{$"]
TRACE = "time,enb,rb,ue,mcs\n" + "\n".join(
    f"{step},{name},{(7 * step + 11 * index) % 40},2,12" for step in range(20) for index, name in enumerate(NAMES)
)
# Every scenario, on the two seeds that an interval needs.
TRIALS = [Trial(d, (0.9,) * 4, seed) for d in ("linear", "affine", "quadratic") for seed in (0, 1)]
TRIALS += [Trial("vran", (0.5, 0.85, 0.6), seed) for seed in (0, 1)]


@pytest.fixture
def few_trials(monkeypatch):
    monkeypatch.setattr(experiments, "plan_trials", lambda *_: TRIALS)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.usefixtures("few_trials")
def test_evaluate_writes_tables_figures_and_one_page_and_the_same_on_dask(ddrf):
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert len(ddrf("evaluate", "--out", "far", "--dask", cluster.scheduler_address, "--json").json["claims"]) == 8
    solves, page = rows_of("far/solves.csv"), Path("far/report.html").read_text()
    assert len(solves) == 6 * 7 + 2 * 10
    assert all(float(r["used"]) + float(r["waste"]) + float(r["idle"]) == pytest.approx(1) for r in solves)
    assert {float(r["waste"]) for r in solves if r["policy"] in ("ddrf", "d-util", "ddrf-fill")} == {0}
    assert page.count("data:image/png") == len(list(Path("far/figures").iterdir())) == 9
    assert not re.search(r'(src|href)="(?!data:|#)', page)

    jobs = [partial(experiments.run_trial, trial) for trial in TRIALS if trial.seed == 0]
    local = [row for rows in run_all(jobs, "Solving", workers=1, dask=None) for row in rows.solves]
    write_csv(Path("local.csv"), local[0]._fields, local)
    assert [row for row in solves if row["seed"] == "0"] == rows_of("local.csv")


def test_compare_gives_what_simulate_gives_locally_and_on_dask(ddrf, write):
    run = ["compare", write("trace.csv", TRACE), *SITE, "--policy", "ddrf-fill,mmf", "--ceiling", "--json"]
    compared = ddrf(*run, "--jobs", 1).json
    assert (
        compared["mmf"].items()
        <= ddrf("simulate", "--trace", "trace.csv", *SITE, "--policy", "mmf", "--json").json.items()
    )
    assert compared["foresight"]["carried"] > compared["ddrf-fill"]["carried"]
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert ddrf(*run, "--dask", cluster.scheduler_address).json == compared


@pytest.mark.parametrize("flags", [["--rigid"], ["--use-only"], ["--day", "day.json"], ["--risk", 0], ["--ceiling"]])
def test_a_flag_that_needs_a_trace_is_refused_for_one_site(ddrf, flags):
    assert ddrf("compare", ROOT / "docs/examples/site.json", *flags).refused(flags[0], "needs a trace")


def test_names_stay_text_in_the_report(ddrf, write):
    assert ddrf("compare", write("<b>.csv", TRACE), *SITE, "--out", "out", "--jobs", 1).status == 0
    page = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not re.search("<script|<b>", page)
    assert "'=SUM(A1)" in {row["enb"] for row in rows_of("out/steps.csv")} & {
        row["eNB"] for row in rows_of("out/enbs.csv")
    }


def test_compare_takes_a_site(ddrf):
    compared = ddrf("compare", ROOT / "docs/examples/site.json", "--out", "out", "--json").json
    assert compared["ddrf-fill"]["carried"] == pytest.approx(60 / 99)
    assert compared["static"]["carried"] == pytest.approx(44 / 99)
    assert Path("out/figures/by_enb.png").exists()


def test_a_folder_that_cannot_be_made_is_refused_before_the_work(ddrf, write):
    assert ddrf("evaluate", "--out", write("taken", "")).refused("taken", "cannot be made a folder")
