"""The power series for returns, against decimal arithmetic."""

from decimal import Decimal
from itertools import pairwise

import numpy as np
import pytest

from varcore.numerics.returns import log_returns, to_gains

SIZES = [1e-9, 1e-4, 0.02, 0.15, 3]


@pytest.mark.parametrize("size", SIZES)
def test_log_returns_are_right_to_the_last_places(size):
    closes = 50 * np.exp(np.random.default_rng(0).normal(0, size, 500))
    log_returns(closes, found := np.empty(499))
    exact = [float((Decimal(b) / Decimal(a)).ln()) for a, b in pairwise(closes.tolist())]
    np.testing.assert_array_max_ulp(found, exact, 4)


@pytest.mark.parametrize("size", SIZES)
def test_gains_are_right_to_the_last_place(size):
    moves = np.random.default_rng(0).normal(0, size, 500)
    exact = [float(Decimal(one).exp() - 1) for one in moves.tolist()]
    to_gains(moves, 500)
    np.testing.assert_array_max_ulp(moves, exact, 1)


def test_a_still_price_a_missing_one_and_an_absurd_move():
    log_returns(np.array([np.nan, 2, 2, 2e200, 2]), found := np.empty(4))
    np.testing.assert_allclose(found, [np.nan, 0, 200 * np.log(10), -200 * np.log(10)], rtol=1e-15)
    to_gains(found, 400)
    np.testing.assert_allclose(found, [np.nan, 0, np.exp(400), -1], rtol=1e-15)
