"""A researcher's policy is measured on its own merit, and the library says how to write what it refuses."""

from pathlib import Path

import pytest

from ddrf_policies import InputError, Resources
from ddrf_rapp import simulate
from ddrf_simulator import synthetic_trace

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
SERVER = ["--prbs", 100, "--model", EXAMPLES / "srsran.json", "--kind", "server", "--cpu", 540, "--jobs", 1]
ONE_RB = """
from ddrf_policies import Resources
def one(site):
    return {enb.id: Resources(1, enb.cost.of(1, enb.ue), enb.ue) for enb in site.enbs}
"""


def test_a_useless_policy_is_shown_to_be_useless_beside_ddrf(ddrf, write):
    name = f"{write('one_rb.py', ONE_RB)}:one"
    rows = ddrf("compare", EXAMPLES / "kpi.csv", *SERVER, "--policy", name, "--json").json
    assert list(rows) == [name, f"{name} alone", "ddrf-fill", "ddrf-fill alone"]
    # Six cells get one RB each, of the 139.5 that they want on average.
    assert rows[f"{name} alone"]["carried"] == pytest.approx(6 / 139.5, abs=0.001)
    assert rows["ddrf-fill alone"]["on_time"] > 0.85
    bare = ddrf("compare", EXAMPLES / "kpi.csv", *SERVER, "--policy", name, "--no-headroom", "--json").json
    assert bare == {name: rows[f"{name} alone"], "ddrf-fill": rows["ddrf-fill alone"]}


def test_a_forwarded_comparison_has_the_terminals_warnings(ddrf, write, tmp_path):
    rows = [f"{step},{cell},{255 if (step, cell) == (7, 'a') else 20},2,20" for step in range(200) for cell in "ab"]
    trace = write("stray.csv", "\n".join(["time,enb,rb,ue,mcs", *rows]))
    flags = ["--cell-prbs", 50, "--cpu", 300, "--policy", "unlimited", "--jobs", 1, "--out", tmp_path / "out"]
    assert "left out 1 value(s)" in ddrf("compare", trace, *flags).err
    assert "left out 1 value(s)" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"cell_prbs": 50, "law": lambda rb, ue, mcs: rb}, r"CpuLaw\(base="),
        ({"cell_prbs": 50, "model": lambda rb, ue, mcs: rb}, "fit_model"),
        ({}, "give cell_prbs"),
    ],
)
def test_simulate_says_how_to_write_what_it_refuses(arguments, advice):
    with pytest.raises(InputError, match=advice):
        simulate(synthetic_trace(2, 4), Resources(cpu=170), **arguments)


def test_a_run_prints_as_a_sentence():
    run = simulate(synthetic_trace(2, 4), Resources(cpu=170), cell_prbs=50)
    assert str(run).startswith(f"{run.carried:.1%} of the offered RBs were carried")
