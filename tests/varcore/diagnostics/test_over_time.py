"""The average correlation, and a copula's degrees of freedom."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from tests.books import covariance_of, factor_returns, fitted, named, shipped_returns
from varcore.diagnostics import diagnose


def test_the_average_correlation_is_that_of_the_days_forecast_over_all_that_move():
    returns = named(np.column_stack([factor_returns(320, 6).values, np.zeros(320)]))
    fit = fitted("adcc-normal", returns[:300])
    found = diagnose(fit.estimates, returns, ["S000"])
    covariance = covariance_of(fit.filter(returns[300:319]))
    sizes = np.sqrt(covariance.diagonal())
    pairs = [covariance[i, j] / sizes[i] / sizes[j] for i, j in combinations(range(6), 2)]
    assert found.average_correlation[319] == pytest.approx(np.mean(pairs), abs=1e-9)
    assert (found.averaged, found.copula_nu) == (returns.symbols[:6], None)


def test_a_wide_book_is_averaged_over_a_sample_of_its_assets():
    returns = factor_returns(1000, 120)
    found = diagnose(fitted("normal", returns).estimates, returns, ["S000"])
    every_pair = np.corrcoef(returns.values.T)[np.triu_indices(120, 1)]
    assert len(found.averaged) == 50
    assert found.average_correlation[0] == pytest.approx(every_pair.mean(), abs=0.03)


def test_fantazzinis_nu_follows_the_gap_of_the_day_before():
    returns = named(shipped_returns().last(500).values[:, 1:])
    dependence = {"kind": "copula", "family": {"kind": "t"}, "dynamics": "auto"}
    fit = fitted({"preset": "copula-t-normal", "dependence": dependence}, returns)
    u, found = stats.norm.cdf(stats.zscore(returns.values, ddof=1)), fit.estimates.dependence
    index = found.parameters["nu_intercept"] + found.parameters["nu_slope"] * np.ptp(u, axis=1)
    nu = diagnose(fit.estimates, returns, returns.symbols).copula_nu
    np.testing.assert_allclose(nu[1:], 2 + 98 * special.expit(index[:-1]))
    assert np.ptp(nu) > 1
