"""A whole backtest in one call, for use as a library."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from varcore.backtesting.planning import plan
from varcore.backtesting.walk import BacktestDay, run_chunk
from varcore.book.positions import Position
from varcore.market.series import PriceSeries
from varcore.spec import Spec


def backtest(
    spec: str | Mapping[str, Any] | Spec,
    prices: Mapping[str, PriceSeries],
    positions: Sequence[Position],
    confidences: Sequence[float] = (0.99,),
    *,
    portfolio_value: float = 1.0,
    start: date | None = None,
    end: date | None = None,
    refit_every: int | None = 1,
) -> list[BacktestDay]:
    """The chunks that a job would run, one after another. All of `prices` set the calendar."""
    planned = plan(spec, prices, confidences, start=start, end=end, refit_every=refit_every)
    return [
        day
        for first, last in planned.chunks
        for day in run_chunk(
            spec,
            prices,
            lambda _: (positions, portfolio_value),
            confidences,
            start=planned.dates[0],
            first=first,
            last=last,
            refit_every=refit_every,
        )
    ]
