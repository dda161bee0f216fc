"""Special functions by table look-up, for the millions of points of a simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammainccinv, ndtr, stdtr, stdtrit

from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, MATRIX, VECTOR, compiled

# A probability of 3e-89. Not far beyond it scipy's t quantile overflows for small nu.
_MAX_SCORE = 20.0


@compiled(MATRIX, FLOAT, FLOAT, VECTOR)
def _look_up(pieces: FloatArray, low: float, step: float, x: FloatArray) -> FloatArray:
    """Cubic pieces on an even grid from `low`; NaN off the grid."""
    values = np.empty(len(x))
    per_step = 1 / step
    for i in range(len(x)):
        position = (x[i] - low) * per_step
        if 0 <= position < len(pieces):
            k = int(position)
            d = (position - k) * step
            values[i] = ((pieces[k, 0] * d + pieces[k, 1]) * d + pieces[k, 2]) * d + pieces[k, 3]
        else:
            values[i] = np.nan
    return values


@dataclass(frozen=True, eq=False)
class Table:
    """A smooth function: a cubic spline on a grid, and the function itself off it."""

    function: Callable[[FloatArray], FloatArray]
    low: float
    step: float
    pieces: FloatArray

    @staticmethod
    def of(
        function: Callable[[FloatArray], FloatArray], low: float, high: float, size: int
    ) -> "Table":
        grid = np.linspace(low, high, size + 1)
        pieces = np.ascontiguousarray(CubicSpline(grid, function(grid)).c.T)
        return Table(function, low, (high - low) / size, pieces)

    def __call__(self, x: FloatArray) -> FloatArray:
        points = np.ravel(x)
        values = _look_up(self.pieces, self.low, self.step, points)
        beyond = np.flatnonzero(np.isnan(values))
        values[beyond] = self.function(points[beyond])
        return values.reshape(x.shape)


def student_cdf(nu: float, x: FloatArray) -> FloatArray:
    return _student_cdf_table(nu)(x)


@lru_cache(maxsize=8)
def _student_cdf_table(nu: float) -> Table:
    return Table.of(lambda points: stdtr(nu, points), -16.0, 16.0, 4096)


def student_quantiles(nu: float | FloatArray, scores: FloatArray) -> FloatArray:
    """The t quantiles at the probabilities of these normal scores. `nu` may vary by day."""

    def exact(sizes: FloatArray) -> FloatArray:
        quantiles: FloatArray = -stdtrit(nu, ndtr(-sizes))
        return quantiles

    sizes = np.minimum(np.abs(scores), _MAX_SCORE)
    if np.ndim(nu):
        return np.copysign(exact(sizes), scores)
    # The quantile grows like exp(z^2 / 2 nu), so its asinh is close to a parabola.
    table = Table.of(lambda points: np.arcsinh(exact(points)), 0.0, 6.0, 300)
    return np.copysign(np.sinh(table(sizes)), scores)


def log_gamma_draws(rng: np.random.Generator, shape: float, size: int) -> FloatArray:
    """Logs of gamma variates, by inversion.

    With rejection sampling, a change of `shape` in its last digit can shift every later draw.
    """
    # G(a) = G(a + 1) U^(1/a), which in logs cannot underflow however small a is.
    logs = _log_gamma_table(shape + 1)(rng.standard_normal(size))
    return logs - rng.standard_exponential(size) / shape


@lru_cache(maxsize=8)
def _log_gamma_table(shape: float) -> Table:
    return Table.of(lambda z: np.log(gammainccinv(shape, ndtr(-z))), -4.0, 4.0, 400)
