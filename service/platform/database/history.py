"""Telling one history of the database from another.

Revisions and row ids come from sequences. After a failover or a restore the same numbers can name
other data, so whatever a process remembers by number holds only for the history it was read from.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.errors import UndefinedTable
from psycopg.pq import Format

History = bytes

# Data can go back only with another server process, another database, or rows written anew. The
# row of `alembic_version` stands for all rows, since a restore writes it too. The constraint is
# the first thing that a restore drops and the last that it adds, so there is no answer meanwhile.
_HISTORY = """
    SELECT timestamptz_send(pg_postmaster_start_time()) || oidsend(pg_database.oid)
        || xidsend(alembic_version.xmin) || (
            SELECT oidsend(oid) FROM pg_constraint
            WHERE conname = 'trades_portfolio_id_fkey' AND conrelid = to_regclass('trades')
        )
    FROM alembic_version, pg_database WHERE datname = current_database()
"""
# Prices, their terms and instruments' definitions take their revisions from one sequence.
REVISION = """greatest(
    (SELECT max(revision) FROM price_batches), (SELECT max(revision) FROM series_terms),
    (SELECT max(revision) FROM definitions), 0
)"""
_WITH_REVISION = f"SELECT ({_HISTORY}), {REVISION}".encode()
_PREPARED = b"varserve_history"


class HistoryError(psycopg.OperationalError):
    """Handled as any other outage: the work is tried again from its start."""


def history_of(connection: psycopg.Connection[Any]) -> History:
    with _tables_may_be_missing():
        return _complete(connection.execute(_HISTORY, prepare=True).fetchone())


def history_and_revision(connection: psycopg.Connection[Any]) -> tuple[History, int | None]:
    """For the warm path: one round trip, straight through libpq, and outside any transaction.

    With none to spoil, a failure is left for the usual way to meet again, which gives no revision.
    """
    found = connection.pgconn.exec_prepared(_PREPARED, None, result_format=Format.BINARY)
    if found.ntuples and (history := found.get_value(0, 0)) and (revision := found.get_value(0, 1)):
        return bytes(history), int.from_bytes(revision)
    connection.pgconn.prepare(_PREPARED, _WITH_REVISION)
    return history_of(connection), None


async def history_of_async(connection: psycopg.AsyncConnection[Any]) -> History:
    with _tables_may_be_missing():
        return _complete(await (await connection.execute(_HISTORY)).fetchone())


def begin_new_history(connection: psycopg.Connection[Any]) -> None:
    connection.execute("UPDATE alembic_version SET version_num = version_num")


def require_same(expected: History | None, found: History) -> None:
    if expected not in (None, found):
        raise HistoryError("it was restarted, restored or replaced while this work ran")


def _complete(row: tuple[History | None] | None) -> History:
    if row is None or row[0] is None:
        raise HistoryError("it is being restored")
    return row[0]


@contextmanager
def _tables_may_be_missing() -> Iterator[None]:
    try:
        yield
    except UndefinedTable:
        raise HistoryError("it has no tables of varserve, as at the start of a restore") from None
