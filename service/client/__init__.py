"""A client of the HTTP API that takes and returns pandas objects. It imports no server code."""

from service.client.answers import (
    Answer,
    BacktestAnswer,
    BatchAnswer,
    PnlAnswer,
    PortfolioAnswer,
    StressAnswer,
    UploadAnswer,
    VarAnswer,
)
from service.client.client import Client
from service.client.errors import (
    ClientError,
    InputError,
    JobError,
    JobTimeoutError,
    ProblemError,
    UnreachableError,
)
from service.client.inputs import File
from service.client.notices import ServiceWarning

__all__ = [
    "Answer",
    "BacktestAnswer",
    "BatchAnswer",
    "Client",
    "ClientError",
    "File",
    "InputError",
    "JobError",
    "JobTimeoutError",
    "PnlAnswer",
    "PortfolioAnswer",
    "ProblemError",
    "ServiceWarning",
    "StressAnswer",
    "UnreachableError",
    "UploadAnswer",
    "VarAnswer",
]
