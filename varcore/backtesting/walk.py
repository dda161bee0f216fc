"""Walking forward through history: the live pipeline in a loop."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

from varcore.backtesting.days import Day, LevelForecast
from varcore.backtesting.planning import check_options
from varcore.book.positions import Exposures, Position, net_exposures
from varcore.errors import FitFailedError, InsufficientHistoryError, InvalidInputError
from varcore.market.alignment import AlignedPrices, align
from varcore.market.currencies import Conversion
from varcore.market.series import PriceSeries, Returns
from varcore.models.estimation import estimate
from varcore.models.fits import PORTFOLIO, Estimates, Fit
from varcore.notices import Notice, listed
from varcore.presets import resolve_spec
from varcore.spec import Spec

# The positions in force at a day's close, and the portfolio value that scales their weights.
BookOn = Callable[[date], tuple[Sequence[Position], float]]

# If a backtest's very first fit fails, the windows of this many days before it are tried.
_DAYS_BEFORE_START = 20
_WEEK = timedelta(days=7)

# A small model's day goes on fetching code more than on arithmetic, so several days are fitted and
# then judged together. Their fits are all in memory meanwhile.
_BATCH, _MAX_BATCHED_ASSETS = 16, 50


@dataclass(frozen=True)
class BacktestDay:
    """`day` was forecast at the close of `as_of`, with parameters as of `fitted_on`."""

    day: Day
    as_of: date
    fitted_on: date
    notices: tuple[Notice, ...]


def run_chunk(
    spec: str | Mapping[str, Any] | Spec,
    prices: Mapping[str, PriceSeries],
    book_on: BookOn,
    confidences: Sequence[float],
    *,
    start: date,
    first: date,
    last: date,
    refit_every: int | None,
    conversions: Mapping[str, Conversion] | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> list[BacktestDay]:
    """The P&L dates from `first` to `last` of the backtest whose plan begins on `start`.

    All of `prices` set the calendar; each day's model covers the symbols held that day.
    `checkpoint` is called at least once a day, and may raise to abandon the work.
    """
    check_options(confidences, refit_every)
    spec = resolve_spec(spec)
    aligned = align(prices, calendar=spec.calendar, conversions=conversions)
    walk = _Walk(spec, aligned, book_on, start, refit_every, checkpoint)
    rows = range(bisect_left(walk.dates, first) - 1, bisect_right(walk.dates, last) - 1)
    if not 0 <= walk.origin <= rows.start < rows.stop:
        raise InvalidInputError(f"{first} to {last} is not a chunk of a plan starting on {start}")
    days, state = [], None
    small = spec.dependence.kind == PORTFOLIO and len(aligned.symbols) <= _MAX_BATCHED_ASSETS
    size = _BATCH if small else 1
    for skipped in range(0, len(rows), size):
        fitted = []
        for row in rows[skipped : skipped + size]:
            checkpoint()
            exposures = walk.exposures(row)
            if state is None or state.fit.estimates.symbols != tuple(exposures):
                state = walk.resume(row, exposures)
            else:
                state = walk.advance(state, row, exposures)
            fitted.append((state, row, exposures))
        days += [walk.judge(*one, confidences) for one in fitted]
    return days


@dataclass(frozen=True)
class _State:
    """A fit, the row it was estimated on, and the failure of the latest refit if it failed."""

    fit: Fit
    fitted_row: int
    failure: tuple[Notice, ...] = ()


class _Walk:
    """A row is a day's close: `row` returns lie before it, and return number `row` follows it."""

    def __init__(
        self,
        spec: Spec,
        aligned: AlignedPrices,
        book_on: BookOn,
        start: date,
        refit_every: int | None,
        checkpoint: Callable[[], None],
    ) -> None:
        self.spec, self.book_on, self.checkpoint = spec, book_on, checkpoint
        self.aligned = aligned
        self.dates: list[date] = self.aligned.dates.tolist()
        self.log_returns = self.aligned.returns().values
        self.columns = {symbol: column for column, symbol in enumerate(self.aligned.symbols)}
        self.origin = bisect_left(self.dates, start) - 1
        self.interval = refit_every or len(self.dates)

    def exposures(self, row: int) -> Exposures:
        return self._netted(row, self.aligned.point_values(row))

    def _netted(self, row: int, points: Mapping[str, float]) -> Exposures:
        positions, portfolio_value = self.book_on(self.dates[row])
        if unpriced := sorted({position.symbol for position in positions} - self.columns.keys()):
            raise InvalidInputError(f"the book holds {listed(unpriced)}; pass their prices too")
        closes = self.aligned.closes_on(row)
        held = net_exposures(
            positions, closes, portfolio_value=portfolio_value, point_values=points
        )
        return held or dict.fromkeys(self.columns, 0.0)

    def advance(self, state: _State, row: int, exposures: Exposures) -> _State:
        """From the day before `row`."""
        if (row - self.origin) % self.interval == 0:
            try:
                return _State(self._estimate(row, exposures, state.fit.estimates), row)
            except FitFailedError as error:
                state = replace(state, failure=_failure(error))
        return replace(state, fit=state.fit.filter(self._returns(exposures, row - 1, row)))

    def resume(self, row: int, exposures: Exposures) -> _State:
        """From nothing: go back to the latest refit that works, and filter forward from it."""
        due = row - (row - self.origin) % self.interval
        scheduled = range(due, self.origin - 1, -self.interval)
        before_start = range(self.origin - 1, max(self.origin - 1 - _DAYS_BEFORE_START, 0), -1)
        errors: list[FitFailedError] = []
        for fitted_row in (*scheduled, *before_start):
            book = self.exposures(max(fitted_row, self.origin))
            try:
                fit = self._estimate(
                    fitted_row, book if list(book) == list(exposures) else exposures
                )
            except FitFailedError as error:
                errors.append(error)
                continue
            except InsufficientHistoryError:
                if not errors:
                    raise
                break
            if fitted_row < row:
                fit = fit.filter(self._returns(exposures, fitted_row, row))
            return _State(fit, fitted_row, _failure(errors[0]) if errors else ())
        raise FitFailedError(
            f"the fit as of {self.dates[due]} failed, and no earlier window gives parameters to "
            f"go on with: {errors[0]}"
        )

    def judge(
        self, state: _State, row: int, exposures: Exposures, confidences: Sequence[float]
    ) -> BacktestDay:
        as_of, pnl_date = self.dates[row : row + 2]
        losses = state.fit.forecast().losses(exposures)
        pnl = self.aligned.pnl(exposures, row, row + 1)
        values = self._netted(row, {}) if self.aligned.absolute else exposures
        risks = [losses.risk(confidence) for confidence in confidences]
        day = Day(
            date=pnl_date,
            pnl=pnl,
            forecasts=tuple(LevelForecast(risk.confidence, risk.var, risk.es) for risk in risks),
            probability=min(max(losses.cdf(-pnl), 0.0), 1.0),
            variance=losses.variance,
            gross_value=math.fsum(map(abs, values.values())),
        )
        notices = state.failure + state.fit.estimates.notices + losses.notices
        if pnl_date - as_of > _WEEK:
            message = f"The P&L spans {as_of} to {pnl_date}, but the forecast is for one day."
            notices += (Notice("long_gap", message),)
        return BacktestDay(day, as_of, self.dates[state.fitted_row], notices)

    def _estimate(self, row: int, exposures: Exposures, previous: Estimates | None = None) -> Fit:
        oldest = max(row - (self.spec.max_returns or row), 0)
        return estimate(
            self.spec,
            self._returns(exposures, oldest, row),
            exposures=exposures,
            standard_errors=False,
            previous=previous,
            checkpoint=self.checkpoint,
        )

    def _returns(self, exposures: Exposures, from_row: int, to_row: int) -> Returns:
        columns = [self.columns[symbol] for symbol in exposures]
        values = self.log_returns[from_row:to_row, columns]
        return Returns(tuple(exposures), values, self.aligned.absolute)


def _failure(error: FitFailedError) -> tuple[Notice, ...]:
    return (Notice(error.code, f"The refit failed, so earlier parameters are used: {error}."),)
