"""Which days a backtest covers, and how its work is divided."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from varcore.backtesting.history import BookOn, market_history
from varcore.book.market_data import MarketData, optional_factors
from varcore.book.positions import instruments_of
from varcore.book.sizes import shares
from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.market.alignment import align
from varcore.market.checks import blame
from varcore.market.series import PriceSeries, Returns
from varcore.models.estimation import check_history, check_width, estimation_seconds
from varcore.models.horizons.methods import check_horizon, horizon_draws
from varcore.notices import Notice, graded
from varcore.numerics.levels import check_confidence
from varcore.presets import resolve_spec
from varcore.spec import Spec

# Where no window is ever full, a backtest starts after this many returns.
MIN_WARM_UP = 250
# Its long window need not be full.
_ADAPTIVE_WARM_UP = 1000

_CHUNK_SECONDS = 2.5
_FILTER_SECONDS_PER_ASSET, _FILL_SECONDS_PER_ASSET = 1e-4, 5e-4
_SECONDS_PER_DRAW = 6e-8


@dataclass(frozen=True)
class Plan:
    """The P&L dates, and the first and last of them in each chunk of work.

    Over several days, these are the first day of each period, and `end` is the last of the last.
    `notices` are those of aligning the prices that the backtest uses.
    """

    dates: tuple[date, ...]
    chunks: tuple[tuple[date, date], ...]
    notices: tuple[Notice, ...]
    end: date


def plan(
    spec: str | Mapping[str, Any] | Spec,
    prices: Mapping[str, PriceSeries] | MarketData,
    confidences: Sequence[float],
    *,
    start: date | None = None,
    end: date | None = None,
    refit_every: int | None = 1,
    book_on: BookOn | None = None,
    horizon_days: int = 1,
) -> Plan:
    """Plan a backtest of the P&L dates from `start` to `end`; `refit_every=None` fits once.

    By default it starts on the first day with a full window. Failing that it starts after
    `MIN_WARM_UP` returns, and failing that after the fewest that the model takes.
    """
    spec = resolve_spec(spec)
    check_options(confidences, refit_every, horizon_days)
    market = prices if isinstance(prices, MarketData) else MarketData(prices)
    width = len(market.columns)
    check_width(spec, width)
    if start and end and start > end:
        raise InvalidInputError(f"start ({start}) is after end ({end}); swap them")
    history = market_history(market, spec.calendar, book_on)
    dates, returns = history.dates, Returns(history.table.symbols, np.empty((0, width)))
    # The forecast for dates[row] has row - 1 returns to go on.
    stop = len(dates) if end is None else bisect_right(dates, end)
    needed = _returns_needed(spec, returns, confidences)
    if start is None:
        warm_ups = (
            max(_warm_up(one, stop) for one in spec.members or [spec]),
            max(MIN_WARM_UP, needed),
        )
        first = 1 + next((days for days in warm_ups if days + horizon_days < stop), needed)
    else:
        first = bisect_left(dates, start)
    if (found := max(min(first, stop - 1) - 1, 0)) < needed:
        cure = "add older prices"
        if needed + 1 < len(dates):
            cure = f"the earliest day that can be tested is {dates[needed + 1]}, or {cure}"
        raise InsufficientHistoryError(
            f"too little history: {spec.preset or 'this model'} needs {needed} returns before "
            f"the first day of a backtest, and there are {found}; {cure}"
            + blame(market.prices, spec.calendar),
            found=found,
            needed=needed,
        )
    if first >= stop:
        raise InvalidInputError(
            f"there is no trading day from {start} to {end or 'the latest price'}; the aligned "
            f"prices run from {dates[0]} to {dates[-1]}"
        )
    if first + horizon_days > stop:
        raise InvalidInputError(
            f"a period of {horizon_days} days does not fit in the {stop - first} trading days from "
            f"{dates[first]} to {dates[stop - 1]}; choose a longer backtest or a shorter horizon"
        )

    window = spec.max_returns and spec.max_returns + stop - first
    as_of = dates[stop - 1] if stop < len(dates) else None
    held = instruments_of(book_on(market.last)[0]) if book_on else {}
    used = align(
        market.prices,
        calendar=spec.calendar,
        as_of=as_of,
        window=window,
        conversions=market.conversions,
        sizes=history.sizes,
        optional=optional_factors(held.values(), market.definitions),
    )
    notices = used.notices
    if book_on:
        notices = graded(notices, lambda: shares(*book_on(used.as_of), market, used.as_of))
    starts = range(first, stop - horizon_days + 1)
    chunks = _chunks(spec, width, starts, refit_every, horizon_days, fills=history.fills)
    return Plan(
        dates=tuple(dates[row] for row in starts),
        chunks=tuple((dates[rows[0]], dates[rows[-1]]) for rows in chunks),
        notices=notices,
        end=dates[stop - 1],
    )


def check_options(confidences: Sequence[float], refit_every: int | None, horizon_days: int) -> None:
    check_horizon(horizon_days)
    if not confidences or len(set(map(check_confidence, confidences))) < len(confidences):
        raise InvalidInputError("a backtest needs at least one confidence, and each only once")
    if refit_every is not None and refit_every < 1:
        raise InvalidInputError(f"refit_every must be 1 or more days, or null, not {refit_every}")


def _warm_up(spec: Spec, days: int) -> int:
    window = spec.max_returns or days
    return min(window, _ADAPTIVE_WARM_UP) if spec.dependence.kind == "adaptive" else window


def _returns_needed(spec: Spec, returns: Returns, confidences: Sequence[float]) -> int:
    try:
        check_history(spec, returns[:0], confidences)
    except InsufficientHistoryError as error:
        if error.needed > (spec.max_returns or error.needed):
            raise  # The window is too narrow, whatever the history.
        return error.needed
    return 0


def _chunks(
    spec: Spec, width: int, rows: range, refit_every: int | None, horizon_days: int, *, fills: bool
) -> Iterator[range]:
    """Whole refit intervals where they fit, since a chunk that starts within one repeats a fit."""
    interval = refit_every or len(rows)
    # On one return, what remains of the cost is the forecast.
    daily = estimation_seconds(spec, width, 1) + _FILTER_SECONDS_PER_ASSET * width
    daily += _FILL_SECONDS_PER_ASSET * (width + 3) * fills
    if horizon_days > 1:
        daily += _SECONDS_PER_DRAW * horizon_draws(spec, width, horizon_days)
    done = 0
    while done < len(rows):
        fitted_row = rows[done - done % interval]
        fit = estimation_seconds(spec, width, min(fitted_row - 1, spec.max_returns or fitted_row))
        if done % interval == 0 and (whole := int(_CHUNK_SECONDS / (fit + interval * daily))):
            size = whole * interval
        else:
            seconds = max(_CHUNK_SECONDS - fit, fit)
            size = min(max(int(seconds / daily), 1), interval - done % interval)
        yield rows[done : done + size]
        done += size
