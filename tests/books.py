"""Returns and books that the tests of whole models share."""

from functools import cache

import numpy as np
from scipy import stats

from tests.reference import price_series, shipped_closes
from varcore import Returns, align, estimate
from varcore.margins.margin import Margin
from varcore.models.fits import filter_margins

BOOK = {"NASDAQ": -300_000.0, "SPX": 1_000_000.0, "WTI": 500_000.0}
VALUES = np.array(list(BOOK.values()))


@cache
def shipped_returns():
    return align(price_series(shipped_closes())).returns()


def named(values):
    """Columns of returns under the symbols S000, S001 and so on."""
    return Returns(tuple(f"S{i:03}" for i in range(values.shape[1])), values)


def factor_returns(n_days, width, seed=0):
    """Fat-tailed returns that share one market factor, whose volatility comes in waves."""
    rng = np.random.default_rng(seed)
    waves = np.exp(0.5 * np.sin(np.arange(n_days) / 25))[:, None]
    market = rng.standard_t(6, (n_days, 1)) * rng.uniform(0.5, 1.5, width)
    return named(0.007 * waves * (market + rng.standard_t(6, (n_days, width))))


def fitted(spec, returns, book=None):
    return estimate(spec, returns, exposures=book, standard_errors=False)


def risk_of(fit, book, confidence=0.99):
    return fit.forecast().losses(book).risk(confidence)


def notice_codes(fit, book):
    return {notice.code for notice in fit.estimates.notices + fit.forecast().losses(book).notices}


def composed(dependence, parts="constant garch normal", **fields):
    """A full spec; `parts` names the mean, the volatility and the innovations."""
    kinds = ({"kind": kind} for kind in parts.split())
    margin = dict(zip(("mean", "volatility", "innovations"), kinds, strict=True))
    return {"margin": margin, "dependence": dependence, **fields}


def shocks_of(fit, returns):
    """The residuals and volatilities that the margins of `fit` give over its sample."""
    started = {name: Margin.at_start(one) for name, one in fit.estimates.margins.items()}
    return filter_margins(fit.estimates.spec, started, returns)[1]


def covariance_of(fit):
    """The next day's, for a closed form."""
    factor = fit.forecast().factor
    return factor.T @ factor


def assert_scores_are_the_slopes(likelihood, theta):
    slopes = [
        (likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(likelihood(theta)[1].sum(axis=1), slopes, rtol=1e-5, atol=1e-5)


def log_density(e, covariance, nu=None):
    """Of the multivariate normal or t with this covariance, from scipy."""
    if nu is None:
        return stats.multivariate_normal(cov=covariance).logpdf(e)
    return stats.multivariate_t(shape=covariance * (nu - 2) / nu, df=nu).logpdf(e)
