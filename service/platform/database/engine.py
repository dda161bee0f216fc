"""Connecting to Postgres."""

import logging
import re
import select
import time
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.types.json import set_json_dumps
from pydantic_core import to_json
from sqlalchemy import Connection, Engine, create_engine, event
from sqlalchemy.exc import InvalidatePoolError
from sqlalchemy.pool import ConnectionPoolEntry

from service.platform.database.capacity import API_CONNECTIONS
from service.platform.database.sessions import (
    KEEPALIVES,
    PIN_SESSION,
    PIN_TRANSACTION,
    reports_read_only,
)
from service.platform.errors import StartupError

_log = logging.getLogger(__name__)

_KEPT_OPEN = 16
# What Postgres and PgBouncer say when waiting will not help. libpq passes on no code for these.
_REFUSALS = re.compile(
    "authentication failed|password supplied|does not exist|pg_hba|not permitted|permission denied"
    "|no such (database|user)|unsupported startup parameter"
)


def conninfo_of(url: str) -> str:
    """A libpq connection string for `url`, which may name a driver in SQLAlchemy's way."""
    try:
        given = conninfo_to_dict(re.sub(r"^postgres(ql)?\+\w+://", "postgresql://", url))
    except psycopg.ProgrammingError:
        # libpq's own message would repeat the password.
        raise StartupError(
            "VARSERVE_DATABASE_URL must look like postgresql://user:password@host:5432/database"
        ) from None
    defaults = {"connect_timeout": "5", "application_name": "varserve", "client_encoding": "utf8"}
    if "," in str(given.get("host", "")):
        defaults["target_session_attrs"] = "read-write"
    return make_conninfo("", **(defaults | KEEPALIVES | given))


def open_engine(conninfo: str, *, patience_seconds: float = 15) -> Engine:
    """A pool on the database, once it answers: it may be starting alongside this process."""
    pooled = _await_database(conninfo, patience_seconds)
    engine = create_engine(
        "postgresql+psycopg://",
        creator=lambda: _connect(conninfo, pooled),
        isolation_level="READ COMMITTED",
        pool_size=_KEPT_OPEN,
        max_overflow=API_CONNECTIONS - _KEPT_OPEN,
    )
    event.listen(engine, "checkout", _discard_if_ended)
    event.listen(engine, "checkin", _renew_if_read_only)
    if pooled:
        event.listen(engine, "begin", _pin_transaction)
    return engine


def has_pooler(engine: Engine) -> bool:
    """If so, nothing that belongs to a session lasts beyond a transaction."""
    return event.contains(engine, "begin", _pin_transaction)


def driver_of(connection: Connection) -> psycopg.Connection[Any]:
    driver = connection.connection.driver_connection
    assert isinstance(driver, psycopg.Connection)
    return driver


def _await_database(conninfo: str, patience_seconds: float) -> bool:
    """Whether a pooler stands before it: one makes up the process id that it greets us with."""
    deadline, reported = time.monotonic() + patience_seconds, None
    while True:
        try:
            with psycopg.connect(conninfo) as probe:
                return probe.execute("SELECT pg_backend_pid()").fetchall() != [
                    (probe.info.backend_pid,)
                ]
        except psycopg.OperationalError as error:
            if "statement pooling" in str(error):
                raise StartupError(
                    "the pooler allows no transactions; set its pool_mode to transaction or session"
                ) from None
            if _REFUSALS.search(str(error)) or time.monotonic() > deadline:
                raise StartupError(f"cannot connect to the database: {error}") from None
            if reported != (reported := str(error)):
                _log.warning("Waiting for the database: %s", error)
            time.sleep(0.25)


def _connect(conninfo: str, pooled: bool) -> psycopg.Connection:
    connection = psycopg.connect(conninfo)
    set_json_dumps(to_json, connection)  # Faster than `json`, and it takes models.
    if pooled:
        connection.prepare_threshold = None
    else:
        connection.autocommit = True
        connection.execute(PIN_SESSION)
        connection.autocommit = False
    return connection


def _pin_transaction(connection: Connection) -> None:
    connection.exec_driver_sql(PIN_TRANSACTION)


def has_ended(connection: psycopg.Connection) -> bool:
    """An idle connection has nothing to read unless the server has ended it.

    Unlike a ping this costs no round trip; a machine that has vanished is left to the keepalives.
    """
    if connection.closed:
        return True
    waiting = select.poll()
    waiting.register(connection.fileno(), select.POLLIN)
    return bool(waiting.poll(0))


def _discard_if_ended(connection: psycopg.Connection, *_: object) -> None:
    if has_ended(connection):
        raise InvalidatePoolError("the connection was lost")


def _renew_if_read_only(connection: psycopg.Connection | None, entry: ConnectionPoolEntry) -> None:
    """The address may lead to a new primary by the next request."""
    if connection is not None and not connection.closed and reports_read_only(connection):
        entry.invalidate(soft=True)
