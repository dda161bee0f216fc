"""From a request to a queued job. Whatever can be refused is refused before anything is stored."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta
from itertools import groupby
from uuid import uuid4

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.context import Context
from service.platform.errors import CurrencyError, RequestError, TooHeavyError
from service.platform.jobs.queue import enqueue, require_room
from service.platform.version import VERSION
from service.resources.backtests.schemas import BacktestRequest
from service.resources.backtests.tables import Backtest, BacktestChunk
from service.resources.backtests.tasks import run_backtest_chunk
from service.resources.models.labels import label_of
from service.resources.portfolios.books import Timeline
from service.resources.portfolios.currencies import currency_notices, in_currency
from service.resources.portfolios.factors import at_risk, checked
from service.resources.portfolios.store import require_active, timeline_of
from service.resources.prices.market_data import MarketDataRef, latest_revision, quote
from service.resources.prices.reading import refuse_retired
from varcore import Spec
from varcore.backtesting.history import BookOn, backtest_days
from varcore.backtesting.planning import plan
from varcore.book.market_data import MarketData
from varcore.errors import InsufficientHistoryError
from varcore.notices import Notice

_MAX_CHUNKS = 20_000
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Stretch:
    """P&L dates over which a book keeps the same symbols.

    Each is backtested on its own symbols alone, as live VaR would be: an asset bought in 2015
    must not shorten or thin out the history before it.
    """

    held_from: date
    last: date
    quotes: MarketDataRef
    market: MarketData
    book_on: BookOn

    def bounds(self, start: date, end: date | None) -> tuple[date, date]:
        return max(self.held_from + _DAY, start), min(self.last, end or date.max)

    def moved_unheld(self, since: date) -> bool:
        """Whether a series closed after `since`, up to the day that the book was taken on."""
        span = np.array([since, self.held_from], dtype="datetime64[D]")
        return any(
            np.diff(one.dates.searchsorted(span, "right")) > 0
            for one in self.market.prices.values()
        )


def start_backtest(session: Session, context: Context, request: BacktestRequest) -> Backtest:
    revision = latest_revision(session)
    timeline, of_books = _timeline(session, context.cache, request, revision)
    stretches = _stretches(session, context.cache, timeline, revision)
    currencies = {stretch.quotes.currency for stretch in stretches} - {None}
    if len(currencies) > 1:
        raise CurrencyError(
            f"portfolio {request.portfolio!r} has been in several currencies, whose P&L cannot "
            f'make one history; send a "currency", or post the positions'
        )
    if request.start and request.start <= stretches[0].held_from:
        raise RequestError(
            f"portfolio {request.portfolio!r} holds nothing before the close of "
            f"{stretches[0].held_from}; start after that day, or post the positions"
        )
    start = request.start or _first_forecastable(request, stretches)
    labels = [label_of(spec) for spec in request.specs]
    by_spec, notices, ends = zip(
        *(_chunks(spec, request, stretches, start) for spec in request.specs), strict=True
    )
    if (count := sum(map(len, by_spec))) > _MAX_CHUNKS:
        raise TooHeavyError(
            f"this backtest has {count} chunks of a few seconds each, and the limit is "
            f"{_MAX_CHUNKS}; raise refit_every, lower paths, shorten the period, or send fewer "
            f"specs"
        )
    require_room(session, context.settings, count)
    backtest = Backtest(
        id=uuid4(),
        status="queued",
        labels=labels,
        specs=[spec.model_dump(mode="json") for spec in request.specs],
        portfolio=request.portfolio,
        currency=next(iter(currencies), None),
        books=timeline.to_documents(),
        confidence=request.confidence,
        start=min(chunks[0].first for chunks in by_spec),
        end=max(ends),
        refit_every=request.refit_every,
        horizon_days=request.horizon_days,
        time_decay=request.time_decay,
        price_revision=revision
        if any(one.instruments for one in timeline.books)
        else max(stretch.quotes.revision for stretch in stretches),
        warnings=[
            {"label": label, **asdict(notice)}
            for label, own in zip(labels, notices, strict=True)
            for notice in (*of_books, *own)
        ],
        code_version=VERSION,
    )
    session.add(backtest)
    session.flush()
    _enqueue(session, backtest, by_spec)
    return backtest


def _timeline(
    session: Session, cache: Cache, request: BacktestRequest, revision: int
) -> tuple[Timeline, Sequence[Notice]]:
    if request.portfolio is None:
        posted = request.posted_book()
        book = at_risk(session, cache, checked(session, cache, posted, revision)[0], revision)
        # Its quantities are in the latest shares, whatever splits came before.
        return Timeline([date.min], [replace(book, counted_on=date.max)]), posted.notices
    eve = request.start - _DAY if request.start else date.min
    stored = timeline_of(session, require_active(session, request.portfolio), eve)
    # Versions from before the portfolio was given a currency are taken to be in it.
    currency = request.currency or stored.books[-1].currency
    count = max(bisect_left(stored.dates, request.end or date.max), 1)
    books = [
        at_risk(session, cache, in_currency(one, currency), revision)
        for one in stored.books[:count]
    ]
    notices = [
        notice
        for one in stored.books[:count]
        for notice in (*one.notices, *currency_notices(one, currency))
    ]
    return Timeline(stored.dates[:count], books), tuple(dict.fromkeys(notices))


def _stretches(session: Session, cache: Cache, timeline: Timeline, revision: int) -> list[Stretch]:
    days = sorted(set(timeline.dates))
    changes = [next(own) for _, own in groupby(days, lambda day: timeline.on(day).factors)]
    stretches = []
    for day, until in zip(changes, [*changes[1:], date.max], strict=True):
        book = timeline.on(day)
        quotes = quote(session, cache, book.factors, book.currency, revision)
        market = quotes.market(session, cache, book.definitions)
        stretches.append(
            Stretch(day, until, quotes, market, timeline.during(day, until, market.prices))
        )
    refuse_retired(stretches[-1].quotes.heads)
    return stretches


def _first_forecastable(request: BacktestRequest, stretches: Sequence[Stretch]) -> date:
    """One start for all specs, so that they are compared on the same days."""
    shortfall = None
    for stretch in stretches:
        try:
            first = max(
                plan(
                    spec,
                    stretch.market,
                    request.confidence,
                    end=request.end,
                    book_on=stretch.book_on,
                    horizon_days=request.horizon_days,
                ).dates[0]
                for spec in request.specs
            )
        except InsufficientHistoryError as error:
            shortfall = error
            continue
        if first <= stretch.last:
            return max(first, stretch.held_from + _DAY)
    assert shortfall is not None, "the last stretch has no end"
    raise shortfall


def _chunks(
    spec: Spec, request: BacktestRequest, stretches: Sequence[Stretch], start: date
) -> tuple[list[BacktestChunk], list[Notice], date]:
    """And the last P&L date."""
    chunks, notices, covered = list[BacktestChunk](), list[Notice](), start - _DAY
    horizon, final = request.horizon_days, start
    for stretch in stretches:
        first, last = stretch.bounds(start, request.end)
        if first > last:
            continue
        days = backtest_days(stretch.market, spec.calendar, stretch.book_on)
        row = bisect_left(days, first)
        # Its first move may begin before it was held, or before the last stretch's has ended.
        # The calendar book carries closes, so there a sliver that traded alone does not count.
        unheld = row and spec.calendar != "book" and stretch.moved_unheld(days[row - 1])
        if row and (unheld or (chunks and days[row - 1] < covered)):
            row += 1
        # A period is judged on the book that it began with, so it may outlast the stretch.
        stop = min(
            bisect_right(days, last) + horizon - 1, bisect_right(days, request.end or date.max)
        )
        if row + horizon > stop:
            continue
        if row and days[row - 1] > covered:
            event = "positions begin" if stretch is stretches[0] else "symbols changed"
            message = (
                f"Moves after {covered} and up to {days[row - 1]} are not tested: the book's "
                f"{event}, and its series do not all have prices at both ends."
            )
            notices.append(Notice("days_untested", message))
        planned = plan(
            spec,
            stretch.market,
            request.confidence,
            start=days[row],
            end=days[stop - 1],
            horizon_days=horizon,
            refit_every=request.refit_every,
            book_on=stretch.book_on,
        )
        dates = planned.dates
        covered, final = dates[-1], max(final, planned.end)
        notices += stretch.quotes.notices + planned.notices
        chunks += [
            BacktestChunk(
                held_from=stretch.held_from,
                anchor=dates[0],
                first=begin,
                last=end,
                days=bisect_right(dates, end) - bisect_left(dates, begin),
            )
            for begin, end in planned.chunks
        ]
    if not chunks:
        span = "trading day" if horizon == 1 else f"period of {horizon} trading days"
        raise RequestError(
            f"the positions share no {span} from {start} to {request.end or 'the last price'}"
            f"; choose a period that their prices cover"
        )
    return chunks, notices, final


def _enqueue(session: Session, backtest: Backtest, by_spec: Sequence[list[BacktestChunk]]) -> None:
    # All specs advance together, so the pace so far is a fair guide to the time left.
    places = sorted(
        (place / len(chunks), spec_index, place)
        for spec_index, chunks in enumerate(by_spec)
        for place in range(len(chunks))
    )
    for number, (_, spec_index, place) in enumerate(places):
        chunk = by_spec[spec_index][place]
        chunk.backtest_number, chunk.number, chunk.spec_index = backtest.number, number, spec_index
        session.add(chunk)
        # Later chunks rank lower, so a short backtest overtakes a long one.
        enqueue(
            session,
            run_backtest_chunk.name,
            priority=-number,
            backtest=backtest.number,
            chunk=number,
        )
    session.flush()
