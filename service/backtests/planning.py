"""From a request to a queued job. Whatever can be refused is refused before anything is stored."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from itertools import groupby
from uuid import uuid4

import numpy as np
from sqlalchemy.orm import Session

from service.backtests.schemas import BacktestRequest
from service.backtests.tables import Backtest, BacktestChunk
from service.backtests.tasks import run_backtest_chunk
from service.cache import Cache
from service.errors import RequestError, TooHeavyError
from service.jobs.queue import enqueue
from service.models.labels import label_of
from service.portfolios.books import Timeline
from service.portfolios.store import require_portfolio, timeline_of
from service.prices.reading import load, require_heads, revision_of
from service.version import VERSION
from varcore import PriceSeries, Spec
from varcore.backtesting import plan
from varcore.errors import InsufficientHistoryError
from varcore.notices import Notice
from varcore.prices import trading_days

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
    prices: Mapping[str, PriceSeries]

    def bounds(self, start: date, end: date | None) -> tuple[date, date]:
        return max(self.held_from + _DAY, start), min(self.last, end or date.max)


def start_backtest(session: Session, cache: Cache, request: BacktestRequest) -> Backtest:
    timeline = (
        timeline_of(session, require_portfolio(session, request.portfolio))
        if request.portfolio
        else Timeline([date.min], [request.posted_book()])
    )
    heads = require_heads(session, timeline.symbols)
    stretches = _stretches(timeline, load(session, cache, heads))
    if request.start and request.start <= stretches[0].held_from:
        raise RequestError(
            f"portfolio {request.portfolio!r} holds nothing before the close of "
            f"{stretches[0].held_from}; start after that day, or post the positions"
        )
    start = request.start or _first_forecastable(request, stretches)
    labels = [label_of(spec) for spec in request.specs]
    by_spec, notices = zip(
        *(_chunks(spec, request, stretches, start) for spec in request.specs), strict=True
    )
    if (count := sum(map(len, by_spec))) > _MAX_CHUNKS:
        raise TooHeavyError(
            f"this backtest has {count} chunks of a few seconds each, and the limit is "
            f"{_MAX_CHUNKS}; raise refit_every, shorten the period, or send fewer specs"
        )
    backtest = Backtest(
        id=uuid4(),
        status="queued",
        labels=labels,
        specs=[spec.model_dump(mode="json") for spec in request.specs],
        portfolio=request.portfolio,
        books=timeline.to_documents(),
        confidence=request.confidence,
        start=min(chunks[0].first for chunks in by_spec),
        end=max(chunks[-1].last for chunks in by_spec),
        refit_every=request.refit_every,
        price_revision=revision_of(heads),
        warnings=[
            {"label": label, **asdict(notice)}
            for label, own in zip(labels, notices, strict=True)
            for notice in own
        ],
        code_version=VERSION,
    )
    session.add(backtest)
    session.flush()
    _enqueue(session, backtest, by_spec)
    return backtest


def _stretches(timeline: Timeline, prices: Mapping[str, PriceSeries]) -> list[Stretch]:
    days = sorted(set(timeline.dates))
    changes = [next(own) for _, own in groupby(days, lambda day: timeline.on(day).symbols)]
    return [
        Stretch(day, until, {symbol: prices[symbol] for symbol in timeline.on(day).symbols})
        for day, until in zip(changes, [*changes[1:], date.max], strict=True)
    ]


def _first_forecastable(request: BacktestRequest, stretches: Sequence[Stretch]) -> date:
    """One start for all specs, so that they are compared on the same days."""
    shortfall = None
    for stretch in stretches:
        try:
            first = max(
                plan(spec, stretch.prices, request.confidence, end=request.end).dates[0]
                for spec in request.specs
            )
        except InsufficientHistoryError as error:
            shortfall = error
            continue
        if first <= stretch.last:
            return first
    assert shortfall is not None, "the last stretch has no end"
    raise shortfall


def _chunks(
    spec: Spec, request: BacktestRequest, stretches: Sequence[Stretch], start: date
) -> tuple[list[BacktestChunk], list[Notice]]:
    chunks, notices = [], list[Notice]()
    for stretch in stretches:
        first, last = stretch.bounds(start, request.end)
        days = trading_days(stretch.prices, spec.calendar)
        if not ((days >= np.datetime64(first)) & (days <= np.datetime64(last))).any():
            continue
        planned = plan(
            spec,
            stretch.prices,
            request.confidence,
            start=first,
            end=last,
            refit_every=request.refit_every,
        )
        dates = planned.dates
        notices += planned.warnings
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
        raise RequestError(
            f"the positions share no trading day from {start} to {request.end or 'the last price'}"
            f"; choose a period that their prices cover"
        )
    return chunks, notices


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
            session, run_backtest_chunk, priority=-number, backtest=backtest.number, chunk=number
        )
    session.flush()
