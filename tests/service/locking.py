"""Holding work at a known point, from the database, so that a fault strikes exactly there."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg

from tests.service.servers import until


def query(url, statement, *values):
    """The first column."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement, values or None)
        return [row[0] for row in cursor] if cursor.description else []


@contextmanager
def holding(url, statement):
    connection = psycopg.connect(url)
    try:
        connection.execute(statement)
        yield
    finally:
        connection.close()  # Not a rollback, since the server may be gone.


def no_writes_to(url, table):
    return holding(url, f"LOCK TABLE {table} IN SHARE MODE")


def until_blocked(url, count=1):
    waiting = (
        "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock' "
        "AND datname = current_database() AND application_name = 'varserve'"
    )
    until(lambda: len(query(url, waiting)) >= count, f"{count} to wait for a lock")


def in_background(function, *arguments, **options):
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, *arguments, **options)
    pool.shutdown(wait=False)
    return future
