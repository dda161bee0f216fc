"""Models on the wire."""

import datetime
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from service.platform.jobs.queue import Status
from service.platform.web.fields import (
    Answer,
    Date,
    Input,
    Name,
    NoticeAnswer,
    SpecInput,
    Symbol,
    at_most,
    exactly_one,
)
from service.resources.portfolios.schemas import BaseCurrency
from varcore import Spec

_RefitEvery = Annotated[
    Annotated[int, Field(strict=True, ge=1, le=1_000_000)] | None,
    Field(description="It refits itself after this many new trading days; null for never."),
]


class FitRequest(Input):
    as_of: Date | None = Field(None, description="The default is the latest price date.")


class ModelRequest(FitRequest):
    name: Name
    spec: SpecInput = Field("default", validate_default=True)
    symbols: Annotated[list[Symbol], Field(min_length=1), at_most("max_positions")] | None = None
    portfolio: Name | None = Field(None, description="Each fit takes the symbols it then holds.")
    currency: BaseCurrency = None
    refit_every: _RefitEvery = None

    @model_validator(mode="after")
    def _names_its_assets(self) -> Self:
        exactly_one(self, "symbols", "portfolio")
        return self


class ModelPatch(Input):
    """Only the fields that are sent change."""

    refit_every: _RefitEvery = None
    retired: bool = Field(False, strict=True)


class FitAnswer(Answer):
    """The estimates are null until the fit has succeeded."""

    id: int
    status: Status
    error: str | None
    as_of: datetime.date
    start: datetime.date = Field(description="The date of the sample's first price.")
    symbols: list[str]
    currency: str | None
    price_revision: int
    observations: int | None = None
    margins: dict[str, dict[str, Any]] | None = Field(
        None,
        description="By symbol, or under `portfolio`: `parameters`, `standard_errors`, "
        "`p_values`, `log_likelihood`, `aic`, `bic`, `converged` and `residual_tests`.",
    )
    dependence: dict[str, Any] | None = Field(
        None,
        description="`parameters`, `standard_errors`, `p_values`, `log_likelihood` and `method`.",
    )
    autoregression: dict[str, Any] | None = Field(
        None, description="Of a VAR(1) mean: `coefficients`, `standard_errors` and `p_values`."
    )
    log_likelihood: float | None = None
    free_parameters: int | None = None
    aic: float | None = None
    bic: float | None = None
    converged: bool | None = None
    warnings: list[NoticeAnswer]
    code_version: str | None
    created_at: datetime.datetime
    finished_at: datetime.datetime | None


class ModelSummary(Answer):
    name: str
    status: Status = Field(description="Of the fit that was asked for last.")
    error: str | None
    spec: Spec
    symbols: list[str]
    portfolio: str | None
    currency: str | None
    refit_every: int | None
    refit_error: str | None = Field(description="Why it cannot refit itself.")
    retired: bool
    created_at: datetime.datetime


class ModelAnswer(ModelSummary):
    fit: FitAnswer | None = Field(description="The successful fit with the latest `as_of`.")


class PresetAnswer(Answer):
    name: str
    description: str
    spec: Spec
    default: bool = Field(description="Whether the name `default` stands for it.")


class FitReference(Answer):
    id: int
    as_of: datetime.date
