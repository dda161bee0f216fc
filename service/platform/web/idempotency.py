"""`Idempotency-Key`. A write and its stored response commit together, so it happens just once."""

import hashlib
import re
from datetime import timedelta

from sqlalchemy import Connection, Index, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Mapped, mapped_column
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.platform.context import Context
from service.platform.database.base import CreatedAt, Document, Table
from service.platform.errors import KeyReusedError, RequestError
from service.platform.web.scopes import scope_needed

KEPT_FOR = timedelta(days=7)

_KEPT_HEADERS = ("content-type", "location")


class StoredResponse(Table):
    """The response is null only until its transaction commits."""

    __tablename__ = "idempotent_responses"
    __table_args__ = (Index(None, "created_at"),)

    # The API key's name, or nothing: one client cannot meet another's answers.
    owner: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    status: Mapped[int | None]
    headers: Mapped[Document | None]
    body: Mapped[bytes | None]
    created_at: Mapped[CreatedAt]


class Idempotency:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._context = app, context

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        key = Headers(scope=scope).get("idempotency-key") if scope["type"] == "http" else None
        if key is None or not _writes(scope):
            return await self._app(scope, receive, send)
        if not re.fullmatch("[ -~]{1,255}", key):
            raise RequestError("an Idempotency-Key has 1 to 255 printable ASCII characters")
        row = {"owner": scope["state"]["caller"].key or "", "key": key}
        connection = await run_in_threadpool(self._context.engine.connect)
        try:
            response = await run_in_threadpool(_claim, connection, row, scope)
            if response is None:
                with self._context.within(connection):
                    response = await self._run(scope, receive)
                # A refusal stores nothing, so the key is free for the corrected request.
                if response.status_code < 400:
                    await run_in_threadpool(_commit, connection, row, response)
        finally:
            await run_in_threadpool(connection.close)
        return await response(scope, receive, send)

    async def _run(self, scope: Scope, receive: Receive) -> Response:
        """The response is held back until its write has committed."""
        messages: list[Message] = []

        async def hold(message: Message) -> None:
            messages.append(message)

        await self._app(scope, receive, hold)
        start, *parts = messages
        body = b"".join(part.get("body", b"") for part in parts)
        return Response(body, start["status"], Headers(raw=start["headers"]))


def _writes(scope: Scope) -> bool:
    method, path = scope["method"], scope["path"]
    reads = method in ("GET", "HEAD") or scope_needed(method, path) == "read"
    # Revoking a key is safe to repeat, and must commit before it waits for other processes.
    return path.startswith("/v1/") and not reads and not path.startswith("/v1/keys/")


def _claim(connection: Connection, row: dict[str, str], scope: Scope) -> Response | None:
    """The earlier response, if any. While the first request runs, the insert waits for it."""
    fingerprint = _fingerprint(scope)
    claim = insert(StoredResponse).values(**row, fingerprint=fingerprint).on_conflict_do_nothing()
    while connection.scalar(claim.returning(StoredResponse.key)) is None:
        if (earlier := connection.execute(select(StoredResponse).filter_by(**row)).first()) is None:
            continue  # It has just expired.
        if earlier.fingerprint != fingerprint:
            raise KeyReusedError(
                "this Idempotency-Key was used for a different request; send a new key with each "
                "new request"
            )
        headers = earlier.headers | {"Idempotent-Replayed": "true"}
        return Response(earlier.body, earlier.status, headers)
    return None


def _commit(connection: Connection, row: dict[str, str], response: Response) -> None:
    headers = {name: response.headers[name] for name in _KEPT_HEADERS if name in response.headers}
    outcome = {"status": response.status_code, "headers": headers, "body": response.body}
    connection.execute(update(StoredResponse).filter_by(**row).values(outcome))
    connection.commit()


def _fingerprint(scope: Scope) -> str:
    body = scope["state"]["body"]
    # A client draws a new boundary each time that it sends the same form.
    if found := re.search('boundary="?([^";]+)', Headers(scope=scope).get("content-type", "")):
        body = body.replace(found[1].encode("latin-1"), b"")
    digest = hashlib.sha256(repr((scope["method"], scope["path"], scope["query_string"])).encode())
    digest.update(body)
    return digest.hexdigest()
