"""The routine's daily check of every limit."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.database.base import Lock, lock
from service.platform.jobs.queue import Checkpoint
from service.resources.events.store import emit
from service.resources.events.tables import Event
from service.resources.portfolios.tables import Portfolio
from service.resources.var.answering import VarRun, compute, store
from service.resources.var.events import record_limits
from service.resources.var.oversight import check_limits
from service.resources.var.schemas import ModelChoice, VarAnswer, VarRequest


class DayChecked(NamedTuple):
    """`unchecked` says why a limit could not be checked."""

    runs: list[VarRun]
    unchecked: str | None

    def record(self, session: Session, portfolio: Portfolio) -> None:
        """An answer with new figures is stored, as a what-if, so that a breach can be replayed."""
        for run in self.runs:
            if record_limits(session, portfolio.id, run.answer):
                store(session, run)


def check_day(
    session: Session,
    context: Context,
    portfolio: Portfolio,
    model: ModelChoice,
    day: date | None,
    key: str | None,
    forecast: VarAnswer | None = None,
) -> DayChecked:
    """The day's `forecast` has the limits of its horizon. No lock is taken, so fills go on."""
    runs: list[VarRun] = []

    def ask(request: VarRequest) -> VarAnswer:
        runs.append(compute(session, context, request, key, exact=day is not None))
        return runs[-1].answer

    done = forecast.horizon_days if forecast else None
    checked = check_limits(ask, portfolio, [model], but_horizon=done, as_of=day, what_if=True)
    warnings = [*(forecast.warnings if forecast else ()), *checked.warnings]
    return DayChecked(
        runs, next((w.message for w in warnings if w.code == "limit_unchecked"), None)
    )


class _Done:
    nbytes = 0


def check_relatives(context: Context, states: Mapping[int, str], checkpoint: Checkpoint) -> None:
    """Of portfolios that are not enrolled. A worker checks each once in each of its states."""
    for portfolio_id, state in states.items():
        if context.cache.get(key := ("limits checked", portfolio_id, state)):
            continue
        checkpoint()
        with context.transaction() as session:
            # Or a slow check of earlier positions could undo another worker's of later ones.
            lock(session, Lock.LIMITS)
            _check_relative(session, context, session.get_one(Portfolio, portfolio_id))
            context.cache.put(key, _Done())


def _check_relative(session: Session, context: Context, portfolio: Portfolio) -> None:
    checked = check_day(session, context, portfolio, ModelChoice(), None, None)
    checked.record(session, portfolio)
    if error := checked.unchecked:
        own = select(Event.data).filter_by(portfolio=portfolio.name, type="routine.failed")
        last = session.scalar(own.order_by(Event.number.desc()).limit(1))
        if not last or last["error"] != error:
            emit(session, "routine.failed", portfolio.name, label=None, error=error)
