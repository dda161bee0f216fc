"""Statements of the warm path, sent straight to the driver.

SQLAlchemy's own handling of a statement costs more than Postgres takes to run it.
"""

from collections.abc import Mapping
from typing import Any, cast

from psycopg import Cursor
from sqlalchemy import ClauseElement
from sqlalchemy.dialects.postgresql import psycopg
from sqlalchemy.orm import Session

from service.platform.database.engine import driver_of


class Direct:
    """Parameters go as they are given, so JSON goes as text. Fetch before running it again."""

    def __init__(self, statement: ClauseElement) -> None:
        compiled = statement.compile(dialect=psycopg.dialect())  # type: ignore[no-untyped-call]
        self._text, self._constants = str(compiled), compiled.params

    def run(
        self, session: Session, parameters: Mapping[str, Any], *, binary: bool = False
    ) -> Cursor[tuple[Any, ...]]:
        connection, given = session.connection(), {**self._constants, **parameters}
        if binary:  # Bulk, which a kept cursor would hold on to.
            return driver_of(connection).execute(self._text, given, binary=True)
        # A cursor that runs the same statement again keeps its adapters.
        if (cursor := connection.info.get(self)) is None:
            cursor = connection.info[self] = driver_of(connection).cursor()
        cursor.execute(self._text, given)
        return cast(Cursor[tuple[Any, ...]], cursor)
