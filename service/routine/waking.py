"""Asking a worker to catch up with a change."""

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from service.jobs.queue import enqueue
from service.models.tables import Model
from service.routine.tables import Enrolment

TASK = "run_routine"
# Behind the fits that it may wait for, and ahead of backtests.
_PRIORITY = 75


def wake_routine(session: Session) -> None:
    """In the transaction of the change, so that the routine cannot miss it."""
    refits = exists().where(Model.refit_every.is_not(None))
    if session.scalar(select(exists().select_from(Enrolment) | refits)):
        enqueue(session, TASK, priority=_PRIORITY)
