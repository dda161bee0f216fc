"""Walking forward through history: the live pipeline in a loop."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

from varcore.backtesting import capital
from varcore.backtesting.days import Day, LevelForecast, Period
from varcore.backtesting.history import BookOn, MarketHistory, market_history
from varcore.backtesting.planning import check_options
from varcore.book.market_data import MarketData, not_begun, risk_factors
from varcore.book.positions import Exposures, Position, instruments_of
from varcore.errors import FitFailedError, InsufficientHistoryError, InvalidInputError
from varcore.market.series import PriceSeries
from varcore.models.estimation import estimate
from varcore.models.fits import PORTFOLIO, Estimates, Fit
from varcore.notices import Notice, listed
from varcore.presets import resolve_spec
from varcore.risk.losses import LossDistribution
from varcore.risk.valuation import Valuation
from varcore.spec import Spec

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
    # The first trading day of its P&L.
    begins: date | None = None


def run_chunk(
    spec: str | Mapping[str, Any] | Spec,
    prices: Mapping[str, PriceSeries] | MarketData,
    book_on: BookOn,
    confidences: Sequence[float],
    *,
    start: date,
    first: date,
    last: date,
    refit_every: int | None,
    horizon_days: int = 1,
    time_decay: bool = True,
    checkpoint: Callable[[], None] = lambda: None,
) -> list[BacktestDay]:
    """The P&L dates from `first` to `last` of the backtest whose plan begins on `start`.

    Over several days, these dates are the first of each period.
    All of `prices` set the calendar; each day's model covers the symbols held that day.
    `checkpoint` is called at least once a day, and may raise to abandon the work.
    """
    check_options(confidences, refit_every, horizon_days)
    spec = resolve_spec(spec)
    market = prices if isinstance(prices, MarketData) else MarketData(prices)
    history = market_history(market, spec.calendar, book_on)
    walk = _Walk(spec, history, book_on, start, refit_every, checkpoint)
    rows = range(bisect_left(walk.dates, first) - 1, bisect_right(walk.dates, last) - 1)
    if not 0 <= walk.origin <= rows.start < rows.stop <= len(walk.dates) - horizon_days:
        raise InvalidInputError(f"{first} to {last} is not a chunk of a plan starting on {start}")
    days, state = [], None
    small = spec.dependence.kind == PORTFOLIO and len(history.columns) <= _MAX_BATCHED_ASSETS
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
            fitted.append((state, row))
        days += [
            walk.judge(*one, confidences, horizon_days, time_decay=time_decay) for one in fitted
        ]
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
        history: MarketHistory,
        book_on: BookOn,
        start: date,
        refit_every: int | None,
        checkpoint: Callable[[], None],
    ) -> None:
        self.spec, self.book_on, self.checkpoint = spec, book_on, checkpoint
        self.history, self.aligned, self.dates = history, history.table, history.dates
        self.origin = bisect_left(self.dates, start) - 1
        self.interval = 1 if spec.dependence.kind == "adaptive" else refit_every or len(self.dates)

    def exposures(self, row: int) -> Exposures:
        """The linear ones, with a zero for each further risk factor."""
        positions, portfolio_value, factors = self._held(row)
        linear = (one for one in positions if one.instrument is None)
        held = Valuation.of(self.aligned, row).exposures(linear, portfolio_value)
        return {name: held.get(name, 0.0) for name in factors}

    def _held(self, row: int) -> tuple[Sequence[Position], float, Sequence[str]]:
        """The positions that had prices by then, the scale of their weights, and their factors."""
        positions, portfolio_value = self.book_on(self.dates[row])
        history, market = self.history, self.history.market
        instruments = instruments_of(positions)
        needed = risk_factors(instruments, market.definitions, market.currency)
        factors = needed | {one.symbol for one in positions if one.instrument is None}
        if unpriced := sorted(factors - history.columns.keys()):
            raise InvalidInputError(f"the book holds {listed(unpriced)}; pass their prices too")
        priced = set(history.priced(sorted(factors), row))
        early = not_begun(instruments, market, priced, self.dates[row]) if history.fills else set()
        held = [one for one in positions if one.symbol in priced or one.instrument]
        held = [one for one in held if one.symbol not in early]
        return held, portfolio_value, sorted(priced or history.priced(list(history.columns), row))

    def advance(self, state: _State, row: int, exposures: Exposures) -> _State:
        """From the day before `row`."""
        if self.spec.dependence.kind == "adaptive" and not self.history.fills:
            # It estimates nothing, so one more day makes it what a refit would.
            fit = self._filtered(state, row - 1, row)
            return _State(replace(fit, estimates=replace(fit.estimates, observations=row)), row)
        if (row - self.origin) % self.interval == 0:
            try:
                return _State(self._estimate(row, exposures, state.fit.estimates), row)
            except FitFailedError as error:
                state = replace(state, failure=_failure(error))
        return replace(state, fit=self._filtered(state, row - 1, row))

    def resume(self, row: int, exposures: Exposures) -> _State:
        """From nothing: go back to the latest refit that works, and filter forward from it."""
        due = row - (row - self.origin) % self.interval
        if len(self.history.priced(list(exposures), due)) < len(exposures):
            due = row  # A new listing has no prices to be fitted to on that day.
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
            state = _State(fit, fitted_row, _failure(errors[0]) if errors else ())
            if fitted_row == row:
                return state
            return replace(state, fit=self._filtered(state, fitted_row, row))
        raise FitFailedError(
            f"the fit as of {self.dates[due]} failed, and no earlier window gives parameters to "
            f"go on with: {errors[0]}"
        )

    def judge(
        self,
        state: _State,
        row: int,
        confidences: Sequence[float],
        horizon: int,
        *,
        time_decay: bool,
    ) -> BacktestDay:
        span = self.dates[row : row + horizon + 1]
        as_of = span[0]
        positions, portfolio_value, _ = self._held(row)
        valuation = Valuation.of(self.aligned, row).pricing(
            instruments_of(positions), self.history.market, as_of
        )
        exposures = valuation.exposures(positions, portfolio_value)

        def outcome(days: int) -> tuple[LossDistribution, float]:
            factors = state.fit.forecast(days)
            forecast = valuation.forecast(factors, days, self.spec.seed, time_decay=time_decay)
            made = valuation.realised(exposures, self.aligned, row, row + days)
            return forecast.losses(exposures), made

        (losses, pnl), period = outcome(horizon), Period(horizon, as_of) if horizon > 1 else None
        if horizon == capital.HORIZON and capital.CONFIDENCE in confidences:
            next_day, first_pnl = outcome(1)
            period = Period(horizon, as_of, first_pnl, next_day.risk(capital.CONFIDENCE).var)
        values = (
            valuation.values(positions, portfolio_value) if valuation.point_values else exposures
        )
        risks = [losses.risk(confidence) for confidence in confidences]
        day = Day(
            date=span[-1],
            pnl=pnl,
            forecasts=tuple(LevelForecast(risk.confidence, risk.var, risk.es) for risk in risks),
            probability=min(max(losses.cdf(-pnl), 0.0), 1.0),
            variance=losses.variance,
            gross_value=math.fsum(map(abs, values.values())),
            period=period,
        )
        notices = state.failure + state.fit.estimates.notices + losses.notices
        notices += valuation.scenario_notices
        if self.history.fills and (
            absent := sorted({one.symbol for one in self.book_on(as_of)[0]} - exposures.keys())
        ):
            message = (
                f"{listed(absent, limit=5)} had too few prices yet to be held, and is left out."
            )
            notices += (Notice("not_yet_listed", message, "info"),)
        if gap := next(((a, b) for a, b in pairwise(span) if b - a > _WEEK), None):
            message = f"The P&L spans {gap[0]} to {gap[1]}, which the forecast takes for one day."
            notices += (Notice("long_gap", message),)
        return BacktestDay(day, as_of, self.dates[state.fitted_row], notices, span[1])

    def _estimate(self, row: int, exposures: Exposures, previous: Estimates | None = None) -> Fit:
        return estimate(
            self.spec,
            self.history.returns(tuple(exposures), self._oldest(row), row),
            exposures=exposures,
            standard_errors=False,
            previous=previous,
            checkpoint=self.checkpoint,
        )

    def _filtered(self, state: _State, since: int, row: int) -> Fit:
        """The fit of the close of `since`, at that of `row`."""
        found = state.fit.estimates
        if not self.history.fills:
            return state.fit.filter(self.history.returns(found.symbols, since, row))
        returns = self.history.returns(found.symbols, 0, row)
        return found.run(returns.last(found.observations + row - state.fitted_row))

    def _oldest(self, row: int) -> int:
        return 0 if self.history.fills else max(row - (self.spec.sample_returns or row), 0)


def _failure(error: FitFailedError) -> tuple[Notice, ...]:
    return (Notice(error.code, f"The refit failed, so earlier parameters are used: {error}."),)
