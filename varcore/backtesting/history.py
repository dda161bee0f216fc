"""A backtest's days, and what was known at the close of each."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from varcore.book.market_data import MarketData, optional_factors
from varcore.book.positions import Position, instruments_of
from varcore.book.sizes import gross_sizes
from varcore.errors import InsufficientHistoryError
from varcore.market.alignment import align, trading_days
from varcore.market.panel import MIN_OBSERVED, Panel
from varcore.market.series import Returns
from varcore.market.table import AlignedPrices
from varcore.numerics.arrays import DateArray
from varcore.spec.base import Calendar

# The positions in force at a day's close, and the portfolio value that scales their weights.
BookOn = Callable[[date], tuple[Sequence[Position], float]]


class MarketHistory:
    """A row is a day's close. Here the returns up to it are the first rows of one table."""

    fills = False

    def __init__(self, market: MarketData, table: AlignedPrices) -> None:
        self.market, self.table = market, table
        self.dates: list[date] = table.dates.tolist()
        self.columns = {symbol: column for column, symbol in enumerate(table.symbols)}
        self._returns = np.empty((0, 0)) if self.fills else table.returns().values

    def sizes(self, day: date) -> Mapping[str, float] | None:
        """The book's, where they matter."""
        return None

    def priced(self, symbols: Collection[str], row: int) -> Collection[str]:
        """Those of `symbols` that could be held at this close."""
        return symbols

    def returns(self, symbols: tuple[str, ...], since: int, row: int) -> Returns:
        """From the close of `since` to that of `row`, as they were known then."""
        values = self._returns[since:row, [self.columns[symbol] for symbol in symbols]]
        return Returns(symbols, values, self.table.absolute)


class FilledHistory(MarketHistory):
    """What is filled in depends on later prices, so each day has a table of its own."""

    fills = True

    def __init__(
        self,
        market: MarketData,
        panel: Panel,
        book_on: BookOn | None,
        days: DateArray | None = None,
    ) -> None:
        """`days` take the place of the book's own."""
        self.market, self._whole, self._book_on, self._given = market, panel, book_on, days
        self._panels: dict[tuple[str, ...], Panel] = {}
        self._latest: dict[tuple[tuple[str, ...], int], AlignedPrices] = {}
        super().__init__(market, panel.carried(self._days() if days is None else days))

    def priced(self, symbols: Collection[str], row: int) -> Collection[str]:
        closes, day, prices = self.table.closes[row], self.dates[row], self._whole.prices
        begun = tuple(name for name in symbols if not np.isnan(closes[self.columns[name]]))
        new = {name for name in begun if name in prices and prices[name].row_on(day) < MIN_OBSERVED}
        try:
            if new:
                self._table(begun, row)
        except InsufficientHistoryError:
            return [name for name in begun if name not in new]
        return begun

    def returns(self, symbols: tuple[str, ...], since: int, row: int) -> Returns:
        """All that are known at `row`."""
        return self._table(symbols, row).returns()

    def _table(self, symbols: tuple[str, ...], row: int) -> AlignedPrices:
        if symbols not in self._panels:
            self._panels[symbols] = self._whole.of(symbols)
        if (symbols, row) not in self._latest:
            day = self.dates[row]
            days = None if self._given is None else self._given[: row + 1]
            table = self._panels[symbols].align(self.sizes, day, exact=True, quiet=True, days=days)
            self._latest = {(symbols, row): table}
        return self._latest[symbols, row]

    def sizes(self, day: date) -> Mapping[str, float] | None:
        if self._book_on is None:
            return None
        return gross_sizes(*self._book_on(day), self.market, day)

    def _days(self) -> DateArray:
        """Each month's are the book's as it stood when the month began."""
        panel = self._whole
        months = np.unique(panel.dates.astype("datetime64[M]")).astype("datetime64[D]").tolist()
        days: list[date] = []
        for first, stop in pairwise([*months, date.max]):
            own = panel.days(self.sizes(first))
            days += own[slice(*own.searchsorted(np.array([first, stop], dtype=own.dtype)))].tolist()
        last = panel.as_of(self.sizes(self.market.last), None)
        return np.array([*days[: bisect_left(days, last)], last], dtype="datetime64[D]")


def market_history(market: MarketData, calendar: Calendar, book_on: BookOn | None) -> MarketHistory:
    prices, conversions = market.prices, market.conversions
    optional = _optional(market, book_on)
    if calendar != "book" and not optional:
        return MarketHistory(market, align(prices, calendar=calendar, conversions=conversions))
    if (panel := Panel(prices, conversions, optional)).is_tidy:
        return MarketHistory(market, panel.carried(panel.dates))
    if calendar == "book":
        return FilledHistory(market, panel, book_on)
    days = np.intersect1d(trading_days(prices, calendar, optional=optional), panel.dates)
    return FilledHistory(market, panel, book_on, days)


def backtest_days(market: MarketData, calendar: Calendar, book_on: BookOn) -> list[date]:
    """None where the series share no day."""
    if calendar == "book":
        return market_history(market, calendar, book_on).dates
    optional = _optional(market, book_on)
    return list(trading_days(market.prices, calendar, optional=optional).tolist())


def _optional(market: MarketData, book_on: BookOn | None) -> frozenset[str]:
    """Without curves or volatilities, `book_on` need not know any day beyond the backtest's."""
    if book_on is None or not (market.definitions.curves or market.definitions.volatilities):
        return frozenset()
    return optional_factors(instruments_of(book_on(market.last)[0]).values(), market.definitions)
