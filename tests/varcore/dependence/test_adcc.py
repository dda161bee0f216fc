import multiarch
import numpy as np
import pymgarch
import pytest

from tests.books import (
    assert_scores_are_the_slopes,
    composed,
    covariance_of,
    fitted,
    log_density,
    named,
    notice_codes,
    risk_of,
    shocks_of,
)
from tests.varcore.dependence.simulated import dcc_returns
from varcore.dependence.adcc import _likelihood
from varcore.dependence.base import Sample
from varcore.dependence.density import Tails
from varcore.dependence.survey import Survey
from varcore.margins.margin import Shocks
from varcore.models.reports import fit_report

RETURNS = dcc_returns(1000, 3, a=0.02, b=0.9, g=0.08, nu=8)


def test_scores_are_the_slopes():
    z = 100 * RETURNS.values[:200]
    survey = Survey(Sample(RETURNS.symbols, Shocks(z, np.ones_like(z)), False, lambda: None))
    likelihood = _likelihood(survey, [[0, 1], [1, 2]], Tails(True), 0.6)
    assert_scores_are_the_slopes(likelihood, np.array([0.03, 0.9, 0.04, 0.15]))


@pytest.mark.parametrize("tails", ["normal", "t"])
def test_it_agrees_with_multiarch(tails):
    theirs = multiarch.DCC(100 * RETURNS.values, "adcc", "gjr", dist=tails).fit(se=None)
    fit = fitted(f"adcc-{tails}", RETURNS)
    ours = fit.estimates.dependence.parameters
    found = [ours[name] for name in ("a", "b", "g", "nu") if name in ours]
    assert ours["g"] > 0.03
    # Its target keeps the residuals' own variances on the diagonal, where ours has ones.
    assert found == pytest.approx(theirs.corr_params, rel=0.02)
    in_percent = fit_report(fit.estimates)["log_likelihood"] - 3000 * np.log(100)
    assert in_percent == pytest.approx(theirs.loglik, abs=0.2)
    assert 1e4 * covariance_of(fit) == pytest.approx(theirs.forecast(1)["covariance"][0], rel=0.01)


def test_it_agrees_with_pymgarch():
    theirs = pymgarch.ADCC().fit(100 * RETURNS.values, compute_se=False)
    fit = fitted(composed({"kind": "adcc"}), RETURNS)
    in_percent = fit_report(fit.estimates)["log_likelihood"] - 3000 * np.log(100)
    assert in_percent == pytest.approx(theirs.loglikelihood, abs=0.2)


def test_the_likelihood_and_the_forecast_are_those_of_a_plain_loop():
    returns = RETURNS[:400]
    fit = fitted("adcc-t", returns)
    a, b, g, nu = (fit.estimates.dependence.parameters[name] for name in ("a", "b", "g", "nu"))
    assert g > 0
    shocks = shocks_of(fit, returns)
    z = shocks.standardized()
    n = np.minimum(z, 0)

    def scaled(matrix, sigma=1.0):
        sizes = sigma / np.sqrt(matrix.diagonal())
        return matrix * np.outer(sizes, sizes)

    q = target = scaled(z.T @ z)
    total = 0.0
    for day, sigma in enumerate(shocks.volatilities):
        total += log_density(shocks.residuals[day], scaled(q, sigma), nu)
        news = a * np.outer(z[day], z[day]) + g * np.outer(n[day], n[day])
        q = (1 - a - b) * target - g * n.T @ n / len(n) + news + b * q
    assert fit_report(fit.estimates)["log_likelihood"] == pytest.approx(total, abs=1e-6)
    sigma = np.array([one.volatility for one in fit.margins.values()])
    np.testing.assert_allclose(covariance_of(fit), scaled(q, sigma), rtol=1e-9)


def test_a_rate_and_its_inverse_stay_a_perfect_hedge():
    values = RETURNS.values[:500]
    fit = fitted(composed({"kind": "adcc"}), named(np.column_stack([values, -values[:, 0]])))
    hedge = {"S000": 1e6, "S003": 1e6}
    assert "model_simplified" in notice_codes(fit, hedge)
    assert abs(risk_of(fit, hedge).var) < 1
