"""A backtest's jobs: its chunks, in any order on any worker, and then one final step."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from datetime import UTC, date, datetime

from procrastinate import JobContext
from procrastinate.exceptions import JobAborted
from sqlalchemy import exists, insert, select, update
from sqlalchemy.orm import Session, object_session, undefer

from service.platform.context import Context
from service.platform.jobs.queue import (
    GAVE_UP,
    MAX_ATTEMPTS,
    UNFINISHED,
    Status,
    checkpoint_of,
    context_of,
    enqueue,
    job_task,
)
from service.resources.backtests.results import conclude, period_document
from service.resources.backtests.tables import Backtest, BacktestChunk, BacktestRow
from service.resources.events.store import emit
from service.resources.portfolios.books import Timeline
from service.resources.portfolios.factors import resolved
from service.resources.prices.market_data import quote
from varcore import Spec, VarError
from varcore.backtesting.walk import BacktestDay, run_chunk

# Ahead of all chunks, and behind the fits of named models.
_FINAL_PRIORITY = 50
_CANCEL_POLL_SECONDS = 1


class _EndedError(Exception):
    """The backtest was cancelled, or another of its chunks failed."""


def lock_backtest(session: Session, number: int) -> Backtest:
    """Every change to a backtest or to its chunks is made under this lock."""
    return session.get_one(
        Backtest, number, with_for_update={"key_share": True}, populate_existing=True
    )


def end_backtest(backtest: Backtest, status: Status, error: str | None = None) -> None:
    if backtest.status in UNFINISHED:
        backtest.status, backtest.error, backtest.finished_at = status, error, datetime.now(UTC)
        session = object_session(backtest)
        assert session is not None, "it is locked"
        outcome = {"kind": "backtest", "id": backtest.id, "status": status, "error": error}
        emit(session, "job.finished", backtest.portfolio, backtest.key, **outcome)


@job_task("run_backtest_chunk")
def run_backtest_chunk(job: JobContext, backtest: int, chunk: int) -> None:
    context = context_of(job)
    if (claimed := _claim(context, backtest, chunk)) is None:
        return
    try:
        days = _run(context, claimed, _checkpoint(job, backtest))
    except _EndedError:
        return
    except VarError as error:
        with context.transaction() as session:
            parent = lock_backtest(session, backtest)
            where = f"{parent.labels[claimed.spec_index]}, {claimed.first} to {claimed.last}"
            end_backtest(parent, "failed", f"{where}: {error}")
        return
    except JobAborted:
        with context.transaction() as session:
            # An orderly shutdown is not a failed attempt.
            own = update(BacktestChunk).filter_by(backtest_number=backtest, number=chunk)
            session.execute(own.values(attempts=BacktestChunk.attempts - 1))
        raise
    _save(context, claimed, days)


@job_task("finish_backtest")
def finish_backtest(job: JobContext, backtest: int) -> None:
    context = context_of(job)
    with context.transaction() as session:
        parent = lock_backtest(session, backtest)
        if parent.attempts >= MAX_ATTEMPTS:
            end_backtest(parent, "failed", GAVE_UP)
        if parent.status not in UNFINISHED:
            return
        parent.attempts += 1
    with context.transaction() as session:
        results, comparison = conclude(session, parent)
        parent = lock_backtest(session, backtest)
        if parent.status in UNFINISHED:
            parent.results, parent.comparison = results, comparison
            end_backtest(parent, "succeeded")


def _claim(context: Context, backtest: int, number: int) -> BacktestChunk | None:
    with context.transaction() as session:
        parent = lock_backtest(session, backtest)
        chunk = session.get_one(BacktestChunk, (backtest, number))
        if not chunk.done and chunk.attempts >= MAX_ATTEMPTS:
            end_backtest(parent, "failed", f"{parent.labels[chunk.spec_index]}: {GAVE_UP}")
        if chunk.done or parent.status not in UNFINISHED:
            return None
        parent.status, parent.started_at = "running", parent.started_at or datetime.now(UTC)
        chunk.attempts += 1
        return chunk


def _run(
    context: Context, chunk: BacktestChunk, checkpoint: Callable[[], None]
) -> list[BacktestDay]:
    with context.transaction() as session:
        parent = session.get_one(Backtest, chunk.backtest_number, options=[undefer(Backtest.books)])
        timeline = Timeline.from_documents(parent.books)
        held = resolved(session, context.cache, timeline.on(chunk.held_from), parent.price_revision)
        quotes = quote(session, context.cache, held.factors, held.currency, parent.price_revision)
        market = quotes.market(session, context.cache, held.definitions)
        later = (day for day in timeline.dates if day > chunk.held_from)
        until = next(
            (
                day
                for day in later
                if resolved(session, context.cache, timeline.on(day), parent.price_revision).factors
                != held.factors
            ),
            date.max,
        )
    return run_chunk(
        Spec.model_validate(parent.specs[chunk.spec_index]),
        market,
        timeline.during(chunk.held_from, until, market.prices),
        parent.confidence,
        start=chunk.anchor,
        first=chunk.first,
        last=chunk.last,
        refit_every=parent.refit_every,
        horizon_days=parent.horizon_days or 1,
        time_decay=parent.time_decay is not False,
        checkpoint=checkpoint,
    )


def _checkpoint(job: JobContext, backtest: int) -> Callable[[], None]:
    check_worker, checked = checkpoint_of(job), time.monotonic()

    def checkpoint() -> None:
        nonlocal checked
        check_worker()
        if time.monotonic() - checked > _CANCEL_POLL_SECONDS:
            with context_of(job).transaction() as session:
                status = session.scalar(select(Backtest.status).filter_by(number=backtest))
            if status not in UNFINISHED:
                raise _EndedError
            checked = time.monotonic()

    return checkpoint


def _save(context: Context, claimed: BacktestChunk, days: Sequence[BacktestDay]) -> None:
    backtest = claimed.backtest_number
    rows = [
        {
            "backtest_number": backtest,
            "spec_index": claimed.spec_index,
            "date": one.begins,
            "as_of": one.as_of,
            "fitted_on": one.fitted_on,
            "pnl": one.day.pnl,
            "forecasts": [asdict(forecast) for forecast in one.day.forecasts],
            "probability": one.day.probability,
            "variance": one.day.variance,
            "gross_value": one.day.gross_value,
            "warnings": [asdict(notice) for notice in one.notices],
            "period": period_document(one.day),
        }
        for one in days
    ]
    with context.transaction() as session:
        parent = lock_backtest(session, backtest)
        chunk = session.get_one(BacktestChunk, (backtest, claimed.number))
        if chunk.done or parent.status not in UNFINISHED:
            return
        session.connection().execute(insert(BacktestRow), rows)
        chunk.done = True
        waiting = exists().where(BacktestChunk.backtest_number == backtest, ~BacktestChunk.done)
        if not session.scalar(select(waiting)):
            enqueue(session, finish_backtest.name, priority=_FINAL_PRIORITY, backtest=backtest)
