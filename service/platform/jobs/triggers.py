"""Asking a worker to catch up with a change."""

from sqlalchemy import column, exists, select, table
from sqlalchemy.orm import Session

from service.platform.database.direct import Direct
from service.platform.jobs.queue import enqueue

ROUTINE_TASK = "run_routine"
# Behind the fits that it may wait for, and ahead of backtests.
_PRIORITY = 75

# By name, since the resources that own these tables are above those that call here.
_MODELS = table("models", column("refit_every"))
_HAS_WORK = Direct(
    select(
        exists().select_from(table("enrolments"))
        | exists().where(_MODELS.c.refit_every.is_not(None))
    )
)


def trigger_routine(session: Session, *, delay: float | None = None) -> None:
    """In the transaction of the change, so that the routine cannot miss it."""
    session.flush()
    if _HAS_WORK.run(session, {}).fetchall()[0][0]:
        enqueue(session, ROUTINE_TASK, priority=_PRIORITY, delay=delay)
