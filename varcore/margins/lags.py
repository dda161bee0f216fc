"""What recursions of several lags share."""

from collections import deque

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


class Lags:
    """A term of a linear recursion along paths: coefficients by lag, and the values so far."""

    def __init__(self, coefficients: dict[int, FloatArray], oldest_first: FloatArray) -> None:
        """Both have a row for each margin."""
        self._coefficients = {lag: one[:, None] for lag, one in coefficients.items() if one.any()}
        known = [column[:, None] for column in oldest_first.T]
        self._values = deque(known, maxlen=max(self._coefficients, default=0))
        self._values.reverse()

    def add(self, newest: FloatArray, total: FloatArray) -> None:
        self._values.appendleft(newest)
        for lag, coefficient in self._coefficients.items():
            total += coefficient * self._values[lag - 1]


class ThreeTerms:
    """GARCH and EGARCH are each linear in three series: size, sign and level."""

    def __init__(self, coefficients: FloatArray, q: int, states: FloatArray) -> None:
        """Each margin's row is omega, then q alphas, q gammas and the betas."""
        self._omega, *terms = np.hsplit(coefficients, [1, 1 + q, 1 + 2 * q])
        self._terms = [
            Lags(dict(enumerate(term.T, start=1)), state)
            for term, state in zip(terms, np.hsplit(states, 3), strict=True)
        ]

    def after(self, *series: FloatArray) -> FloatArray:
        total = self._omega.repeat(series[0].shape[1], axis=1)
        for term, newest in zip(self._terms, series, strict=True):
            term.add(newest, total)
        return total
