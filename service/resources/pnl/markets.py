"""A stored portfolio's positions and prices through time."""

from bisect import bisect_left
from collections.abc import Mapping
from datetime import date
from typing import cast

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.resources.models.tables import ModelFit
from service.resources.portfolios.books import Book
from service.resources.portfolios.store import timeline_of
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision, prices_at_hand
from varcore import PriceSeries, align
from varcore.market.alignment import LONGEST_BREAK, AlignedPrices, trading_days
from varcore.market.currencies import Conversion
from varcore.market.series import to_date
from varcore.numerics.arrays import DateArray
from varcore.spec.base import Calendar


class Market:
    """The prices of one set of symbols. `conversions` is None if they cannot be added up."""

    def __init__(
        self, prices: dict[str, PriceSeries], conversions: Mapping[str, Conversion] | None
    ) -> None:
        self.prices, self.conversions = prices, conversions
        self.complete_until = min(series.last for series in prices.values())
        self._days: dict[str, DateArray] = {}
        self._earlier: dict[frozenset[str], Market] = {}
        self._recent: dict[date, AlignedPrices] = {}
        self._priced = np.unique(np.concatenate([series.dates for series in prices.values()]))

    def previous_trading_day(self, day: date, calendar: str) -> date | None:
        if calendar not in self._days:
            self._days[calendar] = trading_days(self.prices, cast(Calendar, calendar))
        index = int(np.searchsorted(self._days[calendar], np.datetime64(day)))
        if index:
            return to_date(self._days[calendar][index - 1])
        # An exchange rate with a short history may have replaced those that were used then.
        begun = frozenset(name for name, one in self.prices.items() if one.first < day)
        if not 0 < len(begun) < len(self.prices):
            return None
        if begun not in self._earlier:
            self._earlier[begun] = Market({name: self.prices[name] for name in begun}, None)
        return self._earlier[begun].previous_trading_day(day, calendar)

    def was_closed(self, day: date) -> bool:
        """Whether every series has moved past `day` without a price on it."""
        index = int(np.searchsorted(self._priced, np.datetime64(day)))
        return day < self.complete_until and to_date(self._priced[index]) != day

    def recent(self, since: date) -> AlignedPrices | None:
        """The converted prices on common days, from some weeks before `since`."""
        if self.conversions is None or self.previous_trading_day(date.max, "common") is None:
            return None
        if since not in self._recent:
            start = since - 2 * LONGEST_BREAK.item()
            self._recent[since] = align(self.prices, start=start, conversions=self.conversions)
        return self._recent[since]


class PositionHistory:
    """Reads prices as they are needed, so it lives no longer than its session."""

    def __init__(self, session: Session, cache: Cache, portfolio: Portfolio) -> None:
        self._session, self._cache = session, cache
        self._timeline, self._revision = timeline_of(session, portfolio), latest_revision(session)
        self._markets: dict[tuple[frozenset[str], str | None], Market | None] = {}
        self._versions = dict(zip(self._timeline.version_ids, self._timeline.books, strict=True))
        self._fits: dict[int, Market | None] = {}

    def book(self, as_of: date) -> Book:
        return self._timeline.on(as_of)

    def was_held(self, version_id: int, as_of: date) -> bool:
        """Whether that version's positions are still those on record for the close of `as_of`."""
        # A version stored since the timeline was read is newer than any in it.
        return version_id not in self._versions or self._versions[version_id].holds_as(
            self.book(as_of)
        )

    def changed_between(self, after: date, before: date) -> date | None:
        """The day between these from which other positions were held."""
        dates = self._timeline.dates
        since = dates[max(bisect_left(dates, before) - 1, 0)]
        return since if after < since and not self.book(since).holds_as(self.book(after)) else None

    def market(self, as_of: date) -> Market | None:
        """Of the symbols held at the close of `as_of`; None for cash that nothing prices."""
        book = self.book(as_of)
        return self._market(book.symbols, book.currency)

    def market_of_fit(self, fit_id: int) -> Market | None:
        if fit_id not in self._fits:
            own = select(ModelFit.symbols, ModelFit.currency).filter_by(id=fit_id)
            symbols, currency = self._session.execute(own).one()
            self._fits[fit_id] = self._market(frozenset(symbols), currency)
        return self._fits[fit_id]

    def _market(self, symbols: frozenset[str], currency: str | None) -> Market | None:
        if (symbols, currency) not in self._markets:
            # A missing exchange rate must not stop P&L from being recorded or read.
            prices, conversions = prices_at_hand(
                self._session, self._cache, symbols, currency, self._revision
            )
            self._markets[symbols, currency] = Market(prices, conversions) if prices else None
        return self._markets[symbols, currency]
