"""A resource's router."""

from collections.abc import Callable, Coroutine
from typing import Any, TypeVar, get_type_hints

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from pydantic_core import from_json
from starlette.concurrency import run_in_threadpool

from service.platform.errors import RequestError

_Handler = Callable[[Request], Coroutine[Any, Any, Response]]
_Endpoint = TypeVar("_Endpoint", bound=Callable[[Any, Request], Response])

_LEAN: dict[Callable[..., Any], type[BaseModel]] = {}


def lean(endpoint: _Endpoint) -> _Endpoint:
    """For a busy route that takes only its JSON body and the request, and makes its own response.

    A valid body then skips FastAPI's general handling, which is a tenth of a warm request's time.
    """
    _LEAN[endpoint] = next(iter(get_type_hints(endpoint).values()))
    return endpoint


def _lean_handler(
    endpoint: Callable[..., Response], model: type[BaseModel], usual: _Handler
) -> _Handler:
    def respond(request: Request) -> Response | None:
        try:
            body = model.model_validate(from_json(request.scope["state"]["body"]))
        except ValueError:  # Left to FastAPI, so that it is worded as on any other route.
            return None
        return endpoint(body, request)

    async def handle(request: Request) -> Response:
        plain = request.headers.get("content-type") == "application/json"
        response = await run_in_threadpool(respond, request) if plain else None
        return response or await usual(request)

    return handle


class _StrictRoute(APIRoute):
    """FastAPI ignores the query of a route that declares none: `?dry_run=true` would still write.

    A route that has one declares it as an `Input`, which refuses unknown fields itself.
    """

    def get_route_handler(self) -> _Handler:
        handle = super().get_route_handler()
        if model := _LEAN.get(self.endpoint):
            handle = _lean_handler(self.endpoint, model, handle)

        async def refuse_query(request: Request) -> Response:
            if request.scope["query_string"] and (name := next(iter(request.query_params), None)):
                raise RequestError(f"?{name}: unknown field; this route takes no query")
            return await handle(request)

        return handle if self.dependant.query_params else refuse_query


def resource_router(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], route_class=_StrictRoute)
