"""The middleware that reads a body within its limits, then waits for a free thread."""

import asyncio
import re

import numpy as np
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.errors import RequestError, TooLargeError
from service.settings import Settings, variable
from service.web.bodies import is_json

# Fewer than the 40 threads and the 40 connections. A request holds at most one of each, so those
# that wait for a lock can never use up what its holder needs to finish.
_REQUESTS_AT_ONCE = 32
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_INLINE_BYTES = 2**20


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
            if len(body) <= _INLINE_BYTES:
                self._check_json(body)
            else:
                await asyncio.to_thread(self._check_json, body)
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

    def _check_json(self, body: bytes) -> None:
        """Before parsing, which makes an object of every value."""
        brackets = body.translate(None, _NOT_BRACKETS)
        if body.count(b",") + len(brackets) // 4 > (limit := self._settings.max_json_values):
            raise TooLargeError(
                f"the JSON holds more than {limit} values; send it in parts or as a file, or "
                f"raise {variable('max_json_values')}"
            )
        limit = self._settings.max_json_depth
        # Taking the strings out is slow, so it only confirms.
        if _deeper(brackets, limit) and _deeper(
            _STRING.sub(b"", body).translate(None, _NOT_BRACKETS), limit
        ):
            raise RequestError(
                f"the JSON is nested more than {limit} deep, which no request needs; the limit is "
                f"{variable('max_json_depth')}"
            )


def _deeper(brackets: bytes, limit: int) -> bool:
    if len(brackets.replace(b"{}", b"")) < limit:  # Flat objects add one level at most.
        return False
    opens = np.frombuffer(brackets, np.uint8) & 2  # Set in [ and {, clear in ] and }.
    return bool(np.cumsum(opens.view(np.int8) - 1, dtype=np.int32).max() > limit)
