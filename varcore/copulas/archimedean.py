"""The Clayton, Gumbel and Frank copulas in any dimension.

C(u) = psi(sum of psi^-1(u_i)). The density needs the d-th derivative of psi, which is written here
as a sum of positive terms and added in logs. Sampling is Marshall and Olkin's: u_i = psi(E_i / V)
for independent exponentials E_i and a frailty V whose Laplace transform is psi.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from varcore.copulas.base import Copula
from varcore.dependence.comovement import Comovement
from varcore.numerics.arrays import FloatArray
from varcore.numerics.tables import log_gamma_draws

# How near to independence theta may come; at independence itself the generators degenerate.
_WEAKEST = 1e-6


@dataclass(frozen=True)
class Archimedean(Copula):
    theta: float
    width: int

    independence: ClassVar[float]
    # Where Kendall's tau is 0.98.
    strongest: ClassVar[float]

    @classmethod
    def bounds(cls, width: int) -> tuple[float, float]:
        return cls.independence + _WEAKEST, cls.strongest

    @abstractmethod
    def log_density(self, scores: FloatArray) -> FloatArray:
        """One value for each row of normal scores."""

    def comovement(self, scores: FloatArray, picks: FloatArray) -> Comovement:
        return Comovement(None, "An Archimedean copula has no correlation; see its theta.")


class Clayton(Archimedean):
    """psi(t) = (1 + t)^(-1/theta)."""

    independence, strongest = 0.0, 100.0

    def log_density(self, scores: FloatArray) -> FloatArray:
        theta, width = self.theta, self.width
        depths = -log_ndtr(scores)
        powers = theta * depths
        log_sum = np.log1p(np.expm1(np.minimum(powers, 600)).sum(axis=1))
        huge = np.flatnonzero(powers.max(axis=1) > 600)
        if huge.size:
            log_sum[huge] = logsumexp(powers[huge], axis=1)
        constant = np.log1p(theta * np.arange(width)).sum()
        density: FloatArray = (1 + theta) * depths.sum(axis=1) - (width + 1 / theta) * log_sum
        return density + float(constant)

    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        log_frailty = log_gamma_draws(rng, 1 / self.theta, paths)
        log_t = np.log(rng.standard_exponential((self.width, paths))) - log_frailty
        log_1_plus_t = np.maximum(log_t, 0) + np.log1p(np.exp(-np.abs(log_t)))
        draws: FloatArray = np.exp(log_1_plus_t / -self.theta)
        return draws


class Gumbel(Archimedean):
    """psi(t) = exp(-t^(1/theta))."""

    independence, strongest = 1.0, 50.0

    def log_density(self, scores: FloatArray) -> FloatArray:
        theta, width = self.theta, self.width
        depths = -log_ndtr(scores)
        log_depths = np.log(depths)
        log_t = logsumexp(theta * log_depths, axis=1)
        log_x = log_t / theta
        polynomial = _log_polynomial(self._log_coefficients(), log_x)
        derivative = polynomial - np.exp(log_x) - width * log_t
        inner = (math.log(theta) + (theta - 1) * log_depths + depths).sum(axis=1)
        density: FloatArray = derivative + inner
        return density

    def _log_coefficients(self) -> FloatArray:
        """a(d, k) in |psi^(d)(t)| = psi(t) t^-d sum of a(d, k) x^k, where x = t^alpha.

        Differentiating once more gives a(n + 1, k) = alpha a(n, k - 1) + (n - alpha k) a(n, k).
        """
        alpha = 1 / self.theta
        logs = np.array([math.log(alpha)])
        for n in range(1, self.width):
            stay = logs + np.log(n - alpha * np.arange(1, n + 1))
            logs = _add_shifted(stay, logs + math.log(alpha))
        return logs

    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        alpha = 1 / self.theta
        # V^alpha for a positive stable V, by Kanter's representation.
        angle = math.pi * (1 - rng.random(paths))
        ratio = np.sin((1 - alpha) * angle) / rng.standard_exponential(paths)
        frailty = np.sin(alpha * angle) ** alpha / np.sin(angle) * ratio ** (1 - alpha)
        draws: FloatArray = np.exp(
            rng.standard_exponential((self.width, paths)) ** alpha / -frailty
        )
        return draws


class Frank(Archimedean):
    """psi(t) = -log(1 - (1 - e^-theta) e^-t) / theta.

    For two assets theta may be negative: that is the copula of -theta with one asset mirrored.
    """

    independence, strongest = 0.0, 200.0

    @classmethod
    def bounds(cls, width: int) -> tuple[float, float]:
        return (-cls.strongest, cls.strongest) if width == 2 else super().bounds(width)

    def log_density(self, scores: FloatArray) -> FloatArray:
        theta, width = max(abs(self.theta), _WEAKEST), self.width
        scaled = theta * ndtr(scores * [1, -1] if self.theta < 0 else scores)
        logs = _log_1_minus_exp(scaled).sum(axis=1)
        log_x = logs - (width - 1) * _log_1_minus_exp(np.array(theta))
        # theta |psi^(d)| is the polylogarithm of order 1 - d at x.
        polylog = _log_polynomial(self._log_eulerian(), log_x) - width * _log_1_minus_exp(-log_x)
        density: FloatArray = (width - 1) * math.log(theta) + polylog - scaled.sum(axis=1) - logs
        return density

    def _log_eulerian(self) -> FloatArray:
        """The Eulerian numbers of order d - 1."""
        logs = np.zeros(1)
        for n in range(2, self.width):
            counts = np.log(np.arange(1, n))
            logs = _add_shifted(logs + counts, logs + counts[::-1])
        return logs

    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        theta = max(abs(self.theta), _WEAKEST)
        # The logarithmic distribution, as a mixture of geometric ones (Kemp).
        rate = -_log_1_minus_exp(theta * (1 - rng.random(paths)))
        frailty = 1 + np.floor(rng.standard_exponential(paths) / rate)
        t = rng.standard_exponential((self.width, paths)) / frailty
        draws = _log_1_minus_exp(t - _log_1_minus_exp(np.array(theta))) / -theta
        if self.theta < 0:
            draws[1] = 1 - draws[1]
        return draws


FAMILIES: Mapping[str, type[Archimedean]] = {"clayton": Clayton, "gumbel": Gumbel, "frank": Frank}


def _log_1_minus_exp(x: FloatArray) -> FloatArray:
    """log(1 - e^-x), accurate for every positive x."""
    return np.where(x < 0.5, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 0.5))))


def _add_shifted(stay: FloatArray, rise: FloatArray) -> FloatArray:
    """Log coefficients of P(x) + x Q(x), from those of P and Q."""
    logs: FloatArray = np.logaddexp(np.append(stay, -np.inf), np.append(-np.inf, rise))
    return logs


def _log_polynomial(log_coefficients: FloatArray, log_x: FloatArray) -> FloatArray:
    """log(c_1 x + c_2 x^2 + ...)."""
    powers = np.arange(1, len(log_coefficients) + 1)
    total: FloatArray = logsumexp(log_coefficients + np.outer(log_x, powers), axis=1)
    return total
