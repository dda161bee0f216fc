import numpy as np
import pytest

from varcore import Returns
from varcore.errors import InsufficientHistoryError
from varcore.risk.propagation import expected_moves

A, B, NOISE = np.random.default_rng(0).normal(0, 0.01, (3, 750))


def returns_of(**columns):
    return Returns(tuple(columns), np.array(list(columns.values())).T)


def test_an_exact_combination_moves_by_that_combination():
    returns = returns_of(a=A, b=A + B, c=2 * A - 0.5 * (A + B))
    assert expected_moves(returns, {"a": -0.1, "b": 0.2}) == {"c": pytest.approx(-0.3)}


def test_a_market_that_closes_earlier_still_follows():
    """On daily moves its beta would be 0.5. A week has all but a tenth of it."""
    returns = returns_of(late=A, early=(A + np.roll(A, 1)) / 2)
    assert expected_moves(returns, {"late": -0.2})["early"] == pytest.approx(-0.18, abs=0.005)


def test_twins_that_are_shocked_apart_move_the_rest_by_about_their_mean():
    returns = returns_of(index=A, fund=A + NOISE / 1000, stock=A + NOISE, peg=0 * A)
    moves = expected_moves(returns, {"index": -0.2, "fund": -0.1, "peg": 0.3})
    assert moves["stock"] == pytest.approx(-0.15, abs=0.03)


def test_a_short_history_is_refused():
    with pytest.raises(InsufficientHistoryError, match="at least 60"):
        expected_moves(returns_of(a=A[:30], b=B[:30]), {"a": -0.1})
