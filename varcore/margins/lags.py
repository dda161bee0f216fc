"""What recursions of several lags share."""

import numpy as np

from varcore.numerics.arrays import FloatArray


def lag_names(name: str, order: int) -> tuple[str, ...]:
    """alpha, alpha2, alpha3, ..."""
    return tuple(name if lag == 1 else f"{name}{lag}" for lag in range(1, order + 1))


def lag_patterns(p: int, q: int) -> list[tuple[FloatArray, FloatArray]]:
    """Ways for a starting value to share its weight among q past shocks and p past variances."""
    first = np.eye(1, q)[0], np.eye(1, p)[0]
    if max(p, q) == 1:
        return [first]
    return [first, (np.full(q, 1 / q), np.eye(1, p, p - 1)[0])]
