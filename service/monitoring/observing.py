"""The outermost middleware: a request's id, its log line, its latency, and any uncaught error."""

import logging
import re
import secrets
import time

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.monitoring.metrics import Metrics
from service.platform.logs import request_id
from service.platform.web.edge import SENT_METHOD
from service.platform.web.problems import METHODS, problem_response

_log = logging.getLogger("service.requests")

_USABLE_ID = re.compile(r"[\w.:-]{1,128}", re.ASCII)
_POLLED = ("/healthz", "/readyz", "/metrics")


class Observer:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 0
        given = Headers(scope=scope).get("x-request-id", "")
        own_id = given if _USABLE_ID.fullmatch(given) else secrets.token_hex(8)
        token = request_id.set(own_id)
        scope.setdefault("state", {})

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                ours = [(b"x-request-id", own_id.encode()), (b"x-content-type-options", b"nosniff")]
                message = {**message, "headers": [*message["headers"], *ours]}
            await send(message)

        try:
            await self._app(scope, receive, stamped)
        except Exception as error:
            if status:
                raise
            await problem_response(error)(scope, receive, stamped)
        finally:
            self._record(scope, status, time.perf_counter() - started)
            request_id.reset(token)
        return None

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        """Neither headers nor the query are logged, since a key could be in them."""
        # Labels come from a fixed set, or any client could fill the memory with new ones.
        sent = scope.get(SENT_METHOD, scope["method"])
        method = sent if sent in METHODS else "other"
        self._metrics.observe(method, _route(scope), status, seconds)
        level = logging.DEBUG if scope["path"] in _POLLED and status == 200 else logging.INFO
        if _log.isEnabledFor(level):
            caller = scope["state"].get("caller")
            facts = {
                "method": method,
                "path": scope["path"][:500],
                "status": status,
                "duration_ms": round(1000 * seconds, 2),
                "key": caller and caller.key,
            }
            _log.log(level, "request", extra=facts)


def _route(scope: Scope) -> str:
    if (template := getattr(scope.get("route"), "path_format", None)) is None:
        return "none"
    # A route does not know the prefix that its router was included under.
    return ("/v1" if scope["path"].startswith("/v1/") else "") + str(template).removeprefix("/v1")
