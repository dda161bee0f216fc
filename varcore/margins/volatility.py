"""Conditional variances, all cases of one recursion (Glosten, Jagannathan and Runkle):

    h[t] = omega + alpha e[t-1]^2 + gamma e[t-1]^2 1(e[t-1] < 0) + beta h[t-1]

The state is the previous day's e^2, e^2 1(e < 0) and h.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varcore.arrays import FloatArray
from varcore.compiled import FLOAT, MATRIX, VECTOR, compiled
from varcore.margins.parts import VolatilityPart
from varcore.optimize import Constraints
from varcore.spec.margins import ConstantVolatility, EwmaVolatility, Volatility

_COEFFICIENTS = ("omega", "alpha", "gamma", "beta")
_MAX_PERSISTENCE = 1 - 1e-6
_MIN_OMEGA = 1e-8  # of the sample variance


@compiled(VECTOR, VECTOR, VECTOR)
def _variances(
    coefficients: FloatArray, state: FloatArray, residuals: FloatArray
) -> tuple[FloatArray, FloatArray]:
    omega, alpha, gamma, beta = coefficients
    square, loss_square, variance = state
    variances = np.empty(len(residuals) + 1)
    for t, residual in enumerate(residuals):
        variance = omega + alpha * square + gamma * loss_square + beta * variance
        variances[t] = variance
        square = residual * residual
        loss_square = square * (residual < 0)
    variances[-1] = omega + alpha * square + gamma * loss_square + beta * variance
    return variances, np.array([square, loss_square, variance])


@compiled(VECTOR, VECTOR, MATRIX, VECTOR, FLOAT, VECTOR)
def _variance_derivatives(
    coefficients: FloatArray,
    residuals: FloatArray,
    d_residuals: FloatArray,
    variances: FloatArray,
    start: float,
    d_start: FloatArray,
) -> FloatArray:
    """By the mean's parameters, then by omega, alpha, gamma and beta."""
    _, alpha, gamma, beta = coefficients
    n_mean, n = d_residuals.shape
    out = np.empty((n_mean + 4, n))
    for row in range(n_mean):
        slope = (alpha + gamma / 2 + beta) * d_start[row]
        for t in range(n):
            out[row, t] = slope
            response = alpha + gamma * (residuals[t] < 0)
            slope = 2 * response * residuals[t] * d_residuals[row, t] + beta * slope
    by_omega, by_alpha, by_gamma, by_beta = 1.0, start, start / 2, start
    for t in range(n):
        out[n_mean, t], out[n_mean + 1, t] = by_omega, by_alpha
        out[n_mean + 2, t], out[n_mean + 3, t] = by_gamma, by_beta
        square = residuals[t] * residuals[t]
        by_omega = 1 + beta * by_omega
        by_alpha = square + beta * by_alpha
        by_gamma = square * (residuals[t] < 0) + beta * by_gamma
        by_beta = variances[t] + beta * by_beta
    return out


@dataclass(frozen=True)
class Garch:
    """The recursion with `names` estimated and the other coefficients held at `fixed`."""

    names: tuple[str, ...]
    fixed: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)

    @cached_property
    def _free(self) -> list[int]:
        return [_COEFFICIENTS.index(name) for name in self.names]

    def _coefficients(self, theta: FloatArray) -> FloatArray:
        coefficients = np.array(self.fixed)
        coefficients[self._free] = theta
        return coefficients

    def constraints(self) -> Constraints:
        rows = [
            ("omega", (1, 0, 0, 0), _MIN_OMEGA, "omega at 0"),
            ("alpha", (0, 1, 0, 0), 0.0, "alpha at 0"),
            ("gamma", (0, 1, 1, 0), 0.0, "alpha + gamma at 0"),
            ("beta", (0, 0, 0, 1), 0.0, "beta at 0"),
            ("beta", (0, -1, -0.5, -1), -_MAX_PERSISTENCE, "persistence at 1"),
        ]
        return Constraints.of(
            len(self.names),
            [
                ([weights[index] for index in self._free], bound, label)
                for name, weights, bound, label in rows
                if name in self.names
            ],
        )

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        # A step onto a bound can overshoot it by a rounding error.
        units: FloatArray = np.array([scale**2, 1, 1, 1])[self._free]
        return np.round(theta, 15) * units

    def guesses(self) -> list[FloatArray]:
        if "beta" not in self.names:
            return [np.ones(len(self.names))]
        asymmetry = 0.5 if "gamma" in self.names else 0.0
        return [
            np.array(
                [1 - persistence, news * (1 - asymmetry), 2 * news * asymmetry, persistence - news]
            )[self._free]
            for news, persistence in ((0.08, 0.97), (0.02, 0.995), (0.2, 0.85), (0.15, 0.4))
        ]

    def initial_state(self, variance: float) -> FloatArray:
        return np.array([variance, variance / 2, variance])

    def filter(
        self, theta: FloatArray, state: FloatArray, residuals: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        return _variances(self._coefficients(theta), state, residuals)

    def derivatives(
        self,
        theta: FloatArray,
        residuals: FloatArray,
        d_residuals: FloatArray,
        variances: FloatArray,
        start: float,
        d_start: FloatArray,
    ) -> FloatArray:
        rows = _variance_derivatives(
            self._coefficients(theta), residuals, d_residuals, variances, start, d_start
        )
        if len(self.names) == len(_COEFFICIENTS):
            return rows
        n_mean = len(d_residuals)
        return rows[[*range(n_mean), *(n_mean + index for index in self._free)]]


def volatility_part(spec: Volatility) -> VolatilityPart:
    if isinstance(spec, ConstantVolatility):
        return Garch(("omega",))
    if isinstance(spec, EwmaVolatility):
        return Garch((), fixed=(0.0, 1 - spec.decay, 0.0, spec.decay))
    return Garch(_COEFFICIENTS if spec.kind == "gjr" else ("omega", "alpha", "beta"))


def backcast(residuals: FloatArray) -> float:
    """The variance around the start of the sample: its first 75 squares, fading by 0.94 a day."""
    first = residuals[:75]
    return float(np.average(first * first, weights=0.94 ** np.arange(len(first))))
