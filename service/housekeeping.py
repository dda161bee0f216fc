"""Removing what need not be kept, and waking the routine for work that no job was queued for."""

from datetime import timedelta

from procrastinate import JobContext
from sqlalchemy import delete, func, select

from service.platform.context import Context
from service.platform.jobs.queue import context_of, queue
from service.platform.jobs.triggers import trigger_routine
from service.platform.web.idempotency import KEPT_FOR, StoredResponse
from service.resources.routine.agenda import read_agenda
from service.resources.var.tables import StoredForecast

_ROWS_AT_ONCE = 10_000


# A worker also needs some periodic task, or it carries on with no heartbeat after an outage.
@queue.periodic(cron="* * * * *")
@queue.task(name="housekeeping", queueing_lock="housekeeping", pass_context=True)
def housekeeping(job: JobContext, timestamp: int) -> None:
    resume_routine(context_of(job))
    prune(context_of(job))


def resume_routine(context: Context) -> None:
    """An upgrade or a restore leaves every enrolment to be looked at once more."""
    with context.transaction() as session:
        if read_agenda(session).untried:
            trigger_routine(session)


def prune(context: Context) -> None:
    with context.transaction() as session:
        expired = StoredResponse.created_at < func.now() - KEPT_FOR
        session.connection().execute(delete(StoredResponse).where(expired))
    if (days := context.settings.what_if_retention_days) is None:
        return
    old = select(StoredForecast.number).where(
        ~StoredForecast.official, StoredForecast.created_at < func.now() - timedelta(days=days)
    )
    some = delete(StoredForecast).where(StoredForecast.number.in_(old.limit(_ROWS_AT_ONCE)))
    deleted = _ROWS_AT_ONCE
    while deleted == _ROWS_AT_ONCE:
        with context.transaction() as session:
            deleted = session.connection().execute(some).rowcount
