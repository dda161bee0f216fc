"""Stochastic volatility with leverage, for a normal or unit-variance t eps:

    e[t] = exp(h[t] / 2) eps[t]
    h[t+1] = omega + phi h[t] + sigma (rho eps[t] + sqrt(1 - rho^2) eta[t])

h is never seen. The filter holds a normal belief about it, weighs that belief's quadrature nodes
by the day's return, and keeps the mean and variance that this leaves for the next day. So nothing
is simulated, the likelihood is smooth, and each day's forecast is a mixture over the nodes.

The state is the belief's mean and standard deviation. Estimation works in gamma = sigma rho and
tau = sigma sqrt(1 - rho^2), since rho means nothing where sigma is small; and in 1/nu.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import digamma

from varcore.margins.innovations import Student
from varcore.margins.mixture import ScaleMixture
from varcore.margins.parts import LatentVolatility, Step
from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, MATRIX, VECTOR, WRITABLE_MATRIX, compiled
from varcore.numerics.distributions import Distribution, Normal, SkewStudent
from varcore.numerics.optimize import Constraints
from varcore.numerics.tables import Table

_COUNT = 9
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(_COUNT)
_WEIGHTS /= _WEIGHTS.sum()
# The standard deviation of the belief before the first return.
_FIRST_SPREAD = 0.5
_MAX_PHI, _MAX_RHO, _MIN_TAU, _MAX_TAU = 1 - 1e-4, 0.95, 0.01, 1.5
# Under the t a broken peg is an eps of 100, and h is linear in it. Beyond 5 it bends towards 8.
_KNEE, _BEND = 5.0, 3.0
# phi, gamma and tau. In real returns, only a peak on a bound has been seen to have rivals.
_STARTS = ((0.98, -0.06, 0.09),)
_FURTHER_STARTS = ((0.6, 0.0, 0.4), (0.9, -0.05, 0.2), (0.995, 0.0, 0.05))


@compiled(FLOAT, FLOAT, FLOAT, FLOAT, FLOAT, FLOAT, FLOAT, FLOAT, WRITABLE_MATRIX)
def _update(
    level: float,
    spread: float,
    e: float,
    omega: float,
    phi: float,
    gamma: float,
    tau: float,
    inverse_nu: float,
    work: FloatArray,
) -> tuple[float, float, float]:
    """The log density of `e` less its constant, and the next belief.

    It leaves in `work`, for each node: its posterior weight; one over its volatility; -log of its
    kernel; the bent eps and its slope; and how far its next h lies from their mean.
    """
    centre, middle = math.exp(-level / 2), _COUNT // 2
    work[1, middle] = centre
    for k in range(middle):
        ratio = math.exp(-spread * _NODES[k] / 2)
        work[1, k], work[1, _COUNT - 1 - k] = centre * ratio, centre / ratio
    least, width = math.inf, inverse_nu / (1 - 2 * inverse_nu)
    for k in range(_COUNT):
        eps = e * work[1, k]
        work[2, k] = eps * eps / 2
        if inverse_nu:
            work[2, k] = (1 / inverse_nu + 1) / 2 * math.log(1 + eps * eps * width)
        least = min(least, work[2, k])
        work[3, k], work[4, k] = eps, 1.0
        if abs(eps) > _KNEE:
            left = _BEND / (_BEND + abs(eps) - _KNEE)
            work[3, k], work[4, k] = math.copysign(_KNEE + _BEND * (1 - left), eps), left * left
    total = mean = variance = 0.0
    for k in range(_COUNT):
        work[0, k] = _WEIGHTS[k] * work[1, k] * math.exp(least - work[2, k])
        work[5, k] = phi * spread * _NODES[k] + gamma * work[3, k]
        total += work[0, k]
        mean += work[0, k] * work[5, k]
    mean /= total
    for k in range(_COUNT):
        work[0, k] *= 1 / total
        work[5, k] -= mean
        variance += work[0, k] * work[5, k] * work[5, k]
    return math.log(total) - least, omega + phi * level + mean, math.sqrt(variance + tau * tau)


@compiled(VECTOR, VECTOR, VECTOR)
def _beliefs(shape: FloatArray, state: FloatArray, residuals: FloatArray) -> FloatArray:
    """Before each day and after the last, with shape (2, n + 1)."""
    omega, phi, gamma, tau, inverse_nu = shape[0], shape[1], shape[2], shape[3], shape[4]
    out, work = np.empty((2, len(residuals) + 1)), np.empty((6, _COUNT))
    out[0, 0], out[1, 0] = state[0], state[1]
    for t in range(len(residuals)):
        _, out[0, t + 1], out[1, t + 1] = _update(
            out[0, t], out[1, t], residuals[t], omega, phi, gamma, tau, inverse_nu, work
        )
    return out


@compiled(MATRIX, MATRIX, MATRIX, WRITABLE_MATRIX)
def _along_paths(
    shapes: FloatArray, volatilities: FloatArray, z: FloatArray, spreads: FloatArray
) -> FloatArray:
    """The next variances; `spreads` moves on in place."""
    variances, work = np.empty(z.shape), np.empty((6, _COUNT))
    for i in range(len(z)):
        omega, phi, gamma, tau, inverse_nu = shapes[i]
        for path in range(z.shape[1]):
            volatility, spread = volatilities[i, path], spreads[i, path]
            level, e = 2 * math.log(volatility) - spread * spread / 2, volatility * z[i, path]
            _, level, spread = _update(level, spread, e, omega, phi, gamma, tau, inverse_nu, work)
            variances[i, path], spreads[i, path] = math.exp(level + spread * spread / 2), spread
    return variances


@compiled(VECTOR, VECTOR, VECTOR, MATRIX)
def _scores(
    shape: FloatArray, state: FloatArray, residuals: FloatArray, d_residuals: FloatArray
) -> tuple[float, FloatArray]:
    """The log-likelihood less its constant, and its scores: the mean's, then those of `shape`."""
    omega, phi, gamma, tau, inverse_nu = shape[0], shape[1], shape[2], shape[3], shape[4]
    n_mean, n = d_residuals.shape
    rows, level, spread, total = n_mean + 5, state[0], state[1], 0.0
    scores, work = np.empty((rows, n)), np.empty((6, _COUNT))
    d_level, d_spread = np.zeros(rows), np.zeros(rows)
    # The day's log density, the next level and the next spread squared; by the level, the spread
    # and the residual, and then by each of `shape`.
    by = np.empty((3, 8))
    nu = 1 / inverse_nu if inverse_nu else 0.0
    for t in range(n):
        e = residuals[t]
        density, next_level, next_spread = _update(
            level, spread, e, omega, phi, gamma, tau, inverse_nu, work
        )
        variance = next_spread * next_spread - tau * tau
        by[:] = 0.0
        by[1, 3], by[2, 6] = 1.0, 2 * tau
        for k in range(_COUNT):
            weight, precision, gap, x = work[0, k], work[1, k], work[5, k], _NODES[k]
            eps, excess, slope = e * precision, gap * gap - variance, gamma * work[4, k]
            pull = (1 + inverse_nu) / (1 + (eps * eps - 2) * inverse_nu)
            of_nu = nu * nu * (work[2, k] / (nu + 1) - pull * eps * eps / (nu - 2) / 2)
            of_level, to_level = (pull * eps * eps - 1) / 2, phi - slope * eps / 2
            # Each input moves the node's log density, and its next h.
            for column, of_density, of_next in (
                (0, of_level, to_level),
                (1, of_level * x, to_level * x),
                (2, -pull * eps * precision, slope * precision),
                (4, 0.0, level + spread * x),
                (5, 0.0, work[3, k]),
                (7, of_nu, 0.0),
            ):
                by[0, column] += weight * of_density
                by[1, column] += weight * (of_density * gap + of_next)
                by[2, column] += weight * (of_density * excess + 2 * gap * of_next)
        for row in range(rows):
            own, size = (2, d_residuals[row, t]) if row < n_mean else (3 + row - n_mean, 1.0)
            a, b = d_level[row], d_spread[row]
            scores[row, t] = by[0, 0] * a + by[0, 1] * b + by[0, own] * size
            d_level[row] = by[1, 0] * a + by[1, 1] * b + by[1, own] * size
            d_spread[row] = (by[2, 0] * a + by[2, 1] * b + by[2, own] * size) / (2 * next_spread)
        total, level, spread = total + density, next_level, next_spread
    return total, scores


@dataclass(frozen=True)
class Stochastic(LatentVolatility):
    """`tails` is None for a normal eps."""

    tails: Student | None

    @property
    def names(self) -> tuple[str, ...]:
        return ("omega", "phi", "sigma", "rho", *(self.tails.names if self.tails else ()))

    @property
    def effort(self) -> float:
        return 8.0

    def constraints(self) -> Constraints:
        lean = math.sqrt(1 - _MAX_RHO**2) / _MAX_RHO
        rows = [
            ([0.0, 1, 0, 0], 0.0, "phi at 0"),
            ([0.0, -1, 0, 0], -_MAX_PHI, "persistence at 1"),
            ([0.0, 0, 0, 1], _MIN_TAU, "sigma at its lowest"),
            ([0.0, 0, 0, -1], -_MAX_TAU, "sigma at its highest"),
            ([0.0, 0, lean, 1], 0.0, f"rho at {-_MAX_RHO}"),
            ([0.0, 0, -lean, 1], 0.0, f"rho at {_MAX_RHO}"),
        ]
        of_tails = self.tails.constraints() if self.tails else Constraints.of(0)
        return Constraints.stack([Constraints.of(4, rows), of_tails])

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        omega, phi, gamma, tau = theta[:4].tolist()
        sigma, shift = math.hypot(gamma, tau), 2 * math.log(scale) * (1 - phi)
        return np.array([omega + shift, phi, sigma, gamma / sigma, *(1 / theta[4:])])

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        omega, phi, sigma, rho = reported[:4].tolist()
        omega -= 2 * math.log(scale) * (1 - phi)
        tau = sigma * math.sqrt(1 - rho * rho)
        return np.array([omega, phi, sigma * rho, tau, *(1 / reported[4:])])

    def guesses(self, *, further: bool = False) -> list[FloatArray]:
        shape = self.tails.guess() if self.tails else ()
        return [
            np.array([-(gamma**2 + tau**2) / (1 + phi) / 2, phi, gamma, tau, *shape])
            for phi, gamma, tau in (_FURTHER_STARTS if further else _STARTS)
        ]

    def hides_rivals(self, theta: FloatArray) -> bool:
        return bool(self.constraints().binding(theta))

    def initial_state(self, variance: float) -> FloatArray:
        return np.array([math.log(variance) - _FIRST_SPREAD**2 / 2, _FIRST_SPREAD])

    def filter(
        self, theta: FloatArray, state: FloatArray, residuals: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        beliefs = _beliefs(self._reported_shape(theta), state, residuals)
        return np.exp(beliefs[0] + beliefs[1] ** 2 / 2), beliefs[:, -1].copy()

    def step(self, thetas: FloatArray, states: FloatArray, sizes: Callable[[], FloatArray]) -> Step:
        shapes, spreads = np.array([self._reported_shape(one) for one in thetas]), states[:, 1:]

        def after(volatilities: FloatArray, z: FloatArray) -> FloatArray:
            nonlocal spreads
            spreads = np.broadcast_to(spreads, z.shape).copy()
            return _along_paths(shapes, volatilities, np.ascontiguousarray(z), spreads)

        return after

    def log_likelihood(
        self, theta: FloatArray, residuals: FloatArray, d_residuals: FloatArray, start: float
    ) -> tuple[float, FloatArray]:
        shape = self._shape(theta)
        total, scores = _scores(shape, self.initial_state(start), residuals, d_residuals)
        constant = -math.log(2 * math.pi) / 2
        if self.tails:
            nu = 1 / shape[4]
            constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)
            constant -= math.log(math.pi * (nu - 2)) / 2
            scores[-1] -= nu * nu * (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)) / 2
        return total + len(residuals) * constant, scores[: len(d_residuals) + len(theta)]

    def distribution(self, theta: FloatArray, state: FloatArray) -> Distribution:
        return ScaleMixture(self._eps(theta), _scales(state[1:])[0], _WEIGHTS)

    def cdf(
        self, theta: FloatArray, state: FloatArray, residuals: FloatArray, z: FloatArray
    ) -> FloatArray:
        spreads = _beliefs(self._reported_shape(theta), state, residuals)[1, :-1]
        sizes = np.arcsinh(np.abs(z[:, None]) / _scales(spreads))
        beyond = np.exp(_log_tail(self._eps(theta))(sizes)) @ _WEIGHTS
        return np.where(z < 0, beyond, 1 - beyond)

    def _shape(self, theta: FloatArray) -> FloatArray:
        """With 1/nu, estimated or not."""
        fixed = self.tails and self.tails.fixed_nu
        return np.append(theta, 1 / fixed if fixed else 0.0)[:5]

    def _reported_shape(self, reported: FloatArray) -> FloatArray:
        return self._shape(self.unreport(reported, 1.0))

    def _eps(self, reported: FloatArray) -> SkewStudent | Normal:
        return SkewStudent(1 / self._reported_shape(reported)[4]) if self.tails else Normal()


@lru_cache(maxsize=512)
def _log_tail(eps: SkewStudent | Normal) -> Table:
    """The log of the chance beyond sinh(x), which every node needs on every day."""
    return Table.of(lambda x: np.log(np.maximum(eps.cdf(-np.sinh(x)), 1e-300)), 0.0, 3.0, 400)


def _scales(spreads: FloatArray) -> FloatArray:
    """Each node's volatility over the forecast's, with shape (len(spreads), nodes)."""
    return np.asarray(np.exp(spreads[:, None] * _NODES / 2 - spreads[:, None] ** 2 / 4))
