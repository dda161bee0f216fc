"""A book's loss distribution, and its VaR and ES. A loss is positive, in money."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray
from varcore.numerics.distributions import Distribution
from varcore.numerics.levels import scenarios_needed, tail_probability

# A sum of weights that falls short of the tail by no more than rounding has reached it.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Risk:
    """The standard errors are those of Monte Carlo, and None where nothing is simulated."""

    confidence: float
    var: float
    es: float
    var_standard_error: float | None = None
    es_standard_error: float | None = None

    def __post_init__(self) -> None:
        if not (math.isfinite(self.var) and math.isfinite(self.es)):
            raise InvalidInputError("the losses overflow; check the prices for errors of scale")


class LossDistribution(Protocol):
    @property
    def notices(self) -> tuple[Notice, ...]:
        """Those that concern this book alone."""

    @property
    def variance(self) -> float:
        """Of the P&L, in money squared."""

    def cdf(self, loss: float) -> float:
        """The probability of losing no more than `loss`."""

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """The losses at these values of the cdf, which lie strictly between 0 and 1."""

    def risk(self, confidence: float) -> Risk: ...


@dataclass(frozen=True, eq=False)
class ScenarioLosses:
    """Losses that are equally likely, or have `probabilities` that sum to 1."""

    losses: FloatArray
    notices: tuple[Notice, ...] = ()
    probabilities: FloatArray | None = None
    simulated: bool = False

    @property
    def variance(self) -> float:
        if self.probabilities is None:
            deviations = self.losses - self.losses.sum() / len(self.losses)
            return float(deviations @ deviations) / len(deviations)
        deviations = self.losses - self.probabilities @ self.losses
        return float(self.probabilities @ deviations**2)

    def cdf(self, loss: float) -> float:
        return float(np.average(self.losses <= loss, weights=self.probabilities))

    def quantiles(self, levels: FloatArray) -> FloatArray:
        ordered, reached = self._ordered
        return ordered[np.searchsorted(reached[:-1], levels, side="right")]

    @cached_property
    def _ordered(self) -> tuple[FloatArray, FloatArray]:
        """The losses from the smallest up, and the cdf at each."""
        if self.probabilities is None:
            return np.sort(self.losses), np.arange(1, len(self.losses) + 1) / len(self.losses)
        order = np.argsort(self.losses)
        return self.losses[order], np.cumsum(self.probabilities[order])

    def risk(self, confidence: float) -> Risk:
        """VaR is the first loss, from the worst, at which the probability reaches 1 - confidence.

        ES is taken as an excess over VaR, so that the last loss counts only in part and rounding
        cannot put ES below VaR.
        """
        tail, count, spread = _tail_of(len(self.losses), confidence)
        if not count:
            raise self._too_few(confidence)
        if self.probabilities is not None:
            return _weighted_risk(self.losses, self.probabilities, confidence, tail)
        return self._equally_weighted_risk(confidence, tail, count, spread)

    def _equally_weighted_risk(self, confidence: float, tail: float, k: int, spread: float) -> Risk:
        n = len(self.losses)
        reach = math.ceil(2 * spread) if self.simulated else 0
        first, last = max(k - reach, 1), min(k + reach, n)
        worst = np.sort(np.partition(self.losses, n - last)[n - last :])[::-1]
        var = float(worst[k - 1]) + 0.0  # not -0.0
        excess = worst[:k] - var
        mean_excess = float(excess.sum()) / n
        es = var + mean_excess / tail
        if not self.simulated:
            return Risk(confidence, var, es)
        loss_per_rank = float(worst[first - 1] - worst[last - 1]) / (last - first)
        excess_variance = max(float(excess @ excess) / n - mean_excess**2, 0.0)
        es_error = math.sqrt(excess_variance / n) / tail
        return Risk(confidence, var, es, spread * loss_per_rank, es_error)

    def _too_few(self, confidence: float) -> InsufficientHistoryError:
        found, needed = len(self.losses), scenarios_needed(confidence)
        what, cure = ("paths", "more paths") if self.simulated else ("returns", "a longer window")
        return InsufficientHistoryError(
            f"confidence {confidence} needs at least {needed} {what} and there are {found}; "
            f"use {cure} or a lower confidence",
            found=found,
            needed=needed,
        )


@lru_cache(maxsize=256)
def _tail_of(n: int, confidence: float) -> tuple[float, int, float]:
    """Its probability, how many of `n` losses it reaches (0 if under one), and the spread of that.

    The count of draws beyond the true VaR is binomial, and the spread is its standard deviation.
    """
    tail = tail_probability(confidence)
    count = math.ceil(n * tail) if n * tail >= 1 else 0
    return float(tail), count, math.sqrt(n * tail * (1 - tail))


def _weighted_risk(
    losses: FloatArray, probabilities: FloatArray, confidence: float, tail: float
) -> Risk:
    order = np.argsort(-losses, kind="stable")
    last = np.searchsorted(np.cumsum(probabilities[order]), tail * (1 - _ROUNDING))
    var, beyond = float(losses[order[last]]) + 0.0, order[:last]
    return Risk(confidence, var, var + float(probabilities[beyond] @ (losses[beyond] - var)) / tail)


@dataclass(frozen=True)
class ParametricLosses:
    """The loss when P&L is `mean + volatility * z`."""

    mean: float
    volatility: float
    z: Distribution
    notices: tuple[Notice, ...] = ()

    @property
    def variance(self) -> float:
        return self.volatility**2

    def cdf(self, loss: float) -> float:
        if not self.volatility:
            return float(loss >= -self.mean)
        return 1 - float(self.z.cdf(np.array([-(loss + self.mean) / self.volatility]))[0])

    def quantiles(self, levels: FloatArray) -> FloatArray:
        return -self.mean - self.volatility * self.z.ppf(1 - levels)

    def risk(self, confidence: float) -> Risk:
        tail = float(tail_probability(confidence))
        var = 0.0 - self.mean - self.volatility * self.z.quantile(tail)
        return Risk(confidence, var, 0.0 - self.mean - self.volatility * self.z.tail_mean(tail))
