"""The normal and t likelihood of a moving covariance matrix, with its derivatives.

A symmetric matrix is packed as its lower triangle, row by row. The last axis is the day, so that
the inner loops run over days and vectorise whatever the number of assets.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, INT, MATRIX, VECTOR, compiled
from varcore.numerics.optimize import Constraints

_MIN_NU, _MAX_NU = 2.05, 300.0
# Days at a time: few enough for their matrices to stay in the cache.
_BLOCK = 128


def packed(matrix: FloatArray) -> FloatArray:
    return np.asarray(matrix[np.tril_indices(len(matrix))])


def products(z: FloatArray) -> FloatArray:
    """Each day's packed z z', for `z` of shape (width, n_days)."""
    z = np.ascontiguousarray(z)
    return np.concatenate([z[: row + 1] * z[row] for row in range(len(z))])


@compiled(MATRIX, VECTOR)
def accumulated(drive: FloatArray, decays: FloatArray) -> FloatArray:
    """x[t] = drive[t-1] + decay x[t-1] from x[0] = 0, for each row."""
    out, last = np.empty(drive.shape), len(drive) - 1
    # Each day waits for the one before, so four rows share the wait. The last row may repeat.
    for i in range(0, len(drive), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        w = x = y = z = 0.0
        of_w, of_x, of_y, of_z = decays[i], decays[j], decays[k], decays[m]
        for t in range(drive.shape[1]):
            out[i, t], out[j, t], out[k, t], out[m, t] = w, x, y, z
            w, x = drive[i, t] + of_w * w, drive[j, t] + of_x * x
            y, z = drive[k, t] + of_y * y, drive[m, t] + of_z * z
    return out


@compiled(MATRIX, MATRIX, FLOAT, INT, fused=True)
def _sweep(
    matrices: FloatArray, z: FloatArray, inverse_nu: float, normalize: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each day's determinant, z' H^-1 z, and the derivatives of its log density by the packed H.

    Sweeping H, bordered by z, leaves -H^-1 bordered by H^-1 z and -z' H^-1 z. With `normalize`,
    H is first scaled to a unit diagonal, which is the same as scaling z the other way.

    To sweep on a pivot d is to subtract c c', and 2 from the pivot's place, where c is its column
    over sqrt(d) with d - 1 in the place of d. Four are subtracted at a time, to spare the memory.
    """
    width, n_days = z.shape
    size = len(matrices)
    determinants, distances = np.ones(n_days), np.empty(n_days)
    slopes = np.empty((size, n_days))
    work = np.empty((size + width + 1, _BLOCK))
    c = np.empty((4, width + 1, _BLOCK))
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

        for lead in range(0, width, 4):
            count = min(4, width - lead)
            for p in range(count):
                k = lead + p
                for i in range(width + 1):
                    cell = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
                    for t in range(n):
                        c[p, i, t] = work[cell, t]
                    for q in range(p):
                        for t in range(n):
                            c[p, i, t] -= c[q, i, t] * c[q, k, t]
                for t in range(n):
                    pivot = c[p, k, t]
                    inverse[t], c[p, k, t] = 1 / math.sqrt(pivot), pivot - 1
                    determinant[t] *= pivot if pivot > 0 else math.nan
                for i in range(width + 1):
                    for t in range(n):
                        c[p, i, t] *= inverse[t]
                for t in range(n):
                    work[k * (k + 3) // 2, t] -= 2
            c[count:] = 0.0
            for i in range(width + 1):
                for j in range(i + 1):
                    cell = i * (i + 1) // 2 + j
                    for t in range(n):
                        two = c[0, i, t] * c[0, j, t] + c[1, i, t] * c[1, j, t]
                        work[cell, t] -= two + (c[2, i, t] * c[2, j, t] + c[3, i, t] * c[3, j, t])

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


@compiled(MATRIX, MATRIX, MATRIX, FLOAT, FLOAT, FLOAT, INT, fused=True)
def targeted_sweep(
    surprises: FloatArray,
    target: FloatArray,
    z: FloatArray,
    a: float,
    b: float,
    inverse_nu: float,
    normalize: int,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """`_sweep` of H = target + a accumulated(surprises, b), with the derivatives by a and b.

    It never holds more than a block of days, which is several times faster for a wide book.
    """
    (size, n_days), width = surprises.shape, len(z)
    determinants, distances, scores = np.empty(n_days), np.empty(n_days), np.zeros((2, n_days))
    levels = np.zeros((2, size))
    by_a, by_b = np.empty((size, _BLOCK)), np.empty((size, _BLOCK))
    for first in range(0, n_days, _BLOCK):
        n = min(_BLOCK, n_days - first)
        matrices, block = np.empty((size, n)), np.empty((width, n))
        for i in range(0, size, 2):
            j = min(i + 1, size - 1)
            w, x, y, v = levels[0, i], levels[1, i], levels[0, j], levels[1, j]
            one, other = surprises[i, first:], surprises[j, first:]
            for t in range(n):
                by_a[i, t], by_b[i, t], by_a[j, t], by_b[j, t] = w, x, y, v
                w, x, y, v = one[t] + b * w, w + b * x, other[t] + b * y, y + b * v
            levels[0, i], levels[1, i], levels[0, j], levels[1, j] = w, x, y, v
        for cell in range(size):
            level = target[cell, 0]
            for t in range(n):
                matrices[cell, t] = level + a * by_a[cell, t]
        for i in range(width):
            one = z[i, first:]
            for t in range(n):
                block[i, t] = one[t]
        determinant, distance, slopes = _sweep(matrices, block, inverse_nu, normalize)
        for t in range(n):
            determinants[first + t], distances[first + t] = determinant[t], distance[t]
        of_a, of_b = scores[0, first:], scores[1, first:]
        for cell in range(size):
            for t in range(n):
                of_a[t] += slopes[cell, t] * by_a[cell, t]
                of_b[t] += a * slopes[cell, t] * by_b[cell, t]
    return determinants, distances, scores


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
        return self.total(theta, len(z), *_sweep(matrices, z, 1 / nu if nu else 0.0, normalize))

    def total(
        self,
        theta: FloatArray,
        width: int,
        determinants: FloatArray,
        distances: FloatArray,
        slopes: FloatArray,
    ) -> tuple[float, FloatArray, FloatArray]:
        """`joint`, from the results of a sweep."""
        if not (determinants.min() > 0 and distances.min() >= 0 and distances.max() < math.inf):
            return -math.inf, np.zeros_like(slopes), np.zeros((len(self.names), len(distances)))
        total, by_tails = self.radial(theta, distances, width)
        return total - float(np.log(determinants).sum()) / 2, slopes, by_tails
