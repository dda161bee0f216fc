"""Every error, as an RFC 9457 problem."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.routing import Match

from service.files import FileTooLargeError
from service.platform.database.failures import cause_of, failure_of
from service.platform.errors import ReadOnlyError, RequestError
from varcore import VarError
from varcore.notices import listed

MEDIA_TYPE = "application/problem+json"
METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")

_log = logging.getLogger(__name__)
_HTTP_CODES = {404: "not_found", 405: "method_not_allowed", 413: "too_large"}
_PLAIN_MESSAGES = {
    "extra_forbidden": "unknown field",
    "unexpected_keyword_argument": "unknown field",
    "dataclass_type": "this must be an object",
    "missing": "this is required",
}


class Problem(BaseModel):
    type: str = Field(description="urn:varserve:problem: and the code.")
    title: str
    status: int
    detail: str = Field(description="The cause, and the cure.")
    code: str = Field(description="Stable across releases.")


def _problem(status: int, code: str, detail: str) -> Problem:
    return Problem(
        type=f"urn:varserve:problem:{code}",
        title=HTTPStatus(status).phrase,
        status=status,
        # A message can quote input that is not valid Unicode, or is very long.
        detail=detail[:4000].encode(errors="replace").decode(),
        code=code,
    )


def problem_of(error: Exception) -> Problem:
    match error:
        case RequestError():
            return _problem(error.status, error.code, str(error))
        case VarError():
            status = 413 if isinstance(error, FileTooLargeError) else 422
            return _problem(status, error.code, str(error))
        case RequestValidationError():
            return _problem(422, "invalid_request", _describe(error.errors()))
        case HTTPException():
            code = _HTTP_CODES.get(error.status_code, "invalid_request")
            return _problem(error.status_code, code, error.detail)
    match failure_of(error):
        case "outage":
            _log.warning("The database is unavailable: %s", cause_of(error))
            return _problem(503, "unavailable", "the database is unavailable; try again shortly")
        case "read_only":
            _log.warning("The database is read-only: %s", cause_of(error))
            return problem_of(ReadOnlyError())
        case "too_large":
            _log.warning("A request passed a limit of the database: %s", cause_of(error))
            detail = "the request is more than the database takes at once; send it in parts"
            return _problem(413, "too_large", detail)
    _log.error("A request failed", exc_info=error)
    return _problem(500, "internal_error", "the service has a fault; its log has the details")


def problem_response(error: Exception) -> Response:
    problem = problem_of(error)
    headers = {"Retry-After": "2"} if problem.status == 503 else getattr(error, "headers", None)
    return Response(problem.model_dump_json(), problem.status, headers, MEDIA_TYPE)


def install_problems(app: FastAPI) -> None:
    """Any other error reaches the outermost middleware, which answers in the same way."""
    for kind in (RequestError, VarError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException) and error.status_code in (404, 405):
        error.detail = f"there is no {request.method} {request.url.path}; /docs lists the routes"
        if error.status_code == 405:
            error.headers = {"Allow": ", ".join(_allowed_methods(request))}
    return problem_response(error)


def _allowed_methods(request: Request) -> list[str]:
    """A route knows only its own method, and a path can have several routes."""
    if "app_root_path" in request.scope:  # Static files.
        return ["GET", "HEAD"]

    def allows(method: str) -> bool:
        asked = {"type": "http", "path": request.scope["path"], "method": method, "headers": []}
        return any(route.matches(asked)[0] is Match.FULL for route in request.app.routes)

    return [method for method in METHODS if allows("GET" if method == "HEAD" else method)]


def _describe(faults: Sequence[Any]) -> str:
    first = faults[0]
    if first["type"] == "json_invalid":
        return f"the body is not valid JSON: {first['ctx']['error']}"
    if tuple(first["loc"]) == ("body",) and isinstance(first.get("input"), bytes):
        return "the body must be JSON, sent with the header Content-Type: application/json"
    return listed(map(_describe_one, faults), limit=5)


def _describe_one(fault: Mapping[str, Any]) -> str:
    source, *steps = fault["loc"]
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)[1:]
    message = _PLAIN_MESSAGES.get(fault["type"]) or fault["msg"].removeprefix("Value error, ")
    if source == "query":
        place = f"?{place}"
    if not place:
        return message if fault["type"] == "value_error" else f"the body: {message}"
    return message if message.startswith(place) else f"{place}: {message}"
