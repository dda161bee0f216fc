"""Autocorrelations and rolling moments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.stattools import acf, pacf

from tests.books import named, shipped_returns
from tests.varcore.margins.cases import garch_t_returns
from varcore.description import describe
from varcore.description.autocorrelation import autocorrelations
from varcore.errors import InsufficientHistoryError

X = shipped_returns().values[:600, 1]


def described(x, **options):
    return describe(named(x[:, None]), **options).series["S000"]


def test_autocorrelations_are_those_of_statsmodels():
    found = described(X, lags=30).autocorrelations
    assert found.lags == tuple(range(1, 31))
    assert_allclose(found.acf, acf(X, nlags=30)[1:], atol=1e-12)
    assert_allclose(found.pacf, pacf(X, nlags=30, method="ywm")[1:], atol=1e-12)
    assert_allclose(found.acf_squares, acf((X - X.mean()) ** 2, nlags=30)[1:], atol=1e-12)


def test_only_the_robust_bounds_hold_when_volatility_clusters():
    each = [autocorrelations(garch_t_returns(1500, seed), 10) for seed in range(100)]
    assert 0.035 < np.mean([np.abs(one.acf) > one.robust_bounds for one in each]) < 0.065
    assert np.mean([np.abs(one.acf) > one.bound for one in each]) > 0.1


def test_short_and_constant_series_say_what_they_lack():
    assert len(described(X[:24]).autocorrelations.lags) == 12
    assert described(np.zeros(50)).autocorrelations.reason == "the values do not vary"
    with pytest.raises(InsufficientHistoryError, match="rolling window of 60"):
        described(X[:59], rolling_window=60)


def test_rolling_moments_are_those_of_each_window():
    x = np.concatenate([X[:100], np.zeros(20)])
    found, windows = described(x, rolling_window=20).rolling, pd.Series(x).rolling(20)
    assert_allclose(found.mean, windows.mean()[19:], atol=1e-15)
    assert_allclose(found.standard_deviation[:-1], windows.std()[19:-1], rtol=1e-9)
    each = [x[first : first + 20] for first in range(100)]
    assert_allclose(found.skewness[:-1], stats.skew(each, axis=1), atol=1e-10)
    assert_allclose(found.kurtosis[:-1], stats.kurtosis(each, axis=1) + 3)
    assert (found.standard_deviation[-1], found.skewness[-1], found.kurtosis[-1]) == (0, None, None)
