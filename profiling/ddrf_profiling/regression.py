"""Least squares with no negative coefficient, on which a few wild samples have no pull."""

import numpy as np
from scipy.stats import t as student
from sklearn.linear_model import LinearRegression

from ddrf_policies.internal import Floats, Mask

# Real CPU residuals have heavy tails that a budget must cover, so only what lies far beyond them is wild.
_WILD_SIGMAS = 8.0
_MAX_WILD_PART = 0.1


def regress(design: Floats, cpu: Floats, weight: Floats | None = None) -> Floats:
    model = LinearRegression(fit_intercept=False, positive=True).fit(design, cpu, sample_weight=weight)
    return np.asarray(model.coef_, dtype=float)


def wild_samples(design: Floats, cpu: Floats) -> Mask:
    """The samples that lie many robust standard deviations off a Huber fit."""
    # A glitch in a load column has the leverage to hide itself, so such rows start with almost no weight.
    usual = np.maximum(np.quantile(design, 0.9, axis=0), 1.0)
    trust = np.where((design > 10 * usual).any(axis=1), 1e-12, 1.0)
    weight = trust
    for _ in range(8):
        error = np.abs(cpu - design @ regress(design, cpu, weight))
        sigma = max(1.4826 * float(np.median(error)), 0.005 * float(np.median(cpu)), 1e-9)
        weight = trust * np.minimum(1.0, 1.345 * sigma / np.maximum(error, 1e-12))
    limit = max(_WILD_SIGMAS * sigma, float(np.quantile(error, 1 - _MAX_WILD_PART, method="higher")))
    return np.asarray(error > limit)


def half_widths(design: Floats, residuals: Floats) -> Floats:
    """Half of each coefficient's 95% interval, by White's estimator: CPU varies more under load."""
    count, terms = design.shape
    freedom = max(count - terms, 1)
    bread = np.linalg.pinv(design.T @ design)
    scores = design * residuals[:, None]
    variance = np.diag(bread @ (scores.T @ scores) @ bread) * count / freedom
    return np.asarray(student.ppf(0.975, freedom) * np.sqrt(np.maximum(variance, 0.0)))
