"""One job worker."""

import asyncio
import logging
import os
import signal
import sys
import threading
import time

import psycopg
from procrastinate import App, PsycopgConnector
from procrastinate.exceptions import ConnectorException

import service.backtests.tasks
import service.database.schema
import service.jobs.housekeeping
import service.models.tasks
import service.routine.tasks  # noqa: F401
from service.context import Context
from service.database.base import Lock
from service.database.engine import conninfo_of, open_engine
from service.database.migrate import migrate
from service.jobs.queue import queue
from service.operations.logs import configure_logs
from service.settings import Settings

_log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 2
_STALLED_SECONDS = 10
_GRACE_SECONDS = 3


def work(settings: Settings, url: str, *, until_stdin_closes: bool) -> None:
    """Run jobs until signalled. It also returns after a database outage: restart it on any exit."""
    configure_logs(settings.log_level)
    if until_stdin_closes:
        threading.Thread(target=_stop_with_parent, daemon=True).start()
    conninfo = conninfo_of(url)
    engine = open_engine(conninfo)
    migrate(engine)
    connector = PsycopgConnector(conninfo=conninfo, min_size=1, max_size=3)
    with queue.replace_connector(connector) as app:
        asyncio.run(_run(app, conninfo, Context(settings, engine)))


async def _run(app: App, conninfo: str, context: Context) -> None:
    async with app.open_async():
        rescuer = asyncio.create_task(_requeue_stalled_jobs(app, conninfo))
        try:
            await app.run_worker_async(
                concurrency=1,
                additional_context={"context": context},
                update_heartbeat_interval=_HEARTBEAT_SECONDS,
                stalled_worker_timeout=_STALLED_SECONDS,
                shutdown_graceful_timeout=_GRACE_SECONDS,
                fetch_job_polling_interval=1,
                delete_jobs="always",
            )
        finally:
            rescuer.cancel()


async def _requeue_stalled_jobs(app: App, conninfo: str) -> None:
    """Not a periodic task, which would wait for a free worker."""
    while True:
        try:
            async with await psycopg.AsyncConnection.connect(conninfo, autocommit=True) as own:
                # One worker holds the lock and does the rounds; the others wait here to take over.
                while not await _try_lock(own):
                    await asyncio.sleep(_HEARTBEAT_SECONDS)
                while await _try_lock(own):
                    stalled = await app.job_manager.get_stalled_jobs(
                        seconds_since_heartbeat=_STALLED_SECONDS
                    )
                    for job in stalled:
                        await app.job_manager.retry_job(job)
                    await asyncio.sleep(_HEARTBEAT_SECONDS)
        except (psycopg.Error, ConnectorException) as error:
            _log.warning("Could not look for stalled jobs: %s", error)
            await asyncio.sleep(_HEARTBEAT_SECONDS)


async def _try_lock(connection: psycopg.AsyncConnection) -> bool:
    cursor = await connection.execute("SELECT pg_try_advisory_lock(%s)", [int(Lock.STALLED_JOBS)])
    return await cursor.fetchone() == (True,)


def _stop_with_parent() -> None:
    """The pipe from `varserve serve` closes however that process ends."""
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_SECONDS + 1)
    os._exit(1)
