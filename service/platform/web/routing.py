"""A resource's router."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute

from service.platform.errors import RequestError

_Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class _StrictRoute(APIRoute):
    """FastAPI ignores the query of a route that declares none: `?dry_run=true` would still write.

    A route that has one declares it as an `Input`, which refuses unknown fields itself.
    """

    def get_route_handler(self) -> _Handler:
        handle = super().get_route_handler()

        async def refuse_query(request: Request) -> Response:
            if request.scope["query_string"] and (name := next(iter(request.query_params), None)):
                raise RequestError(f"?{name}: unknown field; this route takes no query")
            return await handle(request)

        return handle if self.dependant.query_params else refuse_query


def resource_router(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], route_class=_StrictRoute)
