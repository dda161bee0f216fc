"""An estimated margin, and the filter that moves it forward."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from varcore.errors import InvalidInputError
from varcore.margins.empirical import Empirical
from varcore.margins.likelihood import Parts, parts_of
from varcore.margins.parts import LatentVolatility
from varcore.margins.tails import TAIL_NAMES, ParetoTails
from varcore.numerics.arrays import FloatArray, frozen
from varcore.numerics.distributions import Distribution
from varcore.spec.margins import EvtInnovations, MarginSpec, SampledInnovations

# A copula takes quantiles of probabilities, which are infinite at 0 and 1.
_MIN_PROBABILITY = 1e-12


@dataclass(frozen=True)
class MarginEstimate:
    """What estimation found, in the units of log returns in fractions.

    `spec` is what was estimated: it differs from what was asked for where `flat` is set.
    `standard_errors` is None where they were not asked for or do not exist, and
    `residual_tests` where they were not asked for. `observations` is the length of the sample.
    `shortcuts` is how many refits in a row may start from here; it is not stored.
    """

    spec: MarginSpec
    parameters: Mapping[str, float]
    start_variance: float
    log_likelihood: float | None
    standard_errors: Mapping[str, float] | None = None
    on_bounds: tuple[str, ...] = ()
    flat: bool = False
    observations: int = 0
    residual_tests: Mapping[str, Mapping[str, Any]] | None = None
    shortcuts: int = field(default=0, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {
            "spec": self.spec.model_dump(mode="json"),
            "parameters": dict(self.parameters),
            "start_variance": self.start_variance,
            "log_likelihood": self.log_likelihood,
            "standard_errors": None if self.standard_errors is None else dict(self.standard_errors),
            "on_bounds": list(self.on_bounds),
            "flat": self.flat,
            "observations": self.observations,
            "residual_tests": self.residual_tests
            and {name: dict(test) for name, test in self.residual_tests.items()},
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
    _window: int | None
    _last_residual: float
    # Standardised residuals, kept only where the distribution is read off them: those of the
    # estimation sample, and those of the rolling window.
    _sample: Empirical
    _recent: Empirical

    @staticmethod
    def at_start(estimate: MarginEstimate, window: int | None = None) -> "Margin":
        """The margin before the first return of its sample; `window` is the model's."""
        parts = parts_of(estimate.spec)
        theta = frozen(np.array([estimate.parameters[name] for name in parts.names], dtype=float))
        mean_state = parts.mean.initial_state(parts.split(theta)[0])
        volatility_state = parts.volatility.initial_state(estimate.start_variance)
        nothing = Empirical(np.empty(0))
        state = (mean_state, volatility_state, window, 0.0, nothing, nothing)
        return Margin(estimate, np.nan, np.nan, parts, theta, *state).filter(np.empty(0))[0]

    def filter(
        self, returns: FloatArray, *, probabilities: bool = False
    ) -> tuple["Margin", Shocks]:
        """The margin after `returns`, with the same parameters, and those days' shocks."""
        returns = np.ascontiguousarray(returns)
        parts = self._parts
        of_mean, of_volatility, _ = parts.split(self._theta)
        means, mean_state = parts.mean.filter(of_mean, self._mean_state, returns)
        residuals = returns - means[:-1]
        variances, volatility_state = parts.volatility.filter(
            of_volatility, self._volatility_state, residuals
        )
        volatilities = np.sqrt(variances)
        shocks = Shocks(residuals, volatilities[:-1])
        moved = Margin(
            self.estimate,
            float(means[-1]),
            float(volatilities[-1]),
            parts,
            self._theta,
            frozen(mean_state),
            frozen(volatility_state),
            self._window,
            float(residuals[-1]) if len(residuals) else self._last_residual,
            *self._remembering(shocks),
        )
        if not probabilities:
            return moved, shocks
        placed = moved._cdf(shocks, self) if len(returns) else np.empty(0)
        inside = np.clip(placed, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY)
        return moved, replace(shocks, probabilities=inside)

    def innovations(self) -> Distribution:
        """The distribution of the next day's standardised residual."""
        kind = self.estimate.spec.innovations.kind
        if kind == "empirical":
            return self._recent
        if kind == "evt":
            return self._sample_distribution()
        _, of_volatility, shape = self._parts.split(self._theta)
        if isinstance(volatility := self._parts.volatility, LatentVolatility):
            return volatility.distribution(of_volatility, self._volatility_state)
        return self._parts.innovations.distribution(shape, self._last_residual)

    def _remembering(self, shocks: Shocks) -> tuple[Empirical, Empirical]:
        sample, recent = self._sample, self._recent
        innovations = self.estimate.spec.innovations
        if not isinstance(innovations, SampledInnovations):
            return sample, recent
        z = shocks.standardized()
        if missing := self.estimate.observations - len(sample.values):
            sample = Empirical(frozen(np.concatenate([sample.values, z[:missing]])))
        if innovations.kind == "empirical":
            values = frozen(np.concatenate([recent.values, z]))
            recent = Empirical(values[-self._window :] if self._window else values)
        return sample, recent

    def _cdf(self, shocks: Shocks, before: "Margin") -> FloatArray:
        if isinstance(self.estimate.spec.innovations, SampledInnovations):
            return self._sample_distribution().cdf(shocks.standardized())
        (_, of_volatility, shape), z = self._parts.split(self._theta), shocks.standardized()
        if isinstance(volatility := self._parts.volatility, LatentVolatility):
            return volatility.cdf(of_volatility, before._volatility_state, shocks.residuals, z)
        last = np.concatenate([[before._last_residual], shocks.residuals[:-1]])
        return self._parts.innovations.cdf(shape, z, last)

    def _sample_distribution(self) -> Distribution:
        estimate, innovations = self.estimate, self.estimate.spec.innovations
        if not 0 < len(self._sample.values) == estimate.observations:
            raise InvalidInputError(
                f"{innovations.kind} innovations are read off the estimation sample; filter all "
                f"{estimate.observations} of its returns first"
            )
        if not isinstance(innovations, EvtInnovations):
            return self._sample
        tails = (estimate.parameters[name] for name in TAIL_NAMES)
        return ParetoTails(self._sample, innovations.tail, *tails)
