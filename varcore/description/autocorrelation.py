"""Autocorrelations and partial autocorrelations."""

import numpy as np
from pydantic import Field

from varcore.errors import InvalidInputError
from varcore.numerics.arrays import FloatArray
from varcore.numerics.hypotheses import Result, is_constant, untestable

DEFAULT_LAGS, MAX_LAGS = 20, 250
_TWO_SIDED_95 = 1.959963984540054


class Autocorrelations(Result):
    """From lag 1 on, to at most half the sample. Empty, with a reason, where there are none."""

    lags: tuple[int, ...] = ()
    acf: tuple[float, ...] = ()
    pacf: tuple[float, ...] = Field((), description="Of the Yule-Walker autoregressions.")
    acf_squares: tuple[float, ...] = Field((), description="Of the squared deviations.")
    bound: float | None = Field(None, description="Independent days stay within ± this, at 95%.")
    robust_bounds: tuple[float, ...] = Field(
        (), description="The same at each lag for uncorrelated days whose volatility clusters."
    )
    reason: str | None = None


def autocorrelations(x: FloatArray, lags: int) -> Autocorrelations:
    if not 1 <= lags <= MAX_LAGS:
        raise InvalidInputError(f"lags must be from 1 to {MAX_LAGS}, not {lags}")
    if refusal := untestable(x):
        return Autocorrelations(reason=refusal.reason)
    count, centred = min(lags, len(x) // 2), x - x.mean()
    acf, squares = _acf(x, count), centred * centred
    # Diebold's variance, in Testing for Serial Correlation in the Presence of ARCH.
    robust = np.sqrt(_lagged_products(squares, count)) / squares.sum()
    return Autocorrelations(
        lags=tuple(range(1, count + 1)),
        acf=tuple(acf.tolist()),
        pacf=_partial(acf),
        acf_squares=()
        if is_constant(squares / squares.mean())
        else tuple(_acf(squares, count).tolist()),
        bound=_TWO_SIDED_95 / len(x) ** 0.5,
        robust_bounds=tuple((_TWO_SIDED_95 * robust).tolist()),
    )


def _lagged_products(x: FloatArray, count: int) -> FloatArray:
    return np.array([x[lag:] @ x[:-lag] for lag in range(1, count + 1)])


def _acf(x: FloatArray, count: int) -> FloatArray:
    centred = x - x.mean()
    return np.asarray(_lagged_products(centred, count) / (centred @ centred))


def _partial(acf: FloatArray) -> tuple[float, ...]:
    """By Durbin and Levinson's recursion."""
    slopes, unexplained, partial = np.empty(0), 1.0, []
    for k in range(len(acf)):
        last = float(acf[k] - slopes @ acf[:k][::-1]) / unexplained
        slopes, unexplained = (
            np.append(slopes - last * slopes[::-1], last),
            unexplained * (1 - last**2),
        )
        partial.append(last)
    return tuple(partial)
