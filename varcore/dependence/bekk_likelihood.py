"""The likelihoods of the diagonal and the full BEKK(1,1):

    H[t] = C C' + A' z[t-1] z[t-1]' A + B' H[t-1] B,    H[0] = the sample covariance

Every vector of parameters is a valid model, so the search needs no constraints. The vector holds
the packed lower triangle of C, then what sets A and B, then what sets nu.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from varcore.arrays import FloatArray
from varcore.compiled import MATRIX, VECTOR, compiled
from varcore.dependence.density import Tails, accumulated, packed, products
from varcore.optimize import Optimum

_MAX_RADIUS = 1 - 1e-6
# The steepest slope left, in log-likelihood points per standard error, that counts as a peak.
_FLAT = 1e-3


class BekkLikelihood(ABC):
    """`z` has shape (n_days, width)."""

    def __init__(self, z: FloatArray, tails: Tails) -> None:
        self.tails, self.width = tails, z.shape[1]
        self._z, self._news = np.ascontiguousarray(z.T), products(z.T)
        self._start = self._news.mean(axis=1)
        self._rows, self._columns = np.tril_indices(self.width)
        self._size = len(self._rows)
        low, high = np.abs(tails.constraints().bounds) if tails.names else (0.0, 1.0)
        self._middle, self._reach = (low + high) / 2, (high - low) / 2

    @abstractmethod
    def _dynamics(self, own: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A and B."""

    @abstractmethod
    def _own(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """The inverse of `_dynamics`."""

    @abstractmethod
    def _path(self, c: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
        """Each day's packed H."""

    @abstractmethod
    def _scores(
        self, c: FloatArray, own: FloatArray, path: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        """By C and by `own`, given the log density's `slopes` by each day's H."""

    def pack(self, c: FloatArray, a: FloatArray, b: FloatArray, nu: float | None) -> FloatArray:
        """A start at these values, drawn in from the bounds, where the slopes vanish."""
        theta = np.concatenate([packed(c), self._own(a, b)])
        if not (self.tails.names and nu):
            return theta
        return np.append(
            theta, np.arcsin(np.clip((1 / nu - self._middle) / self._reach, -0.98, 0.98))
        )

    def unpack(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, float | None]:
        """C, A, B and nu."""
        c, own, angle = self._split(theta)
        return c, *self._dynamics(own), self.tails.nu(self._middle + self._reach * np.sin(angle))

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        c, own, angle = self._split(theta)
        inverse_nu = self._middle + self._reach * np.sin(angle)
        path = self._path(c, *self._dynamics(own))
        value, slopes, by_tails = self.tails.joint(inverse_nu, path, self._z)
        if not math.isfinite(value):
            return -math.inf, np.zeros((len(theta), path.shape[1]))
        by_angle = by_tails * (self._reach * np.cos(angle))[:, None]
        return value, np.vstack([self._scores(c, own, path, slopes), by_angle])

    def _split(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        c, end = np.zeros((self.width, self.width)), len(theta) - len(self.tails.names)
        c[self._rows, self._columns] = theta[: self._size]
        return c, theta[self._size : end], theta[end:]

    def _intercept_slopes(self, c: FloatArray) -> FloatArray:
        """Of the packed C C' (rows) by the packed C (columns)."""
        i, j, row, column = self._rows[:, None], self._columns[:, None], self._rows, self._columns
        return np.asarray((i == row) * c[j, column] + (j == row) * c[i, column])


class DiagonalLikelihood(BekkLikelihood):
    """Each series has (a, b) = r (sin phi, cos phi) with r = sin psi, which keeps it stationary."""

    def _dynamics(self, own: FloatArray) -> tuple[FloatArray, FloatArray]:
        psi, phi = own.reshape(2, -1)
        radius = _MAX_RADIUS * np.sin(psi)
        return np.diag(radius * np.sin(phi)), np.diag(radius * np.cos(phi))

    def _own(self, a: FloatArray, b: FloatArray) -> FloatArray:
        radius = np.hypot(a.diagonal(), b.diagonal()).clip(max=0.9999)
        return np.append(np.arcsin(radius / _MAX_RADIUS), np.arctan2(a.diagonal(), b.diagonal()))

    def _cells(self, diagonal: FloatArray) -> FloatArray:
        return packed(np.outer(diagonal.diagonal(), diagonal.diagonal()))

    def _path(self, c: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
        # As a departure from H[0], which starts at zero.
        decays = self._cells(b)
        level = packed(c @ c.T) - (1 - decays) * self._start
        drive = self._cells(a)[:, None] * self._news + level[:, None]
        return np.asarray(accumulated(drive, decays) + self._start[:, None])

    def _scores(
        self, c: FloatArray, own: FloatArray, path: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        a, b = self._dynamics(own)
        decays, identity = self._cells(b), np.eye(self.width)

        def by_diagonal(matrix: FloatArray, drive: FloatArray) -> FloatArray:
            values, i, j = matrix.diagonal(), self._rows, self._columns
            cells_by_value = identity[:, i] * values[j] + identity[:, j] * values[i]
            return np.asarray(cells_by_value @ (slopes * accumulated(drive, decays)))

        by_a, by_b = by_diagonal(a, self._news), by_diagonal(b, path)
        by_c = self._intercept_slopes(c).T @ (slopes * accumulated(np.ones_like(path), decays))
        psi, phi = own.reshape(2, -1, 1)
        by_psi = _MAX_RADIUS * np.cos(psi) * (np.sin(phi) * by_a + np.cos(phi) * by_b)
        return np.vstack([by_c, by_psi, b @ by_a - a @ by_b])


@compiled(MATRIX, MATRIX, VECTOR)
def _full_path(drive: FloatArray, carry: FloatArray, start: FloatArray) -> FloatArray:
    """h[t] = drive[t-1] + carry h[t-1]."""
    path = np.empty(drive.shape)
    for i in range(len(start)):
        path[i, 0] = start[i]
    for t in range(1, drive.shape[1]):
        for i in range(len(start)):
            level = drive[i, t - 1]
            for j in range(len(start)):
                level += carry[i, j] * path[j, t - 1]
            path[i, t] = level
    return path


@compiled(MATRIX, MATRIX, MATRIX, MATRIX, MATRIX)
def _full_scores(
    slopes: FloatArray, carry: FloatArray, by_c: FloatArray, za: FloatArray, hb: FloatArray
) -> FloatArray:
    """Carry the derivatives of the packed H forward. A row of `za` is z z' A, and of `hb` H B."""
    size, n_days = slopes.shape
    square = za.shape[1]
    width, count = round(math.sqrt(square)), size + 2 * square
    scores = np.zeros((n_days, count))
    old, new = np.zeros((size, count)), np.zeros((size, count))
    for t in range(1, n_days):
        for i in range(width):
            for j in range(i + 1):
                cell = i * (i + 1) // 2 + j
                row = new[cell]
                for p in range(count):
                    row[p] = 0.0
                for other in range(size):
                    share = carry[cell, other]
                    for p in range(count):
                        row[p] += share * old[other, p]
                for p in range(size):
                    row[p] += by_c[cell, p]
                for k in range(0, square, width):
                    row[size + k + i] += za[t - 1, k + j]
                    row[size + k + j] += za[t - 1, k + i]
                    row[size + square + k + i] += hb[t - 1, k + j]
                    row[size + square + k + j] += hb[t - 1, k + i]
                slope = slopes[cell, t]
                for p in range(count):
                    scores[t, p] += slope * row[p]
        old, new = new, old
    return scores


class FullLikelihood(BekkLikelihood):
    """A and B row by row. Nothing holds this form to stationarity."""

    def _dynamics(self, own: FloatArray) -> tuple[FloatArray, FloatArray]:
        a, b = own.reshape(2, self.width, self.width)
        return a, b

    def _own(self, a: FloatArray, b: FloatArray) -> FloatArray:
        return np.append(a, b)

    def _sandwich(self, m: FloatArray) -> FloatArray:
        """The map from a packed X to the packed M' X M."""
        i, j, row, column = self._rows[:, None], self._columns[:, None], self._rows, self._columns
        both = m[row, i] * m[column, j] + (row != column) * m[column, i] * m[row, j]
        return np.ascontiguousarray(both)

    def _path(self, c: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
        drive = self._sandwich(a) @ self._news + packed(c @ c.T)[:, None]
        return _full_path(drive, self._sandwich(b), self._start)

    def _scores(
        self, c: FloatArray, own: FloatArray, path: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        a, b = self._dynamics(own)
        cell = np.empty((self.width, self.width), dtype=int)
        cell[self._rows, self._columns] = cell[self._columns, self._rows] = np.arange(self._size)

        def times(days: FloatArray, matrix: FloatArray) -> FloatArray:
            rows = days.T[:, cell.ravel()].reshape(-1, self.width)
            return (rows @ matrix).reshape(days.shape[1], -1)

        by_c = np.ascontiguousarray(self._intercept_slopes(c))
        return _full_scores(slopes, self._sandwich(b), by_c, times(self._news, a), times(path, b)).T


def climb(likelihood: BekkLikelihood, start: FloatArray, checkpoint: Callable[[], None]) -> Optimum:
    """BFGS, in coordinates in which the scores at `start` are uncorrelated and of unit size.

    C C' is often singular at the peak. The scores by C then vanish while the likelihood still
    curves, which misleads a search that keeps returning to their outer product.
    """
    _, scores = likelihood(start)
    outer = scores @ scores.T
    sizes = np.sqrt(outer.diagonal() + 1.0)
    spreads, directions = np.linalg.eigh(outer / np.outer(sizes, sizes))
    axes = directions / np.sqrt(spreads.clip(0) + 1e-6) @ directions.T / sizes[:, None]

    def descent(x: FloatArray) -> tuple[float, FloatArray]:
        checkpoint()
        value, scores = likelihood(start + axes @ x)
        return -value, -scores.sum(axis=1) @ axes

    options = {"gtol": 1e-6, "maxiter": 2_000}
    with np.errstate(all="ignore"):  # a trial step may explode; it is then turned down
        found = minimize(descent, np.zeros(len(start)), jac=True, method="BFGS", options=options)
    converged = math.isfinite(found.fun) and np.abs(found.jac).max() < _FLAT
    return Optimum(start + axes @ found.x, -float(found.fun), bool(converged))
