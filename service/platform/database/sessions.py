"""The session settings that the code relies on, whatever the server, database or role has set."""

from typing import Any

from psycopg import BaseConnection
from sqlalchemy import func, select
from sqlalchemy.orm import Session

# A machine that vanishes closes no connection. Both ends then give up after about 20 s, rather
# than wait, or hold its locks, for the system's two hours.
KEEPALIVES = {"keepalives_idle": "10", "keepalives_interval": "2", "keepalives_count": "5"}

_PINNED = {
    # A write takes a lock and must then see what the lock's last holder committed.
    "default_transaction_isolation": "'read committed'",
    "extra_float_digits": "'3'",
    "DateStyle": "'ISO, MDY'",
    "IntervalStyle": "'postgres'",
    "TimeZone": "'UTC'",
    "bytea_output": "'hex'",
    "standard_conforming_strings": "'on'",
    "array_nulls": "'on'",
    "transform_null_equals": "'off'",
    # Models are estimated inside a transaction.
    "idle_in_transaction_session_timeout": "'0'",
    # An acknowledged write is on disk. A wait for standbys, or none, is the operator's choice.
    "synchronous_commit": "replace(current_setting('synchronous_commit'), 'off', 'on')",
} | {f"tcp_{name}": f"'{value}'" for name, value in KEEPALIVES.items()}


def _pinning(local: str) -> str:
    calls = (f"set_config('{name}', {value}, {local})" for name, value in _PINNED.items())
    return f"SELECT {', '.join(calls)}"


PIN_SESSION = _pinning(local="false")
# For a pooler, which may give each transaction another session. BEGIN must name the isolation.
PIN_TRANSACTION = _pinning(local="true")
# The operator's timeouts apply to requests. A migration or a backup takes as long as it must.
NO_TIMEOUTS = "SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0"


def takes_writes(session: Session) -> bool:
    return bool(session.scalar(select(func.current_setting("transaction_read_only") == "off")))


def reports_read_only(connection: BaseConnection[Any]) -> bool:
    """Costs no round trip, but a pooler may pass on what another server has said."""
    reported = connection.pgconn.parameter_status
    return b"on" in (reported(b"in_hot_standby"), reported(b"default_transaction_read_only"))
