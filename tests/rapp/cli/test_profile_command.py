import csv
import json
from itertools import product
from pathlib import Path

import pytest

EXACT = "cpu,rb,mcs,ue\n" + "\n".join(
    f"{3.46 * ue + 0.325 * rb + 0.28 * mcs + 26.55},{rb},{mcs},{ue}"
    for rb, mcs, ue in product((1, 10, 20, 30, 50), (1, 5, 9, 18, 27), (1, 2, 3, 4))
)


def test_fit_then_predict_then_allocate(ddrf, write):
    fitted = ddrf("profile", "fit", write("samples.csv", EXACT), "-o", "model.json", "--json").json
    assert [term["coefficient"] for term in fitted["terms"]] == pytest.approx([26.55, 3.46, 0.325, 0.28])
    assert json.loads(Path("model.json").read_text())["format"] == 1

    result = ddrf("profile", "predict", "model.json", write("loads.csv", "ue,rb,mcs\n3,40,20\n3,,20\n9,400,20"))
    rows = list(csv.DictReader(result.out.splitlines()))
    assert [(row["cpu_expected"], row["cpu_budget"], row["outside_range"]) for row in rows] == [
        ("55.53", "55.53", ""),
        ("", "", ""),
        ("193.29", "193.29", "rb ue"),
    ]
    assert "1 rows have a blank cell" in result.err

    site = write("site.csv", "enb,rb,ue,mcs\na,40,3,20")
    allocated = ddrf("allocate", site, "--rb", 50, "--cpu", 99, "--ue", 9, "--model", "model.json", "--json").json
    assert allocated["budgets"][0]["cpu"] == pytest.approx(55.53)


def test_a_ue_column_under_an_unknown_name_is_not_lost_in_silence(ddrf, write):
    samples = write("samples.csv", EXACT.replace(",ue", ",Attached Phones"))
    assert "UEs cost nothing" in ddrf("profile", "fit", samples, "-o", "model.json").err
    assert not ddrf("profile", "fit", samples, "-o", "other.json", "--column", "ue=Attached Phones").err


def test_show_gives_the_dependency_at_an_mcs(ddrf, write):
    ddrf("profile", "fit", write("samples.csv", EXACT), "-o", "model.json")
    assert ddrf("profile", "show", "model.json", "--mcs", 20).out.split()[-4:] == ["20", "32.15", "0.325", "3.460"]


def test_a_failed_fit_leaves_the_old_model(ddrf, write):
    old = write("model.json", "the old model")
    assert ddrf("profile", "fit", write("few.csv", "cpu,rb,mcs\n50,1,1"), "-o", old).refused("few.csv", "too few")
    assert old.read_text() == "the old model"


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"format": 2}, "has model format 2"),
        ({"format": 1, "form": "linear"}, "terms: is missing"),
        ({"format": 1, "form": "linear", "terms": [{"load": "rb", "coefficient": -1}]}, "terms[0].coefficient"),
        (b"\x80\x04\x95", "not valid"),
    ],
)
def test_a_bad_model_is_named(ddrf, write, model, words):
    assert ddrf("profile", "show", write("model.json", model)).refused("model.json", words)


@pytest.mark.parametrize(
    ("most_rbs", "noise", "warning"),
    [(50, 0.2, None), (12, 0.2, "seen rb from 1 to 12, and the old one from 1 to 50"), (50, 4, "held-out error")],
)
def test_a_model_that_is_replaced_is_kept_and_a_step_back_is_named(most_rbs, noise, warning, ddrf, write, tmp_path):
    def fit(most_rbs, noise):
        loads = [(1 + n % most_rbs, n * 5 % 28) for n in range(200)]
        rows = (f"{30 + rb + mcs + noise * (n * 7 % 5 - 2)},{rb},{mcs}\n" for n, (rb, mcs) in enumerate(loads))
        return ddrf("profile", "fit", write("samples.csv", "cpu,rb,mcs\n" + "".join(rows)), "-o", "cpu.json")

    assert "kept" not in fit(50, 0.1).err
    old, again = (tmp_path / "cpu.json").read_text(), fit(most_rbs, noise)
    assert (tmp_path / "cpu.json.old1").read_text() == old != (tmp_path / "cpu.json").read_text()
    assert warning in again.err if warning else "may be worse" not in again.err
