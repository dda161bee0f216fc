import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.api import VAR, adfuller

from tests.reference import reference_closes, shipped_closes
from varcore import Returns
from varcore.description import describe
from varcore.description.summary import MAX_SERIES
from varcore.errors import InsufficientHistoryError, InvalidInputError


@pytest.fixture(scope="module")
def frame():
    return np.log(shipped_closes().dropna()).diff().iloc[1:801]


@pytest.fixture(scope="module")
def description(frame):
    return describe(Returns(tuple(frame), frame.to_numpy()))


def described(*columns):
    return describe(Returns(tuple(f"S{i}" for i in range(len(columns))), np.transpose(columns)))


def test_moments_are_scipys(frame, description):
    x, ours = frame["WTI"], description.series["WTI"].moments.model_dump(exclude={"reason"})
    theirs = [x.mean(), x.median(), x.min(), x.max(), x.std(), stats.skew(x), stats.kurtosis(x) + 3]
    assert_allclose(list(ours.values()), theirs)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_tests_are_those_of_scipy_and_statsmodels(frame, description):
    x = frame["SPX"].to_numpy()
    expected = {
        "jarque_bera": stats.jarque_bera(x),
        "shapiro_wilk": stats.shapiro(x),
        "adf": adfuller(x)[:2],
        "ljung_box": acorr_ljungbox(x, [10]).iloc[0],
        "ljung_box_squares": acorr_ljungbox((x - x.mean()) ** 2, [10]).iloc[0],
        "arch_lm": het_arch(x - x.mean(), nlags=5)[:2],
    }
    for name, ours in description.series["SPX"].tests:
        statistic, p_value = expected[name]
        assert ours.statistic == pytest.approx(statistic), name
        # arch and statsmodels each have their own approximation of the Dickey-Fuller distribution.
        assert ours.p_value == pytest.approx(p_value, abs=1e-8 if name == "adf" else None), name


@pytest.mark.parametrize("method", ["pearson", "kendall", "spearman"])
def test_dependence_is_that_of_pandas(frame, description, method):
    assert_allclose(getattr(description.dependence, method), frame.corr(method))


def test_multivariate_arch_lm_is_that_of_an_autoregression_of_cross_products(frame, description):
    e = 100 * (frame - frame.mean()).to_numpy()
    products = np.column_stack([e[:, i] * e[:, j] for i in range(3) for j in range(i + 1)])
    unexplained = VAR(products).fit(5).sigma_u_mle @ np.linalg.inv(np.cov(products[5:].T, ddof=0))
    assert description.dependence.arch_lm.statistic == pytest.approx(
        795 * (6 - unexplained.trace())
    )


def test_multivariate_arch_lm_has_uniform_p_values_on_noise():
    rng = np.random.default_rng(0)
    p_values = [described(*rng.normal(size=(2, 400))).dependence.arch_lm.p_value for _ in range(40)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_fantazzinis_table_of_the_sp500():
    closes = reference_closes("world-indices.csv")["SP500"].dropna()
    closes = closes.reindex(pd.bdate_range("1994-01-03", "2000-07-10"), method="ffill")
    series = described(np.diff(np.log(closes))).series["S0"]
    ours = [series.moments.skewness, series.moments.kurtosis, series.tests.jarque_bera.statistic]
    assert_allclose(ours, [-0.44087, 8.62053, 2292.72], rtol=1e-3)


NOISE = np.random.default_rng(1).normal(0, 0.01, (12, 5001))


def unexplained_nulls(document):
    if not isinstance(document, dict):
        return []
    own = {key: value for key, value in document.items() if not isinstance(value, dict)}
    nulls = [key for key in own if key not in ("reason", "dependence") and "None" in str(own[key])]
    deeper = [key for value in document.values() for key in unexplained_nulls(value)]
    return deeper + ([] if document.get("reason") else nulls)


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ([NOISE[0, :99], np.zeros(99)], "S1 do not vary"),
        ([np.full(99, 0.001)], "do not vary"),
        (NOISE[:2, :2], "at least 20 returns"),
        ([NOISE[0, :99], NOISE[0, :99]], "collinear"),
        (NOISE[:4, :60], "at least 107 returns for 4 series"),
        (NOISE[:, :60], "at most 10 series"),
        (NOISE[:1], "at most 5000 returns"),
        ([np.tile([0.01, -0.01], 50)], "too regular"),
        ([0.01 * np.eye(99)[-1]], "too regular"),
    ],
)
def test_what_does_not_exist_is_null_with_a_reason(columns, reason):
    document = described(*columns).model_dump()
    assert reason in json.dumps(document, allow_nan=False)
    assert unexplained_nulls(document) == []


def test_too_many_series_and_too_few_returns_are_refused():
    with pytest.raises(InvalidInputError, match=f"at most {MAX_SERIES} series"):
        described(*np.zeros((MAX_SERIES + 1, 30)))
    with pytest.raises(InsufficientHistoryError, match="at least 2 returns"):
        described([0.01])
