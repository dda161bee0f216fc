"""How a portfolio-level forecast moves with each exposure, though it models only their sum."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from varcore.book.positions import Exposures, columns_of
from varcore.margins.margin import Margin, unit
from varcore.numerics.arrays import FloatArray
from varcore.risk.euler import Rows
from varcore.risk.losses import ScenarioLosses

if TYPE_CHECKING:
    from varcore.models.portfolio_level import BookForecast

# Of the book's own volatility, for central differences.
_STEP = 1e-5


class BookSensitivity:
    """Each asset's gain is split as beta x the book's return + drift + a rest.

    More of the first only scales the book, and more of the second only shifts it: a refit would
    follow both. The rest is run through the margin's filter, with its parameters held. Over the
    whole book the betas add up to 1, and the drifts and rests to nothing.
    """

    def __init__(self, forecast: "BookForecast", exposures: Exposures) -> None:
        self.forecast, self.book = forecast, forecast.book(exposures)
        self.losses = forecast.losses_of(self.book)
        columns, values = columns_of(exposures, forecast.symbols)
        self.weights = values / (self.book.gross or 1.0)

        history, gains = self.book.history, forecast.gains[:, columns]
        own, sample = history[: forecast.observations], gains[: forecast.observations]
        has_mean = forecast.spec.margin.mean.kind != "zero"
        centred = own - has_mean * own.mean()
        self.betas = np.zeros(len(columns))
        if np.abs(centred).max() > 1e-14:
            self.betas = centred @ sample / (centred @ centred)
        self.drifts = has_mean * (sample.mean(axis=0) - self.betas * own.mean())
        self.rests = gains - history[:, None] * self.betas - self.drifts

    def of_moments(self) -> tuple[FloatArray, FloatArray]:
        """The derivatives of the next day's mean and volatility."""
        margin, (of_mean, of_volatility) = self.book.margin, self._responses[:2]
        return (
            self.betas * margin.mean + self.drifts + of_mean,
            self.betas * margin.volatility + of_volatility,
        )

    def slopes(self, rows: Rows, weights: FloatArray) -> FloatArray:
        """Over several days this leaves out what a past residual does to later volatility."""
        of_mean, of_volatility, of_past = *self._responses[:2], self._responses[2:]
        own = of_mean + self._by_volatility()[rows, None] * of_volatility
        return np.asarray(weights @ (self._shared(rows) + own + self._replayed(rows, of_past)))

    def gains(self, rows: Rows) -> FloatArray:
        """What a unit of each exposure makes. A replayed day's rest is rescaled with the book."""
        volatilities = unit(self._start.filter(self.book.history)[1].volatilities)
        rests = (self.rests / volatilities[:, None])[self._first_replayed :]
        return np.asarray(self._shared(rows) + self._replayed(rows, rests))

    @property
    def _returns(self) -> FloatArray:
        assert isinstance(self.losses, ScenarioLosses)
        return -self.losses.losses / (self.book.gross or 1.0)

    @property
    def _first_replayed(self) -> int:
        return len(self.book.history) - (0 if self.book.past is None else len(self.book.past))

    def _shared(self, rows: Rows) -> FloatArray:
        drifts = self.forecast.horizon_days * self.drifts
        return np.asarray(self._returns[rows, None] * self.betas + drifts)

    def _replayed(self, rows: Rows, by_day: FloatArray) -> FloatArray | float:
        """Standardised values of the window's days, as the scenarios `rows` rescale them."""
        if self.book.past is None:
            return 0.0
        if self.forecast.horizon_days > 1:
            return self.forecast.paths_of(self.book).replayed(rows, by_day)
        return unit(np.array(self.book.margin.volatility)) * by_day[rows]

    def _by_volatility(self) -> FloatArray:
        """The derivative of each scenario's return by the next day's volatility."""
        if self.forecast.horizon_days == 1:
            assert self.book.past is not None
            return self.book.past
        margin, step = self.book.margin, _STEP * self.book.margin.volatility
        nudged = replace(self.book, margin=replace(margin, volatility=margin.volatility + step))
        return (self.forecast.paths_of(nudged).totals()[0] - self._returns) / (step or np.inf)

    @cached_property
    def _start(self) -> Margin:
        return Margin.at_start(self.book.margin.estimate, self.forecast.spec.max_returns)

    @cached_property
    def _responses(self) -> FloatArray:
        """To each rest (a column): of the next mean and volatility, then of the past residuals."""
        history, first = self.book.history, self._first_replayed

        def filtered(series: FloatArray) -> FloatArray:
            margin, shocks = self._start.filter(series)
            return np.append([margin.mean, margin.volatility], shocks.standardized()[first:])

        sizes = unit(np.abs(self.rests).mean(axis=0))
        steps = _STEP * (np.abs(history).mean() or 1.0) / sizes
        responses = np.column_stack(
            [
                (filtered(history + step * rest) - filtered(history - step * rest)) / (2 * step)
                for rest, step in zip(self.rests.T, steps, strict=True)
            ]
        )
        # What the differences leave over the whole book is their own error.
        return np.asarray(responses - (responses @ self.weights)[:, None] * self.betas)
