"""`Idempotency-Key`. A write and its stored response commit together, so it happens just once.

A batch commits item by item, so as to hold no lock for long, and each item then happens just once.
"""

import hashlib
import re
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

from pydantic import BaseModel
from sqlalchemy import Connection, Index, Row, delete, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Mapped, mapped_column
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.platform.cache import Provisional
from service.platform.context import Context
from service.platform.database.base import CreatedAt, Document, Table
from service.platform.errors import KeyReusedError, RequestError
from service.platform.web.intake import INLINE_BYTES
from service.platform.web.scopes import scope_needed

KEPT_FOR = timedelta(days=7)

_KEPT_HEADERS = ("content-type", "location")
_IN_PARTS = ("/v1/var/batch",)

_Outcome = Row[*tuple[Any, ...]]
_Part = TypeVar("_Part", bound=BaseModel)


class StoredResponse(Table):
    """The response is null until its transaction commits, or until a batch's last part has."""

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


@dataclass(frozen=True)
class _Claim:
    owner: str
    key: str
    fingerprint: str

    @property
    def _row(self) -> dict[str, str]:
        return {"owner": self.owner, "key": self.key}

    def take(self, connection: Connection) -> _Outcome | None:
        """The earlier outcome, if any. While another transaction holds the claim, this waits."""
        new = insert(StoredResponse).values(**self._row, fingerprint=self.fingerprint)
        stored = select(StoredResponse).filter_by(**self._row).with_for_update()
        while connection.scalar(new.on_conflict_do_nothing().returning(StoredResponse.key)) is None:
            if (earlier := connection.execute(stored).first()) is None:
                continue  # It has just expired.
            if earlier.fingerprint != self.fingerprint:
                raise KeyReusedError(
                    "this Idempotency-Key was used for a different request; send a new key with "
                    "each new request"
                )
            return None if earlier.status is None else earlier
        return None

    def settle(self, connection: Connection, **outcome: Any) -> None:
        connection.execute(update(StoredResponse).filter_by(**self._row).values(outcome))

    def release(self, connection: Connection) -> None:
        connection.execute(delete(StoredResponse).filter_by(**self._row))

    def of_part(self, number: int) -> "_Claim":
        # No client's key holds a line break.
        return _Claim(self.owner, f"{self.key}\n{self.fingerprint}\n{number}", self.fingerprint)


_batch: ContextVar[_Claim | None] = ContextVar("claim of a batch", default=None)


def write_part(
    context: Context, number: int, kind: type[_Part], write: Callable[[], _Part]
) -> _Part:
    """One part of a batch, unless an earlier attempt under the same key has written it."""
    if (batch := _batch.get()) is None:
        return write()
    claim = batch.of_part(number)
    with context.transaction() as session, context.within(connection := session.connection()):
        if (earlier := claim.take(connection)) is not None:
            return kind.model_validate_json(earlier.body)
        part = write()
        claim.settle(connection, status=200, body=part.model_dump_json().encode())
    return part


class Idempotency:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._context = app, context

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        key = Headers(scope=scope).get("idempotency-key") if scope["type"] == "http" else None
        if key is None or not _writes(scope):
            return await self._app(scope, receive, send)
        if not re.fullmatch("[ -~]{1,255}", key):
            raise RequestError("an Idempotency-Key has 1 to 255 printable ASCII characters")
        large = len(scope["state"]["body"]) > INLINE_BYTES
        fingerprint = await run_in_threadpool(_fingerprint, scope) if large else _fingerprint(scope)
        claim = _Claim(scope["state"]["caller"].key or "", key, fingerprint)
        answer = self._in_parts if scope["path"] in _IN_PARTS else self._as_a_whole
        return await (await answer(claim, scope, receive))(scope, receive, send)

    async def _as_a_whole(self, claim: _Claim, scope: Scope, receive: Receive) -> Response:
        connection = await run_in_threadpool(self._context.engine.connect)
        try:
            if (earlier := await run_in_threadpool(claim.take, connection)) is not None:
                return _replayed(earlier)
            with Provisional() as cached, self._context.within(connection):
                response = await self._run(scope, receive)
                # A refusal stores nothing, so the key is free for the corrected request.
                if response.status_code < 400:
                    await run_in_threadpool(_commit, connection, claim, response)
                else:
                    cached.withdraw()
            return response
        finally:
            await run_in_threadpool(connection.close)

    async def _in_parts(self, claim: _Claim, scope: Scope, receive: Receive) -> Response:
        """Attempts that overlap share the parts, and the first to finish answers for all."""

        def begin() -> _Outcome | None:
            with self._context.engine.begin() as connection:
                return claim.take(connection)

        def finish(response: Response) -> Response:
            with self._context.engine.connect() as connection:
                if (earlier := claim.take(connection)) is not None:
                    return _replayed(earlier)
                if response.status_code < 400:
                    _commit(connection, claim, response)
                else:
                    claim.release(connection)
                    connection.commit()
            return response

        if (earlier := await run_in_threadpool(begin)) is not None:
            return _replayed(earlier)
        token = _batch.set(claim)
        try:
            return await run_in_threadpool(finish, await self._run(scope, receive))
        finally:
            _batch.reset(token)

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


def _replayed(earlier: _Outcome) -> Response:
    return Response(earlier.body, earlier.status, earlier.headers | {"Idempotent-Replayed": "true"})


def _commit(connection: Connection, claim: _Claim, response: Response) -> None:
    headers = {name: response.headers[name] for name in _KEPT_HEADERS if name in response.headers}
    claim.settle(connection, status=response.status_code, headers=headers, body=response.body)
    connection.commit()


def _fingerprint(scope: Scope) -> str:
    body = scope["state"]["body"]
    # A client draws a new boundary each time that it sends the same form.
    if found := re.search('boundary="?([^";]+)', Headers(scope=scope).get("content-type", "")):
        body = body.replace(found[1].encode("latin-1"), b"")
    digest = hashlib.sha256(repr((scope["method"], scope["path"], scope["query_string"])).encode())
    digest.update(body)
    return digest.hexdigest()
