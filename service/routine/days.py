"""The trading days that the routine has prices for."""

from datetime import date

import numpy as np
from sqlalchemy.orm import Session

from service.cache import Cache
from service.models.store import last_requested_fit
from service.models.tables import Model
from service.portfolios.books import Book
from service.portfolios.cash import at_risk
from service.portfolios.store import holding_of
from service.portfolios.tables import Portfolio
from service.prices.quotes import latest_revision, quote_active
from varcore import Spec
from varcore.prices import trading_days
from varcore.spec.base import Calendar


def settled_days(
    session: Session,
    cache: Cache,
    symbols: frozenset[str],
    currency: str | None,
    calendar: Calendar,
) -> list[date]:
    """Up to the last day that every series has reached: a later price may still be on its way."""
    quotes = quote_active(session, cache, symbols, currency, latest_revision(session))
    prices = quotes.load(session, cache)
    days = trading_days(prices, calendar)
    reached = np.datetime64(min(series.last for series in prices.values()))
    settled: list[date] = days[days <= reached].tolist()
    return settled


def days_of_book(session: Session, cache: Cache, book: Book, calendar: Calendar) -> list[date]:
    symbols = at_risk(session, book, latest_revision(session)).symbols
    return settled_days(session, cache, symbols, book.currency, calendar)


def forecast_days(
    session: Session, cache: Cache, portfolio: Portfolio, source: Model | Spec
) -> list[date]:
    """A named model runs on the calendar of all its symbols, a spec on that of the book's."""
    if isinstance(source, Spec):
        book = holding_of(session, portfolio, None).book
        return days_of_book(session, cache, book, source.calendar)
    fit, calendar = last_requested_fit(session, source), Spec.model_validate(source.spec).calendar
    return settled_days(session, cache, frozenset(fit.symbols), fit.currency, calendar)
