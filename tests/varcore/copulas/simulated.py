"""Samples from known copulas, drawn without the code under test."""

import numpy as np
from scipy import stats

from varcore.dependence.base import Sample
from varcore.dependence.survey import Survey
from varcore.margins.margin import Shocks


def survey_of(scores):
    symbols = tuple(f"S{column:03}" for column in range(scores.shape[1]))
    return Survey(Sample(symbols, Shocks(scores, np.ones_like(scores)), True, lambda: None))


def factor_correlation(width, seed=0):
    loadings = np.random.default_rng(seed).uniform([0.3, -0.5], [0.8, 0.5], (width, 2))
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return correlation


def elliptical_scores(rng, correlation, nu, n_days):
    normal = rng.standard_normal((n_days, len(correlation))) @ np.linalg.cholesky(correlation).T
    if nu is None:
        return normal
    x = normal * np.sqrt(nu / rng.chisquare(nu, (n_days, 1)))
    return stats.norm.ppf(stats.t.cdf(x, nu))


def codes(found):
    return [notice.code for notice in found.notices]
