"""The middleware that reads a body within its limits, then waits for a free thread."""

import asyncio

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.platform.errors import TooLargeError
from service.platform.settings import Settings, variable
from service.platform.web.bodies import is_json
from service.platform.web.json_limits import check_json

# Fewer than the 40 threads and the 40 connections. A request holds at most one of each, so those
# that wait for a lock can never use up what its holder needs to finish.
_REQUESTS_AT_ONCE = 32
# A larger body would hold up the event loop.
INLINE_BYTES = 2**20


class Intake:
    """Leaves the body in the scope's state, and passes it on."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._slots = asyncio.Semaphore(_REQUESTS_AT_ONCE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/v1/"):
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        if (body := await self._read(headers, receive)) is None:
            return None
        if body and is_json(headers.get("content-type", ""), body):
            if len(body) <= INLINE_BYTES:
                check_json(body, self._settings)
            else:
                await asyncio.to_thread(check_json, body, self._settings)
        scope["state"]["body"] = body
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def again() -> Message:
            return unread.pop() if unread else await receive()

        async with self._slots:
            return await self._app(scope, again, send)

    async def _read(self, headers: Headers, receive: Receive) -> bytes | None:
        """None if the client has gone."""
        self._check_size(int(headers.get("content-length", 0)))
        chunks, size = [], 0
        while (message := await receive())["type"] == "http.request":
            chunks.append(message.get("body", b""))
            self._check_size(size := size + len(chunks[-1]))
            if not message.get("more_body"):
                return b"".join(chunks)
        return None

    def _check_size(self, size: int) -> None:
        if size > (limit := self._settings.max_body_bytes):
            raise TooLargeError(
                f"the body exceeds {limit} bytes; send it in parts, or raise "
                f"{variable('max_body_bytes')}"
            )
