"""The trading days that the routine has prices for."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import ConflictError, RequestError
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.store import timeline_of
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision, quote
from service.resources.prices.reading import refuse_retired
from varcore import Spec
from varcore.market.alignment import trading_days
from varcore.spec.base import Calendar


class Span(NamedTuple):
    """These symbols set the calendar from `first` until the next span."""

    first: date
    symbols: frozenset[str]
    currency: str | None


def spans_of_portfolio(session: Session, portfolio: Portfolio, since: date) -> list[Span]:
    timeline = timeline_of(session, portfolio, since)
    books = zip(timeline.dates, timeline.books, strict=True)
    return [Span(day, book.symbols, book.currency) for day, book in books]


def spans_of_model(session: Session, model: Model, since: date) -> list[Span]:
    """A named model runs on the calendar of all the symbols of its fit."""
    usable = (ModelFit.model_id == model.id) & (ModelFit.status != "failed")
    start = session.scalar(select(func.max(ModelFit.as_of)).where(usable, ModelFit.as_of <= since))
    fits = session.execute(
        select(ModelFit.as_of, ModelFit.symbols, ModelFit.currency)
        .where(usable, ModelFit.as_of >= (start or date.min))
        .order_by(ModelFit.as_of, ModelFit.id)
    )
    return [Span(as_of, frozenset(symbols), currency) for as_of, symbols, currency in fits]


def forecast_spans(
    session: Session, portfolio: Portfolio, source: Model | Spec, since: date
) -> tuple[list[Span], Calendar]:
    if isinstance(source, Spec):
        return spans_of_portfolio(session, portfolio, since), source.calendar
    if not (spans := spans_of_model(session, source, since)):
        raise ConflictError(f"every fit of model {source.name!r} has failed; see its error")
    return spans, Spec.model_validate(source.spec).calendar


def settled_days(
    session: Session, cache: Cache, spans: Sequence[Span], calendar: Calendar, since: date
) -> list[date]:
    """Only days that every series has reached: a later price may still be on its way."""
    revision, settled = latest_revision(session), list[date]()
    changes = [next(same) for _, same in groupby(spans, lambda span: span[1:])]
    for span, until in zip(changes, [*(one.first for one in changes[1:]), date.max], strict=True):
        try:
            quotes = quote(session, cache, span.symbols, span.currency, revision)
        except RequestError:
            if until == date.max:
                raise
            continue  # A book that could not be priced must not hold up those that follow it.
        if until == date.max:
            refuse_retired(quotes.heads)
        prices = quotes.load(session, cache)
        days, reached = trading_days(prices, calendar), min(one.last for one in prices.values())
        inside = (days >= np.datetime64(max(span.first, since))) & (days < np.datetime64(until))
        settled += days[inside & (days <= np.datetime64(reached))].tolist()
    return settled


def lagging_series(session: Session, cache: Cache, span: Span) -> list[str]:
    heads = quote(session, cache, span.symbols, span.currency, latest_revision(session)).heads
    newest = max(head.last for head in heads)
    return [head.symbol for head in heads if head.last < newest]
