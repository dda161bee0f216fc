"""What one process shares between its requests and jobs."""

from contextlib import AbstractContextManager

from sqlalchemy import Engine
from sqlalchemy.orm import Session, sessionmaker

from service.cache import Cache
from service.settings import Settings


class Context:
    def __init__(self, settings: Settings, engine: Engine) -> None:
        self.settings = settings
        self.cache = Cache(settings.cache_bytes)
        self._sessions = sessionmaker(engine, expire_on_commit=False)

    def transaction(self) -> AbstractContextManager[Session]:
        """Commits on leaving the block, and rolls back on an exception."""
        return self._sessions.begin()
