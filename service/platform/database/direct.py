"""Statements of the warm path, sent straight to the driver.

SQLAlchemy's own handling of a statement costs more than Postgres takes to run it.
"""

from collections.abc import Mapping
from typing import Any

from psycopg import Cursor
from sqlalchemy import ClauseElement
from sqlalchemy.dialects.postgresql import psycopg
from sqlalchemy.orm import Session

from service.platform.database.engine import driver_of


class Direct:
    """Parameters go as they are given, so JSON goes as text."""

    def __init__(self, statement: ClauseElement) -> None:
        compiled = statement.compile(dialect=psycopg.dialect())  # type: ignore[no-untyped-call]
        self._text, self._constants = str(compiled), compiled.params

    def run(
        self, session: Session, parameters: Mapping[str, Any], *, binary: bool = False
    ) -> Cursor[tuple[Any, ...]]:
        driver = driver_of(session.connection())
        return driver.execute(self._text, {**self._constants, **parameters}, binary=binary)
