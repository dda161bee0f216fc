import gc

import numpy as np
import pytest

from varcore.numerics.columns import Column, Columns


@pytest.mark.parametrize("width", [1, 3, 4, 9])
def test_columns_act_as_their_matrix_after_all_else_is_gone(width):
    rng = np.random.default_rng(width)
    matrix, vector = rng.normal(size=(37, width)), rng.normal(size=width)
    columns = Columns([Column(one) for one in matrix.T])
    gc.collect()
    _reused = [np.full(37, np.nan) for _ in range(100)]
    np.testing.assert_allclose(columns @ vector, matrix @ vector, atol=1e-14)
    np.testing.assert_array_equal(columns.min(axis=1), matrix.min(axis=1))
    np.testing.assert_array_equal(np.asarray(columns), matrix)


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="too many values"):
        Columns([Column(np.ones(2)), Column(np.ones(3))])
