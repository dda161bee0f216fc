import json

import numpy as np
import pytest
import statsmodels.api as sm

from tests.books import BOOK, composed, fitted, named, risk_of, shipped_returns
from varcore import Estimates
from varcore.models.reports import fit_report

RETURNS = shipped_returns().last(500)
STATIC = composed({"kind": "sample", "autoregression": True}, "constant constant normal")


def test_the_coefficients_errors_and_forecast_are_those_of_least_squares():
    fit, values = fitted(STATIC, RETURNS), RETURNS.values
    report, forecast = fit_report(fit.estimates)["autoregression"], fit.forecast()
    for i in range(3):
        theirs = sm.OLS(values[1:, i], sm.add_constant(values[:-1])).fit(cov_type="HC0")
        # Ours centres on the mean of all days, theirs on that of the days with a lag.
        assert report["coefficients"][i] == pytest.approx(theirs.params[1:], abs=1e-4)
        assert report["standard_errors"][i] == pytest.approx(theirs.bse[1:], rel=1e-2)
        assert forecast.means[i] == pytest.approx(theirs.params @ [1, *values[-1]], abs=1e-4)


def test_a_series_that_follows_another_is_predicted_by_it():
    leader, noise = np.random.default_rng(0).normal(0, 0.01, (2, 1001))
    values = np.column_stack([leader[1:], 0.8 * leader[:-1] + 0.1 * noise[1:]])
    fit = fitted(STATIC, named(values)).filter(named(np.array([[-0.05, 0.0]])))
    assert risk_of(fit, {"S001": 1}).var == pytest.approx(0.04 + 0.00233, rel=0.02)


@pytest.mark.parametrize(
    ("kind", "volatility"),
    [("dcc", "garch"), ("ewma", "ewma"), ("bekk", "constant"), ("gogarch", "constant")],
)
def test_it_is_stored_and_filtered_with_any_covariance_model(kind, volatility):
    dependence = {"kind": kind, "autoregression": True}
    fit = fitted(composed(dependence, f"constant {volatility} normal", paths=1000), RETURNS[:-2])
    loaded = Estimates.from_dict(json.loads(json.dumps(fit.estimates.to_dict(), sort_keys=True)))
    stepped = fit.filter(RETURNS[-2:-1]).filter(RETURNS[:0]).filter(RETURNS[-1:])
    assert risk_of(stepped, BOOK).var == pytest.approx(risk_of(loaded.run(RETURNS), BOOK).var)


def test_twins_share_a_coefficient_and_flat_series_get_none():
    stocks, peg = RETURNS.values[:, 0], np.zeros(500)
    peg[100] = 1e-4
    mean = fitted(STATIC, named(np.column_stack([stocks, stocks, peg]))).estimates.autoregression
    alone = fitted(STATIC, named(stocks[:, None])).estimates.autoregression.coefficients[0][0]
    assert mean.coefficients == pytest.approx(np.outer([1, 1, 0], [1, 1, 0]) * alone / 2)
    assert fitted(STATIC, named(peg[:, None])).estimates.autoregression.coefficients == [[0]]
