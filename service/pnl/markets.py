"""A stored portfolio's positions and prices through time."""

from datetime import date
from typing import cast

import numpy as np
from sqlalchemy.orm import Session

from service.cache import Cache
from service.portfolios.books import Book, Timeline
from service.portfolios.store import timeline_of
from service.portfolios.tables import Portfolio
from service.prices.reading import load, require_heads
from varcore import PriceSeries
from varcore.arrays import DateArray
from varcore.prices import to_date, trading_days
from varcore.spec.base import Calendar


class Market:
    """The prices of one set of symbols."""

    def __init__(self, prices: dict[str, PriceSeries]) -> None:
        self.prices = prices
        self.complete_until = min(series.last for series in prices.values())
        self._days: dict[str, DateArray] = {}
        self._priced = np.unique(np.concatenate([series.dates for series in prices.values()]))

    def previous_trading_day(self, day: date, calendar: str) -> date | None:
        if calendar not in self._days:
            self._days[calendar] = trading_days(self.prices, cast(Calendar, calendar))
        index = int(np.searchsorted(self._days[calendar], np.datetime64(day)))
        return to_date(self._days[calendar][index - 1]) if index else None

    def was_closed(self, day: date) -> bool:
        """Whether every series has moved past `day` without a price on it."""
        index = int(np.searchsorted(self._priced, np.datetime64(day)))
        return day < self.complete_until and to_date(self._priced[index]) != day


class History:
    def __init__(self, timeline: Timeline, prices: dict[str, PriceSeries]) -> None:
        self._timeline, self._prices = timeline, prices
        self._markets: dict[frozenset[str], Market] = {}

    @staticmethod
    def of(session: Session, cache: Cache, portfolio: Portfolio) -> "History":
        timeline = timeline_of(session, portfolio)
        return History(timeline, load(session, cache, require_heads(session, timeline.symbols)))

    def book(self, as_of: date) -> Book:
        return self._timeline.on(as_of)

    def market(self, as_of: date) -> Market:
        """Of the symbols held at the close of `as_of`."""
        symbols = self.book(as_of).symbols
        if symbols not in self._markets:
            self._markets[symbols] = Market({symbol: self._prices[symbol] for symbol in symbols})
        return self._markets[symbols]
