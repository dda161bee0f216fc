"""The calendar `book`: a book's own days, with what a series lacks on them filled in."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property, lru_cache

import numpy as np

from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.market.checks import (
    LATE_DAYS,
    filled_notice,
    jump_notices,
    spacing_notices,
    wanted_day,
)
from varcore.market.currencies import Conversion
from varcore.market.filling import Gaps, drop_halts, fill
from varcore.market.gaps import is_pegged
from varcore.market.series import (
    HALTED_DAYS,
    PriceSeries,
    day_numbers,
    to_date,
    traded_days,
)
from varcore.market.table import AlignedPrices, SeriesCoverage, changes
from varcore.notices import Notice, Severity, listed
from varcore.numerics.arrays import BoolArray, DateArray, FloatArray, IntArray, frozen
from varcore.numerics.returns import log_returns

# Shares of the book that must have a price, less a margin for rounding: on the default `as_of`, on
# a weekday, at a weekend, and during a pause of the rest.
_HALF, _QUARTER, _NEARLY_ALL, _SOME = (share - 1e-9 for share in (0.5, 0.25, 0.9, 0.05))
_PAUSE_DAYS = 3
# A small part of the book lends its older history to the rest only until there are this many days.
_ENOUGH_DAYS = 500
# With fewer moves than this and no declared proxy, a series says next to nothing about itself.
MIN_OBSERVED = 10

# The gross money in each column, or a function that gives it for a day. None counts them equally.
Sizes = Mapping[str, float] | Callable[[date], Mapping[str, float] | None] | None


class Panel:
    """Series on every day on which any has a price. Each book's table is cut from it.

    `sizes` are the gross money in each column, where a column is a series or a conversion.
    `nodes` are the series of curves and of implied volatilities.
    """

    def __init__(
        self,
        prices: Mapping[str, PriceSeries],
        conversions: Mapping[str, Conversion] | None = None,
        nodes: Collection[str] = (),
    ) -> None:
        if not prices:
            raise InvalidInputError("at least one price series is needed")
        self.prices = {symbol: prices[symbol] for symbol in sorted(prices)}
        self.conversions, self._nodes = conversions or {}, nodes
        # Proxies that are not held follow the rest.
        proxies = dict(sorted(dict(one.proxy for one in prices.values() if one.proxy).items()))
        self._all = self.prices | {name: proxies[name] for name in proxies if name not in prices}
        self._places = {symbol: place for place, symbol in enumerate(self._all)}
        series = list(self._all.values())
        # Most series share their days, so `_traded` has a row for each distinct calendar.
        _, examples, self._calendars = np.unique(
            list(day_numbers(series)), return_index=True, return_inverse=True
        )
        self.dates, self._traded = _any_days([series[place] for place in examples])
        # Whether every book on these series gets the same table, with nothing to fill.
        self.is_tidy = len(examples) == 1 and all(one.is_regular for one in series)
        self._weekdays = np.is_busday(self.dates)
        self._proxies = np.array(
            [self._places.get(one.proxy.symbol, -1) if one.proxy else -1 for one in series]
        )

    def of(self, columns: Collection[str]) -> "Panel":
        """Of the series that these columns need."""
        if len(columns) == len(self.conversions or self.prices):
            return self
        conversions = {name: self.conversions[name] for name in columns if self.conversions}
        legs = {leg for one in conversions.values() for leg in one.times + one.over}
        needed = legs | (self.prices.keys() & set(columns)) or self.prices.keys()
        return Panel({symbol: self.prices[symbol] for symbol in needed}, conversions, self._nodes)

    def priced(self, sizes: Mapping[str, float] | None) -> FloatArray:
        """The share of the book that has a price on each of `dates`."""
        return self._priced(self._weights(sizes), slice(None))

    def _priced(self, weights: FloatArray, days: slice) -> FloatArray:
        if self.is_tidy:
            return np.ones(len(self.dates[days]))
        shares = np.bincount(self._calendars, weights)
        return np.asarray(np.einsum("i,it->t", shares, self._traded[:, days]))

    def settled(self, sizes: Mapping[str, float] | None) -> BoolArray:
        """Which of `dates` can be the default `as_of`."""
        priced = self.priced(sizes)
        return np.asarray(priced >= np.where(self._weekdays, _HALF, _NEARLY_ALL))

    def days(self, sizes: Mapping[str, float] | None) -> DateArray:
        return self.dates[self._days(self._weights(sizes), len(self.dates) - 1, closed=False)]

    def as_of(
        self, sizes: Mapping[str, float] | None, as_of: date | None, *, exact: bool = False
    ) -> date:
        """The day on which a table that is asked for in this way ends."""
        wanted = wanted_day(self.prices, self.dates[-1], as_of)
        if (end := int(self.dates.searchsorted(wanted, side="right")) - 1) < 0:
            raise self._no_day(as_of)
        if exact and self.dates[end] == wanted:
            return to_date(wanted)
        rows = np.flatnonzero(self.settled(sizes)) if as_of is None else np.empty(0, dtype=int)
        if not (rows.size or (rows := self._days(self._weights(sizes), end, closed=False)).size):
            raise self._no_day(as_of)
        return to_date(self.dates[rows[-1]])

    def align(
        self,
        sizes: Sizes,
        as_of: date | None = None,
        window: int | None = None,
        start: date | None = None,
        *,
        exact: bool = False,
        quiet: bool = False,
        days: DateArray | None = None,
        reported: int | None = None,
    ) -> AlignedPrices:
        """Uses no price dated after the table's last day. With `quiet` it has no notices.

        `days` take the place of the book's own.
        """
        sizes = None if self.is_tidy else sizes
        sizes_on = sizes if callable(sizes) else lambda _: sizes
        wanted = as_of or to_date(self.dates[-1])
        day = self.as_of(own := sizes_on(wanted), as_of, exact=exact)
        # The sizes of the day itself, so that asking for it by name gives the same table.
        own = own if day == wanted else sizes_on(day)
        weights, held = self._weights(own), len(self.prices)
        end = int(self.dates.searchsorted(np.datetime64(day)))
        rows = self._days(weights, end, closed=True) if days is None else self._rows(days)
        dates, (moves, seen) = self.dates[rows], self._gaps(rows)
        chosen: Mapping[int, str] = {}
        if not seen.all():
            self._check_observed(weights, seen, dates)
            absolute = np.array([one.changes == "absolute" for one in self._all.values()])
            kinds = absolute, np.array([name in self._nodes for name in self._all]) & ~absolute
            gaps = Gaps(tuple(self._all), dates, moves, seen, *kinds, weights, self._proxies)
            chosen = fill(gaps)

        first = 0 if window is None else max(len(rows) - 1 - window, 0)
        if start is not None:
            first = max(first, int(dates.searchsorted(min(np.datetime64(start), dates[-1]))))
        dates, seen = dates[first:], seen[:held, first:]
        table = replace(self._carried(rows[first:]), filled=frozen(moves)[:held, first:].T)
        if quiet:
            return table.converted(self.conversions)
        if reported:
            dates, seen = dates[-reported - 1 :], seen[:, -reported - 1 :]
        coverage = self._coverage(seen, end, chosen)
        notices = self._as_of_notices(weights, end, as_of) + spacing_notices(dates)
        notices += self._fill_notices(coverage, self._reach(weights), dates)
        notices += jump_notices(self.prices, dates)
        return replace(
            table,
            carried_prices=sum(one.filled for one in coverage),
            notices=tuple(notices),
            coverage=coverage,
            is_latest=not self.settled(own)[end + 1 :].any(),
        ).converted(self.conversions)

    def carried(self, dates: DateArray) -> AlignedPrices:
        """The last closes on these days, none of which is before the panel's first."""
        table = self._carried(self._rows(dates))
        return replace(table, dates=dates).converted(self.conversions)

    def _rows(self, dates: DateArray) -> IntArray:
        return np.asarray(self.dates.searchsorted(dates, side="right") - 1)

    def _carried(self, rows: IntArray) -> AlignedPrices:
        closes = adjusted = frozen(self._on(rows, adjusted=False)[: len(self.prices)].T)
        if any(one.actions for one in self.prices.values()):
            adjusted = frozen(self._on(rows, adjusted=True)[: len(self.prices)].T)
        absolute = frozenset(name for name, one in self.prices.items() if one.changes == "absolute")
        dates = frozen(self.dates[rows])
        return AlignedPrices(tuple(self.prices), dates, closes, adjusted, absolute=absolute)

    def _weights(self, sizes: Mapping[str, float] | None) -> FloatArray:
        """Each series' share of the book. Cash counts toward its exchange rates."""
        columns = self.conversions or self.prices
        if not (sizes or self.conversions):
            return (np.arange(len(self._all)) < len(columns)) / len(columns)
        if not (sizes and any(sizes.get(column) for column in columns)):
            sizes = dict.fromkeys(columns, 1.0)
        found = [0.0] * len(self._all)
        for column in columns:
            for symbol in (own := legs_of(column, self.prices, self.conversions)):
                found[self._places[symbol]] += abs(sizes.get(column, 0.0)) / len(own)
        if not (weights := np.array(found)).any():
            weights[: len(self.prices)] = 1.0
        return np.asarray(weights / weights.sum())

    def _reach(self, weights: FloatArray) -> FloatArray:
        """`weights`, with each exchange rate's raised by those of the prices that it converts."""
        found = weights.copy()
        for name in self.conversions.keys() & self.prices.keys():
            for leg in {*self.conversions[name].times, *self.conversions[name].over} - {name}:
                found[self._places[leg]] += weights[self._places[name]]
        return found

    def _days(self, weights: FloatArray, end: int, *, closed: bool) -> IntArray:
        """The rows of the book's days up to `end`, which is one of them if `closed`."""
        dates, weekdays = self.dates[: end + 1], self._weekdays[: end + 1]
        priced = self._priced(weights, slice(end + 1))
        usual = priced >= np.where(weekdays, _QUARTER, _NEARLY_ALL)
        usual[end] |= closed
        if usual.all():
            return np.arange(end + 1)
        # While most of the book is young, halted or priced weekly, the rest supplies the days.
        own = self._proxies >= 0
        lent, had = (
            self._traded[self._calendars[one], : end + 1] for one in (self._proxies[own], own)
        )
        covered = priced + weights[own] @ (lent & ~had)
        thin = np.flatnonzero(weekdays & ~usual & (covered >= _SOME))
        edges = np.concatenate([dates[:1] - 7, dates[usual], dates[-1:] + 1])
        after = edges.searchsorted(dates[thin])
        days = usual.copy()
        days[thin] = np.busday_count(edges[after - 1] + 1, edges[after]) >= _PAUSE_DAYS
        rows = np.flatnonzero(days)
        trusted = np.flatnonzero(usual[rows] | (covered[rows] >= _QUARTER))
        return rows[min([*trusted[:1], max(len(rows) - 1 - _ENOUGH_DAYS, 0)]) :]

    @cached_property
    def _counts(self) -> IntArray:
        """How many closes each calendar has had by each day."""
        return np.asarray(self._traded.cumsum(axis=1, dtype=np.int32))

    def _on(self, rows: IntArray, *, adjusted: bool) -> FloatArray:
        """Each series' last closes on these days, or NaN before its first."""
        table = np.empty((len(self._all), len(rows)))
        for out, closes in zip(table, self._each_on(rows, adjusted=adjusted), strict=True):
            out[:] = closes
        return table

    def _each_on(self, rows: IntArray, *, adjusted: bool) -> Iterator[FloatArray]:
        # One series at a time, which spares a wide book several large tables.
        @lru_cache(maxsize=8)
        def places(calendar: int) -> tuple[int, IntArray | slice]:
            found = self._counts[calendar].take(rows).astype(np.int64) - 1
            if found[0] >= 0 and (np.diff(found) == 1).all():
                return 0, slice(found[0], found[-1] + 1)
            return int(found.searchsorted(0)), found

        for one, calendar in zip(self._all.values(), self._calendars.tolist(), strict=True):
            before, own = places(calendar) if one.listed else (len(rows), np.zeros_like(rows))
            closes = (one.adjusted if adjusted else one.closes)[own]
            if before:
                closes[:before] = np.nan
            yield closes

    def _gaps(self, rows: IntArray) -> tuple[FloatArray, BoolArray]:
        """The moves of carried closes, and whether each day brought a new close."""
        series = list(self._all.values())
        if self.is_tidy:
            closes = self._on(rows, adjusted=True)
            moves = changes(closes, [one.changes == "absolute" for one in series])
            return moves, np.ones(closes.shape, dtype=bool)
        seen = (np.diff(self._counts.take(rows, axis=1), prepend=0) > 0)[self._calendars]
        moves = np.empty((len(series), len(rows) - 1))
        each = zip(series, self._each_on(rows, adjusted=True), moves, seen, strict=True)
        for one, closes, own, new in each:
            if one.changes == "absolute":
                np.subtract(closes[1:], closes[:-1], out=own)
            else:
                log_returns(closes, own)
            if math.isnan(closes[0]):
                own[np.isnan(own)], new[np.isnan(closes)] = 0.0, False
            if one.changes == "log":
                drop_halts(own, new)
        return moves, seen

    def _check_observed(self, weights: FloatArray, seen: BoolArray, dates: DateArray) -> None:
        symbols, observed, alone = list(self._all), seen.sum(axis=1) - 1, self._proxies < 0
        cure = 'declare a proxy with PATCH /v1/series/{symbol} and {"proxy": "SPY"}, or add prices'
        needed = self._reach(weights) > 0
        if absent := [symbols[i] for i in np.flatnonzero(alone & (observed < 0) & needed)]:
            message = f"{listed(absent)} has no price up to {dates[-1]}; {cure}"
            raise InsufficientHistoryError(message, found=0, needed=1)
        thin = alone & (observed < min(MIN_OBSERVED, len(dates) - 1)) & (weights > 0)
        if weights[thin].sum() >= _HALF:
            names = listed(f"{symbols[i]} ({observed[i]})" for i in np.flatnonzero(thin))
            raise InsufficientHistoryError(
                f"too little history: {weights[thin].sum():.0%} of the book is in series with "
                f"fewer than {MIN_OBSERVED} returns: {names}; {cure}",
                found=int(observed[thin].max()),
                needed=MIN_OBSERVED,
            )

    def _coverage(
        self, seen: BoolArray, end: int, chosen: Mapping[int, str]
    ) -> tuple[SeriesCoverage, ...]:
        if self.is_tidy:
            return ()
        # The window's first close only starts its first return.
        days, observed, found = seen.shape[1] - 1, seen[:, 1:].sum(axis=1).tolist(), []
        for place, (symbol, one) in enumerate(self.prices.items()):
            if (own := observed[place]) < days:
                count = self._counts[self._calendars[place], end] if one.listed else 0
                last = to_date(one.dates[count - 1]) if count else None
                found.append(SeriesCoverage(symbol, own, days - own, last, chosen.get(place)))
        return tuple(found)

    def _as_of_notices(self, weights: FloatArray, end: int, as_of: date | None) -> list[Notice]:
        day, later = self.dates[end], slice(end + 1, None)
        if as_of is None:
            passed = self._weekdays[later] & (self._priced(weights, later) >= _SOME)
            days = int(passed.sum())
        elif day == (wanted := np.datetime64(as_of)):
            return []
        elif (days := int(np.busday_count(day + 1, wanted + 1))) < _PAUSE_DAYS:
            return [Notice("as_of_moved", f"{wanted} is not a trading day, so as_of is {day}.")]
        if not days:
            return []
        traded = self._traded[:, later][:, : days if as_of else None]
        since = np.asarray(traded.any(axis=1))[self._calendars]
        symbols = list(self._all)
        behind = [symbols[i] for i in np.argsort(-weights, kind="stable") if weights[i] * ~since[i]]
        message = (
            f"as_of is held back to {day}: too little of the book has later prices. They are "
            f"missing for {listed(behind or self.prices, limit=5)}."
        )
        return [Notice("stale_series", message, "critical" if days > LATE_DAYS else "warning")]

    def _fill_notices(
        self, coverage: tuple[SeriesCoverage, ...], weights: FloatArray, dates: DateArray
    ) -> list[Notice]:
        if not coverage:
            return []
        shares = {
            one.symbol: weights[self._places[one.symbol]] * one.filled / (len(dates) - 1)
            for one in coverage
        }
        worst = sorted(coverage, key=lambda one: -shares[one.symbol])
        notices = [filled_notice(coverage, shares)]
        ages = {one: np.busday_count(one.last, dates[-1]) for one in worst if one.last}
        if stale := [one for one, age in ages.items() if age > 1]:
            names = listed((f"{one.symbol} ({one.last})" for one in stale), limit=5)
            message = f"These are valued at their last price, and keep their risk: {names}."
            severity: Severity = "critical" if max(ages.values()) > LATE_DAYS else "warning"
            notices.append(Notice("stale_series", message, severity, (one.symbol for one in stale)))
        if flat := [one.symbol for one in worst if self._is_flat(one.symbol, to_date(dates[-1]))]:
            message = (
                f"The price of {listed(flat, limit=5)} has stopped moving. That is taken for a "
                f"halt, so it keeps its earlier risk."
            )
            notices.append(Notice("flat_prices", message, symbols=flat))
        return notices

    def _is_flat(self, symbol: str, day: date) -> bool:
        one = self.prices[symbol]
        row = one.row_on(day)
        if row <= HALTED_DAYS or np.ptp(one.closes[row - HALTED_DAYS : row + 1]):
            return False
        return one.changes == "log" and not is_pegged(
            np.diff(np.log(one.closes[: row + 1])), row + 1
        )

    def _no_day(self, as_of: date | None) -> InsufficientHistoryError:
        ranges = listed((f"{name} from {one.first}" for name, one in self.prices.items()), limit=5)
        until = f" up to {as_of}" if as_of else ""
        message = f"there is no day{until} on which the book traded; its prices run {ranges}"
        return InsufficientHistoryError(message, found=0, needed=1)


def are_tidy(numbers: Iterable[int | None]) -> bool:
    """Whether series with these `regular_days` all have the same, complete days."""
    return len(found := set(numbers)) == 1 and None not in found


def _any_days(series: list[PriceSeries]) -> tuple[DateArray, BoolArray]:
    if len(series) == 1:
        return series[0].dates, np.ones((1, len(series[0].dates)), dtype=bool)
    span, traded = traded_days(series)
    used = traded.any(axis=0)
    return span[used], traded.compress(used, axis=1)


def legs_of(
    column: str, prices: Collection[str], conversions: Mapping[str, Conversion]
) -> tuple[str, ...]:
    """The series whose trading days are a column's: its own, or for cash its exchange rates."""
    return (column,) if column in prices else conversions[column].times + conversions[column].over
