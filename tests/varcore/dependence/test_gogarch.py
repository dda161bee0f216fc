from itertools import combinations

import multiarch
import numpy as np
import pytest

from tests.books import BOOK, composed, factor_returns, fitted, named, risk_of, shipped_returns
from varcore.dependence.ica import unmix
from varcore.models.reports import fit_report

RETURNS = shipped_returns().last(1000)
ANGLES = [0, -1e-5, 1e-5, -0.05, 0.05]
NORMAL_FACTORS = composed(
    {"kind": "gogarch", "factor": {"mean": {"kind": "zero"}}}, "constant constant normal"
)


def test_the_loadings_and_the_dynamics_of_simulated_factors_are_recovered():
    rng = np.random.default_rng(0)
    loadings = np.array([[1.0, 0.5, 0.1], [0.8, -0.6, 0.2], [0.9, 0.1, -0.4]]) / 100
    variances, factors = np.ones(3), []
    for shock in rng.standard_t(6, (6000, 3)) * np.sqrt(4 / 6):
        factors.append(np.sqrt(variances) * shock)
        variances = 0.05 + 0.08 * factors[-1] ** 2 + 0.87 * variances
    fit = fitted({"preset": "gogarch", "window": "all"}, named(np.array(factors) @ loadings.T))
    found = fit.estimates.dependence.parameters
    # Factors come largest first, each with a positive main loading.
    assert np.array(found["loadings"]) == pytest.approx(loadings * [1, -1, -1], abs=8e-4)
    for factor in found["factors"].values():
        assert (factor["alpha"], factor["beta"]) == pytest.approx((0.08, 0.87), abs=0.04)
    truth = (loadings.sum(axis=0) ** 2) @ variances
    losses = fit.forecast().losses(dict.fromkeys(fit.estimates.symbols, 1.0))
    assert losses.variance == pytest.approx(truth, rel=0.1)


def test_the_likelihood_and_var_agree_with_multiarch():
    theirs = multiarch.GOGARCH(100 * RETURNS.values).fit(compute_cov=False)
    fit = fitted(NORMAL_FACTORS, RETURNS)
    in_percent = fit_report(fit.estimates)["log_likelihood"] - 3000 * np.log(100)
    assert in_percent == pytest.approx(theirs.loglik, abs=0.5)
    values = np.array(list(BOOK.values())) / 100
    variance = values @ theirs.forecast(1)["covariance"][0] @ values
    assert fit.forecast().losses(BOOK).variance == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_factors_do_not_depend_on_the_order_of_the_series(seed):
    z = factor_returns(400, 6, seed).values
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    assert z @ unmix(z) == pytest.approx(z[:, ::-1] @ unmix(z[:, ::-1]), abs=1e-5)


def test_no_turn_of_two_factors_makes_them_more_independent():
    z = factor_returns(1500, 12).values
    factors = z @ unmix(z)
    np.testing.assert_allclose(factors.T @ factors / len(z), np.eye(12), atol=1e-10)
    for x, y in combinations(factors.T, 2):
        before, *turned = (
            np.log(np.cosh(x * cos + y * sin) * np.cosh(y * cos - x * sin)).sum()
            for cos, sin in zip(np.cos(ANGLES), np.sin(ANGLES), strict=True)
        )
        assert before < min(turned)


def test_the_seed_moves_the_draws_but_not_the_rotation():
    first, second = (fitted({"preset": "gogarch", "seed": seed}, RETURNS) for seed in (1, 2))
    assert first.estimates.dependence.parameters == second.estimates.dependence.parameters
    one, other = risk_of(first, BOOK), risk_of(second, BOOK)
    assert 0 < abs(one.var - other.var) < 4 * one.var_standard_error
