"""The middleware that lets a request in, or not, before its body is read."""

import asyncio
import ipaddress
import math
import re
import time
from collections import Counter
from contextlib import suppress
from functools import lru_cache

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.platform.context import Context
from service.platform.database.failures import is_temporary
from service.platform.errors import BusyError, ForbiddenError, UnauthorizedError
from service.platform.settings import variable
from service.platform.web import scopes
from service.platform.web.proxies import is_cross_site, sign_of_proxy
from service.resources.access.callers import Identity
from service.resources.access.keys import REFRESH_SECONDS, all_keys, digest_of

_ANYONE = Identity(None, "admin")
_CURE = "create a key with `varserve keys create`, and send it"
_OUTAGE_SECONDS = 2


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host.removeprefix("[").removesuffix("]"))
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class Guard:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._settings = app, context.settings
        self._keyring = _Keyring(context)
        self._second, self._requests = 0, Counter[str]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            with suppress(Exception):  # The first request will meet the same error.
                await self._keyring.current()
        if scope["type"] == "http" and (
            needed := scopes.scope_needed(scope["method"], scope["path"])
        ):
            headers, address = Headers(scope=scope), (scope.get("client") or [""])[0]
            # The metrics must get through an outage, since they report it.
            watching = scope["path"] == "/metrics"
            if keys := await (self._keyring.last_known() if watching else self._keyring.current()):
                caller = _identify(headers, keys)
            else:
                self._check_local(headers, address, scope["http_version"])
                caller = _ANYONE
            scope["state"]["caller"] = caller
            self._count(caller.key or address)
            caller.require(needed)
            with caller.calling(scope["method"], scope["path"]):
                return await self._app(scope, receive, send)
        return await self._app(scope, receive, send)

    def _check_local(self, headers: Headers, address: str, http_version: str) -> None:
        """With no keys, a web page in the user's browser must not be able to reach the service."""
        host = headers.get("host", "")
        if not self._settings.allow_no_keys:
            if not is_loopback(address):
                raise ForbiddenError(f"with no API key, only this machine is served; {_CURE}")
            if not is_loopback(re.sub(r":\d*$", "", host)):
                raise ForbiddenError(
                    f"with no API key, the Host must be localhost or a loopback address; {_CURE}"
                )
            if sign := sign_of_proxy(headers, http_version):
                raise ForbiddenError(
                    f"with no API key, a request through a proxy is refused, and this one has "
                    f"{sign}; {_CURE}, or if the proxy authenticates, pass --allow-no-keys"
                )
        if is_cross_site(headers, behind_proxy=self._settings.allow_no_keys):
            raise ForbiddenError(f"with no API key, a cross-site Origin is refused; {_CURE}")

    def _count(self, client: str) -> None:
        if (second := int(time.monotonic())) != self._second:
            self._second, self._requests = second, Counter()
        self._requests[client] += 1
        if self._requests[client] > (limit := self._settings.max_requests_per_second):
            raise BusyError(
                f"more than {limit} requests in a second; slow down, use POST /v1/var/batch, or "
                f"raise {variable('max_requests_per_second')}"
            )


# By digest; None for a revoked key.
_Keys = dict[str, Identity | None]


def _identify(headers: Headers, keys: _Keys) -> Identity:
    scheme, _, secret = headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        raise UnauthorizedError("this service needs an API key; send Authorization: Bearer KEY")
    if (caller := keys.get(digest_of(secret.strip()))) is None:
        raise UnauthorizedError("the API key is unknown or revoked; ask for a new one")
    return caller


class _Keyring:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._keys: _Keys = {}
        self._read_at = -math.inf
        self._reading: asyncio.Future[None] | None = None

    async def last_known(self) -> _Keys:
        try:
            return await asyncio.wait_for(self.current(), _OUTAGE_SECONDS)
        except Exception as error:
            if not (isinstance(error, TimeoutError) or is_temporary(error)):
                raise
        return self._keys if self._read_at > -math.inf else await self.current()

    async def current(self) -> _Keys:
        """Never a copy older than `REFRESH_SECONDS`, even if the database is down."""
        asked_at = time.monotonic()
        while asked_at - self._read_at > REFRESH_SECONDS:
            if self._reading is None or self._reading.done():
                self._reading = asyncio.ensure_future(run_in_threadpool(self._read))
            await asyncio.shield(self._reading)
        return self._keys

    def _read(self) -> None:
        started = time.monotonic()
        with self._context.transaction() as session:
            self._keys = {
                key.digest: None if key.revoked_at else Identity.of(key)
                for key in all_keys(session)
            }
        self._read_at = started
