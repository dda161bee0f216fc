"""Marginal and stand-alone risk, for each kind of forecast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varcore.attribution.euler import parametric_marginals, scenario_marginals
from varcore.attribution.portfolio import BookSensitivity
from varcore.book.positions import Exposures, exposure_vector
from varcore.dependence.hull_white import RescaledHistory
from varcore.errors import FitFailedError
from varcore.models.combination import CombinedForecast
from varcore.models.portfolio_level import BookForecast
from varcore.numerics.arrays import FloatArray
from varcore.numerics.levels import tail_probability
from varcore.risk.forecasts import Elliptical, Forecast, Scenarios
from varcore.risk.losses import ParametricLosses, ScenarioLosses

# A hedge that leaves this share of its legs' volatility leaves only rounding.
_ROUNDING = 1e-13
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Attribution:
    """A marginal is per unit of exposure; exposure x marginal adds up to the book's VaR or ES.

    `standalone_var` is the VaR of each exposure if nothing else were held.
    """

    confidence: float
    marginal_var: dict[str, float]
    marginal_es: dict[str, float]
    standalone_var: dict[str, float]


def attribute(
    forecast: Forecast, exposures: Exposures, confidences: Sequence[float]
) -> list[Attribution]:
    """One for each level, with the symbols of `exposures`."""
    if not (exposures and confidences):
        return [Attribution(confidence, {}, {}, {}) for confidence in confidences]
    marginals = _marginals(forecast, exposures, confidences)
    alone = _standalone(forecast, exposures, confidences)

    def named(values: FloatArray) -> dict[str, float]:
        return dict(zip(exposures, (values + 0.0).tolist(), strict=True))  # not -0.0

    return [
        Attribution(confidence, named(var), named(es), named(own))
        for confidence, (var, es), own in zip(confidences, marginals, alone, strict=True)
    ]


def columns_of(forecast: Forecast, exposures: Exposures) -> list[int]:
    exposure_vector(exposures, forecast.symbols)  # Refuses what the forecast does not cover.
    places = {symbol: column for column, symbol in enumerate(forecast.symbols)}
    return [places[symbol] for symbol in exposures]


def _marginals(
    forecast: Forecast, exposures: Exposures, confidences: Sequence[float]
) -> FloatArray:
    if isinstance(forecast, CombinedForecast):
        each = [_marginals(member, exposures, confidences) for member in forecast.members]
        return np.tensordot(forecast.spec.shares, np.array(each), 1)
    columns = columns_of(forecast, exposures)
    if isinstance(forecast, Elliptical):
        return _elliptical_marginals(forecast, exposures, confidences)[:, :, columns]
    if isinstance(forecast, BookForecast):
        book = BookSensitivity(forecast, exposures, columns)
        if isinstance(book.losses, ParametricLosses):
            return parametric_marginals(book.losses, confidences, *book.of_moments())
        assert isinstance(book.losses, ScenarioLosses)
        return scenario_marginals(book.losses, confidences, book.slopes)
    assert isinstance(forecast, Scenarios | RescaledHistory)
    if isinstance(forecast, RescaledHistory):
        slopes = forecast.slopes(exposures, columns)
        return scenario_marginals(
            forecast.losses(exposures), confidences, lambda rows, weights: weights @ slopes[rows]
        )
    return scenario_marginals(
        forecast.losses(exposures),
        confidences,
        lambda rows, weights: weights @ forecast.gains[rows[:, None], columns],
    )


def _elliptical_marginals(
    forecast: Elliptical, exposures: Exposures, confidences: Sequence[float]
) -> FloatArray:
    losses, values = forecast.losses(exposures), exposure_vector(exposures, forecast.symbols)
    of_volatility = np.zeros(len(values))
    if losses.volatility > _ROUNDING * (np.linalg.norm(forecast.factor, axis=0) @ np.abs(values)):
        of_volatility = (forecast.factor @ values / losses.volatility) @ forecast.factor
    return parametric_marginals(losses, confidences, forecast.means, of_volatility)


def _standalone(
    forecast: Forecast, exposures: Exposures, confidences: Sequence[float]
) -> FloatArray:
    """Shape (n_levels, n_symbols)."""
    if isinstance(forecast, CombinedForecast):
        each = [_standalone(member, exposures, confidences) for member in forecast.members]
        return np.tensordot(forecast.spec.shares, np.array(each), 1)
    if isinstance(forecast, RescaledHistory):
        forecast = forecast.each_alone()
    columns, values = columns_of(forecast, exposures), np.array(list(exposures.values()), float)
    if isinstance(forecast, Scenarios):
        return _standalone_scenarios(forecast, columns, values, confidences)
    if isinstance(forecast, Elliptical):
        z = [forecast.z.quantile(float(tail_probability(level))) for level in confidences]
        volatilities = np.linalg.norm(forecast.factor, axis=0)[columns] * np.abs(values)
        return np.asarray(-forecast.means[columns] * values - np.outer(z, volatilities))
    alone = np.zeros((len(confidences), len(exposures)))
    for own, (symbol, value) in zip(alone.T, exposures.items(), strict=True):
        try:
            losses = forecast.losses({symbol: value})
        except FitFailedError as error:
            raise FitFailedError(f"with {symbol} held alone, {error}") from None
        own[:] = [losses.risk(confidence).var for confidence in confidences]
    return alone


def _standalone_scenarios(
    forecast: Scenarios, columns: list[int], values: FloatArray, confidences: Sequence[float]
) -> FloatArray:
    n, chances = len(forecast.gains), forecast.probabilities
    ranks = [math.ceil(n * tail_probability(confidence)) - 1 for confidence in confidences]
    alone, size = np.empty((len(ranks), len(columns))), max(_VALUES_AT_ONCE // n, 1)
    for first in range(0, len(columns), size):
        block = slice(first, first + size)
        pnl = forecast.gains.T[columns[block]] * values[block, None]
        if chances is None:
            pnl.partition(max(ranks))
            alone[:, block] = -np.sort(pnl[:, : max(ranks) + 1])[:, ranks].T
        else:
            each = [ScenarioLosses(-own, probabilities=chances) for own in pnl]
            alone[:, block] = [[one.risk(level).var for one in each] for level in confidences]
    return alone
