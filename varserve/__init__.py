"""The client of the HTTP API, with pandas objects in and out. These names are the promise."""

from varserve.answers import (
    Answer,
    BacktestAnswer,
    BatchAnswer,
    PnlAnswer,
    PortfolioAnswer,
    StressAnswer,
    UploadAnswer,
    VarAnswer,
)
from varserve.client import Client
from varserve.errors import (
    ClientError,
    InputError,
    JobError,
    JobTimeoutError,
    ProblemError,
    UnreachableError,
)
from varserve.inputs import File
from varserve.notices import ServiceWarning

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
