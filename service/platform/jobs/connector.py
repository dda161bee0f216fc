"""A worker's own connections to the queue."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, LiteralString

from procrastinate import PsycopgConnector
from procrastinate.connector import Notify
from procrastinate.exceptions import ConnectorException
from procrastinate.manager import get_channel_for_queues
from psycopg import AsyncConnection, IsolationLevel
from psycopg_pool import AsyncConnectionPool

from service.platform.database.history import History, history_of_async, require_same
from service.platform.database.sessions import PIN_TRANSACTION

# Workers take jobs from every queue, but listen for new ones only on this.
WAKING_QUEUE = "default"


async def prepare(connection: AsyncConnection[Any], expected: History | None) -> History:
    """Begin a transaction that needs nothing of its session, so that a pooler can serve it."""
    connection.prepare_threshold = None
    await connection.set_isolation_level(IsolationLevel.READ_COMMITTED)
    await connection.execute(PIN_TRANSACTION)
    require_same(expected, found := await history_of_async(connection))
    return found


async def current_history(conninfo: str) -> History:
    async with await AsyncConnection.connect(conninfo) as connection:
        return await prepare(connection, None)


class _Pool(AsyncConnectionPool[Any]):
    def __init__(self, history: History, **options: Any) -> None:
        super().__init__(**options)
        self._history = history

    @asynccontextmanager
    async def connection(self, timeout: float | None = None) -> AsyncIterator[Any]:
        async with super().connection(timeout) as connection:
            await prepare(connection, self._history)
            yield connection


class Connector(PsycopgConnector):
    """Notes a failed write. The queue would carry on, with its job marked as running for ever."""

    failed = False

    def __init__(self, conninfo: str, history: History) -> None:
        pool = partial(_Pool, history)
        super().__init__(pool_factory=pool, conninfo=conninfo, min_size=1, max_size=3, timeout=3)

    async def listen_notify(self, on_notification: Notify, channels: Iterable[str]) -> None:
        await super().listen_notify(on_notification, get_channel_for_queues([WAKING_QUEUE]))

    async def execute_query_async(self, query: LiteralString, **arguments: Any) -> None:
        try:
            await super().execute_query_async(query, **arguments)
        except ConnectorException:
            self.failed = True
            raise
