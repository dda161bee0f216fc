"""The day from which positions hold when the caller gives none."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.resources.portfolios.books import Book
from service.resources.portfolios.factors import market_at_hand, resolved
from service.resources.prices.market_data import latest_revision, quote
from varcore import PriceSeries, VarError
from varcore.book.market_data import MarketData
from varcore.book.sizes import shares
from varcore.market.series import to_date
from varcore.notices import Notice

_SLIVER = 0.01
_STEPS_BACK = 20


def latest_price_date(
    session: Session, cache: Cache, books: list[Book], not_before: date
) -> tuple[date, tuple[Notice, ...]]:
    """The last close of any series: an earlier day would give positions a move already known.

    `books` are the new one and the one in force, which it must replace even if its series lag.
    """
    revision = latest_revision(session)
    if (last := _shared_last_day(session, cache, books, revision)) and last <= date.today():
        return max(last, not_before), ()
    found = (market_at_hand(session, cache, book, revision) for book in books)
    markets = [_main_series(book, market) for book, market, _ in found if market.prices]
    if not markets:
        raise RequestError('a book of cash alone has no price date; send "effective"')
    complete = max(not_before, *map(_last_common_day, markets))
    # One series' stray date in the future does not count.
    today = np.datetime64(date.today())
    closes = (one.dates[one.dates <= today] for prices in markets for one in prices.values())
    latest = max([complete, *(to_date(dates[-1]) for dates in closes if dates.size)])
    if latest == complete:
        return latest, ()
    message = (
        f"Some series have closed on {latest}, but the last day that all have is {complete}. The "
        f"positions hold from {latest}, so the forecast as of {complete} is for the earlier ones. "
        f'If these were held at that close, send them again with "effective": "{complete}".'
    )
    return latest, (Notice("effective_assumed", message),)


def _main_series(book: Book, market: MarketData) -> Mapping[str, PriceSeries]:
    """Without those that run on alone and are a sliver of the book, or that have no prices."""
    prices = {symbol: one for symbol, one in market.prices.items() if one.listed} or market.prices
    if len({one.last for one in prices.values()}) == 1:
        return prices
    try:
        sizes = shares(book.positions, book.weight_scale, market, market.last)
    except VarError:  # Its answers will say why it cannot be valued.
        return prices
    later = 0.0
    for last in sorted({one.last for one in prices.values()}, reverse=True):
        later += sum(sizes.get(symbol, 0.0) for symbol, one in prices.items() if one.last == last)
        if later >= _SLIVER:
            return {symbol: one for symbol, one in prices.items() if one.last <= last}
    return prices


def _shared_last_day(
    session: Session, cache: Cache, books: list[Book], revision: int
) -> date | None:
    """The usual case, which needs no prices."""
    lasts = set[date]()
    with suppress(RequestError, VarError):
        for book in (resolved(session, cache, one, revision) for one in books):
            heads = quote(session, cache, book.factors, book.currency, revision).heads
            lasts |= {head.last for head in heads}
        return lasts.pop() if len(lasts) == 1 and date.min not in lasts else None
    return None


def _last_common_day(prices: Mapping[str, PriceSeries]) -> date:
    day = earliest = min(one.last for one in prices.values())
    for _ in range(_STEPS_BACK):
        if min(one.row_on(day) for one in prices.values()) < 0:
            break
        if (before := to_date(min(one.dates[one.row_on(day)] for one in prices.values()))) == day:
            return day
        day = before
    return earliest
