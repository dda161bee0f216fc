"""What one process shares between its requests and jobs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sqlalchemy import Connection, Engine
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.settings import Settings

_enclosing: ContextVar[Connection | None] = ContextVar("enclosing transaction", default=None)


class Context:
    def __init__(self, settings: Settings, engine: Engine) -> None:
        self.settings, self.engine = settings, engine
        self.cache = Cache(settings.cache_bytes)
        self._autocommit = engine.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def transaction(self, *, one_write: bool = False) -> Iterator[Session]:
        """Commits on leaving the block, and rolls back on an exception.

        A block that takes no lock and ends with its only write is atomic as it is. `one_write`
        says so, which saves two round trips.
        """
        bind = _enclosing.get() or (self._autocommit if one_write else self.engine)
        session = Session(bind, expire_on_commit=False, join_transaction_mode="create_savepoint")
        with session, session.begin():
            yield session

    @contextmanager
    def within(self, connection: Connection) -> Iterator[None]:
        """Transactions in the block become parts of the one that `connection` has open."""
        token = _enclosing.set(connection)
        try:
            yield
        finally:
            _enclosing.reset(token)
