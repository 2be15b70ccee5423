from pathlib import Path

import numpy as np
import pytest

from ddrf_profiling import Samples, fit_model, load_model, read_samples
from ddrf_profiling.fitting import FORMS
from ddrf_profiling.model import one_direction
from ddrf_simulator import CpuLaw, profiling_sweep

PAPER = [26.55, 3.46, 0.325, 0.28]
CASES = Path(__file__).parent / "tables/cases"


def only(samples, rows):
    return Samples({name: values[rows] for name, values in samples.loads.items()}, samples.cpu[rows])


def warnings_for(loads, cpu):
    return " ".join(fit_model(Samples(loads, cpu)).fit.warnings)


def test_noisy_samples_give_back_the_papers_coefficients():
    model = fit_model(profiling_sweep(CpuLaw(noise=1.5)))
    assert (model.form, model.fit.warnings) == ("linear", ())
    assert [term.coefficient for term in model.terms] == pytest.approx(PAPER, rel=0.03)
    assert all(term.interval[0] < true < term.interval[1] for term, true in zip(model.terms, PAPER, strict=True))
    assert model.margin == pytest.approx(2.33 * 1.5, rel=0.15)


@pytest.mark.parametrize("column", ["cpu", "rb"])
def test_a_few_wild_samples_bend_neither_the_fit_nor_the_margin(column):
    samples = profiling_sweep(CpuLaw(noise=0.5))
    (samples.cpu if column == "cpu" else samples.loads["rb"])[::50] = 65535
    model = fit_model(samples)
    assert [term.coefficient for term in model.terms] == pytest.approx(PAPER, rel=0.02)
    assert (model.fit.outliers, model.measured["rb"]) == (19, (1, 50))
    assert model.margin < 1.5


def test_cross_validation_finds_a_bend_and_a_named_form_overrules_it():
    samples = profiling_sweep(CpuLaw(noise=0.3))
    samples.cpu[:] += 0.04 * samples.loads["rb"] * np.maximum(samples.loads["mcs"] - 19, 0)
    assert fit_model(samples).form == "piecewise"
    assert fit_model(samples, "linear").fit.rmse > 3 * fit_model(samples).fit.rmse


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "columns", [("rb", "mcs"), ("rb_ul", "mcs_ul", "ue"), ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul", "ue")]
)
def test_the_dependency_is_the_prediction_and_never_falls(form, columns, tmp_path):
    rng = np.random.default_rng(0)
    loads = {name: rng.uniform(1, 28, 400) for name in columns}
    cpu = 60 + loads[columns[0]] * np.sin(loads[columns[-2]]) - 0.5 * loads[columns[-1]]  # falls, if taken literally
    fit_model(Samples(loads, cpu), form).save(tmp_path / "model.json")
    model = load_model(tmp_path / "model.json")
    for row, expected in enumerate(model.expected(loads)[:20]):
        load = {name: values[row] for name, values in loads.items()}
        down = load.get("rb_dl", load.get("rb", 0)), load.get("mcs_dl", load.get("mcs", 0))
        rb, mcs, directions = one_direction(down[0], load.get("rb_ul", 0), down[1], load.get("mcs_ul", 0))
        cost = model.cost(mcs, directions)
        assert cost.of(rb, load.get("ue", 0)) == pytest.approx(expected + model.margin)
        assert min(cost) >= 0


def test_doubts_name_their_columns():
    rng = np.random.default_rng(0)
    rb, mcs, ue = rng.uniform(1, 28, (3, 300))
    cpu = 30 + rb + rng.normal(0, 1, 300)
    assert "ue is constant at 2" in warnings_for({"rb": rb, "mcs": mcs, "ue": np.full(300, 2.0)}, cpu)
    assert "rb and ue are collinear" in warnings_for({"rb": rb, "mcs": mcs, "ue": rb / 4}, cpu)
    assert "rb, mcs, ue are collinear" in warnings_for({"rb": rb, "mcs": mcs, "ue": rb + mcs}, cpu)
    assert "too few samples: 20" in warnings_for({"rb": rb[:20], "mcs": mcs[:20]}, cpu[:20])
    assert "looks like a fraction" in warnings_for({"rb": rb, "mcs": mcs}, cpu / 100)
    assert "looks like cores" in warnings_for({"rb": rb, "mcs": mcs, "ue": ue}, cpu / 20)


def test_real_measurements_from_unseen_runs(data):
    samples = read_samples(data / "cpu/vbs_cpu.csv")
    unseen = samples.runs >= 0.75 * samples.runs.max()
    model, test = fit_model(only(samples, ~unseen)), only(samples, unseen)
    errors = test.cpu - model.expected(test.loads)
    assert np.sqrt(np.mean(errors**2)) <= 2.0
    assert np.mean(errors <= model.margin) >= 0.985
    assert np.mean(model.margin - errors) <= 6


def test_samples_at_a_quota_are_not_fitted_as_cost():
    model = fit_model(read_samples(CASES / "throttled_cpu.csv"))
    assert model.cost(15).per_rb == pytest.approx(1.2, abs=0.02)
    assert "75 of 150 samples lie at a ceiling of about 120 CPU" in model.fit.warnings[0]


@pytest.mark.parametrize("cut", [0.15, 0.4, 0.7])
@pytest.mark.parametrize("noise", [0.5, 2])
def test_a_ceiling_is_found_wherever_it_cuts(cut, noise):
    rng = np.random.default_rng(0)
    rb, mcs = rng.uniform(0, 100, 300), rng.uniform(0, 28, 300)
    cpu = 40 + 1.2 * rb + 0.3 * mcs + rng.normal(0, noise, 300)
    limited = np.minimum(cpu, np.quantile(cpu, 1 - cut) + rng.normal(0, 0.5, 300))
    model = fit_model(Samples({"rb": rb, "mcs": mcs}, limited))
    assert model.cost(14).per_rb == pytest.approx(1.2, rel=0.07)
    assert "at a ceiling" in model.fit.warnings[0]


@pytest.mark.parametrize("power", [0.7, 1, 1.5])
@pytest.mark.parametrize("levels", [(5, 20, 40, 60, 80, 100), (10, 100, 100, 100), range(1, 101)])
def test_a_busy_cell_or_a_curved_cost_is_no_ceiling(power, levels):
    rng = np.random.default_rng(0)
    rb, mcs = rng.choice(np.array(levels, dtype=float), 200), rng.uniform(0, 28, 200)
    cpu = 40 + 100 * (rb / 100) ** power + 0.3 * mcs + rng.normal(0, 2, 200)
    assert "ceiling" not in warnings_for({"rb": rb, "mcs": mcs}, cpu)


def test_a_poor_fit_is_called_poor():
    assert fit_model(read_samples(CASES / "doubled_cpu.csv")).fit.warnings[0].startswith("the fit is poor")
