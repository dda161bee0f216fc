"""A stored portfolio's positions and prices through time."""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Hashable, Mapping
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from pydantic_core import to_json
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.resources.models.tables import ModelFit
from service.resources.portfolios.books import Book
from service.resources.portfolios.factors import at_risk, market_at_hand
from service.resources.portfolios.holdings import Holding, Tree, pinned_holding
from service.resources.portfolios.tables import Portfolio
from service.resources.portfolios.timelines import holdings_of
from service.resources.prices.market_data import quote
from varcore import Position, VarError
from varcore.book.market_data import MarketData
from varcore.market.alignment import trading_days
from varcore.market.currencies import major_unit
from varcore.market.panel import Panel
from varcore.market.series import to_date
from varcore.numerics.arrays import DateArray
from varcore.risk.valuation import Valuation
from varcore.spec.base import Calendar

_MARKETS_KEPT, _USUAL_WIDTH = 6, 500


class Market:
    """The prices of one book, on one calendar. `usable` is whether they can value it.

    Until `complete_until`, a day that is not one of its `days` is known to be none.
    """

    def __init__(
        self,
        book: Book,
        data: MarketData,
        usable: bool,
        calendar: Calendar,
        sizes: Mapping[str, float] | None,
    ) -> None:
        self.book, self.data, self.usable, self.calendar = book, data, usable, calendar
        self._panel, self._sizes = Panel(data.prices, data.conversions), sizes
        self._earlier: dict[frozenset[str], Market] = {}
        needed = [one.last for name, one in data.prices.items() if name not in book.nodes]
        self.complete_until = min(needed or [to_date(self._panel.dates[-1])])
        if calendar == "book" and len(self._days):
            self.complete_until = to_date(self._days[-1])

    @cached_property
    def _days(self) -> DateArray:
        """Those that must have a forecast. On the calendar book a thinner day may have one too."""
        if self.calendar == "book":
            return self._panel.dates[self._panel.settled(self._sizes)]
        listed = {name: one for name, one in self.data.prices.items() if one.listed}
        return trading_days(listed or self.data.prices, self.calendar, optional=self.book.nodes)

    def previous_trading_day(self, day: date) -> date | None:
        if index := int(self._days.searchsorted(np.datetime64(day))):
            return to_date(self._days[index - 1])
        # An exchange rate with a short history may have replaced those that were used then.
        prices = self.data.prices
        begun = frozenset(name for name, one in prices.items() if one.first < day)
        if not 0 < len(begun) < len(prices):
            return None
        if begun not in self._earlier:
            data = MarketData({name: prices[name] for name in begun})
            self._earlier[begun] = Market(self.book, data, False, self.calendar, None)
        return self._earlier[begun].previous_trading_day(day)

    def was_closed(self, day: date) -> bool:
        """Whether the book has moved past `day` with no price on it."""
        index = int(self._panel.dates.searchsorted(np.datetime64(day)))
        return day < self.complete_until and to_date(self._panel.dates[index]) != day

    def awaits(self, day: date) -> bool:
        """Whether a close of `day` may be yet to come. Half a hedge would show a false loss."""
        if day < self.complete_until:
            return False
        previous = self.previous_trading_day(day) or day
        return any(previous <= one.last < day for one in self.data.prices.values())

    @cached_property
    def _own_days(self) -> DateArray:
        return self._panel.days(self._sizes)

    def pnl(self, book: Book, day: date) -> float | None:
        """What `book`, on these series, made from the close before `day`; None if not known.

        Missing closes are carried, and nothing is taken from a filled value.
        """
        days = self._own_days
        row = int(days.searchsorted(np.datetime64(day)))
        if not (self.usable and 0 < row < len(days) and days[row] == np.datetime64(day)):
            return None
        table = self._panel.carried(days[row - 1 : row + 1])
        book = book.valued_on(self.data.prices, table.start)
        valuation = Valuation.of(table, 0).pricing(book.instruments, self.data, table.start)
        exposures = valuation.exposures(book.positions, book.weight_scale)
        pnl = valuation.realised(exposures, table, 0, 1)
        return None if math.isnan(pnl) else pnl


def _room(market: Market | None) -> float:
    """How many usual ones it counts for. Two always fit."""
    series = len(market.data.prices) if market else 0
    return min(max(series / _USUAL_WIDTH, 1), _MARKETS_KEPT / 2)


class _Outcome(NamedTuple):
    pnl: float | None
    final: bool


class _Year(dict[date, _Outcome]):
    """Filled in as its days are asked for."""

    nbytes = 366 * 200


class PositionHistory:
    """Reads prices as they are needed, so it lives no longer than its session."""

    def __init__(self, session: Session, cache: Cache, portfolio: Portfolio) -> None:
        self._session, self._cache = session, cache
        self._holdings = holdings_of(session, cache, portfolio)
        self._timeline, self._revision = self._holdings.timeline, self._holdings.revision
        # Days are read in order, and a wide book's market is large.
        self._markets: LRUCache[Hashable, Market | None] = LRUCache(_MARKETS_KEPT, getsizeof=_room)
        self._years: dict[int, _Year] = {}
        self._last: tuple[Tree, Holding] | None = None

    @cached_property
    def ids(self) -> set[int]:
        """Of the portfolio, and of all that have been below it."""
        return {head.portfolio_id for tree in self._holdings.trees for head in tree}

    @cached_property
    def _digest(self) -> bytes:
        """Of what was held when."""
        held = [tree.version_ids for tree in self._holdings.trees]
        return hashlib.sha256(to_json([self._holdings.dates, held])).digest()

    @cached_property
    def _newest_version(self) -> int:
        return max(max(tree.version_ids) for tree in self._holdings.trees)

    @property
    def first_day(self) -> date:
        """From whose close anything was held."""
        return self._timeline.dates[0]

    def tree(self, as_of: date) -> Tree:
        return self._holdings.tree_on(as_of)

    def holding(self, as_of: date) -> Holding:
        tree = self.tree(as_of)
        if self._last is None or self._last[0] is not tree:
            self._last = tree, self._holdings.of(tree)
        return self._last[1]

    def book(self, as_of: date) -> Book:
        return self.holding(as_of).book

    def was_held(self, version_ids: tuple[int, ...], as_of: date) -> bool:
        """Whether those versions' positions are still those on record for the close of `as_of`."""
        # A version stored since the timeline was read is newer than any in it.
        if version_ids == self.tree(as_of).version_ids or max(version_ids) > self._newest_version:
            return True
        then = pinned_holding(self._session, self._cache, version_ids, self._revision)
        return then.book.holds_as(self.book(as_of))

    def rate(self, currency: str | None, base: str | None, day: date) -> float:
        """The price of one unit of `currency` at the close of `day`."""
        if currency is None or currency == base:
            return 1.0
        cash = frozenset([major_unit(currency)[0]]) - {base}
        if not cash:
            return MarketData({}, currency=base).rate(currency, day)
        quotes = quote(self._session, self._cache, cash, base, self._revision)
        return quotes.market(self._session, self._cache).rate(currency, day)

    def changed_between(self, after: date, before: date) -> date | None:
        """The day between these from which other positions were held."""
        dates = self._timeline.dates
        since = dates[max(bisect_left(dates, before) - 1, 0)]
        return since if after < since and not self.book(since).holds_as(self.book(after)) else None

    def market(self, as_of: date, calendar: Calendar) -> Market | None:
        """Of the book held at the close of `as_of`; None for cash that nothing prices."""
        book = self.book(as_of)
        # Only the calendar book depends on how much is held.
        key = (book if calendar == "book" else (book.symbols, book.currency), calendar)
        if key not in self._markets:
            self._markets[key] = self._market(book, calendar, None)
        return self._markets[key]

    def market_of_fit(self, fit_id: int, calendar: Calendar) -> Market | None:
        if fit_id not in self._markets:
            own = select(ModelFit.symbols, ModelFit.currency, ModelFit.sizes).filter_by(id=fit_id)
            symbols, currency, terms = self._session.execute(own).one()
            gross = (terms or {}).get("gross") or dict.fromkeys(symbols, 1.0)
            book = Book(tuple(Position(symbol, value=1.0) for symbol in symbols), currency=currency)
            self._markets[fit_id] = self._market(book, calendar, gross)
        return self._markets[fit_id]

    def hypothetical_pnl(self, day: date) -> float | None:
        """What the positions of the close before `day` made on it; None where that is not known."""
        return self._outcome(day).pnl

    def final_pnl(self, day: date) -> float | None:
        """The same, once the day's closes are all in, and for a day on which they were held."""
        if day <= self.first_day:
            return None
        return outcome.pnl if (outcome := self._outcome(day)).final else None

    def _outcome(self, day: date) -> _Outcome:
        """Cached, since a backtest is polled more often than prices or positions change."""
        if (year := self._years.get(day.year)) is None:
            key = "hypothetical pnl", self._digest, self._revision, day.year
            year = self._years[day.year] = self._cache.get_or_compute(key, _Year, cheap=True)
        if day not in year:
            found = _Outcome(None, final=False)
            # Such as a value in something whose price is not positive.
            with suppress(VarError, RequestError):
                if (market := self.market(day - timedelta(days=1), "book")) is not None:
                    pnl = market.pnl(market.book, day)
                    found = _Outcome(pnl, final=pnl is not None and not market.awaits(day))
            year[day] = found
        return year[day]

    def _market(
        self, book: Book, calendar: Calendar, sizes: Mapping[str, float] | None
    ) -> Market | None:
        session, cache, revision = self._session, self._cache, self._revision
        with suppress(RequestError, VarError):
            book = at_risk(session, cache, book, revision)
        # A missing exchange rate must not stop P&L from being recorded or read.
        book, data, usable = market_at_hand(session, cache, book, revision)
        if not data.prices:
            return None
        if sizes is None and usable and calendar == "book":
            with suppress(VarError):
                sizes = book.sizes(data, date.max)
        return Market(book, data, usable, calendar, sizes)
