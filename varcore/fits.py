"""An estimated model and its latest state."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from varcore.arrays import FloatArray
from varcore.dependence.autoregression import Autoregression
from varcore.dependence.base import DependenceEstimate, DependenceModel
from varcore.dependence.registry import dependence_model
from varcore.errors import InvalidInputError
from varcore.forecasts import Forecast
from varcore.losses import LossDistribution, ParametricLosses, ScenarioLosses
from varcore.margins.estimation import estimate_margin, margin_notices
from varcore.margins.margin import Margin, MarginEstimate, Shocks, unit
from varcore.notices import Notice, listed
from varcore.positions import Exposures, exposure_vector
from varcore.prices import Returns
from varcore.revaluation import Revaluation
from varcore.spec import Spec

PORTFOLIO = "portfolio"

# Bump on any change to `Estimates.to_dict`, and keep reading every earlier format.
_FORMAT = 1

# A portfolio-level margin still describes a book whose returns differ from the estimated book's
# by this share of their size: room for weights to drift with prices, not for another strategy.
_MAX_TRACKING_ERROR = 0.1

# A series in absolute changes has no value to go by. Towards a book's gross value it counts as the
# asset of this daily volatility that is as risky.
_TYPICAL_VOLATILITY = 0.02


@dataclass(frozen=True, eq=False)
class Estimates:
    """Everything that estimation found. `run` turns it and the returns into a fit.

    `weights` belongs to portfolio-level models: the book's exposures over its gross value.
    With an `autoregression`, the margins model the returns less its predictions.
    `absolute` names the series that were estimated on changes in price.
    """

    spec: Spec
    symbols: tuple[str, ...]
    observations: int
    margins: Mapping[str, MarginEstimate]
    dependence: DependenceEstimate = field(default_factory=DependenceEstimate)
    weights: Mapping[str, float] | None = None
    autoregression: Autoregression | None = None
    absolute: frozenset[str] = frozenset()

    @cached_property
    def revaluation(self) -> Revaluation:
        return Revaluation(self.symbols, self.absolute)

    @property
    def notices(self) -> tuple[Notice, ...]:
        notices = margin_notices(self.margins) + self.dependence.notices
        if self.observations >= (self.spec.max_returns or 0):
            return notices
        message = (
            f"Estimated on {self.observations} returns, all there were; the window is "
            f"{self.spec.window}."
        )
        return (Notice("short_history", message), *notices)

    def run(self, returns: Returns) -> "Fit":
        """The fit after `returns`, which begin on the first day of the estimation sample."""
        if self.weights is not None:
            return PortfolioFit(self, returns[:0]).filter(returns)
        margins = {
            symbol: Margin.at_start(self.margins[symbol], self.spec.max_returns)
            for symbol in self.symbols
        }
        dependence = dependence_model(self.spec).at_start(self.spec, self.dependence, len(margins))
        return AssetFit(self, margins, dependence).filter(returns)

    def to_dict(self) -> dict[str, Any]:
        """A versioned JSON document, from which `from_dict` gives the same numbers."""
        return {
            "format": _FORMAT,
            "spec": self.spec.model_dump(mode="json"),
            "symbols": list(self.symbols),
            "observations": self.observations,
            "margins": {name: margin.to_dict() for name, margin in self.margins.items()},
            "dependence": self.dependence.to_dict(),
            "weights": None if self.weights is None else dict(self.weights),
            "autoregression": self.autoregression and asdict(self.autoregression),
            "absolute": sorted(self.absolute),
        }

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "Estimates":
        if document.get("format") != _FORMAT:
            raise InvalidInputError(
                f"this release reads fits of format {_FORMAT}, not {document.get('format')}; "
                f"upgrade it"
            )
        margins = sorted(document["margins"].items())
        mean = document.get("autoregression")
        return Estimates(
            spec=Spec.model_validate(document["spec"]),
            symbols=tuple(document["symbols"]),
            observations=document["observations"],
            margins={name: MarginEstimate.from_dict(margin) for name, margin in margins},
            dependence=DependenceEstimate.from_dict(document["dependence"]),
            weights=document["weights"],
            autoregression=Autoregression(**mean) if mean else None,
            absolute=frozenset(document["absolute"]),
        )


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    estimates: Estimates

    def filter(self, returns: Returns) -> Self:
        """The fit after these newer returns, with the same parameters."""
        if returns.symbols != self.estimates.symbols:
            raise InvalidInputError(
                f"the fit needs the returns of {listed(self.estimates.symbols)}, in that order"
            )
        if changed := sorted(returns.absolute ^ self.estimates.absolute):
            raise InvalidInputError(
                f"{listed(changed)} changed between log returns and absolute changes since the "
                f"model was fitted, so its parameters are in other units; refit it"
            )
        return self._filter(returns)

    @abstractmethod
    def _filter(self, returns: Returns) -> Self: ...

    @abstractmethod
    def forecast(self) -> Forecast:
        """The distribution of the next day's returns."""


@dataclass(frozen=True, eq=False)
class AssetFit(Fit):
    """A margin for each asset, and a dependence stage over them.

    `predicted` is what an autoregression adds to the next day's means.
    """

    margins: Mapping[str, Margin]
    dependence: DependenceModel
    predicted: FloatArray | None = None

    def _filter(self, returns: Returns) -> Self:
        predicted = None
        if mean := self.estimates.autoregression:
            returns, predicted = mean.remove(returns, self.predicted)
        margins, shocks = filter_margins(self.estimates.spec, self.margins, returns)
        dependence = self.dependence.filter(shocks)
        return replace(self, margins=margins, dependence=dependence, predicted=predicted)

    def forecast(self) -> Forecast:
        revaluation = self.estimates.revaluation
        if self.predicted is None:
            return self.dependence.forecast(self.margins, revaluation)
        shifts = zip(self.margins.items(), self.predicted.tolist(), strict=True)
        return self.dependence.forecast(
            {symbol: replace(one, mean=one.mean + shift) for (symbol, one), shift in shifts},
            revaluation,
        )


@dataclass(frozen=True, eq=False)
class PortfolioFit(Fit):
    """One margin, for a book's own returns.

    Those depend on the positions, so this keeps the assets' returns and is its own forecast.
    """

    returns: Returns

    def _filter(self, returns: Returns) -> Self:
        values = np.concatenate([self.returns.values, returns.values])
        return replace(self, returns=replace(returns, values=values))

    def forecast(self) -> Forecast:
        return self

    @property
    def nbytes(self) -> int:
        return self.returns.values.nbytes

    def losses(self, exposures: Exposures) -> LossDistribution:
        spec = self.estimates.spec
        weights, gross = gross_weights(exposures, self._sample)
        history = book_returns(spec, self.returns, weights)
        estimate, notices = self._estimate_for(history[: self.estimates.observations])
        margin, shocks = Margin.at_start(estimate, spec.max_returns).filter(history)
        if spec.margin.innovations.kind != "empirical":
            z = margin.innovations()
            return ParametricLosses(gross * margin.mean, gross * margin.volatility, z, notices)
        past = shocks.standardized()[-(spec.max_returns or 0) :]
        scenarios = margin.mean + unit(np.array(margin.volatility)) * past
        return ScenarioLosses(-gross * scenarios, notices)

    @cached_property
    def _sample(self) -> Returns:
        observations = self.estimates.observations
        return self.returns if len(self.returns) == observations else self.returns[:observations]

    def _estimate_for(self, sample: FloatArray) -> tuple[MarginEstimate, tuple[Notice, ...]]:
        """Another book's parameters would give a wrong number that looks right."""
        spec, stored = self.estimates.spec, self.estimates.margins[PORTFOLIO]
        weights = exposure_vector(self.estimates.weights or {}, self.returns.symbols)
        estimated_on = book_returns(spec, self._sample, weights)
        distance = np.linalg.norm(sample - estimated_on)
        if distance <= _MAX_TRACKING_ERROR * np.linalg.norm(estimated_on):
            return stored, ()
        estimate = estimate_margin(spec.margin, sample, name="the portfolio", standard_errors=False)
        notices = margin_notices({PORTFOLIO: estimate})
        if not stored.parameters:
            return estimate, notices
        message = (
            "This portfolio-level model was fitted to a different mix of assets, so its "
            "parameters were estimated afresh for this book, on the fit's own sample."
        )
        return estimate, (Notice("reestimated", message), *notices)


def book_returns(spec: Spec, returns: Returns, weights: FloatArray) -> FloatArray:
    """P&L over gross value: fully revalued for scenarios, and linear for a closed form."""
    if spec.margin.innovations.kind != "empirical":
        return returns.values @ weights
    return Revaluation(returns.symbols, returns.absolute).gains(returns.values) @ weights


def gross_weights(exposures: Exposures, sample: Returns) -> tuple[FloatArray, float]:
    """Exposures over their gross value, and that value. Net value can be zero; this cannot."""
    values = exposure_vector(exposures, sample.symbols)
    sizes = np.abs(values)
    if in_points := Revaluation(sample.symbols, sample.absolute).in_points:
        sizes[in_points] *= unit(sample.values[:, in_points].std(axis=0)) / _TYPICAL_VOLATILITY
    gross = float(sizes.sum())
    return values / (gross or 1.0), gross


def filter_margins(
    spec: Spec, margins: Mapping[str, Margin], returns: Returns
) -> tuple[dict[str, Margin], Shocks]:
    wanted = spec.dependence.kind == "copula"
    residuals, volatilities = np.empty_like(returns.values), np.empty_like(returns.values)
    probabilities = np.empty_like(returns.values) if wanted else None
    moved = {}
    for column, symbol in enumerate(returns.symbols):
        moved[symbol], own = margins[symbol].filter(returns.values[:, column], probabilities=wanted)
        residuals[:, column], volatilities[:, column] = own.residuals, own.volatilities
        if probabilities is not None:
            probabilities[:, column] = own.probabilities
    return moved, Shocks(residuals, volatilities, probabilities)
