"""What the client raises."""

from typing import Any


class ClientError(Exception):
    """The base of them all. The message names the cause."""


class InputError(ClientError, ValueError):
    """An argument cannot be sent as it is, so nothing was."""


class UnreachableError(ClientError):
    """No answer came from the service, even after the retries."""


class ProblemError(ClientError):
    """The service refused. `code` is stable across releases; `detail` names the cause and cure."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status, self.code, self.detail = status, code, detail

    def __str__(self) -> str:
        return f"{self.detail} ({self.status} {self.code})"


class JobError(ClientError):
    """A job failed or was cancelled. `job` is its JSON, as last seen."""

    def __init__(self, message: str, job: dict[str, Any]) -> None:
        super().__init__(message, job)
        self.job = job

    def __str__(self) -> str:
        return str(self.args[0])


class JobTimeoutError(JobError):
    """The wait is over, but the job goes on."""
