"""What a process remembers holds for one history of the database. See also test_databases.py."""

import asyncio
from contextlib import ExitStack
from contextvars import copy_context

import numpy as np
import psycopg
import pytest
from procrastinate.exceptions import ConnectorException

from service.platform.context import Context
from service.platform.database.engine import conninfo_of, driver_of, open_engine
from service.platform.database.history import HistoryError, begin_new_history
from service.platform.database.migrate import migrate
from service.platform.jobs.connector import Connector, current_history
from service.platform.settings import Settings
from tests.service.locking import query

KEY, VALUE = ("any kind", 1), np.ones(1)


@pytest.fixture
def context(database_url):
    migrate(engine := open_engine(conninfo_of(database_url)))
    yield Context(Settings(), engine)
    engine.dispose()


def restore(url):
    with psycopg.connect(url) as connection:
        begin_new_history(connection)


def cached(context):
    def look():
        with context.transaction():
            return context.cache.get(KEY)

    return copy_context().run(look)  # As another request.


def test_work_on_the_old_history_cannot_spoil_the_cache_of_the_new(context, database_url):
    with context.transaction():
        context.cache.put(KEY, VALUE)
    assert cached(context) is VALUE
    with context.transaction():
        restore(database_url)
        assert cached(context) is None
        context.cache.put(KEY, VALUE)
    assert cached(context) is None


def test_the_warm_path_sees_the_same_history_and_the_same_changes(context, database_url):
    def on_the_warm_path():
        with context.transaction(one_write=True):
            return context.cache.get(KEY)

    for _ in range(2):
        with context.transaction():
            context.cache.put(KEY, VALUE)
        assert [on_the_warm_path() for _ in range(3)] == [VALUE] * 3
        restore(database_url)
        assert on_the_warm_path() is None
    query(database_url, "DROP TABLE alembic_version")
    with pytest.raises(HistoryError):
        on_the_warm_path()


def test_a_lost_connection_empties_the_cache(context, database_url):
    with context.transaction() as session:
        context.cache.put(KEY, VALUE)
        pid = session.connection().exec_driver_sql("SELECT pg_backend_pid()").scalar()
    query(database_url, "SELECT pg_terminate_backend(%s, 60000)", pid)
    assert cached(context) is None


def test_what_a_transaction_cached_goes_if_it_rolls_back(context):
    with context.transaction() as session:
        context.cache.put(KEY, VALUE)
        session.rollback()
    assert cached(context) is None

    def fail_after_a_part():
        with context.transaction() as outer, context.within(outer.connection()):
            with context.transaction():
                context.cache.get_or_compute(KEY, lambda: VALUE)
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fail_after_a_part()
    assert cached(context) is None


def test_a_job_cannot_carry_its_ids_into_another_history(context, database_url):
    with context.keeping_to():
        cached(context)
        restore(database_url)
        with pytest.raises(HistoryError, match="restored"):
            cached(context)
    cached(context)


@pytest.mark.usefixtures("context")
def test_a_worker_cannot_end_the_job_that_has_its_number_in_another_history(database_url):
    async def work():
        connector = Connector(database_url, await current_history(database_url))
        await connector.open_async()
        try:
            await connector.execute_query_async("DELETE FROM procrastinate_jobs")
            restore(database_url)
            with pytest.raises(ConnectorException):
                await connector.execute_query_async("DELETE FROM procrastinate_jobs")
        finally:
            await connector.close_async()

    asyncio.run(work())


def test_a_kept_session_that_was_ended_is_replaced_and_empties_the_cache(context, database_url):
    def backend():
        with context.transaction(one_write=True) as session:
            return driver_of(session.connection()).info.backend_pid, context.cache.get(KEY)

    with context.transaction():
        context.cache.put(KEY, VALUE)
    first = backend()
    assert backend() == (first[0], VALUE)
    query(database_url, "SELECT pg_terminate_backend(%s, 60000)", first[0])
    pid, value = backend()
    assert (pid == first[0], value) == (False, None)


def test_kept_sessions_leave_the_pool_enough_for_every_request(context):
    with ExitStack() as stack:
        for _ in range(20):
            stack.enter_context(context.transaction(one_write=True))
    assert 0 < context.engine.pool.checkedout() <= 4


def test_one_lost_connection_empties_the_cache_only_once(context, database_url):
    with context.transaction(one_write=True):  # It is kept, from before the loss.
        with context.transaction() as session:
            pid = driver_of(session.connection()).info.backend_pid
        query(database_url, "SELECT pg_terminate_backend(%s, 60000)", pid)
        assert cached(context) is None
    with context.transaction():
        context.cache.put(KEY, VALUE)
    with context.transaction(one_write=True):
        assert context.cache.get(KEY) is VALUE
