"""Samples to a model: choose a form by cross-validation, and take the margin from held-out errors.

A form gives the terms of one direction, and `FORMS` lists the simplest first. The fit is least squares with no
negative coefficient, on which a few outliers have no pull. scikit-learn and SciPy are slow to load, so they are
imported where they are used.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices, Mask
from ddrf_profiling.diagnostics import ceiling_warning, sample_warnings
from ddrf_profiling.model import MAX_CPU, MAX_MCS, Columns, CpuModel, Fit, Term
from ddrf_profiling.samples import Samples

Rb = Literal["rb", "rb_dl", "rb_ul"]
Mcs = Literal["mcs", "mcs_dl", "mcs_ul"]

_DIRECTIONS: tuple[tuple[Rb, Mcs], ...] = (("rb", "mcs"), ("rb_dl", "mcs_dl"), ("rb_ul", "mcs_ul"))
_PIECES = 6

DEFAULT_COVERAGE = 0.99

_FOLDS = 5
_WORTH_THE_TERMS = 1.02  # a richer form must beat a simpler one's error by this factor

# Real CPU residuals have heavy tails that a budget must cover, so only what lies far beyond them is an outlier.
_OUTLIER_SIGMAS = 8.0
_MAX_OUTLIER_PART = 0.1

_NEAR_CEILING = 0.05  # of its level: how far the measurements of a throttled process scatter
_CUT_SIGMAS = 4.0  # by which a load must cost more than was measured, to show that something cut its sample
_LEAST_CUT, _LEAST_CUT_PART = 5, 0.02  # so many cut samples show a ceiling


def linear(rb: Rb, mcs: Mcs, _mcs_values: Floats) -> list[Term]:
    """The paper's regression: CPU is linear in the RBs and in the MCS."""
    return [Term(load=rb), Term(mcs=mcs)]


def interaction(rb: Rb, mcs: Mcs, mcs_values: Floats) -> list[Term]:
    """The linear form and a product term, since an RB costs more at a higher MCS."""
    return [*linear(rb, mcs, mcs_values), Term(load=rb, mcs=mcs)]


def piecewise(rb: Rb, mcs: Mcs, mcs_values: Floats) -> list[Term]:
    """Intercept and RB slope are piecewise linear in MCS. Knots are measured values, so every piece has data."""
    knots = np.unique(np.quantile(mcs_values, np.linspace(0, 1, _PIECES + 1), method="nearest"))[1:-1]
    pieces = list(pairwise([0.0, *knots.tolist(), MAX_MCS]))
    return [Term(load=rb), *(Term(load=load, mcs=mcs, between=piece) for load in (None, rb) for piece in pieces)]


FORMS: dict[str, Callable[[Rb, Mcs, Floats], list[Term]]] = {
    "linear": linear,
    "interaction": interaction,
    "piecewise": piecewise,
}


class _Candidate(NamedTuple):
    """One form, cross-validated."""

    terms: list[Term]
    is_outlier: Mask
    held_out: Floats  # measured minus predicted, for every sample


def fit_model(samples: Samples, form: str | None = None, coverage: float = DEFAULT_COVERAGE) -> CpuModel:
    """Fit `form`, or the simplest form that predicts about as well as the best."""
    if form is not None and form not in FORMS:
        raise InputError(f"unknown form {form!r}; choose from {', '.join(FORMS)}")
    if not 0.5 <= coverage < 1:
        raise InputError(f"coverage must be at least 0.5 and below 1, not {coverage:g}")
    censored = _at_ceiling(samples)
    ceiling = [ceiling_warning(samples.cpu, censored)] if censored.any() else []
    samples = samples.only(~censored)
    count, names = len(samples.cpu), [form] if form else list(FORMS)
    least = len(_terms_of(names[0], samples.loads))
    if count <= least:
        raise InputError(f"too few samples: {count}, where the {names[0]} form needs more than {least}")
    # With under five samples a term, a form would be chosen for fitting the noise.
    names = names[:1] + [name for name in names[1:] if count >= 5 * len(_terms_of(name, samples.loads))]
    folds = _folds(samples)
    candidates = {name: _cross_validate(_terms_of(name, samples.loads), samples, folds) for name in names}
    outlier_for_all = np.all([candidate.is_outlier for candidate in candidates.values()], axis=0)
    errors = {name: _rms(candidate.held_out[~outlier_for_all]) for name, candidate in candidates.items()}
    chosen = next(name for name in names if errors[name] <= _WORTH_THE_TERMS * min(errors.values()) + 1e-9)
    return _model(chosen, candidates[chosen]._replace(is_outlier=outlier_for_all), samples, coverage, errors, ceiling)


def _at_ceiling(samples: Samples) -> Mask:
    """The samples that are censored by a quota or by the number of cores, and so show that limit and not a cost.

    The highest samples are censored if, by a fit to the others, many of their loads cost far more than they show.
    """
    none = np.zeros(len(samples.cpu), dtype=bool)
    if len(none) < _LEAST_CUT:
        return none
    level = float(np.quantile(samples.cpu, 0.95))
    highest = samples.cpu >= (1 - _NEAR_CEILING) * level
    design = _design(_terms_of("interaction", samples.loads), samples)
    below, cpu = design[~highest], samples.cpu[~highest]
    if len(cpu) < 2 * design.shape[1]:
        return none
    inliers = ~_outliers(below, cpu)
    coefficients = _regress(below[inliers], cpu[inliers])
    sigma = _rms(cpu[inliers] - below[inliers] @ coefficients)
    is_cut = highest & (design @ coefficients - samples.cpu > max(_CUT_SIGMAS * sigma, _NEAR_CEILING * level))
    return highest if is_cut.sum() >= max(_LEAST_CUT, _LEAST_CUT_PART * len(none)) else none


def _terms_of(form: str, columns: Columns) -> list[Term]:
    """All the terms of a form for these columns: the intercept, UEs, and each direction's."""
    terms = [Term(), Term(load="ue")] if "ue" in columns else [Term()]
    for rb, mcs in _DIRECTIONS:
        if rb in columns:
            terms += FORMS[form](rb, mcs, columns[mcs])
    return terms


def _folds(samples: Samples) -> list[tuple[Indices, Indices]]:
    """The training and test rows of each fold. With enough runs, a run's samples are held out together."""
    from sklearn.model_selection import GroupKFold, KFold

    if samples.runs is not None and len(np.unique(samples.runs)) >= _FOLDS:
        return list(GroupKFold(_FOLDS, shuffle=True, random_state=0).split(samples.cpu, groups=samples.runs))
    return list(KFold(min(_FOLDS, len(samples.cpu)), shuffle=True, random_state=0).split(samples.cpu))


def _cross_validate(terms: list[Term], samples: Samples, folds: list[tuple[Indices, Indices]]) -> _Candidate:
    """Predict each sample from a fit on the other folds, without their outliers."""
    design = _design(terms, samples)
    is_outlier = _outliers(design, samples.cpu)
    held_out = np.empty(len(is_outlier))
    for train, test in folds:
        inliers = train[~is_outlier[train]]
        held_out[test] = samples.cpu[test] - design[test] @ _regress(design[inliers], samples.cpu[inliers])
    return _Candidate(terms, is_outlier, held_out)


def _model(
    form: str, candidate: _Candidate, samples: Samples, coverage: float, errors: dict[str, float], warnings: list[str]
) -> CpuModel:
    """Fit the chosen form on all but the outliers. Record how it did on held-out samples, and add to `warnings`."""
    kept = ~candidate.is_outlier
    inliers = samples.only(kept)
    design = _design(candidate.terms, inliers)
    coefficients = _regress(design, inliers.cpu)
    widths = _half_widths(design, inliers.cpu - design @ coefficients)
    margin = _margin(candidate.held_out[kept], coverage)
    if max(coefficients.max(), margin) > MAX_CPU:
        raise InputError("the samples give a cost beyond any real CPU; check the columns and their units")
    r2 = _tidy(1 - errors[form] ** 2 / max(float(inliers.cpu.var()), 1e-12))
    warnings = [*warnings, *sample_warnings(inliers, len(candidate.terms), coverage, r2, errors[form])]
    outliers = int(candidate.is_outlier.sum())
    if outliers:
        warnings.append(f"{outliers} outliers were left out of the fit and the margin; coverage counts them")
    terms = []
    for term, value, width in zip(candidate.terms, coefficients, widths, strict=True):
        interval = (_tidy(max(value - width, 0)), _tidy(value + width))
        terms.append(term.model_copy(update={"coefficient": _tidy(value), "interval": interval}))
    return CpuModel(
        format=1,
        form=form,
        terms=tuple(terms),
        margin=_tidy(margin),
        measured={name: (float(values.min()), float(values.max())) for name, values in inliers.loads.items()},
        fit=Fit(
            samples=len(samples.cpu),
            outliers=outliers,
            rmse=_tidy(errors[form]),
            r2=r2,
            coverage_target=coverage,
            coverage=_tidy(np.mean(candidate.held_out <= margin + 1e-9)),
            rmse_by_form={name: _tidy(error) for name, error in errors.items()},
            warnings=tuple(warnings),
        ),
    )


def _margin(held_out: Floats, coverage: float) -> float:
    """The conformal quantile: a new sample stays under it with probability `coverage`."""
    rank = min(math.ceil((len(held_out) + 1) * coverage), len(held_out))
    return max(float(np.partition(held_out, rank - 1)[rank - 1]), 0.0)


def _design(terms: list[Term], samples: Samples) -> Floats:
    """The design matrix. A term that never varies is left at zero, so that the intercept takes its part."""
    design = np.zeros((len(samples.cpu), len(terms)), order="F")
    for index, term in enumerate(terms):
        if all(np.ptp(samples.loads[name]) > 0 for name in (term.load, term.mcs) if name):
            design[:, index] = term.feature(samples.loads)
    return design


def _regress(design: Floats, cpu: Floats, weight: Floats | None = None) -> Floats:
    """The coefficients of non-negative least squares."""
    from sklearn.linear_model import LinearRegression

    model = LinearRegression(fit_intercept=False, positive=True).fit(design, cpu, sample_weight=weight)
    return np.asarray(model.coef_, dtype=float)


def _outliers(design: Floats, cpu: Floats) -> Mask:
    """The samples that lie many robust standard deviations off a Huber fit."""
    # A glitch in a load column has the leverage to hide itself, so such rows start with almost no weight.
    usual = np.maximum(np.quantile(design, 0.9, axis=0), 1.0)
    trust = np.where((design > 10 * usual).any(axis=1), 1e-12, 1.0)
    weight = trust
    # Iteratively reweighted least squares. 1.4826 turns a median error into a sigma, and 1.345 is Huber's constant.
    for _ in range(8):
        error = np.abs(cpu - design @ _regress(design, cpu, weight))
        sigma = max(1.4826 * float(np.median(error)), 0.005 * float(np.median(cpu)), 1e-9)
        weight = trust * np.minimum(1.0, 1.345 * sigma / np.maximum(error, 1e-12))
    limit = max(_OUTLIER_SIGMAS * sigma, float(np.quantile(error, 1 - _MAX_OUTLIER_PART, method="higher")))
    return np.asarray(error > limit)


def _half_widths(design: Floats, residuals: Floats) -> Floats:
    """Half of each coefficient's 95% interval, by White's estimator: CPU varies more under load."""
    from scipy.stats import t as student

    count, terms = design.shape
    freedom = max(count - terms, 1)
    bread = np.linalg.pinv(design.T @ design)
    scores = design * residuals[:, None]
    variance = np.diag(bread @ (scores.T @ scores) @ bread) * count / freedom
    return np.asarray(student.ppf(0.975, freedom) * np.sqrt(np.maximum(variance, 0.0)))


def _rms(errors: Floats) -> float:
    return math.sqrt(float(np.mean(errors**2)))


def _tidy(value: float | np.floating) -> float:
    return round(float(value), 8)
