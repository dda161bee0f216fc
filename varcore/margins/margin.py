"""An estimated margin, and the filter that moves it forward."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from varcore.arrays import FloatArray, frozen
from varcore.margins.likelihood import Parts
from varcore.margins.parts import Distribution
from varcore.spec.margins import MarginSpec


@dataclass(frozen=True)
class MarginEstimate:
    """What estimation found, in the units of log returns in fractions.

    `spec` is what was estimated: it differs from what was asked for where `flat` is set.
    `standard_errors` is None where they were not asked for or do not exist.
    """

    spec: MarginSpec
    parameters: Mapping[str, float]
    start_variance: float
    log_likelihood: float | None
    standard_errors: Mapping[str, float] | None = None
    on_bounds: tuple[str, ...] = ()
    flat: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {
            "spec": self.spec.model_dump(mode="json"),
            "parameters": dict(self.parameters),
            "start_variance": self.start_variance,
            "log_likelihood": self.log_likelihood,
            "standard_errors": None if self.standard_errors is None else dict(self.standard_errors),
            "on_bounds": list(self.on_bounds),
            "flat": self.flat,
        }

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "MarginEstimate":
        spec, on_bounds = MarginSpec.model_validate(document["spec"]), tuple(document["on_bounds"])
        return MarginEstimate(**{**document, "spec": spec, "on_bounds": on_bounds})


@dataclass(frozen=True, eq=False)
class Shocks:
    """Residuals and the volatilities forecast for them; the first axis is the day.

    `probabilities`, where asked for, places each residual in its own day's distribution.
    """

    residuals: FloatArray
    volatilities: FloatArray
    probabilities: FloatArray | None = None

    def standardized(self) -> FloatArray:
        return self.residuals / unit(self.volatilities)


def unit(volatilities: FloatArray) -> FloatArray:
    """What residuals are measured in: their volatility, or 1 for a series that has none."""
    return np.where(volatilities > 0, volatilities, 1.0)


@dataclass(frozen=True, eq=False)
class Margin:
    """An estimate and its latest state. `mean` and `volatility` are the next day's."""

    estimate: MarginEstimate
    mean: float
    volatility: float
    _parts: Parts
    _theta: FloatArray
    _mean_state: FloatArray
    _volatility_state: FloatArray

    @staticmethod
    def at_start(estimate: MarginEstimate, window: int | None = None) -> "Margin":
        """The margin before the first return of its sample; `window` is the model's."""
        parts = Parts.of(estimate.spec)
        theta = frozen(np.array([estimate.parameters[name] for name in parts.names], dtype=float))
        mean_state = parts.mean.initial_state(parts.split(theta)[0])
        volatility_state = parts.volatility.initial_state(estimate.start_variance)
        unfiltered = Margin(estimate, np.nan, np.nan, parts, theta, mean_state, volatility_state)
        return unfiltered.filter(np.empty(0))[0]

    def filter(
        self, returns: FloatArray, *, probabilities: bool = False
    ) -> tuple["Margin", Shocks]:
        """The margin after `returns`, with the same parameters, and those days' shocks."""
        of_mean, of_volatility, _ = self._parts.split(self._theta)
        means, mean_state = self._parts.mean.filter(of_mean, self._mean_state, returns)
        residuals = returns - means[:-1]
        variances, volatility_state = self._parts.volatility.filter(
            of_volatility, self._volatility_state, residuals
        )
        volatilities = np.sqrt(variances)
        moved = replace(
            self,
            mean=float(means[-1]),
            volatility=float(volatilities[-1]),
            _mean_state=frozen(mean_state),
            _volatility_state=frozen(volatility_state),
        )
        return moved, Shocks(residuals, volatilities[:-1])

    def innovations(self) -> Distribution:
        return self._parts.innovations.distribution(self._parts.split(self._theta)[2])
