"""Connecting to Postgres."""

import re
import select
import time

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.types.json import set_json_dumps
from pydantic_core import to_json
from sqlalchemy import Engine, create_engine, event
from sqlalchemy.exc import DisconnectionError

from service.platform.database.arrays import accept_arrays
from service.platform.errors import StartupError

_PATIENCE_SECONDS = 15

# A machine that vanishes closes no connection. Both ends then give up after about 20 s, rather
# than wait, or hold its locks, for the system's two hours.
_KEEPALIVES = {"keepalives_idle": "10", "keepalives_interval": "2", "keepalives_count": "5"}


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
    return make_conninfo("", **(defaults | _KEEPALIVES | given))


def open_engine(conninfo: str) -> Engine:
    """A pool on the database, once it answers: it may be starting alongside this process."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            psycopg.connect(conninfo).close()
            break
        except psycopg.OperationalError as error:
            refused = "FATAL" in str(error) and "the database system is" not in str(error)
            if refused or time.monotonic() > deadline:
                raise StartupError(f"cannot connect to the database: {error}") from None
            time.sleep(0.25)
    # One connection for each of the threads that FastAPI runs requests in, at most.
    engine = create_engine(
        "postgresql+psycopg://",
        creator=lambda: _connect(conninfo),
        pool_size=16,
        max_overflow=24,
    )
    event.listen(engine, "checkout", _discard_if_ended)
    return engine


def _discard_if_ended(connection: psycopg.Connection, *_: object) -> None:
    """An idle connection has nothing to read unless the server has ended it.

    Unlike a ping this costs no round trip; a machine that has vanished is left to the keepalives.
    """
    if connection.closed:
        raise DisconnectionError("the connection was lost")
    waiting = select.poll()
    waiting.register(connection.fileno(), select.POLLIN)
    if waiting.poll(0):
        raise DisconnectionError("the server has ended the connection")


def _connect(conninfo: str) -> psycopg.Connection:
    connection = accept_arrays(psycopg.connect(conninfo))
    set_json_dumps(to_json, connection)  # Faster than `json`, and it takes models.
    connection.execute("; ".join(f"SET tcp_{name} = {n}" for name, n in _KEEPALIVES.items()))
    connection.commit()
    return connection
