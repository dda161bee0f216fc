import numpy as np
import pytest
from arch import arch_model

from tests.books import covariance_of, fitted, notice_codes, shipped_returns
from varcore import Returns

RETURNS = shipped_returns().last(1000)


def variance_by_arch(returns, mean):
    result = arch_model(100 * returns, mean=mean).fit(disp="off")
    return result.forecast().variance.iloc[-1, 0] / 1e4, result.resid / 100


def test_the_covariance_is_a_quarter_of_the_variance_of_the_sum_less_that_of_the_difference():
    pair = Returns(("SPX", "WTI"), RETURNS.values[:, 1:])
    (first, x), (second, y) = (variance_by_arch(column, "constant") for column in pair.values.T)
    between = (variance_by_arch(x + y, "zero")[0] - variance_by_arch(x - y, "zero")[0]) / 4
    fit = fitted("harris-normal", pair)
    expected = np.array([[first, between], [between, second]])
    assert covariance_of(fit) == pytest.approx(expected, rel=2e-3)
    assert "covariance_repaired" not in notice_codes(fit, {})


def test_an_impossible_matrix_is_repaired_with_a_warning_and_leaves_no_book_riskless():
    shock = Returns(RETURNS.symbols, [[-0.2, -0.2, -0.2]])
    fit = fitted("harris-normal", RETURNS).filter(shock)
    assert "covariance_repaired" in notice_codes(fit, {})
    volatilities = np.array([margin.volatility for margin in fit.margins.values()])
    correlation = covariance_of(fit) / np.outer(volatilities, volatilities)
    assert correlation.diagonal() == pytest.approx(1)
    assert np.linalg.eigvalsh(correlation)[0] > 0.01
