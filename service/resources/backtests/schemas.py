"""Historical backtests and evaluations on the wire."""

import datetime
from typing import Annotated, Self
from uuid import UUID

from pydantic import Field, model_validator

from service.platform.jobs.queue import Status
from service.platform.web.fields import (
    Amount,
    Answer,
    Confidence,
    Confidences,
    Date,
    Horizon,
    Input,
    Label,
    NoticeAnswer,
    SpecInput,
    at_most,
    check_count,
)
from service.platform.web.paging import Paging
from service.resources.models.labels import label_of
from service.resources.pnl.schemas import MAX_DAYS, PnlDayInput
from service.resources.portfolios.schemas import BookRequest, TimeDecay
from varcore import Spec
from varcore.backtesting import Comparison, Day, LevelForecast, Report


class BacktestRequest(BookRequest):
    specs: Annotated[list[SpecInput], Field(min_length=1), at_most("max_specs")]
    confidence: Confidences = Field([0.99])
    start: Date | None = Field(
        None, description="The first P&L date. By default, the first that every spec can forecast."
    )
    end: Date | None = Field(None, description="The last P&L date.")
    refit_every: int | None = Field(
        1, strict=True, ge=1, le=1_000_000, description="Days between estimates; null fits once."
    )
    horizon_days: Horizon = 1
    time_decay: TimeDecay = True

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start, {self.start}, is after end, {self.end}")
        labels = [label_of(spec) for spec in self.specs]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"specs holds {twice[0]} more than once; send each spec once")
        return self


class Progress(Answer):
    done: int = Field(description="Days forecast so far, over all specs.")
    total: int
    seconds_left: float | None = Field(description="At the pace so far; null until there is one.")


class BacktestResult(Answer):
    label: str
    spec: Spec
    report: Report
    warnings: list[NoticeAnswer] = Field(description="Those of single days are counted by code.")


class BacktestSummary(Answer):
    id: UUID
    status: Status
    error: str | None
    progress: Progress
    labels: list[str]
    portfolio: str | None
    currency: str | None
    confidence: list[float]
    start: datetime.date
    end: datetime.date
    refit_every: int | None
    horizon_days: int
    price_revision: int
    code_version: str
    created_at: datetime.datetime
    finished_at: datetime.datetime | None


class BacktestAnswer(BacktestSummary):
    results: list[BacktestResult] = Field(description="Empty until the job has succeeded.")
    comparison: Comparison | None = Field(description="For two or more specs.")


class DaysQuery(Paging):
    label: Label | None = None


class DayForecast(Answer):
    confidence: float
    var: float
    es: float
    exception: bool


class BacktestDayAnswer(Answer):
    date: datetime.date = Field(description="The P&L runs from the close of `as_of` to this one.")
    label: str
    as_of: datetime.date
    fitted_on: datetime.date = Field(description="The `as_of` of the parameters in use.")
    pnl: float
    forecasts: list[DayForecast]
    warnings: list[NoticeAnswer]


class ForecastInput(Input):
    confidence: Confidence
    var: Amount = Field(description="In money, and positive for a loss.")
    es: Amount | None = None


class EvaluatedDay(PnlDayInput):
    forecasts: Annotated[list[ForecastInput], Field(min_length=1), at_most("max_levels")]

    def day(self) -> Day:
        forecasts = tuple(LevelForecast(one.confidence, one.var, one.es) for one in self.forecasts)
        return Day(self.date, self.pnl, forecasts, hypothetical_pnl=self.hypothetical_pnl)


class EvaluationRequest(Input):
    days: list[EvaluatedDay] = Field(min_length=1, max_length=MAX_DAYS, fail_fast=True)

    @model_validator(mode="after")
    def _has_few_levels(self) -> Self:
        levels = {one.confidence for day in self.days for one in day.forecasts}
        check_count(len(levels), "max_levels")
        return self
