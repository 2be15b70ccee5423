"""Samples to a model: choose a form by cross-validation, and take the margin from held-out errors."""

import math
from typing import NamedTuple

import numpy as np

from ddrf_policies import InputError
from ddrf_policies.internal import Floats, Indices, Mask
from ddrf_profiling.diagnosis import doubts
from ddrf_profiling.forms import FORMS, terms_of
from ddrf_profiling.model import MAX_CPU, CpuModel, Fit, Term
from ddrf_profiling.samples import Samples

DEFAULT_COVERAGE = 0.99

_FOLDS = 5
_WORTH_THE_TERMS = 1.02  # a richer form must beat a simpler one's error by this factor


class _Trial(NamedTuple):
    terms: list[Term]
    wild: Mask
    held_out: Floats  # measured minus predicted, for every sample


def fit_model(samples: Samples, form: str | None = None, coverage: float = DEFAULT_COVERAGE) -> CpuModel:
    """Fit `form`, or the simplest form that predicts about as well as the best."""
    if form is not None and form not in FORMS:
        raise InputError(f"unknown form {form!r}; choose from {', '.join(FORMS)}")
    if not 0.5 <= coverage < 1:
        raise InputError(f"coverage must be at least 0.5 and below 1, not {coverage:g}")
    count, names = len(samples.cpu), [form] if form else list(FORMS)
    if count <= (least := len(terms_of(names[0], samples.loads))):
        raise InputError(f"too few samples: {count}, where the {names[0]} form needs more than {least}")
    # With under five samples a term, a form would be chosen for fitting the noise.
    names = names[:1] + [name for name in names[1:] if count >= 5 * len(terms_of(name, samples.loads))]
    folds = _folds(samples)
    trials = {name: _try(terms_of(name, samples.loads), samples, folds) for name in names}
    wild_for_all = np.all([trial.wild for trial in trials.values()], axis=0)
    errors = {name: _rms(trial.held_out[~wild_for_all]) for name, trial in trials.items()}
    chosen = next(name for name in names if errors[name] <= _WORTH_THE_TERMS * min(errors.values()) + 1e-9)
    return _model(chosen, trials[chosen]._replace(wild=wild_for_all), samples, coverage, errors)


def _folds(samples: Samples) -> list[tuple[Indices, Indices]]:
    from sklearn.model_selection import GroupKFold, KFold

    if samples.runs is not None and len(np.unique(samples.runs)) >= _FOLDS:
        return list(GroupKFold(_FOLDS, shuffle=True, random_state=0).split(samples.cpu, groups=samples.runs))
    return list(KFold(min(_FOLDS, len(samples.cpu)), shuffle=True, random_state=0).split(samples.cpu))


def _design(terms: list[Term], samples: Samples) -> Floats:
    """A column for each term. One that never varies is left at zero, so that the intercept takes its part."""
    design = np.zeros((len(samples.cpu), len(terms)), order="F")
    for index, term in enumerate(terms):
        if all(np.ptp(samples.loads[name]) > 0 for name in (term.load, term.mcs) if name):
            design[:, index] = term.feature(samples.loads)
    return design


def _try(terms: list[Term], samples: Samples, folds: list[tuple[Indices, Indices]]) -> _Trial:
    from ddrf_profiling.regression import regress, wild_samples

    design = _design(terms, samples)
    wild = wild_samples(design, samples.cpu)
    held_out = np.empty(len(wild))
    for train, test in folds:
        sound = train[~wild[train]]
        held_out[test] = samples.cpu[test] - design[test] @ regress(design[sound], samples.cpu[sound])
    return _Trial(terms, wild, held_out)


def _model(form: str, trial: _Trial, samples: Samples, coverage: float, errors: dict[str, float]) -> CpuModel:
    from ddrf_profiling.regression import half_widths, regress

    sound = Samples({name: values[~trial.wild] for name, values in samples.loads.items()}, samples.cpu[~trial.wild])
    design = _design(trial.terms, sound)
    coefficients = regress(design, sound.cpu)
    widths = half_widths(design, sound.cpu - design @ coefficients)
    margin = _margin(trial.held_out[~trial.wild], coverage)
    if max(coefficients.max(), margin) > MAX_CPU:
        raise InputError("the samples give a cost beyond any real CPU; check the columns and their units")
    r2 = _tidy(1 - errors[form] ** 2 / max(float(sound.cpu.var()), 1e-12))
    warnings = list(doubts(sound, len(trial.terms), coverage, r2))
    if outliers := int(trial.wild.sum()):
        warnings.append(f"{outliers} wild samples were left out of the fit and the margin; coverage counts them")
    return CpuModel(
        format=1,
        form=form,
        terms=tuple(
            term.model_copy(
                update={"coefficient": _tidy(value), "interval": (_tidy(max(value - width, 0)), _tidy(value + width))}
            )
            for term, value, width in zip(trial.terms, coefficients, widths, strict=True)
        ),
        margin=_tidy(margin),
        measured={name: (float(values.min()), float(values.max())) for name, values in sound.loads.items()},
        fit=Fit(
            samples=len(samples.cpu),
            outliers=outliers,
            rmse=_tidy(errors[form]),
            r2=r2,
            coverage_target=coverage,
            coverage=_tidy(np.mean(trial.held_out <= margin + 1e-9)),
            rmse_by_form={name: _tidy(error) for name, error in errors.items()},
            warnings=tuple(warnings),
        ),
    )


def _margin(held_out: Floats, coverage: float) -> float:
    """The conformal quantile: a new sample stays under it with probability `coverage`."""
    rank = min(math.ceil((len(held_out) + 1) * coverage), len(held_out))
    return max(float(np.partition(held_out, rank - 1)[rank - 1]), 0.0)


def _rms(errors: Floats) -> float:
    return math.sqrt(float(np.mean(errors**2)))


def _tidy(value: float | np.floating) -> float:
    return round(float(value), 8)
