"""A whole backtest in one call, for use as a library."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from varcore.backtesting.planning import plan
from varcore.backtesting.walk import BacktestDay, run_chunk
from varcore.book.market_data import MarketData
from varcore.book.positions import Position, after_splits
from varcore.market.series import PriceSeries
from varcore.spec import Spec


def backtest(
    spec: str | Mapping[str, Any] | Spec,
    prices: Mapping[str, PriceSeries] | MarketData,
    positions: Sequence[Position],
    confidences: Sequence[float] = (0.99,),
    *,
    portfolio_value: float = 1.0,
    start: date | None = None,
    end: date | None = None,
    refit_every: int | None = 1,
    horizon_days: int = 1,
) -> list[BacktestDay]:
    """The chunks that a job would run, one after another. All of `prices` set the calendar.

    Quantities are in the latest shares, whatever splits came before.
    """
    series = prices.prices if isinstance(prices, MarketData) else prices
    split = {symbol: one for symbol, one in series.items() if one.actions}

    def book_on(day: date) -> tuple[Sequence[Position], float]:
        ratios = {symbol: one.split_between(date.max, day) for symbol, one in split.items()}
        held = after_splits(positions, ratios, date.max, split) if split else positions
        return held, portfolio_value

    planned = plan(
        spec,
        prices,
        confidences,
        start=start,
        end=end,
        refit_every=refit_every,
        book_on=book_on,
        horizon_days=horizon_days,
    )
    return [
        day
        for first, last in planned.chunks
        for day in run_chunk(
            spec,
            prices,
            book_on,
            confidences,
            start=planned.dates[0],
            first=first,
            last=last,
            refit_every=refit_every,
            horizon_days=horizon_days,
        )
    ]
