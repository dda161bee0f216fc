"""What is put in the queue, and which jobs wake a worker."""

import asyncio
import json

import psycopg
import pytest
from procrastinate import App, SyncPsycopgConnector
from sqlalchemy.orm import Session

from service.platform.database.engine import conninfo_of, open_engine
from service.platform.database.migrate import migrate
from service.platform.jobs.connector import Connector, current_history
from service.platform.jobs.queue import enqueue
from tests.service.locking import query


@pytest.fixture
def send(database_url):
    def sent(task, **options):
        with Session(engine) as session, session.begin():
            enqueue(session, task, **options)

    migrate(engine := open_engine(conninfo_of(database_url)))
    yield sent
    engine.dispose()


def test_a_job_is_stored_as_the_queue_s_own_library_stores_it(database_url, send):
    send("task", priority=-3, number=1, since=None)
    with psycopg.connect(database_url) as connection:
        task = App(connector=SyncPsycopgConnector()).configure_task
        task("task", connection=connection, priority=-3).defer(number=1, since=None)
    ours, theirs = query(database_url, "SELECT to_jsonb(job) - 'id' FROM procrastinate_jobs job")
    assert ours == theirs


def test_a_delayed_job_is_not_due_yet_and_wakes_no_worker(database_url, send):
    async def first_heard():
        heard = asyncio.Queue()

        async def hear(channel, payload):
            await heard.put(json.loads(payload)["job_id"])

        connector = Connector(database_url, await current_history(database_url))
        await connector.open_async()
        listening = asyncio.create_task(connector.listen_notify(hear, []))
        listeners = "SELECT pid FROM pg_stat_activity WHERE state = 'idle' AND query ^@ 'LISTEN'"
        while not query(database_url, f"{listeners} AND datname = current_database()"):
            await asyncio.sleep(0.01)
        for task, delay in (("later", 3600), ("next", 0), ("now", None)):
            send(task, priority=0, delay=delay)
        job = await heard.get()
        listening.cancel()
        await asyncio.wait([listening])
        await connector.close_async()
        return job

    job = asyncio.run(asyncio.wait_for(first_heard(), 60))
    names = "SELECT task_name FROM procrastinate_jobs WHERE"
    assert query(database_url, f"{names} id = {job}") == ["now"]
    assert query(database_url, f"{names} scheduled_at > now() + interval '59 min'") == ["later"]
