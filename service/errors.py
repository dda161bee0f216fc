"""Requests that the service refuses, and reasons why it cannot start."""

from typing import ClassVar


class RequestError(Exception):
    """The message names the cause and the cure. `code` is stable across releases."""

    status: ClassVar[int] = 422
    code: ClassVar[str] = "invalid_request"


class NotFoundError(RequestError):
    status, code = 404, "not_found"


class ConflictError(RequestError):
    status, code = 409, "conflict"


class UnknownSymbolError(RequestError):
    code = "unknown_symbol"


class TooHeavyError(RequestError):
    code = "too_heavy"


class StartupError(Exception):
    """Shown to the operator as one line, without a traceback."""
