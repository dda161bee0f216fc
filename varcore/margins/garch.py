"""ARCH, GARCH and GJR of any order (Glosten, Jagannathan and Runkle):

    h[t] = omega + sum (alpha[i] + gamma[i] 1(e[t-i] < 0)) e[t-i]^2 + sum beta[j] h[t-j]

The state is the last max(p, q) values of e^2, of e^2 1(e < 0) and of h, oldest first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varcore.margins.lags import ThreeTerms, lag_names, lag_patterns
from varcore.margins.parts import Step, Table
from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, INT, MATRIX, VECTOR, compiled
from varcore.numerics.optimize import Constraints

_MAX_PERSISTENCE = 1 - 1e-6
_MIN_OMEGA = 1e-8  # of the sample variance
# The weight of news, and the persistence.
_STARTS: tuple[tuple[float, float], ...] = ((0.08, 0.97), (0.02, 0.995), (0.2, 0.85), (0.15, 0.4))
_FURTHER_STARTS = ((0.005, 0.999), (0.05, 0.95), (0.5, 0.95), (0.05, 0.3))


@compiled(VECTOR, INT, VECTOR, VECTOR)
def _variances(
    coefficients: FloatArray, q: int, state: FloatArray, residuals: FloatArray
) -> tuple[FloatArray, FloatArray]:
    n, m, p = len(residuals), len(state) // 3, len(coefficients) - 1 - 2 * q
    variances, after = np.empty(n + 1), state.copy()
    for t in range(n + 1):
        variance = coefficients[0]
        for i in range(1, q + 1):
            variance += coefficients[i] * after[m - i] + coefficients[q + i] * after[2 * m - i]
        for j in range(1, p + 1):
            variance += coefficients[2 * q + j] * after[3 * m - j]
        variances[t] = variance
        if t < n:
            for i in range(3 * m - 1):
                after[i] = after[i + 1]
            square = residuals[t] * residuals[t]
            after[m - 1], after[2 * m - 1] = square, square * (residuals[t] < 0)
            after[3 * m - 1] = variance
    return variances, after


@compiled(VECTOR, INT, VECTOR, MATRIX, VECTOR, FLOAT, VECTOR)
def _variance_derivatives(
    coefficients: FloatArray,
    q: int,
    residuals: FloatArray,
    d_residuals: FloatArray,
    variances: FloatArray,
    start: float,
    d_start: FloatArray,
) -> FloatArray:
    """By the mean's parameters, then by each coefficient."""
    n_mean, n = d_residuals.shape
    p = len(coefficients) - 1 - 2 * q
    out = np.zeros((n_mean + len(coefficients), n))
    for t in range(n):
        out[n_mean, t] = 1.0
        for i in range(1, q + 1):
            square = residuals[t - i] * residuals[t - i] if i <= t else start
            loss = 1.0 * (residuals[t - i] < 0) if i <= t else 0.5
            out[n_mean + i, t], out[n_mean + q + i, t] = square, square * loss
            for row in range(n_mean):
                slope = 2 * residuals[t - i] * d_residuals[row, t - i] if i <= t else d_start[row]
                out[row, t] += (coefficients[i] + coefficients[q + i] * loss) * slope
        for j in range(1, p + 1):
            beta = coefficients[2 * q + j]
            out[n_mean + 2 * q + j, t] += variances[t - j] if j <= t else start
            if j <= t:
                for row in range(len(out)):
                    out[row, t] += beta * out[row, t - j]
            else:
                for row in range(n_mean):
                    out[row, t] += beta * d_start[row]
    return out


@compiled(VECTOR, VECTOR, MATRIX, FLOAT, VECTOR)
def _first_order(
    coefficients: FloatArray,
    residuals: FloatArray,
    d_residuals: FloatArray,
    start: float,
    d_start: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Both of the above for p = q = 1, where the state fits in registers."""
    omega, alpha, gamma, beta = coefficients[0], coefficients[1], coefficients[2], coefficients[3]
    n_mean, n = d_residuals.shape
    variances, out = np.empty(n), np.empty((n_mean + 4, n))
    for row in range(n_mean):
        slope = (alpha + gamma / 2 + beta) * d_start[row]
        for t in range(n):
            out[row, t] = slope
            response = alpha * residuals[t] + gamma * min(residuals[t], 0.0)
            slope = 2 * response * d_residuals[row, t] + beta * slope
    variance = omega + (alpha + gamma / 2 + beta) * start
    by_omega, by_alpha, by_gamma, by_beta = 1.0, start, start / 2, start
    for t in range(n):
        variances[t] = variance
        out[n_mean, t], out[n_mean + 1, t] = by_omega, by_alpha
        out[n_mean + 2, t], out[n_mean + 3, t] = by_gamma, by_beta
        square, loss_square = residuals[t] * residuals[t], residuals[t] * min(residuals[t], 0.0)
        by_omega = 1 + beta * by_omega
        by_alpha = square + beta * by_alpha
        by_gamma = loss_square + beta * by_gamma
        by_beta = variance + beta * by_beta
        variance = omega + alpha * square + gamma * loss_square + beta * variance
    return variances, out


@compiled(VECTOR, INT, INT, VECTOR, FLOAT, FLOAT)
def garch_table(
    theta: FloatArray,
    n_mean: int,
    n_volatility: int,
    returns: FloatArray,
    start: float,
    start_by_mu: float,
) -> tuple[float, FloatArray]:
    """The table of `FirstOrderLikelihood`. GARCH has 3 parameters of volatility, and GJR 4."""
    n, last, asymmetric = len(returns), n_mean + n_volatility - 1, n_volatility == 4
    mu, gamma = theta[0] if n_mean else 0.0, theta[last - 1] if asymmetric else 0.0
    omega, alpha, beta = theta[n_mean], theta[n_mean + 1], theta[last]
    table = np.empty((len(theta) + 2, n))
    z, precisions = table[-2], table[-1]
    # The derivatives by a parameter that the model lacks go to a row that is overwritten below.
    of_mu, of_gamma = table[0] if n_mean else z, table[last - 1] if asymmetric else z
    of_omega, of_alpha, of_beta = table[n_mean], table[n_mean + 1], table[last]
    persistence = alpha + gamma / 2 + beta
    variance, by_mu = omega + persistence * start, persistence * start_by_mu
    by_omega, by_alpha, by_gamma, by_beta = 1.0, start, start / 2, start
    log_sum, product = 0.0, 1.0
    for t in range(n):
        precisions[t], of_mu[t], of_omega[t] = variance, by_mu, by_omega
        of_alpha[t], of_gamma[t], of_beta[t] = by_alpha, by_gamma, by_beta
        product *= variance
        if not 1e-100 < product < 1e100:
            log_sum, product = log_sum + math.log(product), 1.0
        residual = returns[t] - mu
        loss = (residual - abs(residual)) / 2
        response = alpha * residual + gamma * loss
        by_mu = beta * by_mu - 2 * response
        by_omega = beta * by_omega + 1
        by_alpha = beta * by_alpha + residual * residual
        by_gamma = beta * by_gamma + loss * loss
        by_beta = beta * by_beta + variance
        variance = beta * variance + (omega + response * residual)
    for t in range(n):
        precisions[t] = 1 / math.sqrt(precisions[t])
    for t in range(n):
        z[t] = (returns[t] - mu) * precisions[t]
    for row in table[: last + 1]:
        for t in range(n):
            row[t] *= precisions[t] * precisions[t]
    return log_sum + math.log(product), table


@dataclass(frozen=True)
class Garch:
    """The recursion with the `estimated` kinds of coefficient free, and the others at `fixed`."""

    estimated: tuple[str, ...]
    p: int = 1
    q: int = 1
    fixed: tuple[float, ...] | None = None

    @cached_property
    def _all_names(self) -> tuple[str, ...]:
        shocks = lag_names("alpha", self.q) + lag_names("gamma", self.q)
        return ("omega", *shocks, *lag_names("beta", self.p))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in self._all_names if name.startswith(self.estimated))

    @cached_property
    def _free(self) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
        return np.array([self._all_names.index(name) for name in self.names], dtype=np.intp)

    def _coefficients(self, theta: FloatArray) -> FloatArray:
        if len(theta) == len(self._all_names):
            return theta
        coefficients = np.array(self.fixed) if self.fixed else np.zeros(len(self._all_names))
        coefficients[self._free] = theta
        return coefficients

    @property
    def effort(self) -> float:
        return 1.0

    @property
    def table(self) -> Table | None:
        return garch_table if "beta" in self.names and self.p == self.q == 1 else None

    def hides_rivals(self, theta: FloatArray) -> bool:
        return False

    def step(
        self, thetas: FloatArray, states: FloatArray, sizes: Callable[[], FloatArray]
    ) -> Step | None:
        if self.names == ("omega",):
            return None
        terms = ThreeTerms(np.array([self._coefficients(one) for one in thetas]), self.q, states)
        # Nothing fitted makes an EWMA's residuals unit in size. They are usually larger, and fed
        # back as they are would make the variance grow day after day.
        scale = 1 / sizes() if self.fixed else None

        def after(volatilities: FloatArray, z: FloatArray) -> FloatArray:
            squares = np.square(volatilities * (z if scale is None else z * scale))
            return terms.after(squares, squares * (z < 0), volatilities * volatilities)

        return after

    def constraints(self) -> Constraints:
        rows: list[tuple[dict[str, float], float, str]] = []
        for name in self.names:
            terms = [name.replace("gamma", "alpha"), name] if "gamma" in name else [name]
            bound = _MIN_OMEGA if name == "omega" else 0.0
            rows.append((dict.fromkeys(terms, 1.0), bound, f"{' + '.join(terms)} at 0"))
        if "alpha" in self.names:
            weights = {name: -0.5 if "gamma" in name else -1.0 for name in self.names[1:]}
            rows.append((weights, -_MAX_PERSISTENCE, "persistence at 1"))
        matrix = [[row.get(name, 0.0) for name in self.names] for row, _, _ in rows]
        return Constraints.of(
            len(self.names), [(line, *row[1:]) for line, row in zip(matrix, rows, strict=True)]
        )

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        # A step onto a bound can overshoot it by a rounding error.
        reported = np.rint(theta * 1e15) / 1e15
        reported[:1] *= scale**2
        return reported

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        return np.concatenate([reported[:1] / scale**2, reported[1:]])

    def guesses(self, *, further: bool = False) -> list[FloatArray]:
        if "alpha" not in self.names:
            return [np.ones(len(self.names))]
        asymmetry = 0.5 if "gamma" in self.names else 0.0
        pairs = _FURTHER_STARTS if further else _STARTS
        if "beta" not in self.names:
            pairs = ((0.05, 0.05), (0.95, 0.95)) if further else ((0.7, 0.7), (0.2, 0.2))
        return [
            np.concatenate(
                [
                    [1 - persistence],
                    news * (1 - asymmetry) * shocks,
                    2 * news * asymmetry * shocks,
                    (persistence - news) * variances,
                ]
            )[self._free]
            for shocks, variances in lag_patterns(self.p, self.q)
            for news, persistence in pairs
        ]

    def initial_state(self, variance: float) -> FloatArray:
        return np.array([variance, variance / 2, variance]).repeat(max(self.p, self.q))

    def filter(
        self, theta: FloatArray, state: FloatArray, residuals: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        return _variances(self._coefficients(theta), self.q, state, residuals)

    def variances(
        self,
        theta: FloatArray,
        residuals: FloatArray,
        d_residuals: FloatArray,
        start: float,
        d_start: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        coefficients = self._coefficients(theta)
        if self.p == self.q == 1:
            variances, rows = _first_order(coefficients, residuals, d_residuals, start, d_start)
        else:
            variances = self.filter(theta, self.initial_state(start), residuals)[0][:-1]
            rows = _variance_derivatives(
                coefficients, self.q, residuals, d_residuals, variances, start, d_start
            )
        if len(theta) == len(coefficients):
            return variances, rows
        n_mean = len(d_residuals)
        return variances, rows.take([*range(n_mean), *(n_mean + self._free).tolist()], axis=0)
