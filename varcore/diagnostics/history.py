"""A fit's parameters, run over its returns once more."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from varcore.book.positions import exposure_vector
from varcore.dependence.base import DependenceModel
from varcore.dependence.historical import Historical
from varcore.diagnostics.quantiles import Quantiles, against_model, against_normal, as_normal_scores
from varcore.errors import InvalidInputError, InvalidSpecError
from varcore.margins.margin import Margin, Shocks, unit
from varcore.market.series import Returns
from varcore.models.adaptive.series import SeriesFilter
from varcore.models.fits import Estimates, filter_margins
from varcore.models.portfolio_level import PORTFOLIO, daily_gains
from varcore.models.registry import dependence_model
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray
from varcore.spec.margins import SampledInnovations

# Days x assets x assets: 50 assets on 1,000 days.
_MAX_AVERAGED_VALUES = 2_500_000


@dataclass(frozen=True, eq=False)
class SeriesHistory:
    """`quantiles` is None for a series that did not move."""

    returns: FloatArray
    volatilities: FloatArray
    quantiles: Quantiles | None


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """One entry for each return: what the state at the close before it implied, or NaN.

    The parameters saw the estimation sample, so on its days this is a fit, not a forecast.
    `correlation_method` says what the correlations are, or why there are none.
    `average_correlation` is over all pairs of `averaged`, whichever symbols were asked for.
    `copula_nu` belongs to a t copula.
    """

    series: Mapping[str, SeriesHistory]
    correlations: Mapping[tuple[str, str], FloatArray]
    correlation_method: str
    average_correlation: FloatArray | None = None
    averaged: tuple[str, ...] = ()
    copula_nu: FloatArray | None = None


def diagnose(estimates: Estimates, returns: Returns, symbols: Sequence[str]) -> Diagnostics:
    """`returns` begin on the first day of the estimation sample.

    A portfolio-level model has one series, `portfolio`, whichever `symbols` are asked for.
    """
    spec = estimates.spec
    if estimates.members:
        raise InvalidSpecError(
            "a combination has no volatility or residuals of its own; fit the member that you "
            "want to see as a model by itself"
        )
    if unknown := [symbol for symbol in symbols if symbol not in estimates.symbols]:
        raise InvalidInputError(
            f"the model does not cover {listed(unknown)}; its symbols are "
            f"{listed(estimates.symbols)}"
        )
    if (returns.symbols, returns.absolute) != (estimates.symbols, estimates.absolute):
        raise InvalidInputError(
            "the model was fitted to other series, or to other kinds of changes; refit it"
        )
    adaptive = spec.dependence.kind == "adaptive"
    started = {
        name: Margin.at_start(estimates.margins[name], spec.max_returns)
        for name in (estimates.symbols if estimates.weights is None else [PORTFOLIO])
        if not adaptive
    }
    if estimates.weights is not None:
        book = daily_gains(spec, returns) @ exposure_vector(estimates.weights, returns.symbols)
        own = started[PORTFOLIO].filter(book)[1]
        quantiles = _of_margin(started[PORTFOLIO], book)
        return Diagnostics(
            {PORTFOLIO: SeriesHistory(book, own.volatilities, quantiles)},
            {},
            "The model follows the portfolio's own returns, so it has no correlations.",
        )

    mean = estimates.autoregression
    net = mean.remove(returns, None)[0] if mean else returns
    if adaptive:
        # Its second stage belongs to a book. The first replays past days, as plain history does.
        shocks = Shocks(returns.values, SeriesFilter.of(returns, None).volatilities[:, :-1].T)
        stage: DependenceModel = Historical(spec.max_returns, None, returns.values[:0])
    else:
        _, shocks = filter_margins(spec, started, net)
        stage = dependence_model(spec).at_start(spec, estimates.dependence, len(started))
    columns = [returns.symbols.index(symbol) for symbol in symbols]
    together = stage.comovement(started, shocks, columns)

    sizes, correlations = np.ones((len(returns), len(columns))), {}
    if together.matrices is not None and together.scales and not adaptive:
        sizes = np.sqrt(np.diagonal(together.matrices, axis1=1, axis2=2).clip(0))
    if (matrices := together.correlations()) is not None:
        for i, j in combinations(range(len(columns)), 2):
            correlations[symbols[i], symbols[j]] = matrices[:, i, j]

    series = {}
    for size, column, symbol in zip(sizes.T, columns, symbols, strict=True):
        own_volatility = shocks.volatilities[:, column]
        z = shocks.residuals[:, column] / unit(own_volatility)
        if marginal := stage.marginal(column, z, size):
            z, expected = marginal
            quantiles = against_model(z, expected) if expected else against_normal(z)
        else:
            quantiles = _of_margin(started[symbol], net.values[:, column])
        series[symbol] = SeriesHistory(
            returns.values[:, column],
            own_volatility * size,
            quantiles if np.ptp(net.values[:, column]) > 0 else None,
        )
    alone = "A single series has no correlations."
    averaged, average = _averaged(estimates, len(returns)), None
    if len(averaged) > 1:
        matrices = stage.comovement(started, shocks, averaged).correlations()
        first, second = np.triu_indices(len(averaged), 1)
        average = None if matrices is None else matrices[:, first, second].mean(axis=1)
    return Diagnostics(
        series,
        correlations,
        together.method if len(columns) > 1 else alone,
        average,
        () if average is None else tuple(returns.symbols[column] for column in averaged),
        None if together.nu is None else np.full(len(returns), together.nu),
    )


def _averaged(estimates: Estimates, n_days: int) -> list[int]:
    """The columns that move; of a wide book, as many as memory allows, evenly spaced."""
    flat = {name for name, margin in estimates.margins.items() if margin.flat}
    moving = [i for i, name in enumerate(estimates.symbols) if name not in flat]
    count = min(len(moving), max(math.isqrt(_MAX_AVERAGED_VALUES // n_days), 2))
    return [moving[i] for i in np.linspace(0, len(moving) - 1, count).round().astype(int)]


def _of_margin(started: Margin, values: FloatArray) -> Quantiles | None:
    if not np.ptp(values):
        return None
    spec = started.estimate.spec
    innovations = spec.innovations
    moving = not (spec.has_fixed_density or isinstance(innovations, SampledInnovations))
    margin, shocks = started.filter(values, probabilities=moving)
    if shocks.probabilities is not None:
        return as_normal_scores(shocks.probabilities)
    if innovations.kind == "empirical":
        return against_normal(shocks.standardized())
    return against_model(shocks.standardized(), margin.innovations())
