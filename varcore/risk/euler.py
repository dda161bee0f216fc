"""Marginal VaR and ES, from how a loss distribution moves with each exposure.

Results have shape (n_levels, 2, n_symbols): VaR, then ES.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from varcore.numerics.arrays import FloatArray
from varcore.numerics.levels import tail_probability
from varcore.risk.losses import ParametricLosses, ScenarioLosses

Rows = NDArray[np.intp]
# From some scenarios and weights on them, one row to a sum: those weighted sums of the derivatives
# of the scenarios' P&L by each exposure.
Slopes = Callable[[Rows, FloatArray], FloatArray]

# VaR is smoothed over at least this many scenarios each way, within this much of the probability.
_MIN_REACH = 25
_MAX_BANDWIDTH = 0.3


def parametric_marginals(
    losses: ParametricLosses,
    confidences: Sequence[float],
    of_mean: FloatArray,
    of_volatility: FloatArray,
) -> FloatArray:
    """Given the derivatives of the P&L's mean and volatility."""
    tails = [float(tail_probability(confidence)) for confidence in confidences]
    z = np.array([[losses.z.quantile(tail), losses.z.tail_mean(tail)] for tail in tails])
    return np.asarray(-of_mean - z[:, :, None] * of_volatility)


def scenario_marginals(
    losses: ScenarioLosses, confidences: Sequence[float], slopes: Slopes
) -> FloatArray:
    """VaR and ES are each written as a weighted sum of scenarios, so their parts add up exactly."""
    risks = [losses.risk(confidence) for confidence in confidences]
    order = np.argsort(-losses.losses)
    ranked = losses.losses[order]
    equal = np.full(len(order), 1 / len(order))
    chances = equal if losses.probabilities is None else losses.probabilities[order]
    # Tied scenarios share one stretch of probability, so that their order changes nothing.
    reached = np.append(0.0, np.cumsum(chances))
    start, end = (reached[np.searchsorted(-ranked, -ranked, side)] for side in ("left", "right"))
    effective = 1 / float(chances @ chances)

    sums = []
    for risk in risks:
        tail = float(tail_probability(risk.confidence))
        bandwidth = min(max(_MIN_REACH, 3 * (effective * tail) ** 0.8) / effective, _MAX_BANDWIDTH)
        near = slice(int(np.searchsorted(start, tail + bandwidth)))
        distance = np.maximum(start[near] - tail, tail - end[near]).clip(0, bandwidth) / bandwidth
        excess = ranked[near] - risk.var
        sums.append(_at_var(excess, chances[near] * (1 - distance**2)))
        sums.append(_beyond_var(excess, chances[near] / tail))
    count = max(map(len, sums))
    weights = np.array([np.pad(one, (0, count - len(one))) for one in sums])
    return np.asarray(-slopes(order[:count], weights).reshape(len(risks), 2, -1))


def _at_var(excess: FloatArray, kernel: FloatArray) -> FloatArray:
    """The weights of a local linear regression on the book's loss, read off at VaR.

    They sum to 1 and give VaR itself for the book. Nothing is divided by VaR.
    """
    weights: FloatArray = kernel / kernel.sum()
    excess = np.where(weights > 0, excess, 0.0)
    if not excess.any():
        return weights
    excess /= np.abs(excess).max()
    mean = weights @ excess
    return np.asarray(weights * (1 - mean * (excess - mean) / (weights @ (excess - mean) ** 2)))


def _beyond_var(excess: FloatArray, shares: FloatArray) -> FloatArray:
    """The scenarios at VaR fill what those beyond it leave of the tail."""
    weights, at_var = shares * (excess > 0), shares * (excess == 0)
    return np.asarray(weights + (1 - weights.sum()) * at_var / at_var.sum())
