"""What an error from the database means. The driver's own classes mix several things."""

from typing import Literal

import psycopg
from procrastinate.exceptions import ConnectorException
from pydantic import ValidationError
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

Failure = Literal["outage", "read_only", "too_large"]

_READ_ONLY = "25006"
_PROGRAM_LIMITS = "54"


def failure_of(error: BaseException) -> Failure | None:
    """None for a fault of our own, or an error that is not the database's."""
    if isinstance(error, PoolTimeoutError) or _lost_while_loading(error):
        return "outage"
    if not isinstance(cause := cause_of(error), psycopg.Error):
        return None
    if cause.sqlstate == _READ_ONLY:
        return "read_only"
    # The driver refuses more than 65,535 parameters itself, with no code.
    if (cause.sqlstate or "").startswith(_PROGRAM_LIMITS) or "number of parameters" in str(cause):
        return "too_large"
    return "outage" if isinstance(cause, psycopg.OperationalError) else None


def _lost_while_loading(error: BaseException) -> bool:
    """A row may fetch a column while Pydantic reads it, which keeps only the error's text."""
    return isinstance(error, ValidationError) and any(
        one["type"] == "get_attribute_error" and one["ctx"]["error"].startswith("OperationalError")
        for one in error.errors(include_input=False)
    )


def is_temporary(error: BaseException) -> bool:
    return failure_of(error) in ("outage", "read_only")


def cause_of(error: BaseException) -> BaseException:
    """The driver's error, without the statement and its data."""
    if isinstance(error, DBAPIError):
        return error.orig or error
    return error.__cause__ or error if isinstance(error, ConnectorException) else error
