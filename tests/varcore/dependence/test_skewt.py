"""The multivariate skew-t, against Azzalini and Capitanio's own construction."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.books import assert_scores_are_the_slopes, composed, fitted, named, risk_of
from varcore import estimate, resolve_spec
from varcore.dependence.density import Tails
from varcore.dependence.skewt import SkewLikelihood, log_density
from varcore.errors import InvalidSpecError
from varcore.models.reports import fit_report

R = np.array([[1, 0.6, 0.2], [0.6, 1, -0.1], [0.2, -0.1, 1]])
ETA, NU = np.array([-1.5, -0.5, 0.8]), 7.0
SKEWED = {"distribution": {"kind": "skewt"}}


def standardizer(r=R, eta=ETA, nu=NU):
    """The textbook's delta and mean, and the matrix that takes its covariance to `r`."""
    delta = r @ eta / np.sqrt(1 + eta @ r @ eta)
    mean = np.sqrt(nu / np.pi) * special.gamma((nu - 1) / 2) / special.gamma(nu / 2) * delta
    lower = np.linalg.cholesky(r)
    white = np.linalg.solve(
        lower, np.linalg.solve(lower, nu / (nu - 2) * r - np.outer(mean, mean)).T
    )
    values, vectors = np.linalg.eigh(white)
    return delta, mean, lower @ (vectors / np.sqrt(values)) @ vectors.T @ np.linalg.inv(lower)


def textbook_draws(count, seed=0):
    """By the sum of a half-normal and a normal, where the code selects and mirrors."""
    rng, (delta, mean, matrix) = np.random.default_rng(seed), standardizer()
    rest = rng.multivariate_normal(np.zeros(3), R - np.outer(delta, delta), count)
    y = np.abs(rng.standard_normal((count, 1))) * delta + rest
    return (y / np.sqrt(rng.chisquare(NU, (count, 1)) / NU) - mean) @ matrix.T


def textbook_log_density(z, r=R, eta=ETA, nu=NU):
    _, mean, matrix = standardizer(r, eta, nu)
    y = mean + np.linalg.solve(matrix, z.T).T
    q = np.einsum("ti,ti->t", y, np.linalg.solve(r, y.T).T)
    kept = stats.t(nu + 3).logcdf(y @ eta * np.sqrt((nu + 3) / (nu + q)))
    symmetric = stats.multivariate_t(shape=r, df=nu).logpdf(y)
    return np.log(2) + symmetric + kept - np.linalg.slogdet(matrix)[1]


@cache
def static_fit():
    spec = composed({"kind": "sample", **SKEWED}, "zero constant normal", window="all")
    return estimate(spec, named(1e-4 * textbook_draws(8000)))


def test_the_density_is_the_textbooks():
    z = textbook_draws(50)
    distances = np.einsum("ti,ij,tj->t", z, np.linalg.inv(R), z)
    ours = log_density(z @ ETA, ETA @ R @ ETA, distances, NU, 3) - np.linalg.slogdet(R)[1] / 2
    assert_allclose(ours, textbook_log_density(z), rtol=1e-10)


def test_scores_are_the_slopes():
    matrices = R * np.linspace(0.5, 2, 100)[:, None, None]
    likelihood = SkewLikelihood.of(textbook_draws(100), matrices, Tails(True))
    assert_scores_are_the_slopes(likelihood, np.array([-1.0, 0.2, 0.4, 0.15]))


def test_the_skew_and_nu_are_recovered_with_the_textbooks_likelihood():
    fit = static_fit()
    found, errors = fit.estimates.dependence.parameters, fit.estimates.dependence.standard_errors
    assert (np.abs(found["skew"] - ETA) < 3 * np.array(errors["skew"])).all()
    assert max(errors["skew"]) < 0.2
    assert found["nu"] == pytest.approx(NU, abs=3 * errors["nu"])
    sigma = np.array([one.volatility for one in fit.margins.values()])
    shape = (np.array(found["correlation"]), np.array(found["skew"]), found["nu"])
    total = (
        textbook_log_density(1e-4 * textbook_draws(8000) / sigma, *shape) - np.log(sigma).sum()
    ).sum()
    assert fit_report(fit.estimates)["log_likelihood"] == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize("book", [(1, 1, 0), (-1, -1, 0), (1, -1, 0), (0, 0, 1)])
@pytest.mark.parametrize("days", [1, 2])
def test_var_is_that_of_the_distribution_that_made_the_data(book, days):
    total = sum(textbook_draws(300_000, seed) for seed in range(1, days + 1))
    losses = (
        static_fit().forecast(days).losses(dict(zip(("S000", "S001", "S002"), book, strict=True)))
    )
    # Estimation leaves about 1.5%. Being long the first two is 40% riskier than being short.
    assert losses.risk(0.99).var == pytest.approx(
        -1e-4 * np.quantile(total @ book, 0.01), rel=0.045
    )


@pytest.mark.parametrize("kind", ["ccc", "ewma", "harris", "dcc", "adcc", "dcc-tse-tsui", "bekk"])
def test_every_covariance_model_keeps_its_variance_and_takes_the_skew(kind):
    parts = "constant constant normal" if kind == "bekk" else "constant garch normal"
    returns, long = named(1e-4 * textbook_draws(1000)), {"S000": 1.0, "S001": 1.0}
    fit = fitted(composed({"kind": kind, **SKEWED}, parts), returns)
    symmetric = fitted(composed({"kind": kind, "distribution": {"kind": "t"}}, parts), returns)
    variances = [one.forecast().losses(long).variance for one in (fit, symmetric)]
    assert variances[0] == pytest.approx(variances[1], rel=0.03)
    assert risk_of(fit, long).var > 1.2 * risk_of(fit, {"S000": -1.0, "S001": -1.0}).var


def test_a_wide_book_takes_the_skew_of_its_market():
    rng = np.random.default_rng(0)
    market = stats.skewnorm(-6).rvs((1000, 1), random_state=rng)
    noise = rng.standard_normal((1000, 40)) * 0.6
    returns = named(1e-3 * (market - market.mean() + noise))
    fit = fitted(composed({"kind": "ccc", **SKEWED}, "zero constant normal"), returns)
    for side in (1, -1):
        expected = -np.quantile(side * returns.values.sum(axis=1), 0.05)
        book = dict.fromkeys(returns.symbols, float(side))
        assert risk_of(fit, book, 0.95).var == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("innovations", [{"kind": "evt"}, {"kind": "skewt", "moving": True}])
def test_a_margin_whose_tails_would_be_discarded_is_refused(innovations):
    with pytest.raises(InvalidSpecError, match="sets the tails of every asset"):
        resolve_spec({"preset": "dcc-skewt", "margin": {"innovations": innovations}})
