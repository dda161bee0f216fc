"""The Gaussian and t copulas. Throughout, `nu` is None for the Gaussian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, ndtr

from varcore.copulas.base import OF_COPULA, Copula
from varcore.dependence.comovement import CONSTANT, Comovement, every_day
from varcore.dependence.fitting import distances_under
from varcore.dependence.matrices import root, unit_columns
from varcore.numerics.arrays import FloatArray
from varcore.numerics.tables import log_gamma_draws, student_cdf, student_quantiles

Nu = float | FloatArray | None

# For differences in 1 / nu, in which the likelihood is nearer a parabola than in nu.
NU_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class EllipticalCopula(Copula):
    """Sampling takes a singular `correlation` too; only the density needs full rank."""

    correlation: FloatArray
    nu: float | None

    @cached_property
    def _root(self) -> FloatArray:
        return root(self.correlation).T

    def log_density(self, scores: FloatArray) -> FloatArray:
        """One value for each row of normal scores."""
        x = quantiles(scores, self.nu)
        distance, half_log_determinant = distances_under(self.correlation, x)
        return log_density(x, distance, 2 * half_log_determinant, self.nu)

    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        x: FloatArray = self._root @ rng.standard_normal((len(self._root), paths))
        return probabilities(x, self.nu, rng)

    def comovement(self, scores: FloatArray, picks: FloatArray) -> Comovement:
        matrices = every_day(picks.T @ self.correlation @ picks, len(scores))
        return Comovement(matrices, CONSTANT + OF_COPULA, nu=self.nu)


def probabilities(x: FloatArray, nu: float | None, rng: np.random.Generator) -> FloatArray:
    """The copula's draws, from correlated normals of shape (width, paths), which it overwrites."""
    if nu is None:
        ndtr(x, out=x)
        return x
    x *= np.sqrt(nu / 2) * np.exp(-log_gamma_draws(rng, nu / 2, x.shape[1]) / 2)
    return student_cdf(nu, x)


def quantiles(scores: FloatArray, nu: Nu) -> FloatArray:
    """Normal scores on the scale of the copula's own margins."""
    return scores if nu is None else student_quantiles(nu, scores)


def log_density(
    x: FloatArray, distance: FloatArray, log_determinant: float | FloatArray, nu: Nu
) -> FloatArray:
    """From quantiles x, with assets on the last axis, and `distance` = x' R^-1 x."""
    if nu is None:
        return np.asarray(((x * x).sum(axis=-1) - distance - log_determinant) / 2)
    width = x.shape[-1]
    constant = (
        gammaln((nu + width) / 2) + (width - 1) * gammaln(nu / 2) - width * gammaln((nu + 1) / 2)
    )
    margins = (nu + 1) * np.log1p(x * x / np.expand_dims(nu, -1)).sum(axis=-1)
    joint = (nu + width) * np.log1p(distance / nu) + log_determinant
    return np.asarray(constant + (margins - joint) / 2)


def pair_log_density(x: FloatArray, rho: FloatArray, nu: Nu) -> FloatArray:
    """The same for pairs of quantiles on the last axis, each with its own correlation."""
    first, second, determinant = x[..., 0], x[..., 1], (1 - rho) * (1 + rho)
    distance = first**2 + (second - rho * first) ** 2 / determinant
    return log_density(x, distance, np.log(determinant), nu)


def neighbours_log_density(scores: FloatArray, nu: float) -> FloatArray:
    """Each day's mean over the pairs of neighbouring columns, at their sample correlations."""
    x, columns = quantiles(scores, nu), unit_columns(scores)
    pairs = np.moveaxis(np.stack([x[:, :-1], x[:, 1:]]), 0, -1)
    correlations = np.einsum("ti,ti->i", columns[:, :-1], columns[:, 1:])
    return np.asarray(pair_log_density(pairs, correlations, nu).mean(axis=1))
