"""Moments over a moving window."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.numerics.arrays import FloatArray
from varcore.numerics.hypotheses import Result

MIN_WINDOW, MAX_WINDOW = 5, 2_500
_VALUES_AT_ONCE = 500_000


class RollingMoments(Result):
    """An entry for each run of `window` returns, the first ending on return number `window`."""

    window: int
    mean: tuple[float, ...]
    standard_deviation: tuple[float, ...] = Field(description="Divides by n - 1.")
    skewness: tuple[float | None, ...] = Field(description="Null where the returns do not vary.")
    kurtosis: tuple[float | None, ...] = Field(description="3 for a normal distribution.")


def rolling_moments(returns: FloatArray, window: int) -> RollingMoments:
    """Of one series. Each window is summed afresh: running sums keep the rounding of a crash."""
    if not MIN_WINDOW <= window <= MAX_WINDOW:
        raise InvalidInputError(
            f"the window must be from {MIN_WINDOW} to {MAX_WINDOW}, not {window}"
        )
    if len(returns) < window:
        raise InsufficientHistoryError(
            f"a rolling window of {window} needs as many returns, and there are {len(returns)}; "
            f"choose a shorter window or a longer period",
            found=len(returns),
            needed=window,
        )
    windows = sliding_window_view(returns, window)
    blocks = np.array_split(windows, windows.size // _VALUES_AT_ONCE + 1)
    mean, second, third, fourth = np.hstack([_central_moments(block) for block in blocks])
    varies = np.sqrt(second) > 1e-14 + 1e-10 * np.abs(mean)

    def ratios(moment: FloatArray, order: int) -> tuple[float | None, ...]:
        values = moment / np.where(varies, second, 1.0) ** (order / 2)
        return tuple(x if real else None for x, real in zip(values.tolist(), varies, strict=True))

    return RollingMoments(
        window=window,
        mean=tuple(mean.tolist()),
        standard_deviation=tuple(np.sqrt(second * window / (window - 1)).tolist()),
        skewness=ratios(third, 3),
        kurtosis=ratios(fourth, 4),
    )


def _central_moments(windows: FloatArray) -> FloatArray:
    means = windows.mean(axis=1)
    centred = windows - means[:, None]
    squares = centred * centred
    powers = (squares, squares * centred, squares * squares)
    return np.array([means, *(power.mean(axis=1) for power in powers)])
