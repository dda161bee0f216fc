"""The normal and t likelihood of a moving covariance matrix, with its derivatives.

A symmetric matrix is packed as its lower triangle, row by row. The last axis is the day, so that
the inner loops run over days and vectorise whatever the number of assets.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from varcore.arrays import FloatArray
from varcore.compiled import FLOAT, INT, MATRIX, VECTOR, compiled
from varcore.optimize import Constraints

_MIN_NU, _MAX_NU = 2.05, 300.0
_BLOCK = 128


def packed(matrix: FloatArray) -> FloatArray:
    return np.asarray(matrix[np.tril_indices(len(matrix))])


def products(z: FloatArray) -> FloatArray:
    """Each day's packed z z', for `z` of shape (width, n_days)."""
    rows, columns = np.tril_indices(len(z))
    return np.ascontiguousarray(z[rows] * z[columns])


@compiled(MATRIX, VECTOR)
def accumulated(drive: FloatArray, decays: FloatArray) -> FloatArray:
    """x[t] = drive[t-1] + decay x[t-1] from x[0] = 0, for each row."""
    out = np.empty(drive.shape)
    for row in range(len(drive)):
        level, decay = 0.0, decays[row]
        for t in range(drive.shape[1]):
            out[row, t] = level
            level = drive[row, t] + decay * level
    return out


@compiled(MATRIX, MATRIX, FLOAT, INT)
def _sweep(
    matrices: FloatArray, z: FloatArray, inverse_nu: float, normalize: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each day's determinant, z' H^-1 z, and the derivatives of its log density by the packed H.

    Sweeping H, bordered by z, leaves -H^-1 bordered by H^-1 z and -z' H^-1 z. With `normalize`,
    H is first scaled to a unit diagonal, which is the same as scaling z the other way.
    """
    width, n_days = z.shape
    size = len(matrices)
    determinants, distances = np.ones(n_days), np.empty(n_days)
    slopes = np.empty((size, n_days))
    work = np.empty((size + width + 1, _BLOCK))
    column, scaled = np.empty((width + 1, _BLOCK)), np.empty((width + 1, _BLOCK))
    border, inverse = np.empty((width, _BLOCK)), np.empty(_BLOCK)
    for first in range(0, n_days, _BLOCK):
        n = min(_BLOCK, n_days - first)
        determinant = determinants[first:]
        for cell in range(size):
            source = matrices[cell, first:]
            for t in range(n):
                work[cell, t] = source[t]
        for i in range(width):
            diagonal, source = work[i * (i + 3) // 2], z[i, first:]
            for t in range(n):
                variance = diagonal[t] if normalize else 1.0
                border[i, t] = work[size + i, t] = source[t] * math.sqrt(variance)
                determinant[t] /= variance
        for t in range(n):
            work[size + width, t] = 0.0

        for k in range(width):
            pivot = work[k * (k + 3) // 2]
            for t in range(n):
                inverse[t] = 1 / pivot[t]
                determinant[t] *= pivot[t] if pivot[t] > 0 else math.nan
            for i in range(width + 1):
                entry = work[max(i, k) * (max(i, k) + 1) // 2 + min(i, k)]
                for t in range(n):
                    column[i, t] = entry[t]
                    scaled[i, t] = entry[t] = entry[t] * inverse[t]
            for t in range(n):
                pivot[t] = -inverse[t]
            for i in range(width + 1):
                for j in range(i + 1):
                    if i != k and j != k:
                        cell = i * (i + 1) // 2 + j
                        for t in range(n):
                            work[cell, t] -= column[i, t] * scaled[j, t]

        weight = inverse
        for t in range(n):
            distance = distances[first + t] = -work[size + width, t]
            weight[t] = (1 + width * inverse_nu) / (1 + (distance - 2) * inverse_nu)
        for i in range(width):
            for j in range(i + 1):
                cell, share = i * (i + 1) // 2 + j, 0.5 if i == j else 1.0
                slope, source = slopes[cell, first:], matrices[cell, first:]
                for t in range(n):
                    outer = weight[t] * work[size + i, t] * work[size + j, t]
                    slope[t] = share * (work[cell, t] + outer)
                if normalize and i == j:
                    for t in range(n):
                        pull = weight[t] * work[size + i, t] * border[i, t]
                        slope[t] += (1 - pull) / (2 * source[t])
    return determinants, distances, slopes


@dataclass(frozen=True)
class Tails:
    """Normal, or t of unit variance. An estimated nu is a likelihood's last parameter, as 1/nu."""

    student: bool = False
    fixed_nu: float | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return ("nu",) if self.student and not self.fixed_nu else ()

    def guess(self) -> FloatArray:
        return np.full(len(self.names), 1 / 7)

    def constraints(self) -> Constraints:
        rows = [([1.0], 1 / _MAX_NU, f"nu at {_MAX_NU:g}")]
        rows += [([-1.0], -1 / _MIN_NU, f"nu at {_MIN_NU:g}")]
        return Constraints.of(1, rows) if self.names else Constraints.of(0)

    def nu(self, theta: FloatArray) -> float | None:
        return 1 / float(theta[-1]) if self.names else self.fixed_nu

    def report(self, theta: FloatArray) -> FloatArray:
        """`theta` with nu in the place of 1/nu. It is its own inverse."""
        return np.append(theta[:-1], 1 / theta[-1]) if self.names else theta

    def radial(
        self, theta: FloatArray, distances: FloatArray, width: int
    ) -> tuple[float, FloatArray]:
        """The log-likelihood at these z' H^-1 z, less the determinants, and its scores by 1/nu."""
        nu, n = self.nu(theta), len(distances)
        no_scores = np.empty((0, n))
        if nu is None:
            return -(n * width * math.log(2 * math.pi) + float(distances.sum())) / 2, no_scores
        logs, power = np.log1p(distances / (nu - 2)), (nu + width) / 2
        constant = math.lgamma(power) - math.lgamma(nu / 2)
        constant -= width / 2 * math.log(math.pi * (nu - 2))
        total = n * constant - power * float(logs.sum())
        if not self.names:
            return total, no_scores
        by_nu = (digamma(power) - digamma(nu / 2) - width / (nu - 2) - logs) / 2
        by_nu += power / (nu - 2) * distances / (nu - 2 + distances)
        return total, -nu * nu * by_nu[None]

    def joint(
        self, theta: FloatArray, matrices: FloatArray, z: FloatArray, *, normalize: bool = False
    ) -> tuple[float, FloatArray, FloatArray]:
        """The log-likelihood of `z`, and each day's derivatives by its matrix and by 1/nu."""
        nu = self.nu(theta)
        determinants, distances, slopes = _sweep(matrices, z, 1 / nu if nu else 0.0, normalize)
        if not (determinants.min() > 0 and distances.min() >= 0 and distances.max() < math.inf):
            return -math.inf, np.zeros_like(slopes), np.zeros((len(self.names), len(distances)))
        total, by_tails = self.radial(theta, distances, len(z))
        return total - float(np.log(determinants).sum()) / 2, slopes, by_tails
