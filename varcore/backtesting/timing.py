"""Tests on when exceptions come. `tail` is one minus the confidence."""

import math

import numpy as np
from scipy import optimize, special

from varcore.backtesting import null
from varcore.backtesting.coverage import kupiec_statistic
from varcore.backtesting.days import IntArray, Level
from varcore.backtesting.report import HypothesisTest
from varcore.numerics.arrays import BoolArray, FloatArray

_NO_EXCEPTION = HypothesisTest(reason="There is no exception.")
_LAGS = 4
_MIN_REGRESSION_DAYS = 20

# Evenly spaced exceptions send the Weibull shape to infinity.
_SHAPE_BOUNDS = (0.01, 10.0)


def first_failure(hits: BoolArray, tail: float) -> HypothesisTest:
    """Kupiec's time until first failure, with the exact p-value of a geometric wait."""
    if not hits.any():
        return _NO_EXCEPTION
    wait = int(hits.argmax()) + 1
    statistic = float(kupiec_statistic(1, wait, tail))

    def excess(other: float) -> float:
        return float(kupiec_statistic(1, other, tail)) - statistic

    # The statistic falls to zero at the mean wait and then rises: find its match on the far side.
    mean = 1 / tail
    if excess(mean) >= 0:
        return HypothesisTest.of(statistic, 1.0)
    if wait < mean:
        early, late = wait, math.ceil(optimize.brentq(excess, mean, mean * (statistic + 10)))
    else:
        early, late = math.floor(optimize.brentq(excess, 1, mean)) if excess(1) > 0 else 0, wait
    return HypothesisTest.of(statistic, 1 - (1 - tail) ** early + (1 - tail) ** (late - 1))


def time_between_failures(hits: BoolArray, tail: float) -> HypothesisTest:
    """Haas's sum over waits.

    Each term has a mean near 1.15, not the 1 of a chi-square, which would reject ever more correct
    models as days are added. The p-value is from the gamma law with the terms' true moments.
    """
    if not hits.any():
        return _NO_EXCEPTION
    waits = np.diff(np.flatnonzero(hits), prepend=-1)
    statistic = float(kupiec_statistic(1, waits, tail).sum())
    rate = max(tail, 1e-3)  # The moments have reached their limit by then.
    support = np.arange(1, 30 / rate)
    chances, terms = rate * (1 - rate) ** (support - 1), kupiec_statistic(1, support, rate)
    mean = chances @ terms
    scale = chances @ (terms - mean) ** 2 / mean
    p_value = special.gammaincc(len(waits) * mean / scale, statistic / scale)
    return HypothesisTest.of(statistic, p_value)


def duration(hits: BoolArray) -> HypothesisTest:
    """Christoffersen and Pelletier: Weibull against exponential waits, ranked among shuffles."""
    positions = np.flatnonzero(hits)
    if not 2 <= len(positions) < len(hits):
        return HypothesisTest(reason="It needs at least 2 exceptions, and a day without one.")
    return null.ranked_among(_weibull_ratios(null.with_shuffles(positions, len(hits)), len(hits)))


def _weibull_ratios(positions: IntArray, days: int) -> FloatArray:
    """For each row. The waits before the first exception and after the last are censored."""
    waits = np.diff(positions, axis=1, prepend=-1, append=days - 1)
    waits[positions[:, 0] == 0, 0] = 0
    present, logs = waits > 0, np.log(np.maximum(waits, 1))
    complete, mean_log = positions.shape[1] - 1, logs[:, 1:-1].mean(axis=1)

    # With the scale profiled out, the likelihood is concave in the shape: Newton's method.
    shape = np.ones(len(waits))
    for _ in range(50):
        powers = np.exp(shape[:, None] * logs) * present
        total = powers.sum(axis=1)
        first = np.einsum("ij,ij->i", powers, logs) / total
        second = np.einsum("ij,ij,ij->i", powers, logs, logs) / total
        step = (1 / shape + mean_log - first) / (1 / shape**2 + second - first**2)
        moved = np.clip(np.maximum(shape + step, shape / 2), *_SHAPE_BOUNDS)
        if np.abs(moved - shape).max() < 1e-6:
            break
        shape = moved
    gain = np.log(shape) + (shape - 1) * mean_log - np.log(total / waits.sum(axis=1))
    return np.asarray(np.maximum(2 * complete * gain, 0.0))


def dynamic_quantile(level: Level) -> HypothesisTest:
    """Engle and Manganelli: regress hit - tail on a constant, VaR and four lagged hits."""
    days, tail = len(level), level.tail
    if days < _MIN_REGRESSION_DAYS:
        return HypothesisTest(reason=f"It needs at least {_MIN_REGRESSION_DAYS} days.")
    hits = null.with_correct_models(level.hits.astype(float), tail, uniform=False)
    lagged = [hits[:, _LAGS - lag : days - lag] for lag in range(_LAGS + 1)]

    # The constant and VaR are the same in every row, so project them out through one basis.
    var = level.var[_LAGS:] / (np.abs(level.var).max() or 1.0)
    basis = np.full((len(var), 1), len(var) ** -0.5)
    if np.ptp(var) > 1e-12:
        centred = var - var.mean()
        basis = np.column_stack([basis, centred / np.linalg.norm(centred)])
    along = np.stack([block @ basis for block in lagged], axis=1)
    across = null.row_products(lagged) - along @ along.transpose(0, 2, 1)

    explained = ((along[:, 0] - tail * basis.sum(axis=0)) ** 2).sum(axis=1)
    # The ridge stands in for a pseudo-inverse where a lag has no exception at all.
    gram, moments = across[:, 1:, 1:] + 1e-9 * np.eye(_LAGS), across[:, 1:, :1]
    explained += (moments * np.linalg.solve(gram, moments)).sum(axis=(1, 2))
    return null.ranked_among(explained / (tail * (1 - tail)))
