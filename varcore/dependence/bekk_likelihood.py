"""The likelihoods of the diagonal and the full BEKK(1,1):

    H[t] = C C' + A' z[t-1] z[t-1]' A + B' H[t-1] B,    H[0] = the sample covariance

Every vector of parameters is a valid model, so the search needs no constraints. The vector holds
the packed lower triangle of C, then what sets A and B, then what sets nu.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.optimize import minimize

from varcore.dependence.density import Tails, accumulated, packed, products
from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import MATRIX, VECTOR, compiled
from varcore.numerics.optimize import Optimum

_MAX_RADIUS = 1 - 1e-6
# The steepest slope left, in log-likelihood points per standard error, that counts as a peak.
_FLAT = 1e-3


class BekkLikelihood(ABC):
    """`z` has shape (n_days, width). `pulls` are those that `climb` relaxes on its way."""

    pulls: ClassVar[tuple[float, ...]] = ()

    def __init__(self, z: FloatArray, tails: Tails) -> None:
        self.tails, self.width = tails, z.shape[1]
        self._z, self._news = np.ascontiguousarray(z.T), products(z.T)
        self._start = self._news.mean(axis=1)
        self._rows, self._columns = np.tril_indices(self.width)
        self._size = len(self._rows)
        self._cell = np.empty((self.width, self.width), dtype=int)
        self._cell[self._rows, self._columns] = np.arange(self._size)
        self._cell[self._columns, self._rows] = np.arange(self._size)
        # A derivative by a packed cell, times this, is twice that by one entry of the matrix.
        self._twice = 1 + np.eye(self.width)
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

    @abstractmethod
    def _gradient(
        self, c: FloatArray, own: FloatArray, path: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        """The sum of `_scores` as one column, from a single pass backwards through the days."""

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

    def __call__(self, theta: FloatArray, *, daily: bool = True) -> tuple[float, FloatArray]:
        """The log-likelihood and its scores: a column for each day, or one for their sum."""
        c, own, angle = self._split(theta)
        inverse_nu = self._middle + self._reach * np.sin(angle)
        path = self._path(c, *self._dynamics(own))
        value, slopes, by_tails = self.tails.joint(inverse_nu, path, self._z)
        if not math.isfinite(value):
            return -math.inf, np.zeros((len(theta), path.shape[1] if daily else 1))
        by_angle = by_tails * (self._reach * np.cos(angle))[:, None]
        if daily:
            return value, np.vstack([self._scores(c, own, path, slopes), by_angle])
        by_angle = by_angle.sum(axis=1, keepdims=True)
        return value, np.vstack([self._gradient(c, own, path, slopes), by_angle])

    def _split(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        c, end = np.zeros((self.width, self.width)), len(theta) - len(self.tails.names)
        c[self._rows, self._columns] = theta[: self._size]
        return c, theta[self._size : end], theta[end:]

    def _by_c(self, c: FloatArray, by_intercept: FloatArray) -> FloatArray:
        """Derivatives by the packed C, from those by the packed C C'; a column for each day."""
        matrices = by_intercept.T[:, self._cell] * self._twice
        return np.asarray((matrices @ c)[:, self._rows, self._columns].T)


@compiled(MATRIX, VECTOR, VECTOR, VECTOR, VECTOR)
def _diagonal_path(
    news: FloatArray,
    intercept: FloatArray,
    shares: FloatArray,
    decays: FloatArray,
    start: FloatArray,
) -> FloatArray:
    """h[t] = intercept + share news[t-1] + decay h[t-1], for each cell."""
    path = np.empty(news.shape)
    for cell in range(len(news)):
        level, constant, share, decay = start[cell], intercept[cell], shares[cell], decays[cell]
        for t in range(news.shape[1]):
            path[cell, t] = level
            level = constant + share * news[cell, t] + decay * level
    return path


@compiled(MATRIX, MATRIX, MATRIX, VECTOR)
def _diagonal_sums(
    slopes: FloatArray, news: FloatArray, path: FloatArray, decays: FloatArray
) -> FloatArray:
    """The log-likelihood's derivatives by each cell's intercept, share and decay."""
    sums = np.empty((3, len(news)))
    for cell in range(len(news)):
        later = by_intercept = by_share = by_decay = 0.0
        for t in range(news.shape[1] - 1, -1, -1):
            by_intercept += later
            by_share += later * news[cell, t]
            by_decay += later * path[cell, t]
            later = slopes[cell, t] + decays[cell] * later
        sums[0, cell], sums[1, cell], sums[2, cell] = by_intercept, by_share, by_decay
    return sums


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
        return diagonal.diagonal()[self._rows] * diagonal.diagonal()[self._columns]

    def _path(self, c: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
        intercept = (c @ c.T)[self._rows, self._columns]
        return _diagonal_path(self._news, intercept, self._cells(a), self._cells(b), self._start)

    def _scores(
        self, c: FloatArray, own: FloatArray, path: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        decays = self._cells(self._dynamics(own)[1])
        drives = (np.ones_like(path), self._news, path)
        return self._chain(c, own, [slopes * accumulated(drive, decays) for drive in drives])

    def _gradient(
        self, c: FloatArray, own: FloatArray, path: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        decays = self._cells(self._dynamics(own)[1])
        sums = _diagonal_sums(slopes, self._news, path, decays)
        return self._chain(c, own, [one[:, None] for one in sums])

    def _chain(self, c: FloatArray, own: FloatArray, by_cells: list[FloatArray]) -> FloatArray:
        """From derivatives by the packed C C', a a' and b b' to those by the parameters."""
        a, b = self._dynamics(own)
        by_a, by_b = (
            ((by.T[:, self._cell] * self._twice) @ matrix.diagonal()).T
            for by, matrix in zip(by_cells[1:], (a, b), strict=True)
        )
        by_c = self._by_c(c, by_cells[0])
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

    pulls = (1.0, 0.2, 0.04)

    def _dynamics(self, own: FloatArray) -> tuple[FloatArray, FloatArray]:
        a, b = own.reshape(2, self.width, self.width)
        return a, b

    def _own(self, a: FloatArray, b: FloatArray) -> FloatArray:
        return np.append(a, b)

    def _intercept_slopes(self, c: FloatArray) -> FloatArray:
        """Of the packed C C' (rows) by the packed C (columns)."""
        i, j, row, column = self._rows[:, None], self._columns[:, None], self._rows, self._columns
        return np.asarray((i == row) * c[j, column] + (j == row) * c[i, column])

    def _sandwich(self, m: FloatArray) -> FloatArray:
        """The map from a packed X to the packed M' X M."""
        i, j, row, column = self._rows[:, None], self._columns[:, None], self._rows, self._columns
        both = m[row, i] * m[column, j] + (row != column) * m[column, i] * m[row, j]
        return np.ascontiguousarray(both)

    def _path(self, c: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
        drive = self._sandwich(a) @ self._news + (c @ c.T)[self._rows, self._columns][:, None]
        return _full_path(drive, self._sandwich(b), self._start)

    def _scores(
        self, c: FloatArray, own: FloatArray, path: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        a, b = self._dynamics(own)

        def times(days: FloatArray, matrix: FloatArray) -> FloatArray:
            rows = days.T[:, self._cell.ravel()].reshape(-1, self.width)
            return (rows @ matrix).reshape(days.shape[1], -1)

        by_c = np.ascontiguousarray(self._intercept_slopes(c))
        return _full_scores(slopes, self._sandwich(b), by_c, times(self._news, a), times(path, b)).T

    def _gradient(
        self, c: FloatArray, own: FloatArray, path: FloatArray, slopes: FloatArray
    ) -> FloatArray:
        a, b = self._dynamics(own)
        backwards = _full_path(slopes[:, ::-1].copy(), self._sandwich(b).T.copy(), 0 * self._start)
        later = backwards[:, ::-1].copy()

        def by_matrix(days: FloatArray, matrix: FloatArray) -> FloatArray:
            """The sum over days of 2 X M G, where G is the derivative by M' X M."""
            pairs = (days @ later.T)[self._cell[:, :, None, None], self._cell] * self._twice
            return np.asarray(np.einsum("klij,li->kj", pairs, matrix).reshape(-1, 1))

        by_c = self._by_c(c, later.sum(axis=1, keepdims=True))
        return np.vstack([by_c, by_matrix(self._news, a), by_matrix(path, b)])


def climb(
    likelihood: BekkLikelihood, start: FloatArray, restarts: int, checkpoint: Callable[[], None]
) -> Optimum:
    """A climb that stalls has often outrun its coordinates, so it goes on in new ones."""
    optimum = _climb_once(likelihood, start, likelihood.pulls, checkpoint)
    for _ in range(restarts):
        if optimum.converged or not math.isfinite(optimum.log_likelihood):
            break
        optimum = _climb_once(likelihood, optimum.x, (), checkpoint)
    return optimum


def _climb_once(
    likelihood: BekkLikelihood,
    start: FloatArray,
    pulls: tuple[float, ...],
    checkpoint: Callable[[], None],
) -> Optimum:
    """BFGS, in coordinates in which the scores at `start` are uncorrelated and of unit size.

    C C' is often singular at the peak. The scores by C then vanish while the likelihood still
    curves, which misleads a search that keeps returning to their outer product.

    Among many peaks, a free search lands on another whenever a price changes in its last digit.
    One that is pulled back towards `start`, less and less, follows a single peak all the way.
    """
    _, scores = likelihood(start)
    outer = scores @ scores.T
    sizes = np.sqrt(outer.diagonal() + 1.0)
    spreads, directions = np.linalg.eigh(outer / np.outer(sizes, sizes))
    axes = directions / np.sqrt(spreads.clip(0) + 1e-6) @ directions.T / sizes[:, None]

    def descent(x: FloatArray, pull: float) -> tuple[float, FloatArray]:
        checkpoint()
        value, gradient = likelihood(start + axes @ x, daily=False)
        return pull * float(x @ x) / 2 - value, pull * x - gradient[:, 0] @ axes

    x = np.zeros(len(start))
    for pull in (*pulls, 0.0):
        options = {"gtol": 1e-6, "maxiter": 2_000}
        with np.errstate(all="ignore"):  # a trial step may explode; it is then turned down
            found = minimize(descent, x, (pull,), jac=True, method="BFGS", options=options)
        x = found.x
    converged = math.isfinite(found.fun) and np.abs(found.jac).max() < _FLAT
    return Optimum(start + axes @ x, -float(found.fun), bool(converged))
