"""An estimated model and its latest state."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from varcore.dependence.autoregression import Autoregression
from varcore.dependence.base import DependenceEstimate, DependenceModel
from varcore.errors import InvalidInputError
from varcore.margins.estimation import margin_notices
from varcore.margins.margin import Margin, MarginEstimate, Shocks
from varcore.market.series import Returns
from varcore.models.adaptive.series import SeriesFilter
from varcore.models.combination import CombinedForecast, member_notices
from varcore.models.horizons.cumulative import AssetPaths
from varcore.models.horizons.methods import check_horizon, horizon_paths
from varcore.models.portfolio_level import PORTFOLIO as PORTFOLIO
from varcore.models.portfolio_level import BookForecast
from varcore.models.registry import dependence_model, traits_of
from varcore.notices import Notice, listed
from varcore.numerics.arrays import FloatArray
from varcore.risk.forecasts import Forecast
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec

# Bump on any change to `Estimates.to_dict`, and keep reading every earlier format.
_FORMAT = 1
# Returns enough for a model that estimates nothing, whatever its window.
_PLENTY = 500


@dataclass(frozen=True, eq=False)
class Estimates:
    """Everything that estimation found. `run` turns it and the returns into a fit.

    `weights` belongs to portfolio-level models: the book's exposures over its gross value.
    With an `autoregression`, the margins model the returns less its predictions.
    `absolute` names the series that were estimated on changes in price. A combination has
    nothing but its `members`, whose samples all end on the same day.
    """

    spec: Spec
    symbols: tuple[str, ...]
    observations: int
    margins: Mapping[str, MarginEstimate]
    dependence: DependenceEstimate = field(default_factory=DependenceEstimate)
    weights: Mapping[str, float] | None = None
    autoregression: Autoregression | None = None
    absolute: frozenset[str] = frozenset()
    members: tuple["Estimates", ...] = ()

    @cached_property
    def revaluation(self) -> Revaluation:
        return Revaluation(self.symbols, self.absolute)

    @property
    def notices(self) -> tuple[Notice, ...]:
        if self.members:
            return member_notices(self.spec, (member.notices for member in self.members))
        notices = margin_notices(self.margins) + self.dependence.notices
        if unused := sorted(self.spec.margins.keys() - set(self.symbols)):
            message = (
                f'"margins" names {listed(unused)}, which the model does not cover, so that is '
                f"not used. Its symbols are {listed(self.symbols)}."
            )
            notices += (Notice("unused_margin", message),)
        if self.observations >= (self.spec.max_returns or 0):
            return notices
        message = (
            f"Estimated on {self.observations} returns, all there were; the window is "
            f"{self.spec.window}."
        )
        plenty = self.spec.dependence.kind == "adaptive" and self.observations >= _PLENTY
        return (Notice("short_history", message, "info" if plenty else "warning"), *notices)

    def run(self, returns: Returns) -> "Fit":
        """The fit after `returns`, which begin on the first day of the estimation sample."""
        if self.members:
            samples = (returns[self.observations - one.observations :] for one in self.members)
            return CombinedFit(self, tuple(map(Estimates.run, self.members, samples)))
        if self.spec.dependence.kind == "adaptive":
            _check_series(self, returns)
            return AdaptiveFit(self, SeriesFilter.of(returns, self.spec.max_returns))
        if self.weights is not None:
            _check_series(self, returns)
            return PortfolioFit(self, returns)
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
            "members": [member.to_dict() for member in self.members],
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
            members=tuple(map(Estimates.from_dict, document["members"])),
        )


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    estimates: Estimates

    def filter(self, returns: Returns) -> Self:
        """The fit after these newer returns, with the same parameters."""
        _check_series(self.estimates, returns)
        return self._filter(returns)

    @abstractmethod
    def _filter(self, returns: Returns) -> Self: ...

    def forecast(self, horizon_days: int = 1) -> Forecast:
        """The distribution of the returns over the next `horizon_days` trading days together."""
        check_horizon(horizon_days)
        return self._forecast(horizon_days)

    @abstractmethod
    def _forecast(self, horizon_days: int) -> Forecast: ...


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
        spec = self.estimates.spec
        # A stage that does not move has no use for the probabilities, which are slow to find.
        margins, shocks = filter_margins(
            spec, self.margins, returns, placed=not traits_of(spec).static
        )
        dependence = self.dependence.filter(shocks)
        return replace(self, margins=margins, dependence=dependence, predicted=predicted)

    def _forecast(self, horizon_days: int) -> Forecast:
        found, revaluation = self.estimates, self.estimates.revaluation
        if horizon_days > 1:
            state = (self.margins, self.dependence, revaluation, found.autoregression)
            return AssetPaths(found.spec, *state, self.predicted).forecast(horizon_days)
        if self.predicted is None:
            return self.dependence.forecast(self.margins, revaluation)
        shifts = zip(self.margins.items(), self.predicted.tolist(), strict=True)
        return self.dependence.forecast(
            {symbol: replace(one, mean=one.mean + shift) for (symbol, one), shift in shifts},
            revaluation,
        )


@dataclass(frozen=True, eq=False)
class PortfolioFit(Fit):
    """One margin, for a book's own returns. Those depend on the positions, so this keeps all."""

    returns: Returns

    def _filter(self, returns: Returns) -> Self:
        values = np.concatenate([self.returns.values, returns.values])
        return replace(self, returns=replace(returns, values=values))

    def _forecast(self, horizon_days: int) -> Forecast:
        found = self.estimates
        margin, weights = found.margins[PORTFOLIO], found.weights or {}
        return BookForecast(
            found.spec, margin, weights, found.observations, self.returns, horizon_days
        )


@dataclass(frozen=True, eq=False)
class AdaptiveFit(Fit):
    series: SeriesFilter

    def _filter(self, returns: Returns) -> Self:
        return replace(self, series=self.series.filter(returns))

    def _forecast(self, horizon_days: int) -> Forecast:
        if horizon_days == 1:
            return self.series.next_day()
        spec = self.estimates.spec
        paths, _ = horizon_paths(spec, len(self.estimates.symbols), horizon_days)
        return self.series.over(horizon_days, paths, spec.seed)


@dataclass(frozen=True, eq=False)
class CombinedFit(Fit):
    members: tuple[Fit, ...]

    def _filter(self, returns: Returns) -> Self:
        return replace(self, members=tuple(member.filter(returns) for member in self.members))

    def _forecast(self, horizon_days: int) -> Forecast:
        forecasts = tuple(member.forecast(horizon_days) for member in self.members)
        return CombinedForecast(self.estimates.spec, forecasts)


def _check_series(estimates: Estimates, returns: Returns) -> None:
    """Refuse returns of other series, or in other units."""
    if returns.symbols != estimates.symbols:
        raise InvalidInputError(
            f"the fit needs the returns of {listed(estimates.symbols)}, in that order"
        )
    if changed := sorted(returns.absolute ^ estimates.absolute):
        raise InvalidInputError(
            f"{listed(changed)} changed between log returns and absolute changes since the "
            f"model was fitted, so its parameters are in other units; refit it"
        )


def filter_margins(
    spec: Spec, margins: Mapping[str, Margin], returns: Returns, *, placed: bool = True
) -> tuple[dict[str, Margin], Shocks]:
    wanted = placed and traits_of(spec).probabilities
    residuals, volatilities = np.empty_like(returns.values), np.empty_like(returns.values)
    probabilities = np.empty_like(returns.values) if wanted else None
    moved = {}
    for column, symbol in enumerate(returns.symbols):
        moved[symbol], own = margins[symbol].filter(returns.values[:, column], probabilities=wanted)
        residuals[:, column], volatilities[:, column] = own.residuals, own.volatilities
        if probabilities is not None:
            probabilities[:, column] = own.probabilities
    return moved, Shocks(residuals, volatilities, probabilities)
