"""The trading days that the routine has prices for."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.base import Document
from service.platform.errors import ConflictError, RequestError
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.books import Book
from service.resources.portfolios.factors import at_risk
from service.resources.portfolios.tables import Portfolio
from service.resources.portfolios.timelines import holdings_of
from service.resources.prices.market_data import MarketDataRef, latest_revision, quote
from service.resources.prices.reading import load, refuse_retired
from service.resources.var.by_series import is_tidy
from varcore import Position, Spec, VarError
from varcore.market.alignment import trading_days
from varcore.market.panel import Panel
from varcore.numerics.arrays import DateArray
from varcore.spec.base import Calendar


class Span(NamedTuple):
    """This book sets the calendar from `first` until the next span. A fit's has its `terms`."""

    first: date
    book: Book
    terms: Document | None = None


def spans_of_portfolio(
    session: Session, cache: Cache, portfolio: Portfolio, since: date, done: Collection[date] = ()
) -> list[Span]:
    """Without those whose days are all `done`, but for the last two of these days."""
    holdings, closed = holdings_of(session, cache, portfolio, since), set(sorted(done)[:-2])
    weekends = any(day.weekday() > 4 for day in done)

    def is_open(first: date, until: date) -> bool:
        first = max(first, since)
        days = (first + timedelta(days=step) for step in range((until - first).days))
        return (
            not closed
            or until == date.max
            or any(day not in closed for day in days if weekends or day.weekday() < 5)
        )

    spans = enumerate(pairwise([*holdings.dates, date.max]))
    return [
        Span(first, holdings[place]) for place, (first, until) in spans if is_open(first, until)
    ]


def span_of_symbols(
    first: date, symbols: Iterable[str], currency: str | None, terms: Document | None = None
) -> Span:
    book = Book(tuple(Position(symbol, value=1.0) for symbol in symbols), currency=currency)
    return Span(first, book, terms or {})


def spans_of_model(session: Session, model: Model, since: date) -> list[Span]:
    """A named model runs on the calendar of all the symbols of its fit."""
    usable = (ModelFit.model_id == model.id) & (ModelFit.status != "failed")
    start = session.scalar(select(func.max(ModelFit.as_of)).where(usable, ModelFit.as_of <= since))
    fits = session.execute(
        select(ModelFit.as_of, ModelFit.symbols, ModelFit.currency, ModelFit.sizes)
        .where(usable, ModelFit.as_of >= (start or date.min))
        .order_by(ModelFit.as_of, ModelFit.id)
    )
    return [span_of_symbols(*fit) for fit in fits]


def forecast_spans(
    session: Session,
    cache: Cache,
    portfolio: Portfolio,
    source: Model | Spec,
    since: date,
    done: Collection[date] = (),
) -> tuple[list[Span], Calendar]:
    if isinstance(source, Spec):
        return spans_of_portfolio(session, cache, portfolio, since, done), source.calendar
    if not (spans := spans_of_model(session, source, since)):
        raise ConflictError(f"every fit of model {source.name!r} has failed; see its error")
    return spans, Spec.model_validate(source.spec).calendar


def settled_days(
    session: Session, cache: Cache, spans: Sequence[Span], calendar: Calendar, since: date
) -> list[date]:
    """Only days that enough of the book has reached: a later price may still be on its way."""
    revision, settled = latest_revision(session), list[date]()
    for span, until in zip(spans, [*(one.first for one in spans[1:]), date.max], strict=True):
        if until <= max(span.first, since) and until != date.max:
            continue
        try:
            book, quotes = _quoted(session, cache, span, revision)
        except (RequestError, VarError):
            if until == date.max:
                raise
            continue  # A book that could not be priced must not hold up those that follow it.
        if until == date.max:
            refuse_retired(quotes.heads)
        days = _settled(session, cache, span, book, quotes, calendar)
        first, stop = days.searchsorted(np.array([max(span.first, since), until], days.dtype))
        settled += days[first:stop].tolist()
    return settled


def _quoted(
    session: Session, cache: Cache, span: Span, revision: int
) -> tuple[Book, MarketDataRef]:
    book = at_risk(session, cache, span.book, revision)
    return book, quote(session, cache, book.factors, book.currency, revision)


def _settled(
    session: Session,
    cache: Cache,
    span: Span,
    book: Book,
    quotes: MarketDataRef,
    calendar: Calendar,
) -> DateArray:
    nodes = book.nodes if span.terms is None else frozenset(span.terms.get("nodes", ()))
    gross = (span.terms or {}).get("gross")

    def of_all() -> DateArray:
        prices = quotes.load(session, cache)
        needed = [one.last for symbol, one in prices.items() if symbol not in nodes]
        reached = min(needed) if needed else max(one.last for one in prices.values())
        days = trading_days(prices, calendar, optional=nodes)
        return days[days <= np.datetime64(reached)]

    def of_book() -> DateArray:
        market = quotes.market(session, cache, book.definitions)
        panel = Panel(market.prices, market.conversions)
        sizes = book.sizes(market, date.max) if span.terms is None else gross
        days = panel.days(sizes)
        # After a week the rest of the book is halted rather than late.
        reached = max([np.datetime64(panel.as_of(sizes, None)), *(days[-1:] - 7)])
        # The P&L after a change of positions needs a forecast for them, however little traded.
        # Only a later close shows that the other markets were shut, and are not still to close.
        over = panel.dates[:-1]
        changed = over[over == np.datetime64(span.first)]
        return np.union1d(days[days <= reached], changed if span.terms is None else days[:0])

    if calendar != "book":
        return cache.get_or_compute(("days", quotes, calendar, nodes), of_all)
    if is_tidy(session, cache, quotes):  # Any one series then has the days of them all.
        return load(session, cache, quotes.heads[:1])[quotes.heads[0].symbol].dates
    terms = span.first, span.terms is None, tuple((gross or {}).items())
    return cache.get_or_compute(("days of book", quotes, book, terms), of_book)


def lagging_series(session: Session, cache: Cache, span: Span) -> list[str]:
    heads = [
        head for head in _quoted(session, cache, span, latest_revision(session))[1].heads if head.id
    ]
    newest = max((head.last for head in heads), default=date.min)
    return [head.symbol for head in heads if head.last < newest]
