"""What can go wrong. Each message names the cause and, where there is one, the cure."""

from typing import ClassVar


class VarError(ValueError):
    """A calculation that cannot be done as asked. `code` is stable across releases."""

    code: ClassVar[str]


class InvalidInputError(VarError):
    code = "invalid_input"


class InvalidSpecError(VarError):
    code = "invalid_spec"


class InsufficientHistoryError(VarError):
    code = "insufficient_history"

    def __init__(self, message: str, *, found: int, needed: int) -> None:
        super().__init__(message)
        self.found = found
        self.needed = needed


class FitFailedError(VarError):
    code = "fit_failed"
