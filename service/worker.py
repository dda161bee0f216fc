"""One job worker."""

import asyncio
import logging
import math
import os
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import psycopg
from procrastinate.exceptions import ConnectorException
from procrastinate.worker import Worker
from sqlalchemy import Engine

from service.platform.context import Context
from service.platform.database.engine import conninfo_of, has_pooler, open_engine
from service.platform.database.failures import cause_of
from service.platform.database.history import History
from service.platform.database.migrate import migrate
from service.platform.errors import DatabaseUnavailableError
from service.platform.jobs.connector import Connector, current_history, prepare
from service.platform.jobs.queue import queue
from service.platform.logs import configure_logs
from service.platform.processes.environment import loading
from service.platform.processes.stopping import on_stop_signal, stop_with_parent
from service.platform.settings import Settings

_log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 2
_STALLED_SECONDS = 10
# Asked to stop, a job may finish, then leave at a checkpoint, and at last is taken from the worker.
_FINISH_SECONDS = 1
_CHECKPOINT_SECONDS = 3
_RELEASE_SECONDS = 2

# One statement, so that every worker can run it and none holds a lock that could outlive it. A
# periodic job is dropped: its next run may be waiting already, and only one can.
_REQUEUE_STALLED = """
    WITH stalled AS (
        SELECT id, queueing_lock IS NOT NULL AS periodic FROM procrastinate_jobs
        WHERE status = 'doing' AND (worker_id IS NULL OR worker_id IN (
            SELECT id FROM procrastinate_workers
            WHERE last_heartbeat < now() - make_interval(secs => %(seconds)s)))
        FOR UPDATE SKIP LOCKED
    ), dropped AS (
        DELETE FROM procrastinate_jobs WHERE id IN (SELECT id FROM stalled WHERE periodic)
    )
    UPDATE procrastinate_jobs SET status = 'todo', attempts = attempts + 1
    WHERE id IN (SELECT id FROM stalled WHERE NOT periodic)
    RETURNING task_name, args
"""


def work(settings: Settings, url: str, *, until_stdin_closes: bool) -> NoReturn:
    """Run jobs until signalled, through any outage of the database."""
    configure_logs(settings.log_level)
    on_stop_signal(_exit)  # There is nothing to hand back yet.
    if until_stdin_closes:
        stop_with_parent()
    conninfo = conninfo_of(url)
    engine = _migrated_engine(conninfo)
    with loading():
        _register_tasks()
        from service.resources.events.deliveries import start_deliveries
    context = Context(settings, engine)
    start_deliveries(context)
    asyncio.run(_Shifts(conninfo, context).run())


def _migrated_engine(conninfo: str) -> Engine:
    engine = open_engine(conninfo, patience_seconds=math.inf)
    while True:
        try:
            migrate(engine)
            return engine
        except DatabaseUnavailableError as error:
            _log.warning("Waiting for the database: %s", error)
            time.sleep(1)


def _register_tasks() -> None:
    """Importing a module registers its tasks. A resource keeps them in `tasks.py`."""
    import_module("service.schema")
    import_module("service.housekeeping")
    for path in sorted(Path(__file__).with_name("resources").glob("*/tasks.py")):
        import_module(f"service.resources.{path.parent.name}.tasks")


class _Shifts:
    """A shift is one registration with the queue. Any trouble ends it, which frees its job.

    It keeps to one history of the database: in another, its ids would name other jobs and rows.
    """

    def __init__(self, conninfo: str, context: Context) -> None:
        self._conninfo, self._context = conninfo, context
        self._stopping = asyncio.Event()
        self._worker: Worker | None = None
        self._history: History | None = None

    async def run(self) -> NoReturn:
        loop = asyncio.get_running_loop()
        on_stop_signal(lambda: loop.call_soon_threadsafe(self._stopping.set))
        working = asyncio.create_task(self._work())
        working.add_done_callback(lambda _: self._stopping.set())
        await self._stopping.wait()
        if self._worker is not None:
            self._worker.stop()  # type: ignore[no-untyped-call]
            await asyncio.wait([working], timeout=_FINISH_SECONDS + _CHECKPOINT_SECONDS)
            await asyncio.wait([asyncio.create_task(self._release())], timeout=_RELEASE_SECONDS)
        if working.done() and (fault := working.exception()):
            _log.error("The worker has a fault", exc_info=fault)
            _exit(1)
        _exit()

    async def _work(self) -> None:
        while not self._stopping.is_set():
            try:
                self._history = await current_history(self._conninfo)
                with self._context.keeping_to(self._history):
                    await self._shift(self._history)
            except (psycopg.Error, ConnectorException) as error:
                _log.warning("The database is unavailable: %s", cause_of(error))
            self._worker = None
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), 1)

    async def _shift(self, history: History) -> None:
        connector = Connector(self._conninfo, history)
        with queue.replace_connector(connector) as app:
            try:
                await app.open_async()
                self._worker = Worker(
                    app,
                    concurrency=1,
                    additional_context={"context": self._context},
                    update_heartbeat_interval=_HEARTBEAT_SECONDS,
                    stalled_worker_timeout=_STALLED_SECONDS,
                    shutdown_graceful_timeout=_FINISH_SECONDS,
                    fetch_job_polling_interval=1,
                    listen_notify=not has_pooler(self._context.engine),
                    delete_jobs="always",
                    install_signal_handlers=False,
                )
                watching = asyncio.create_task(_watch(connector, self._worker))
                try:
                    await self._worker.run()  # type: ignore[no-untyped-call]
                finally:
                    watching.cancel()
            finally:
                await connector.close_async()

    async def _release(self) -> None:
        """A job whose worker is not registered goes to the next one."""
        if self._worker is not None and self._worker.worker_id is not None:
            with suppress(psycopg.Error):
                async with await psycopg.AsyncConnection.connect(self._conninfo) as own:
                    await prepare(own, self._history)
                    unregister = "SELECT procrastinate_unregister_worker_v1(%s)"
                    await own.execute(unregister, [self._worker.worker_id])


async def _watch(connector: Connector, worker: Worker) -> None:
    """Requeue the jobs of dead workers. Not a periodic task, which would wait for a free one."""
    with suppress(ConnectorException):
        while not connector.failed:
            stalled = connector.execute_query_all_async(_REQUEUE_STALLED, seconds=_STALLED_SECONDS)
            for job in await stalled:
                _log.warning("The job %s on %s lost its worker", job["task_name"], job["args"])
            await asyncio.sleep(1)
    worker.stop()  # type: ignore[no-untyped-call]


def _exit(code: int = 0) -> NoReturn:
    """At once: Python would wait for the thread of a job that has been given up."""
    os._exit(code)
