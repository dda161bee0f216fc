import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.factor import Factor

from tests.books import composed, fitted, named, risk_of
from varcore import estimate, resolve_spec
from varcore.diagnostics import diagnose
from varcore.errors import InvalidSpecError


def spec(family="t", factors=2, **fields):
    copula = {"kind": "copula", "family": {"kind": family}, "factors": factors}
    return composed(copula, "zero constant normal", window="all", **fields)


def drawn(n_days, width, nu=None):
    """Normal margins under a copula of a market and a sector, and its correlation's root."""
    rng = np.random.default_rng(0)
    loadings = np.column_stack([rng.uniform(0.4, 0.7, width), np.resize([0.45, -0.3], width)])
    own = np.sqrt(1 - (loadings**2).sum(axis=1))
    x = rng.standard_normal((n_days, 2)) @ loadings.T + own * rng.standard_normal((n_days, width))
    if nu:
        x = stats.norm.ppf(stats.t(nu).cdf(x / np.sqrt(rng.chisquare(nu, (n_days, 1)) / nu)))
    return 1e-3 * x, loadings, own


def correlation_of(fit, returns):
    pairs = diagnose(fit.estimates, returns, returns.symbols).correlations
    matrix = np.eye(len(returns.symbols)) / 2
    matrix[np.triu_indices(len(matrix), 1)] = [one[0] for one in pairs.values()]
    return matrix + matrix.T


def test_the_loadings_are_those_of_statsmodels():
    values = drawn(1000, 12)[0]
    values -= values.mean(axis=0)
    ours = np.array(
        fitted(spec("gaussian"), named(values)).estimates.dependence.parameters["loadings"]
    )
    theirs = Factor(values, 2, method="ml").fit().loadings
    assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-3)


def test_nu_and_the_correlations_are_recovered():
    values, loadings, own = drawn(3000, 20, nu=6)
    fit = estimate(spec(), named(values))
    found = fit.estimates.dependence
    assert abs(found.parameters["nu"] - 6) < 3 * found.standard_errors["nu"] < 1.2
    error = correlation_of(fit, named(values)) - loadings @ loadings.T - np.diag(own**2)
    assert np.abs(error).max() < 0.06
    assert found.parameters["links"] == []


def test_close_peers_keep_their_hedges_and_the_likelihood_is_scipys():
    values, rng = drawn(800, 30, nu=8)[0], np.random.default_rng(1)
    peers = values[:, :6] * [1, 1, 1, 1, 1, -1] + 5e-4 * rng.standard_normal((800, 6))
    returns = named(
        np.hstack([values, peers, values[:, :1] + 6e-4 * rng.standard_normal((800, 1))])
    )
    fit = fitted(spec(), returns)
    found, matrix = fit.estimates.dependence, correlation_of(fit, returns)
    assert len(found.parameters["links"]) == 7
    law, z = stats.t(found.parameters["nu"]), returns.values / np.sqrt((returns.values**2).mean(0))
    x = law.ppf(stats.norm.cdf(z))
    joint = stats.multivariate_t(shape=matrix, df=found.parameters["nu"]).logpdf(x).sum()
    assert found.log_likelihood == pytest.approx(joint - law.logpdf(x).sum(), abs=1e-3)
    forecast = fit.forecast()
    for i, sign in enumerate([-1, -1, -1, -1, -1, 1]):
        hedge = {returns.symbols[i]: 1.0, returns.symbols[30 + i]: sign}
        observed = (returns.values[:, i] + sign * returns.values[:, 30 + i]).var()
        # The factors alone would give it about three times as much.
        assert forecast.losses(hedge).variance == pytest.approx(
            observed, rel=0.3 if i == 0 else 0.1
        )


def test_two_thousand_assets_need_no_matrix_of_all_pairs():
    values = drawn(100, 2000)[0]
    returns = named(values)
    tracemalloc.start()
    fit = fitted(spec("gaussian", paths=4000), returns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 2000 * 8
    for weights in (np.ones(2000), np.resize([1.0, -1.0], 2000)):
        risk = risk_of(fit, dict(zip(returns.symbols, weights, strict=True)), 0.95)
        expected = 1.645 * np.sqrt(((values @ weights) ** 2).mean())
        assert risk.var == pytest.approx(expected, abs=4 * risk.var_standard_error)


@pytest.mark.parametrize(
    ("choice", "reason"),
    [({"family": {"kind": "frank"}}, "does not have"), ({"dynamics": "dcc"}, "never forms")],
)
def test_impossible_combinations_are_refused(choice, reason):
    with pytest.raises(InvalidSpecError, match=reason):
        resolve_spec(composed({"kind": "copula", "factors": 3, **choice}))
