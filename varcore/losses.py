"""A book's loss distribution, and its VaR and ES. A loss is positive, in money."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.arrays import FloatArray
from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.levels import scenarios_needed, tail_probability
from varcore.margins.parts import Distribution
from varcore.notices import Notice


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

    def risk(self, confidence: float) -> Risk: ...


@dataclass(frozen=True, eq=False)
class ScenarioLosses:
    """Equally likely losses."""

    losses: FloatArray
    notices: tuple[Notice, ...] = ()

    def risk(self, confidence: float) -> Risk:
        """VaR is the k-th worst loss, k = ceil(n (1 - c)); in ES that loss counts in part."""
        n = len(self.losses)
        tail = n * tail_probability(confidence)
        if tail < 1:
            needed = scenarios_needed(confidence)
            raise InsufficientHistoryError(
                f"confidence {confidence} needs at least {needed} returns and there are {n}; "
                f"use a longer window or a lower confidence",
                found=n,
                needed=needed,
            )
        k = math.ceil(tail)
        worst = np.partition(self.losses, n - k)[n - k :].tolist()
        var = worst[0] + 0.0  # not -0.0
        # As an excess over VaR, so that rounding cannot put ES below it.
        return Risk(confidence, var, var + math.fsum(loss - var for loss in worst) / float(tail))


@dataclass(frozen=True)
class ParametricLosses:
    """The loss when P&L is `mean + volatility * z`."""

    mean: float
    volatility: float
    z: Distribution
    notices: tuple[Notice, ...] = ()

    def risk(self, confidence: float) -> Risk:
        tail = float(tail_probability(confidence))
        var = 0.0 - self.mean - self.volatility * self.z.quantile(tail)
        return Risk(confidence, var, 0.0 - self.mean - self.volatility * self.z.tail_mean(tail))
