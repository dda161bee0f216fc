"""The queue, and what all tasks share.

A task can run twice, even at once, so status and results live in our own tables. Task names and
arguments are stored in the queue: never change them.
"""

import functools
import json
import logging
from collections.abc import Callable
from typing import Any, Literal

from procrastinate import App, JobContext, PsycopgConnector, RetryStrategy
from procrastinate.exceptions import JobAborted
from procrastinate.tasks import Task
from sqlalchemy import column, delete, func, literal_column, select, table, text
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.database.direct import Direct
from service.platform.database.failures import cause_of, is_temporary
from service.platform.errors import BusyError
from service.platform.jobs.connector import WAKING_QUEUE
from service.platform.settings import Settings, variable

_log = logging.getLogger(__name__)

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Checkpoint = Callable[[], None]
UNFINISHED = ("queued", "running")

# The queue retries without end and each task counts its own attempts, because the requeueing of a
# dead worker's job would ignore the queue's limit.
_RETRY = RetryStrategy(wait=1)
MAX_ATTEMPTS = 3
GAVE_UP = (
    f"the job was tried {MAX_ATTEMPTS} times, and each time it failed, lost the database or its "
    f"worker died; see the worker's log, check its memory, and send the request again"
)

queue = App(connector=PsycopgConnector())

# The part of Procrastinate's table that is used here.
JOBS = table("procrastinate_jobs", column("task_name"), column("status"), column("args", JSONB))
WAITING = JOBS.c.status == literal_column("'todo'")
# What `Task.defer` sends, without the Python around it, which takes twice as long.
_DEFER = Direct(
    text("""
    SELECT procrastinate_defer_jobs_v1(ARRAY[CAST(ROW(
        CAST(:queue AS text), CAST(:task AS text), :priority, NULL, NULL, CAST(:arguments AS jsonb),
        now() + make_interval(secs => :delay)
    ) AS procrastinate_job_to_defer_v1)])
    """)
)


def job_task(name: str) -> Callable[[Callable[..., None]], Task[Any, Any, Any]]:
    """Register a function of the `JobContext` and keyword arguments, retried on any error."""

    def register(function: Callable[..., None]) -> Task[Any, Any, Any]:
        @functools.wraps(function)
        def logged(job: JobContext, /, **arguments: Any) -> None:
            try:
                function(job, **arguments)
            except JobAborted:
                raise
            except Exception as error:
                # The queue reports a failure that it will retry only as information.
                if is_temporary(error):
                    _log.warning("The job %s lost its database: %s", name, cause_of(error))
                else:
                    _log.exception("The job %s failed on %s", name, arguments)
                raise

        return queue.task(name=name, pass_context=True, retry=_RETRY)(logged)

    return register


def enqueue(
    session: Session, task: str, *, priority: int, delay: float | None = None, **arguments: Any
) -> None:
    """The job exists if and only if the session's transaction commits.

    One with a `delay` in seconds, even of 0, wakes no worker: it is found when one next looks.
    """
    job = {"task": task, "priority": priority, "arguments": json.dumps(arguments)}
    name = WAKING_QUEUE if delay is None else "delayed"
    _DEFER.run(session, job | {"queue": name, "delay": delay or None})


def withdraw(session: Session, task: str, **arguments: Any) -> None:
    """Remove the task's waiting jobs that have these arguments."""
    session.execute(
        delete(JOBS).where(WAITING, JOBS.c.task_name == task, JOBS.c.args.contains(arguments))
    )


def require_room(session: Session, settings: Settings, jobs: int) -> None:
    waiting = session.execute(select(func.count()).select_from(JOBS).where(WAITING)).scalar_one()
    if waiting + jobs > settings.max_queued_jobs:
        raise BusyError(
            f"{waiting} jobs are queued, this request adds {jobs}, and the limit is "
            f"{settings.max_queued_jobs}; wait, cancel a backtest, add workers, or raise "
            f"{variable('max_queued_jobs')}"
        )


def context_of(job: JobContext) -> Context:
    context: Context = job.additional_context["context"]
    return context


def checkpoint_of(job: JobContext) -> Checkpoint:
    """Raises once the worker is asked to stop; the queue then hands the job to another."""

    def checkpoint() -> None:
        if job.should_abort():
            raise JobAborted

    return checkpoint
