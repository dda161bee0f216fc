"""Returns drawn from a DCC by a plain loop."""

import numpy as np

from tests.books import named


def dcc_returns(n_days, width, *, a, b, g=0.0, nu=None, seed=0):
    """GARCH margins with a daily volatility of 1%, around correlations of 0.4."""
    rng = np.random.default_rng(seed)
    q = target = 0.6 * np.eye(width) + 0.4
    draws = rng.standard_normal((n_days, width))
    if nu:
        draws *= np.sqrt((nu - 2) / rng.chisquare(nu, (n_days, 1)))
    n = np.minimum(draws @ np.linalg.cholesky(target).T, 0)
    intercept = (1 - a - b) * target - g * n.T @ n / n_days
    returns, variances = np.empty((n_days, width)), np.full(width, 1e-4)
    for day, draw in enumerate(draws):
        z = np.linalg.cholesky(q) @ draw / np.sqrt(q.diagonal())
        returns[day] = z * np.sqrt(variances)
        variances = 4e-6 + 0.1 * returns[day] ** 2 + 0.86 * variances
        fall = np.minimum(z, 0)
        q = intercept + a * np.outer(z, z) + g * np.outer(fall, fall) + b * q
    return named(returns)
