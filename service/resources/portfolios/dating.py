"""The day from which positions hold when the caller gives none."""

from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.resources.portfolios.books import Book
from service.resources.prices.market_data import latest_revision, prices_at_hand
from varcore import PriceSeries
from varcore.market.alignment import trading_days
from varcore.market.series import to_date
from varcore.notices import Notice


def latest_price_date(
    session: Session, cache: Cache, books: list[Book], not_before: date
) -> tuple[date, tuple[Notice, ...]]:
    """The last close of any series: an earlier day would give positions a move already known.

    `books` are the new one and the one in force, which it must replace even if its series lag.
    """
    revision = latest_revision(session)
    found = (prices_at_hand(session, cache, one.symbols, one.currency, revision) for one in books)
    markets = [prices for prices, _ in found if prices]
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


def _last_common_day(prices: Mapping[str, PriceSeries]) -> date:
    days = trading_days(prices)
    return to_date(days[-1]) if len(days) else min(one.last for one in prices.values())
