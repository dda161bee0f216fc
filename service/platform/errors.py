"""Requests that the service refuses, and reasons why it cannot start."""

from typing import ClassVar


class RequestError(Exception):
    """The message names the cause and the cure. `code` is stable across releases."""

    status: ClassVar[int] = 422
    code: ClassVar[str] = "invalid_request"
    headers: ClassVar[dict[str, str]] = {}


class NotFoundError(RequestError):
    status, code = 404, "not_found"


class ConflictError(RequestError):
    status, code = 409, "conflict"


class UnknownSymbolError(RequestError):
    code = "unknown_symbol"


class TooHeavyError(RequestError):
    code = "too_heavy"


class RetiredError(ConflictError):
    code = "retired"


class CurrencyError(RequestError):
    code = "currency_mismatch"


class KeyReusedError(RequestError):
    code = "idempotency_key_reused"


class TooLargeError(RequestError):
    status, code = 413, "too_large"


class BusyError(RequestError):
    status, code = 429, "too_many_requests"
    headers: ClassVar[dict[str, str]] = {"Retry-After": "1"}


class ReadOnlyError(RequestError):
    status, code = 503, "unavailable"

    def __init__(self) -> None:
        super().__init__(
            "the database is read-only, as a standby is; try again shortly, or point "
            "VARSERVE_DATABASE_URL at the primary"
        )


class UnauthorizedError(RequestError):
    status, code = 401, "unauthorized"
    headers: ClassVar[dict[str, str]] = {"WWW-Authenticate": "Bearer"}


class ForbiddenError(RequestError):
    status, code = 403, "forbidden"


class StartupError(Exception):
    """Shown to the operator as one line, without a traceback."""


class DatabaseUnavailableError(StartupError):
    """A later start may succeed."""
