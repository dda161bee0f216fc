"""Independent components that depend on the data alone: not on a seed, a start or the order."""

import math
from collections.abc import Callable

import numpy as np

from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import INT, MATRIX, VECTOR, compiled

_STARTS = 8
_MAX_STEPS = 5_000
# The steepest slope left: where minima can be told apart, and where the lowest has settled.
_ROUGH, _SETTLED = 3e-4, 1e-9
_MEMORY = 8
# Two factors that are nearly normal can be turned almost freely; this keeps their step in bounds.
_MIN_CURVATURE = 0.02
_MAX_ANGLE = 0.15
_ROUNDING = 1e-13


def unmix(z: FloatArray, checkpoint: Callable[[], None] = lambda: None) -> FloatArray | None:
    """W such that the columns of z @ W have unit variance and are as independent as can be.

    Among the rotations of the whitened data this minimises the mean of log cosh, which favours
    fat-tailed factors. That has several local minima, so it descends from several starts, laid
    out around the principal axes. The factors come largest first, with a positive main loading.
    None if no descent settles.
    """
    width = z.shape[1]
    variances, axes = np.linalg.eigh(z.T @ z / len(z))
    whitening = axes / np.sqrt(variances)
    whitening *= np.copysign(1, (np.square(axial := z @ whitening) * axial).sum(axis=0))
    white = z @ whitening

    # Cardoso's fourth-order estimate is a good start, and the others are spread evenly.
    fourth_order = np.linalg.eigh((white.T * (white**2).sum(axis=1)) @ white)[1]
    spread = np.random.default_rng(0).standard_normal((_STARTS - 2, width, width))
    series, minima = np.ascontiguousarray(white.T), []
    for start in (fourth_order, np.eye(width), *map(_nearest_rotation, spread)):
        checkpoint()
        if found := _descend(series, np.ascontiguousarray(start.T), _ROUGH):
            minima.append(found)
    lowest = min(minima, key=lambda minimum: minimum[0], default=None)
    settled = lowest and _descend(series, lowest[1], _SETTLED)
    if not settled:
        return None
    unmixing = whitening @ settled[1].T
    loadings = np.linalg.inv(unmixing)
    signs = np.sign(loadings[np.arange(width), np.abs(loadings).argmax(axis=1)])
    return np.asarray((unmixing * signs)[:, np.argsort(-(loadings**2).sum(axis=1))])


def _nearest_rotation(matrix: FloatArray) -> FloatArray:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def _descend(
    white: FloatArray, rotation: FloatArray, tolerance: float
) -> tuple[float, FloatArray] | None:
    """The nearest minimum. The factors are the rows of `rotation @ white`.

    L-BFGS in the angles between pairs of factors, from the curvature that independent factors
    would have: after Ablin, Cardoso and Gramfort's Picard-O.
    """
    work = np.empty((2, *white.shape))
    value, gradient, curvature = _contrast(rotation, white, work)
    moves, changes = np.empty((2, _MEMORY, len(gradient)))
    learnt = 0
    for _ in range(_MAX_STEPS):
        if np.abs(gradient).max() < tolerance:
            return value, rotation
        step = _step(gradient, curvature, moves, changes, learnt)
        while True:
            trial = _turned(rotation, step)
            trial_value, trial_gradient, curvature = _contrast(trial, white, work)
            if not trial_value > value + _ROUNDING * len(white):
                break
            step /= 4
        change = trial_gradient - gradient
        if step @ change > 0:
            moves[learnt % _MEMORY], changes[learnt % _MEMORY] = step, change
            learnt += 1
        else:
            learnt = 0
        rotation, value, gradient = trial, trial_value, trial_gradient
    return None


@compiled(MATRIX, VECTOR)
def _turned(rotation: FloatArray, angles: FloatArray) -> FloatArray:
    """By Cayley's transform of the skew-symmetric A: 2 (I - A/2)^-1 - I, times `rotation`.

    The symmetric part of I - A/2 is I, so the elimination needs no pivoting.
    """
    width = len(rotation)
    rows = np.empty((width, 2 * width))
    for i in range(width):
        for j in range(width):
            rows[i, j], rows[i, width + j] = (i == j) - angles[i * width + j] / 2, rotation[i, j]
    pivot = np.empty(2 * width)
    for k in range(width):
        inverse = 1 / rows[k, k]
        for j in range(2 * width):
            pivot[j] = rows[k, j] * inverse
        for i in range(width):
            multiple = rows[i, k] - (i == k)
            for j in range(2 * width):
                rows[i, j] -= multiple * pivot[j]
    turned = np.empty((width, width))
    for i in range(width):
        for j in range(width):
            turned[i, j] = 2 * rows[i, width + j] - rotation[i, j]
    return turned


def _contrast(
    rotation: FloatArray, white: FloatArray, work: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The sum of the factors' mean log cosh, and its slope and curvature by each angle."""
    factors = np.matmul(rotation, white, out=work[0])
    slopes = np.tanh(factors, out=work[1])
    return _summed(factors, slopes, slopes @ factors.T)


@compiled(MATRIX, MATRIX, MATRIX, any_order=True)
def _summed(
    factors: FloatArray, slopes: FloatArray, products: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    width, n_days = factors.shape
    value, bends = 0.0, np.empty(width)
    for i in range(width):
        squares = 0.0
        # log cosh y = |y| - log(1 + |tanh y|). One logarithm serves as many days as stay in range.
        for first in range(0, n_days, 1000):
            y, slope = factors[i, first : first + 1000], slopes[i, first : first + 1000]
            sizes, product = 0.0, 1.0
            for t in range(len(y)):
                sizes += abs(y[t])
                product *= 1 + abs(slope[t])
                squares += slope[t] * slope[t]
            value += sizes - math.log(product)
        bends[i] = 1 - (squares + products[i, i]) / n_days
    gradient, curvature = np.empty(width * width), np.empty(width * width)
    for i in range(width):
        for j in range(width):
            gradient[i * width + j] = (products[i, j] - products[j, i]) / n_days
            curvature[i * width + j] = max(bends[i] + bends[j], _MIN_CURVATURE)
    return value / n_days, gradient, curvature


@compiled(VECTOR, VECTOR, MATRIX, MATRIX, INT, any_order=True)
def _step(
    gradient: FloatArray, curvature: FloatArray, moves: FloatArray, changes: FloatArray, learnt: int
) -> FloatArray:
    """Nocedal's two loops, over the newest of the `learnt` moves and changes of gradient."""
    step, size = -gradient, len(gradient)
    shares, bends = np.empty(_MEMORY), np.empty(_MEMORY)
    oldest = max(learnt - _MEMORY, 0)
    for number in range(learnt - 1, oldest - 1, -1):
        row, along, bend = number % _MEMORY, 0.0, 0.0
        for i in range(size):
            along += moves[row, i] * step[i]
            bend += moves[row, i] * changes[row, i]
        share = along / bend
        shares[row], bends[row] = share, bend
        for i in range(size):
            step[i] -= share * changes[row, i]
    for i in range(size):
        step[i] /= curvature[i]
    for number in range(oldest, learnt):
        row, along = number % _MEMORY, 0.0
        for i in range(size):
            along += changes[row, i] * step[i]
        share = shares[row] - along / bends[row]
        for i in range(size):
            step[i] += share * moves[row, i]
    widest = _MAX_ANGLE
    for i in range(size):
        widest = max(widest, abs(step[i]))
    for i in range(size):
        step[i] *= _MAX_ANGLE / widest
    return step
