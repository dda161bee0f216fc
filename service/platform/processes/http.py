"""The HTTP server, and how it drains."""

import asyncio
import math
import socket
from collections.abc import Callable

import uvicorn
from anyio.to_thread import current_default_thread_limiter
from starlette.types import ASGIApp

_CLIENT_PATIENCE_SECONDS = 10
_POLL_SECONDS = 0.25


class HttpServer(uvicorn.Server):
    def __init__(
        self,
        app: ASGIApp,
        *,
        longest_request_seconds: float,
        keep_alive_seconds: int,
        on_ready: Callable[[], None],
        on_stopping: Callable[[], None],
    ) -> None:
        self.drain_seconds = math.ceil(longest_request_seconds) + _CLIENT_PATIENCE_SECONDS
        super().__init__(
            uvicorn.Config(
                app,
                ws="none",
                log_config=None,
                access_log=False,
                timeout_keep_alive=keep_alive_seconds,
                timeout_graceful_shutdown=self.drain_seconds,
            )
        )
        self._on_ready, self._on_stopping = on_ready, on_stopping

    def stop(self) -> None:
        self.should_exit = True

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if not self.should_exit:
            self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._on_stopping()
        dropping = asyncio.create_task(self._drop_stalled_clients())
        await super().shutdown(sockets)
        dropping.cancel()

    async def _drop_stalled_clients(self) -> None:
        """Routes run in threads, so while none is busy we are waiting only for clients."""
        threads, idle = current_default_thread_limiter(), 0.0
        while idle < _CLIENT_PATIENCE_SECONDS:
            await asyncio.sleep(_POLL_SECONDS)
            idle = 0 if threads.borrowed_tokens else idle + _POLL_SECONDS
        for connection in list(self.server_state.connections):
            connection.transport.abort()
