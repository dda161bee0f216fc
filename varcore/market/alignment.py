"""Series put on one calendar."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.market.checks import LATE_DAYS, halt_notices, jump_notices, spacing_notices, wanted_day
from varcore.market.currencies import Conversion
from varcore.market.panel import Panel, Sizes
from varcore.market.series import LONGEST_BREAK, PriceSeries, to_date, traded_days
from varcore.market.table import AlignedPrices, SeriesCoverage
from varcore.notices import Notice, listed
from varcore.numerics.arrays import BoolArray, DateArray, frozen
from varcore.spec.base import Calendar

_CURE = "Under the calendar book, one series does not limit the others."


def trading_days(
    prices: Mapping[str, PriceSeries],
    calendar: Calendar = "common",
    conversions: Mapping[str, Conversion] | None = None,
    sizes: Mapping[str, float] | None = None,
    optional: Collection[str] = (),
) -> DateArray:
    """The days of `calendar`, up to the latest price."""
    if calendar == "book":
        return Panel(prices, conversions).days(sizes)
    span, traded = _traded(_required(prices, optional))
    return span[_usable(span, traded, calendar)]


def align(
    prices: Mapping[str, PriceSeries],
    *,
    calendar: Calendar = "common",
    as_of: date | None = None,
    window: int | None = None,
    start: date | None = None,
    conversions: Mapping[str, Conversion] | None = None,
    sizes: Sizes = None,
    exact: bool = False,
    optional: Collection[str] = (),
    reported: int | None = None,
) -> AlignedPrices:
    """Put `prices` on one calendar, using nothing dated after `as_of`.

    `as_of` defaults to the last day on which every series has a price. The table reaches back
    `window` returns, and no further than `start`. With `conversions`, exchange rates are aligned
    like any other series, and the table has a column for each conversion instead.

    The calendar `book` goes by `sizes`, the gross money in each column, or else counts them
    equally. With `exact` it takes `as_of` for one of its days, however little traded on it.
    On any calendar the `optional` series, such as a curve's nodes, set no day and are filled in.
    The coverage of a table with filled days is that of its latest `reported` returns.
    """
    if calendar == "book":
        return Panel(prices, conversions, optional).align(
            sizes, as_of, window, start, exact=exact, reported=reported
        )
    if len(required := _required(prices, optional)) < len(prices):
        own = align(required, calendar=calendar, as_of=as_of, window=window, start=start)
        traded_on = np.unique(np.concatenate([one.dates for one in prices.values()]))
        days = np.intersect1d(own.dates, traded_on)
        table = Panel(prices, conversions, optional).align(
            sizes, to_date(days[-1]), exact=True, days=days, reported=reported
        )
        notices = list(dict.fromkeys(own.notices + table.notices))
        return replace(table, notices=tuple(notices), is_latest=own.is_latest)
    symbols = tuple(sorted(prices))
    series = {symbol: prices[symbol] for symbol in symbols}
    span, traded = _traded(series)
    usable = _usable(span, traded, calendar)
    complete = usable & traded.all(axis=0)
    candidates = complete if as_of is None else usable & (span <= np.datetime64(as_of))
    if not candidates.any():
        raise _no_overlap(series, as_of)
    end = int(np.flatnonzero(candidates)[-1])
    notices = _as_of_notices(series, span, traded, end, as_of)

    kept = np.flatnonzero(usable[: end + 1])
    if window is not None:
        if len(kept) <= window:
            notices += _late_listing_notices(series)
        kept = kept[-window - 1 :]
    if start is not None:
        kept = kept[span[kept] >= min(np.datetime64(start), span[end])]
    dates = span[kept]
    rows = [(one, one.dates.searchsorted(dates, side="right") - 1) for one in series.values()]
    closes = adjusted = frozen(np.array([one.closes[own] for one, own in rows]).T)
    if any(one.actions for one in series.values()):
        adjusted = frozen(np.array([one.adjusted[own] for one, own in rows]).T)

    inside = slice(kept[0], end + 1)
    dropped = traded[:, inside].any(axis=0) & ~usable[inside]
    carried = (~traded[:, kept]).sum(axis=1)
    if dropped.any():
        missing = _counts(symbols, (~traded[:, inside][:, dropped]).sum(axis=1).tolist())
        message = f"The {calendar} calendar drops {dropped.sum()} days on which some series traded"
        message += f"; prices are missing on them for {missing}." if missing else "."
        # Each dropped weekday joins two days' moves in one return.
        many = np.is_busday(span[inside][dropped]).sum() > 0.05 * len(kept)
        notices.append(Notice("days_dropped", message, "warning" if many else "info"))
    if carried.any():
        message = f"Last prices were carried forward for {_counts(symbols, carried.tolist())}."
        notices.append(Notice("prices_carried", message))
    notices += spacing_notices(dates) + halt_notices(symbols, closes) + jump_notices(series, dates)
    if calendar == "union":
        notices += _weekend_notices(symbols, dates, traded[:, kept])
    coverage = (
        SeriesCoverage(symbol, len(kept) - count, count, to_date(one.dates[own[-1]]), None)
        for symbol, (one, own), count in zip(symbols, rows, carried.tolist(), strict=True)
        if count
    )
    return AlignedPrices(
        symbols=symbols,
        dates=frozen(dates),
        closes=closes,
        adjusted=adjusted,
        coverage=tuple(coverage),
        is_latest=not complete[end + 1 :].any(),
        dropped_days=int(dropped.sum()),
        carried_prices=int(carried.sum()),
        notices=tuple(notices),
        absolute=frozenset(name for name, one in series.items() if one.changes == "absolute"),
    ).converted(conversions or {})


def _required(
    prices: Mapping[str, PriceSeries], optional: Collection[str]
) -> Mapping[str, PriceSeries]:
    """The series that set the days. If all are optional, the fullest of those still priced."""
    if not optional:
        return prices
    fullest = max(prices, key=lambda name: (prices[name].last, len(prices[name].dates), name))
    return {name: one for name, one in prices.items() if name not in optional} or {
        fullest: prices[fullest]
    }


def _traded(prices: Mapping[str, PriceSeries]) -> tuple[DateArray, BoolArray]:
    if not prices:
        raise InvalidInputError("at least one price series is needed")
    if unlisted := [symbol for symbol, one in prices.items() if not one.listed]:
        raise InvalidInputError(
            f"{listed(unlisted)} has no prices yet, and only the calendar book takes them from a "
            f'proxy; send "calendar": "book" in the spec, or use the spec default'
        )
    return traded_days(prices.values())


def _usable(span: DateArray, traded: BoolArray, calendar: Calendar) -> BoolArray:
    if calendar == "common":
        return np.asarray(traded.all(axis=0))
    usable = np.asarray(np.is_busday(span) if calendar == "weekdays" else traded.any(axis=0))
    offsets, limit = np.arange(len(span)), LONGEST_BREAK.astype(int)
    for row in traded:
        last_traded = np.maximum.accumulate(np.where(row, offsets, -limit - 1))
        usable &= offsets - last_traded <= limit
    return usable


def _no_overlap(series: Mapping[str, PriceSeries], as_of: date | None) -> InsufficientHistoryError:
    ranges = listed(f"{symbol} from {one.first} to {one.last}" for symbol, one in series.items())
    until = f" up to {as_of}" if as_of else ""
    return InsufficientHistoryError(
        f"there is no day{until} on which every series has a price; the prices run {ranges}; the "
        f"calendar book needs no such day",
        found=0,
        needed=1,
    )


def _as_of_notices(
    series: Mapping[str, PriceSeries],
    span: DateArray,
    traded: BoolArray,
    end: int,
    as_of: date | None,
) -> list[Notice]:
    """Say why the table ends before the day asked for, or before the latest price."""
    wanted = wanted_day(series, span[-1], as_of)
    if span[end] == wanted:
        return []
    later = traded[:, (span > span[end]) & (span <= wanted)]
    absent = np.asarray(~later[:, later.any(axis=0)].all(axis=1))
    if behind := [symbol for symbol, missing in zip(series, absent, strict=True) if missing]:
        message = (
            f"as_of is held back to {span[end]}: other series have prices after that day "
            f"that are missing for {listed(behind)}. {_CURE}"
        )
        late = np.busday_count(span[end], span[span <= wanted][-1]) > LATE_DAYS
        return [Notice("stale_series", message, "critical" if late else "warning")]
    return [Notice("as_of_moved", f"{wanted} is not a trading day, so as_of is {span[end]}.")]


def _late_listing_notices(series: Mapping[str, PriceSeries]) -> list[Notice]:
    firsts = {symbol: one.first for symbol, one in series.items()}
    latest = max(firsts.values())
    if latest == min(firsts.values()):
        return []
    late = listed(symbol for symbol, first in firsts.items() if first == latest)
    message = f"The window is cut short by {late}, priced from {latest} on. {_CURE}"
    return [Notice("late_series", message)]


def _weekend_notices(symbols: tuple[str, ...], dates: DateArray, traded: BoolArray) -> list[Notice]:
    weekend = ~np.is_busday(dates)
    shut = [name for name, own in zip(symbols, traded[:, weekend], strict=True) if not own.any()]
    if not shut or weekend.mean() < 0.1:
        return []
    message = (
        f"The union calendar counts {weekend.sum()} weekend days, on which {listed(shut)} stood "
        f"still. That lowers VaR, and a horizon of 7 days is one week. Use the calendar book."
    )
    return [Notice("weekends_counted", message, "critical", shut)]


def _counts(symbols: tuple[str, ...], counts: list[int]) -> str:
    return listed(f"{symbol} ({n})" for symbol, n in zip(symbols, counts, strict=True) if n)
