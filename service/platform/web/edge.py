"""Around the whole application: the path prefix that a proxy serves it under, and HEAD."""

from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

SENT_METHOD = "varserve.sent_method"

# They take their links from the scope's `root_path`, which would mislead the static files' routes.
_PAGES_WITH_LINKS = ("/docs", "/openapi.json")


class Edge:
    """Everything within sees paths without the prefix, whether or not the proxy has removed it."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if scope["method"] == "HEAD":
            # A copy: the server leaves out the body by the method in its own scope.
            scope = {**scope, "method": "GET", SENT_METHOD: "HEAD"}
        if not (prefix := self._prefix):
            return await self._app(scope, receive, send)
        if (path := scope["path"]) == prefix:  # The dashboard's links are relative.
            return await RedirectResponse(f"{prefix}/")(scope, receive, send)
        if path.startswith(f"{prefix}/"):
            path = path.removeprefix(prefix)
        scope = {**scope, "path": path, "root_path": prefix if path in _PAGES_WITH_LINKS else ""}

        async def relocating(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if location := headers.get("location"):
                    within = urlsplit(location)._replace(scheme="", netloc="").geturl()
                    headers["location"] = prefix + within
            await send(message)

        return await self._app(scope, receive, relocating)
