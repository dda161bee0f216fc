"""The client of the HTTP API, with pandas objects in and out. These names are the promise."""

from varserve.answers import (
    Answer,
    BacktestAnswer,
    BatchAnswer,
    ChangeAnswer,
    LimitsAnswer,
    PnlAnswer,
    PortfolioAnswer,
    StressAnswer,
    TradesAnswer,
    UploadAnswer,
    ValuationAnswer,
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
    "ChangeAnswer",
    "Client",
    "ClientError",
    "File",
    "InputError",
    "JobError",
    "JobTimeoutError",
    "LimitsAnswer",
    "PnlAnswer",
    "PortfolioAnswer",
    "ProblemError",
    "ServiceWarning",
    "StressAnswer",
    "TradesAnswer",
    "UnreachableError",
    "UploadAnswer",
    "ValuationAnswer",
    "VarAnswer",
]
