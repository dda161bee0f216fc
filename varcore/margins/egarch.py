"""Nelson's EGARCH(p,q), with z = e / sqrt(h):

    log h[t] = omega + sum alpha[i] (|z[t-i]| - sqrt(2/pi)) + sum gamma[i] z[t-i]
                     + sum beta[j] log h[t-j]

The state is the last max(p, q) values of |z| - sqrt(2/pi), of z and of log h, oldest first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from varcore.margins.lags import ThreeTerms, lag_names, lag_patterns
from varcore.margins.parts import Step, Table
from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, INT, MATRIX, VECTOR, compiled
from varcore.numerics.optimize import Constraints

_MEAN_SIZE = math.sqrt(2 / math.pi)
_MAX_PERSISTENCE = 1 - 1e-4
# The variance is exponential in z: a broken peg, at z = 300, would multiply it by 1e30.
# So beyond 15 a shock bends smoothly towards 20.
_KNEE, _BEND = 15.0, 5.0
# |z| is taken as sqrt(z^2 + 0.01^2). Its corner would put a kink in the likelihood wherever the
# mean equals a return, and about one fit in a hundred would end on one.
_ROUNDING = 1e-4
# alpha, gamma and beta.
_STARTS = ((0.15, -0.05, 0.97), (0.05, 0.0, 0.995), (0.3, 0.0, 0.85), (0.25, 0.0, 0.3))
_FURTHER_STARTS = ((0.01, 0.0, 0.999), (0.1, 0.05, 0.95), (0.6, 0.0, 0.9), (0.5, 0.0, 0.05))


@compiled(FLOAT)
def _tamed(z: float) -> tuple[float, float]:
    """The shock that enters the recursion, and its derivative by z."""
    if abs(z) <= _KNEE:
        return z, 1.0
    left = _BEND / (_BEND + abs(z) - _KNEE)
    return math.copysign(_KNEE + _BEND * (1 - left), z), left * left


@compiled(VECTOR, INT, VECTOR, VECTOR)
def _variances(
    theta: FloatArray, q: int, state: FloatArray, residuals: FloatArray
) -> tuple[FloatArray, FloatArray]:
    n, m, p = len(residuals), len(state) // 3, len(theta) - 1 - 2 * q
    past, variances = np.empty((3, m + n)), np.empty(n + 1)
    for i in range(3 * m):
        past[i // m, i % m] = state[i]
    for t in range(n + 1):
        level = theta[0]
        for i in range(1, q + 1):
            level += theta[i] * past[0, m + t - i] + theta[q + i] * past[1, m + t - i]
        for j in range(1, p + 1):
            level += theta[2 * q + j] * past[2, m + t - j]
        precision = math.exp(-level / 2)
        variances[t] = 1 / (precision * precision)
        if t < n:
            z, _ = _tamed(residuals[t] * precision)
            past[0, m + t] = math.sqrt(z * z + _ROUNDING) - _MEAN_SIZE
            past[1, m + t], past[2, m + t] = z, level
    after = np.empty(3 * m)
    for i in range(3 * m):
        after[i] = past[i // m, n + i % m]
    return variances, after


@compiled(VECTOR, INT, VECTOR, MATRIX, VECTOR, FLOAT, VECTOR)
def _variance_derivatives(
    theta: FloatArray,
    q: int,
    residuals: FloatArray,
    d_residuals: FloatArray,
    variances: FloatArray,
    start: float,
    d_start: FloatArray,
) -> FloatArray:
    n_mean, n = d_residuals.shape
    rows, p = n_mean + len(theta), len(theta) - 1 - 2 * q
    out, d_level = np.empty((rows, n)), np.zeros((n, rows))
    z, z_by_residual, levels = np.empty(n), np.empty(n), np.empty(n)
    for t in range(n):
        d_level[t, n_mean] = 1.0
        for i in range(1, min(q, t) + 1):
            shock, slope = _tamed(z[t - i])
            size = math.sqrt(shock * shock + _ROUNDING)
            d_level[t, n_mean + i] += size - _MEAN_SIZE
            d_level[t, n_mean + q + i] += shock
            response = slope * (theta[q + i] + theta[i] * shock / size)
            for row in range(rows):
                d_level[t, row] -= response * z[t - i] / 2 * d_level[t - i, row]
            for row in range(n_mean):
                d_level[t, row] += response * z_by_residual[t - i] * d_residuals[row, t - i]
        for j in range(1, p + 1):
            beta = theta[2 * q + j]
            if j <= t:
                d_level[t, n_mean + 2 * q + j] += levels[t - j]
                for row in range(rows):
                    d_level[t, row] += beta * d_level[t - j, row]
            else:
                d_level[t, n_mean + 2 * q + j] += math.log(start)
                for row in range(n_mean):
                    d_level[t, row] += beta * d_start[row] / start
        z_by_residual[t], levels[t] = 1 / math.sqrt(variances[t]), math.log(variances[t])
        z[t] = residuals[t] * z_by_residual[t]
        for row in range(rows):
            out[row, t] = variances[t] * d_level[t, row]
    return out


@compiled(VECTOR, INT, INT, VECTOR, FLOAT, FLOAT)
def egarch_table(
    theta: FloatArray,
    n_mean: int,
    n_volatility: int,
    returns: FloatArray,
    start: float,
    start_by_mu: float,
) -> tuple[float, FloatArray]:
    """The table of `FirstOrderLikelihood`."""
    mu = theta[0] if n_mean else 0.0
    omega, alpha, gamma, beta = theta[n_mean : n_mean + n_volatility]
    table = np.empty((len(theta) + 2, len(returns)))
    level, by_mu = omega + beta * math.log(start), beta * start_by_mu / start
    by_omega, by_alpha, by_gamma, by_beta = 1.0, 0.0, 0.0, math.log(start)
    log_sum = 0.0
    for t in range(len(returns)):
        precision = math.exp(-level / 2)
        z = (returns[t] - mu) * precision
        table[0, t] = by_mu  # omega's row takes its place where there is no mu
        table[n_mean, t], table[n_mean + 1, t] = by_omega, by_alpha
        table[n_mean + 2, t], table[n_mean + 3, t] = by_gamma, by_beta
        table[-2, t], table[-1, t] = z, precision
        log_sum += level
        shock, slope = _tamed(z)
        size = math.sqrt(shock * shock + _ROUNDING)
        response = slope * (gamma + alpha * shock / size)
        memory = beta - response * z / 2
        by_mu = memory * by_mu - response * precision
        by_omega = memory * by_omega + 1
        by_alpha = memory * by_alpha + size - _MEAN_SIZE
        by_gamma = memory * by_gamma + shock
        by_beta = memory * by_beta + level
        level = omega - alpha * _MEAN_SIZE + beta * level + gamma * shock + alpha * size
    return log_sum, table


@dataclass(frozen=True)
class Egarch:
    p: int
    q: int

    @property
    def names(self) -> tuple[str, ...]:
        shocks = lag_names("alpha", self.q) + lag_names("gamma", self.q)
        return ("omega", *shocks, *lag_names("beta", self.p))

    @property
    def effort(self) -> float:
        return 2.5 * max(self.p, self.q)

    @property
    def table(self) -> Table | None:
        return egarch_table if self.p == self.q == 1 else None

    def hides_rivals(self, theta: FloatArray) -> bool:
        """Near a unit root, a mere drift of the variance fits about as well."""
        return bool(theta[-self.p :].sum() > 0.99)

    def step(self, thetas: FloatArray, states: FloatArray, sizes: Callable[[], FloatArray]) -> Step:
        terms = ThreeTerms(thetas, self.q, states)

        def after(volatilities: FloatArray, z: FloatArray) -> FloatArray:
            beyond = np.maximum(np.abs(z) - _KNEE, 0.0)
            z = z - np.sign(z) * beyond**2 / (_BEND + beyond)
            size = np.sqrt(z * z + _ROUNDING) - _MEAN_SIZE
            levels = terms.after(size, z, 2 * np.log(volatilities))
            return np.asarray(np.exp(levels.clip(-500, 500)))

        return after

    def constraints(self) -> Constraints:
        unit, first_beta = np.eye(len(self.names)), 1 + 2 * self.q
        betas = zip(unit[first_beta:], self.names[first_beta:], strict=True)
        return Constraints.of(
            len(unit),
            [
                # Where large shocks lower the variance, the filter amplifies its own errors.
                (unit[1 : 1 + self.q].sum(axis=0).tolist(), 0.0, "alpha at 0"),
                *((row.tolist(), 0.0, f"{name} at 0") for row, name in betas),
                ((-unit[first_beta:].sum(axis=0)).tolist(), -_MAX_PERSISTENCE, "persistence at 1"),
            ],
        )

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        shift = 2 * math.log(scale) * (1 - theta[-self.p :].sum())
        return np.array([theta[0] + shift, *theta[1:]])

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        return self.report(reported, 1 / scale)

    def guesses(self, *, further: bool = False) -> list[FloatArray]:
        return [
            np.concatenate([[0.0], size * shocks, sign * shocks, persistence * variances])
            for shocks, variances in lag_patterns(self.p, self.q)
            for size, sign, persistence in (_FURTHER_STARTS if further else _STARTS)
        ]

    def initial_state(self, variance: float) -> FloatArray:
        return np.repeat([0.0, 0.0, math.log(variance)], max(self.p, self.q))

    def filter(
        self, theta: FloatArray, state: FloatArray, residuals: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        return _variances(theta, self.q, state, residuals)

    def variances(
        self,
        theta: FloatArray,
        residuals: FloatArray,
        d_residuals: FloatArray,
        start: float,
        d_start: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        variances = self.filter(theta, self.initial_state(start), residuals)[0][:-1]
        return variances, _variance_derivatives(
            theta, self.q, residuals, d_residuals, variances, start, d_start
        )
