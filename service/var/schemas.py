"""VaR on the wire."""

import datetime
from typing import Self
from uuid import UUID

from pydantic import Field, field_validator, model_validator

from service.portfolios.schemas import BookRequest
from service.web.fields import Answer, Caveat, Confidences, Date, Name, SpecInput
from service.web.paging import Paging
from varcore import Spec


class VarRequest(BookRequest):
    """With neither `model` nor `spec`, the preset `default` applies."""

    model: Name | None = Field(None, description="A named model, filtered forward to `as_of`.")
    spec: SpecInput | None = None
    confidence: Confidences = Field([0.99])
    as_of: Date | None = Field(
        None, description="The default is the last day on which every series has a price."
    )
    horizon_days: int = Field(1, strict=True, description="Only 1.")

    @field_validator("horizon_days")
    @classmethod
    def _is_one_day(cls, days: int) -> int:
        if days != 1:
            raise ValueError("this release forecasts one day ahead; send 1, or leave it out")
        return days

    @model_validator(mode="after")
    def _names_one_model(self) -> Self:
        if self.model is not None and self.spec is not None:
            raise ValueError('send "model" or "spec", not both')
        return self


class RiskAnswer(Answer):
    """In money, and positive for a loss."""

    confidence: float
    var: float
    es: float
    var_standard_error: float | None = Field(description="Of Monte Carlo; null if not simulated.")
    es_standard_error: float | None


class FitReference(Answer):
    id: int
    as_of: datetime.date


class VarAnswer(Answer):
    id: UUID
    as_of: datetime.date = Field(description="The forecast is for the next trading day.")
    horizon_days: int
    results: list[RiskAnswer]
    portfolio_value: float = Field(description="What weights were scaled by, or the net value.")
    net_value: float
    gross_value: float
    currency: str | None
    portfolio: str | None
    label: str = Field(description="The model's name, or a short name for the spec.")
    model: str | None
    fit: FitReference | None
    spec: Spec
    observations: int = Field(description="The number of returns that the model was estimated on.")
    price_revision: int
    code_version: str
    created_at: datetime.datetime
    warnings: list[Caveat]


class ForecastsQuery(Paging):
    model: Name | None = Field(None, description="A label.")
    start: Date | None = Field(None, description="The earliest `as_of`.")
    end: Date | None = None
