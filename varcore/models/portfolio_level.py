"""Portfolio-level models: one margin, for a book's own returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varcore.book.positions import Exposures, exposure_vector
from varcore.book.sizes import TYPICAL_VOLATILITY
from varcore.errors import FitFailedError
from varcore.margins.estimation import estimate_margin, margin_notices, shape_notices
from varcore.margins.margin import Margin, MarginEstimate, unit
from varcore.market.series import Returns
from varcore.models.horizons.book import BookPaths
from varcore.models.horizons.cumulative import explosion_notices
from varcore.models.horizons.methods import horizon_paths
from varcore.models.portfolio_sensitivity import BookSensitivity
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray
from varcore.risk.euler import parametric_marginals, scenario_marginals
from varcore.risk.forecasts import (
    Forecast,
    UnitGains,
    closed_form_error,
    drift_notices,
    no_revaluation_error,
)
from varcore.risk.instruments import Ageing
from varcore.risk.losses import LossDistribution, ParametricLosses, ScenarioLosses
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec

PORTFOLIO = "portfolio"

# A portfolio-level margin still describes a book whose returns differ from the estimated book's
# by this share of their size: room for weights to drift with prices, not for another strategy.
_MAX_TRACKING_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class FilteredBook:
    """`history` is P&L over `gross`, and `margin` has filtered it.

    `past` holds the window's standardised residuals where they are replayed, and is else None.
    """

    gross: float
    history: FloatArray
    margin: Margin
    past: FloatArray | None
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class BookForecast:
    """A book's returns depend on its positions, so this keeps the assets' returns.

    `estimate` was made on the first `observations` of them, for the book of `weights`.
    """

    spec: Spec
    estimate: MarginEstimate
    weights: Mapping[str, float]
    observations: int
    returns: Returns
    horizon_days: int

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.returns.symbols

    @property
    def nbytes(self) -> int:
        return 2 * self.returns.values.nbytes

    @cached_property
    def gains(self) -> FloatArray:
        return daily_gains(self.spec, self.returns)

    def losses(self, exposures: Exposures) -> LossDistribution:
        return self.losses_of(self.book(exposures))

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        book = BookSensitivity(self, exposures)
        if isinstance(book.losses, ParametricLosses):
            return parametric_marginals(book.losses, confidences, *book.of_moments())
        assert isinstance(book.losses, ScenarioLosses)
        return scenario_marginals(book.losses, confidences, book.slopes)

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        alone = np.zeros((len(confidences), len(exposures)))
        for own, (symbol, value) in zip(alone.T, exposures.items(), strict=True):
            try:
                losses = self.losses({symbol: value})
            except FitFailedError as error:
                raise FitFailedError(f"with {symbol} held alone, {error}") from None
            own[:] = [losses.risk(confidence).var for confidence in confidences]
        return alone

    def scenarios(self, exposures: Exposures) -> tuple[ScenarioLosses, UnitGains]:
        book = BookSensitivity(self, exposures)
        if not isinstance(book.losses, ScenarioLosses):
            raise closed_form_error()
        return book.losses, book.gains

    def with_instruments(self, instruments: Ageing) -> Forecast:
        raise no_revaluation_error()

    def losses_of(self, book: FilteredBook) -> LossDistribution:
        margin, gross = book.margin, book.gross
        if self.horizon_days > 1:
            totals, capped = self.paths_of(book).totals()
            notices = book.notices + horizon_paths(self.spec, 1, self.horizon_days)[1]
            notices += explosion_notices([("the portfolio", capped)], len(totals))
            notices += drift_notices(float(totals.mean()), float(totals.std()), self.horizon_days)
            return ScenarioLosses(-gross * totals, notices, simulated=True)
        if book.past is None:
            z = margin.innovations()
            return ParametricLosses(gross * margin.mean, gross * margin.volatility, z, book.notices)
        scenarios = margin.mean + unit(np.array(margin.volatility)) * book.past
        return ScenarioLosses(-gross * scenarios, book.notices)

    def paths_of(self, book: FilteredBook) -> BookPaths:
        paths, _ = horizon_paths(self.spec, 1, self.horizon_days)
        return BookPaths(book.margin, book.past, paths, self.horizon_days, self.spec.seed)

    def book(self, exposures: Exposures) -> FilteredBook:
        weights, gross = gross_weights(exposures, self.returns, self.observations)
        history = self.gains @ weights
        estimate, notices = self.estimate, tuple[Notice, ...]()
        if dict(zip(self.symbols, weights.tolist(), strict=True)) != self.weights:
            estimate, notices = self._estimate_for(history[: self.observations])
        margin, shocks = Margin.at_start(estimate, self.spec.max_returns).filter(history)
        past = (
            shocks.standardized()[-(self.spec.max_returns or 0) :] if _replays(self.spec) else None
        )
        notices += shape_notices({"the portfolio": margin})
        return FilteredBook(gross, history, margin, past, notices)

    def _estimate_for(self, sample: FloatArray) -> tuple[MarginEstimate, tuple[Notice, ...]]:
        """Another book's parameters would give a wrong number that looks right."""
        estimated_on = self.gains[: len(sample)] @ exposure_vector(self.weights, self.symbols)
        distance = np.linalg.norm(sample - estimated_on)
        if distance <= _MAX_TRACKING_ERROR * np.linalg.norm(estimated_on):
            return self.estimate, ()
        asked = self.spec.margin
        estimate = estimate_margin(asked, sample, name="the portfolio", standard_errors=False)
        notices = margin_notices({PORTFOLIO: estimate})
        if not self.estimate.parameters:
            return estimate, notices
        message = (
            "This portfolio-level model was fitted to a different mix of assets, so its "
            "parameters were estimated afresh for this book, on the fit's own sample."
        )
        return estimate, (Notice("reestimated", message), *notices)


def daily_gains(spec: Spec, returns: Returns) -> FloatArray:
    """What a unit of each exposure made: fully revalued for scenarios, linear for a closed form."""
    if not _replays(spec):
        return returns.values
    return Revaluation(returns.symbols, returns.absolute).gains(returns.values)


def gross_weights(
    exposures: Exposures, returns: Returns, observations: int
) -> tuple[FloatArray, float]:
    """Exposures over their gross value, and that value. Net value can be zero; this cannot."""
    values = exposure_vector(exposures, returns.symbols)
    sizes = np.abs(values)
    if returns.absolute:
        in_points = Revaluation(returns.symbols, returns.absolute).in_points
        volatilities = returns.values[:observations, in_points].std(axis=0)
        sizes[in_points] *= unit(volatilities) / TYPICAL_VOLATILITY
    gross = float(sizes.sum())
    return values / (gross or 1.0), gross


def _replays(spec: Spec) -> bool:
    return spec.margin.innovations.kind == "empirical"
