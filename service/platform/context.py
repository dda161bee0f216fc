"""What one process shares between its requests and jobs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sqlalchemy import Connection, Engine, event
from sqlalchemy.orm import Session

from service.platform.cache import Cache, Provisional
from service.platform.database.engine import driver_of, has_pooler
from service.platform.database.history import (
    History,
    history_and_revision,
    history_of,
    require_same,
)
from service.platform.database.ready import ReadySessions
from service.platform.settings import Settings

# In the `info` of a session for one write: the latest revision as it began, if that is known.
OPENING_REVISION = "opening revision"

_enclosing: ContextVar[Connection | None] = ContextVar("enclosing transaction", default=None)
_expected: ContextVar[History | None] = ContextVar("expected history", default=None)


class Context:
    def __init__(self, settings: Settings, engine: Engine) -> None:
        self.settings, self.engine = settings, engine
        self.latest_cache = Cache(settings.cache_bytes)
        self._history: History | None = None
        self._lock = threading.Lock()
        self._own_cache: ContextVar[Cache | None] = ContextVar("cache", default=None)
        # Behind a pooler the settings are pinned for a transaction, so there must always be one.
        self._ready = None if has_pooler(engine) else ReadySessions(engine)
        # A machine put back to a snapshot of its memory shows no sign but the lost connections.
        event.listen(engine, "invalidate", self._forget_history)

    @property
    def cache(self) -> Cache:
        """The cache of the history that the caller's transaction reads. Ask for it inside one.

        Each history starts with an empty cache, so keys can safely be revisions and row ids.
        """
        return self._own_cache.get() or self.latest_cache

    @contextmanager
    def transaction(self, *, one_write: bool = False) -> Iterator[Session]:
        """Commits on leaving the block, and rolls back on an exception.

        A block that takes no lock and ends with its only write is atomic as it is. `one_write`
        says so, which saves two round trips.
        """
        enclosing = _enclosing.get()
        ready = self._ready if one_write and not enclosing else None
        opened = ready.session() if ready else _in_transaction(enclosing or self.engine)
        with Provisional() as cached, opened as session:
            driver = driver_of(session.connection())
            if ready:
                history, session.info[OPENING_REVISION] = history_and_revision(driver)
            else:
                history = history_of(driver)
            self._follow(history)
            yield session
            if not session.in_transaction():  # A dry run has rolled back.
                cached.withdraw()

    @contextmanager
    def within(self, connection: Connection) -> Iterator[None]:
        """Transactions in the block become parts of the one that `connection` has open."""
        token = _enclosing.set(connection)
        try:
            yield
        finally:
            _enclosing.reset(token)

    @contextmanager
    def keeping_to(self, history: History | None = None) -> Iterator[None]:
        """For work that carries ids from one transaction to the next: any other history fails.

        By default it keeps to the present one. Every job of the queue runs in such a block.
        """
        if history is None:
            with self.engine.begin() as connection:
                history = history_of(driver_of(connection))
        token = _expected.set(history)
        try:
            yield
        finally:
            _expected.reset(token)

    def _follow(self, history: History) -> None:
        require_same(_expected.get(), history)
        with self._lock:
            if history != self._history:
                # Work that is still under way keeps the old cache, and so cannot spoil this one.
                self._history, self.latest_cache = history, self.latest_cache.successor()
            self._own_cache.set(self.latest_cache)

    def _forget_history(self, *_: object) -> None:
        self._history = None


@contextmanager
def _in_transaction(bind: Engine | Connection) -> Iterator[Session]:
    session = Session(bind, expire_on_commit=False, join_transaction_mode="create_savepoint")
    with session, session.begin():
        yield session
