"""A book at one close, priced as VaR prices it."""

import math
from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.web.fields import notice_answers
from service.resources.portfolios.books import Book
from service.resources.portfolios.cash import base_cash
from service.resources.portfolios.factors import resolved
from service.resources.portfolios.relevance import relevant
from service.resources.portfolios.requested import requested_snapshot
from service.resources.prices.market_data import latest_revision, quote_active
from service.resources.valuations.schemas import PositionValue, ValuationAnswer, ValuationRequest
from varcore.book.instruments.catalog import currency_of
from varcore.book.instruments.definitions import Option
from varcore.book.market_data import MarketData
from varcore.book.sizes import shares
from varcore.market.checks import LATE_DAYS
from varcore.market.panel import Panel
from varcore.notices import Notice, graded, listed
from varcore.risk.valuation import Valuation


def value_book(session: Session, cache: Cache, request: ValuationRequest) -> ValuationAnswer:
    snapshot = requested_snapshot(
        session, cache, request, request.as_of, intraday=True, calendar="book"
    )
    revision = latest_revision(session)
    whole = resolved(session, cache, snapshot.book, revision)
    cash = base_cash(session, whole, revision)
    book = whole.without([cash])
    quotes = quote_active(session, cache, book.factors, book.currency, revision)
    market = quotes.market(session, cache, book.definitions)
    panel = Panel(market.prices, market.conversions)
    day = panel.as_of(book.sizes(market, request.as_of or market.last), request.as_of)
    whole = whole.valued_on(market.prices, day)
    table = panel.carried(np.array([day], dtype="datetime64[D]"))
    valuation = Valuation.of(table).pricing(whole.instruments, market, day)
    positions = list(_positions(whole, cash, valuation, market, day))
    of_day = _day_notices(book, market, day, request)
    notices = [*relevant(book, quotes.notices), *valuation.notices, *of_day]
    return ValuationAnswer(
        as_of=day,
        portfolio=request.portfolio,
        currency=quotes.currency,
        value=math.fsum(one.value for one in positions),
        positions=positions,
        price_revision=revision,
        warnings=notice_answers(
            [
                *snapshot.notices,
                *snapshot.ahead_of(day),
                *book.notices,
                *graded(notices, lambda: shares(book.positions, book.weight_scale, market, day)),
            ]
        ),
    )


def _positions(
    book: Book, cash: str | None, valuation: Valuation, market: MarketData, day: date
) -> Iterator[PositionValue]:
    figures = {
        symbol: own
        for part in valuation.instruments
        for symbol, own in zip(part.symbols, part.priced.sensitivities(), strict=True)
    }
    for one in book.positions:
        close = 1.0 if one.symbol == cash else valuation.closes[one.symbol]
        value = one.exposure(close, book.weight_scale, None) + 0.0
        own: dict[str, Any] = {}
        if one.instrument:
            rate = market.rate(currency_of(one.instrument, book.definitions), day)
            size = one.exposure(rate, book.weight_scale, None)
            sensitivities, details = figures[one.symbol]
            own = {name: size * figure + 0.0 for name, figure in sensitivities.items()} | details
            if isinstance(one.instrument, Option):
                own["underlying"] = one.instrument.underlying
        elif one.symbol in market.prices and not math.isnan(close):
            if point := valuation.point_values.get(one.symbol):
                own = {"delta_per_point": one.exposure(close, book.weight_scale, point)}
            else:
                own = {"delta_per_point": value / market.close(one.symbol, day)}
        kind = one.instrument.kind if one.instrument else "linear"
        yield PositionValue(symbol=one.symbol, kind=kind, value=value, **own)


def _day_notices(
    book: Book, market: MarketData, day: date, request: ValuationRequest
) -> Iterator[Notice]:
    if request.as_of not in (None, day):
        yield Notice("as_of_moved", f"{request.as_of} is not a trading day, so as_of is {day}.")
    older = {
        symbol: one.dates[row]
        for symbol, one in market.prices.items()
        if one.listed and (row := one.row_on(day)) >= 0 and one.dates[row] < np.datetime64(day)
    }
    if older:
        closes = listed(f"{symbol} ({last})" for symbol, last in older.items())
        late = np.busday_count(min(older.values()), np.datetime64(day)) > LATE_DAYS
        message = f"The last close before {day} stands in for {closes}."
        if not book.nodes.isdisjoint(older):
            message += " A node without one for two weeks is left out of its curve."
        yield Notice("prices_carried", message, "warning" if late else "info", older)
