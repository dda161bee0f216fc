"""Prices on the days within a horizon."""

import numpy as np
import pytest

from varcore.risk.bridge import bridged


@pytest.mark.parametrize("horizon", [2, 10, 250])
def test_days_and_series_have_the_covariances_of_a_random_walk(horizon):
    rng, daily = np.random.default_rng(0), np.array([[1, 0.8], [0.8, 1]])
    totals = rng.multivariate_normal([horizon, 0], horizon * daily, 100_000).T
    days, order = np.array([1, horizon // 3 + 1, horizon - 1, horizon]), rng.permutation(100_000)
    paths = np.array([bridged(one, day, horizon, order) for one in totals for day in days])
    expected = np.kron(daily, np.minimum.outer(days, days))
    spreads = np.sqrt(np.diag(expected))
    assert np.abs((np.cov(paths) - expected) / np.outer(spreads, spreads)).max() < 0.02
    assert paths[:4].mean(axis=1) == pytest.approx(days, rel=0.02)
