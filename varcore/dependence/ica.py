"""Independent components that depend on the data alone: not on a seed, a start or the order."""

from collections.abc import Callable

import numpy as np

from varcore.arrays import FloatArray

_STARTS = 8
_MAX_STEPS = 5_000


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
    whitening *= np.copysign(1, ((z @ whitening) ** 3).sum(axis=0))
    white = z @ whitening

    # Cardoso's fourth-order estimate is a good start, and the others are spread evenly.
    fourth_order = np.linalg.eigh((white.T * (white**2).sum(axis=1)) @ white)[1]
    spread = np.random.default_rng(0).standard_normal((_STARTS - 2, width, width))
    minima = []
    for start in (fourth_order, np.eye(width), *map(_nearest_rotation, spread)):
        checkpoint()
        if found := _descend(white, start):
            minima.append(found)
    if not minima:
        return None
    unmixing = whitening @ min(minima, key=lambda minimum: minimum[0])[1]
    loadings = np.linalg.inv(unmixing)
    signs = np.sign(loadings[np.arange(width), np.abs(loadings).argmax(axis=1)])
    return np.asarray((unmixing * signs)[:, np.argsort(-(loadings**2).sum(axis=1))])


def _nearest_rotation(matrix: FloatArray) -> FloatArray:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def _contrast(white: FloatArray, rotation: FloatArray) -> tuple[float, FloatArray]:
    """The mean of log cosh, up to a constant, and tanh of each factor."""
    factors = white @ rotation
    slopes = np.tanh(factors)
    return float((np.abs(factors) - np.log1p(np.abs(slopes))).mean()), slopes


def _descend(white: FloatArray, rotation: FloatArray) -> tuple[float, FloatArray] | None:
    """Hyvärinen's fixed-point step where it helps; otherwise a shorter one that cannot fail.

    log cosh curves by at most 1, so the step that assumes that much curvature always descends.
    """
    value, slopes = _contrast(white, rotation)
    for _ in range(_MAX_STEPS):
        gradient = white.T @ slopes / len(white)
        turn = rotation.T @ gradient
        if np.abs(turn - turn.T).max() < 1e-9:
            return value, rotation
        for curvature in (1 - (slopes**2).mean(axis=0), 1.0):
            trial = _nearest_rotation(rotation * curvature - gradient)
            trial_value, slopes = _contrast(white, trial)
            if trial_value < value:
                break
        rotation, value = trial, trial_value
    return None
