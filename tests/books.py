"""Returns and books that the tests of whole models share."""

from functools import cache

import numpy as np

from tests.reference import price_series, shipped_closes
from varcore import Returns, align, estimate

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
