"""What dependence stages share to draw standardised residuals, day after day.

The last axis of every array is the path. Each `Covariance` serves one block of paths.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.dependence.matrices import root
from varcore.margins.margin import unit
from varcore.margins.paths import MarginPaths
from varcore.numerics.arrays import FloatArray
from varcore.numerics.tables import log_gamma_draws

# Up to this many assets each path has a correlation matrix of its own.
MAX_PATHWISE_WIDTH = 10
# A series of which the others leave this share of the variance has no draw of its own.
_EXPLAINED = 1e-10

# Each has shape (width, paths).
Days = Iterator[FloatArray]
# The days of one block of paths. The caller steps the margins through each before the next.
Source = Callable[[np.random.Generator, MarginPaths], Days]


class Covariance(Protocol):
    def draw(self, rng: np.random.Generator) -> FloatArray:
        """The coming day's, of shape (width, paths)."""

    def times(self, vector: FloatArray) -> FloatArray:
        """The covariance of `draw` times this, in one column or one for each path."""

    def observe(self, z: FloatArray) -> None:
        """Move on, given the day's standardised residuals."""


Covariances = Callable[[MarginPaths], Covariance]


@dataclass
class Held:
    factor: FloatArray
    paths: int

    def draw(self, rng: np.random.Generator) -> FloatArray:
        return self.factor.T @ rng.standard_normal((len(self.factor), self.paths))

    def times(self, vector: FloatArray) -> FloatArray:
        return self.factor.T @ (self.factor @ vector[:, None])

    def observe(self, z: FloatArray) -> None:
        """Nothing moves."""


def held(factor: FloatArray) -> Covariances:
    if len(factor) > factor.shape[1]:
        factor = root(factor.T @ factor)
    return lambda block: Held(factor, block.paths)


def bootstrap(standardized: FloatArray, probabilities: FloatArray | None = None) -> Source:
    by_series = np.ascontiguousarray(standardized.T)

    def days(rng: np.random.Generator, block: MarginPaths) -> Days:
        while True:
            yield by_series.take(rng.choice(len(standardized), block.paths, p=probabilities), 1)

    return days


def with_tails(normals: FloatArray, nu: float | None, rng: np.random.Generator) -> FloatArray:
    """As a multivariate t, not scaled to unit variance."""
    if nu:
        normals *= math.sqrt(nu / 2) * np.exp(-log_gamma_draws(rng, nu / 2, normals.shape[1]) / 2)
    return normals


def for_each_path(matrix: FloatArray, paths: int) -> FloatArray:
    return matrix[:, :, None].repeat(paths, axis=2)


def deviations(matrices: FloatArray) -> FloatArray:
    return unit(np.sqrt(np.einsum("iip->ip", matrices)))


def correlations_times(matrices: FloatArray, vector: FloatArray) -> FloatArray:
    scales = deviations(matrices)
    return np.asarray(np.einsum("ijp,jp->ip", matrices, vector[:, None] / scales) / scales)


def draw_normals(matrices: FloatArray, rng: np.random.Generator) -> FloatArray:
    """By Cholesky's method on all paths at once. Unlike LAPACK's it takes singular matrices."""
    lower = np.zeros_like(matrices)
    for j in range(len(matrices)):
        column = matrices[j:, j] - np.einsum("ikp,kp->ip", lower[j:, :j], lower[j, :j])
        pivots = np.where(column[0] > _EXPLAINED * matrices[j, j], column[0], np.inf)
        lower[j:, j] = column / np.sqrt(pivots)
    return np.asarray(np.einsum("ijp,jp->ip", lower, rng.standard_normal(matrices.shape[1:])))
