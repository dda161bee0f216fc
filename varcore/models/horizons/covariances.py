"""Normal draws under a covariance that moves from day to day.

The last axis of every array is the path. Each object serves one block of paths.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.dependence.bekk import Bekk
from varcore.dependence.dcc import Recursion
from varcore.margins.margin import unit
from varcore.margins.paths import MAX_GROWTH, MarginPaths
from varcore.numerics.arrays import BoolArray, FloatArray

# A series of which the others leave this share of the variance has no draw of its own.
_EXPLAINED = 1e-10


class Covariance(Protocol):
    def draw(self, rng: np.random.Generator) -> FloatArray:
        """The coming day's, of shape (width, paths)."""

    def observe(self, z: FloatArray) -> None:
        """Move on, given the day's standardised residuals."""


@dataclass
class Held:
    factor: FloatArray
    paths: int

    def draw(self, rng: np.random.Generator) -> FloatArray:
        return self.factor.T @ rng.standard_normal((len(self.factor), self.paths))

    def observe(self, z: FloatArray) -> None:
        """Nothing moves."""


@dataclass
class Reverting:
    """A DCC's expected course, as in Engle and Sheppard: R[d] = k^d R[0] + (1 - k^d) S."""

    first: Held
    target: Held
    persistence: float
    share: float = 1.0

    def draw(self, rng: np.random.Generator) -> FloatArray:
        first, target = self.first.draw(rng), self.target.draw(rng)
        return np.asarray(np.sqrt(self.share) * first + np.sqrt(1 - self.share) * target)

    def observe(self, z: FloatArray) -> None:
        self.share *= self.persistence


class PathwiseDcc:
    def __init__(self, recursion: Recursion, paths: int) -> None:
        self._a, self._b = recursion.a, recursion.b
        self._intercept = (1 - self._a - self._b) * recursion.target[:, :, None]
        self._matrices = _copies(recursion.matrix, paths)
        self._recent = _copies(recursion.recent, paths)

    def draw(self, rng: np.random.Generator) -> FloatArray:
        return _normals(self._matrices, rng) / _scales(self._matrices)

    def observe(self, z: FloatArray) -> None:
        days = np.concatenate([self._recent, z[None]])
        self._recent = days[1:]
        if len(days) > 1:
            days = days / unit(np.linalg.norm(days, axis=0))
        self._matrices *= self._b
        self._matrices += self._intercept
        self._matrices += np.einsum("dip,djp->ijp", self._a * days, days)


class PathwiseEwma:
    """`matrix` is the weighted sum of the residuals' products."""

    def __init__(self, matrix: FloatArray, decay: float, margins: MarginPaths) -> None:
        self._decay, self._margins = decay, margins
        self._matrices = _copies(matrix, margins.paths)

    def draw(self, rng: np.random.Generator) -> FloatArray:
        return _normals(self._matrices, rng) / _scales(self._matrices)

    def observe(self, z: FloatArray) -> None:
        residuals = z * self._margins.volatilities
        self._matrices *= self._decay
        self._matrices += residuals[:, None] * residuals


class PathwiseBekk:
    """Marks in `capped` the paths whose covariance it stops from exploding."""

    def __init__(self, model: Bekk, capped: BoolArray) -> None:
        self._model, self._capped = model, capped
        self._matrices = _copies(model.matrix, capped.shape[1])
        self._remainder = Held(model.basis.remainder, capped.shape[1])
        self._limit = MAX_GROWTH * np.sqrt(np.maximum(model.matrix.diagonal(), 1.0))[:, None]

    def draw(self, rng: np.random.Generator) -> FloatArray:
        core = _normals(self._matrices, rng)
        return np.asarray(self._model.basis.loadings.T @ core + self._remainder.draw(rng))

    def observe(self, z: FloatArray) -> None:
        model = self._model
        news = model.a.T @ z[model.basis.core]
        matrices = model.b.T @ np.tensordot(model.b.T, self._matrices, 1)
        matrices += model.intercept[:, :, None]
        matrices += news[:, None] * news
        kept = np.minimum(self._limit / _scales(matrices), 1.0)
        if (kept < 1).any():
            matrices *= kept[:, None] * kept
            self._capped[model.basis.core] |= kept < 1
        self._matrices = matrices


def _copies(matrix: FloatArray, paths: int) -> FloatArray:
    return matrix[:, :, None].repeat(paths, axis=2)


def _scales(matrices: FloatArray) -> FloatArray:
    return unit(np.sqrt(np.einsum("iip->ip", matrices)))


def _normals(matrices: FloatArray, rng: np.random.Generator) -> FloatArray:
    """By Cholesky's method on all paths at once. Unlike LAPACK's it takes singular matrices."""
    lower = np.zeros_like(matrices)
    for j in range(len(matrices)):
        column = matrices[j:, j] - np.einsum("ikp,kp->ip", lower[j:, :j], lower[j, :j])
        pivots = np.where(column[0] > _EXPLAINED * matrices[j, j], column[0], np.inf)
        lower[j:, j] = column / np.sqrt(pivots)
    return np.asarray(np.einsum("ijp,jp->ip", lower, rng.standard_normal(matrices.shape[1:])))
