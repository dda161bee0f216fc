"""Sessions that stay open between requests, for work in which each statement commits by itself.

Opening and closing a session costs a warm request about as much as its statements do.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import Engine, event
from sqlalchemy.orm import Session

from service.platform.database.engine import driver_of, has_ended
from service.platform.database.sessions import reports_read_only

# Each holds one of the pool's connections, which must still have one for every request.
_KEPT = 4


class ReadySessions:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine.execution_options(isolation_level="AUTOCOMMIT")
        self._idle: list[tuple[Session, object]] = []
        # Replaced when any connection is lost. Those kept from before go back to the pool's checks.
        self._era = object()
        event.listen(engine, "invalidate", self._expire)
        event.listen(engine, "engine_disposed", self._close)

    @contextmanager
    def session(self) -> Iterator[Session]:
        session, era = self._take()
        keep = False
        try:
            yield session
            session.flush()
            session.expunge_all()
            writable = not reports_read_only(driver_of(session.connection()))
            keep = writable and len(self._idle) < _KEPT
        finally:
            if keep:
                self._idle.append((session, era))
            else:
                session.close()

    def _take(self) -> tuple[Session, object]:
        with suppress(IndexError):
            while True:
                session, era = self._idle.pop()
                if has_ended(driver_of(session.connection())):
                    session.invalidate()
                elif era is self._era:
                    return session, era
                else:  # To invalidate it would begin yet another era, and so on without end.
                    session.close()
        return Session(self._engine, expire_on_commit=False), self._era

    def _expire(self, *_: object) -> None:
        self._era = object()

    def _close(self, *_: object) -> None:
        while self._idle:
            self._idle.pop()[0].invalidate()
