"""P&L and the running backtest on the wire."""

import datetime
from typing import Annotated, Literal, Self
from uuid import UUID

from pydantic import Field, model_validator

from service.files import PnlOptions, Understood
from service.platform.web.fields import Amount, Answer, Date, Input, Label, NoticeAnswer
from service.platform.web.paging import Paging
from varcore.backtesting import Report

MAX_DAYS = 200_000

Reason = Literal["no_forecast", "stale_forecast", "not_a_trading_day"]
PnlSource = Literal["sent", "members", "hypothetical"]
_Kind = Annotated[
    Literal["actual", "hypothetical"] | None, Field(description="Which P&L is judged.")
]
Change = Literal["added", "revised", "unchanged"]


class PnlDayInput(Input):
    date: Date
    pnl: Amount = Field(description="In money, and positive for a profit.")
    hypothetical_pnl: Amount | None = Field(
        None, description="What the previous close's positions would have made, untouched."
    )


class PnlInput(Input):
    days: list[PnlDayInput] = Field(min_length=1, max_length=MAX_DAYS, fail_fast=True)

    @model_validator(mode="after")
    def _days_agree(self) -> Self:
        seen: dict[datetime.date, PnlDayInput] = {}
        for day in self.days:
            if seen.setdefault(day.date, day) != day:
                raise ValueError(f"{day.date} is a duplicate date with conflicting P&L; send one")
        self.days = list(seen.values())
        return self


class PnlQuery(PnlOptions):
    dry_run: bool = Field(False, description="Answer as usual, but store nothing.")


class JudgedForecast(Answer):
    label: str
    model: str | None = Field(description="The label again, if it is a named model's.")
    forecast_id: UUID
    as_of: datetime.date
    confidence: float
    var: float
    es: float
    exception: bool = Field(description="Whether the loss exceeded the VaR.")
    backfilled: bool = Field(description="The forecast was stored after the day's P&L.")
    provisional: bool = Field(
        description="The prices do not yet show that the weekdays since `as_of` were holidays."
    )
    positions_changed: bool = Field(
        description="Other positions have since been stored for the close of `as_of`."
    )


class EarlierPnl(Answer):
    pnl: float
    hypothetical_pnl: float | None
    created_at: datetime.datetime


class PnlDay(Answer):
    date: datetime.date
    pnl: float
    source: PnlSource = Field(description="Of `pnl`: `members` is the sum of a parent's.")
    hypothetical_pnl: float | None
    hypothetical_computed: bool = Field(
        description="It was not sent, and is computed from the stored positions and prices."
    )
    earlier_values: list[EarlierPnl] = Field(description="Those that were corrected, oldest first.")
    forecasts: list[JudgedForecast]
    unmatched: Reason | None = Field(description="Why there are no forecasts.")


class SubmittedDay(PnlDay):
    change: Change


class PnlAnswer(Answer):
    days: list[SubmittedDay]
    warnings: list[NoticeAnswer]
    understood: Understood | None = Field(description="How a file was read; null for JSON.")
    dry_run: bool


class PnlListQuery(Paging):
    start: Date | None = None
    end: Date | None = None
    pnl: _Kind = None


class RunningQuery(Input):
    model: Label | None = Field(None, description="Only this label.")
    window: int | None = Field(None, ge=1, description="Only each label's newest judged days.")
    pnl: _Kind = Field(None, description="By default actual, if any has been sent.")


class UnmatchedDay(Answer):
    date: datetime.date
    pnl: float
    reason: Reason
    detail: str


class RunningResult(Answer):
    label: str
    model: str | None
    start: datetime.date | None = Field(description="The first P&L date of `report`.")
    end: datetime.date | None
    backfilled_days: int
    provisional_days: int
    report: Report
    last_250_days: Report = Field(description="The regulator's window, whatever `?window=` is.")
    unmatched: list[UnmatchedDay] = Field(
        description="Days since this label's first forecast that it has none for."
    )


class RunningBacktest(Answer):
    hypothetical: bool = Field(description="Whether it judges hypothetical P&L, and not actual.")
    hypothetical_computed_days: int = Field(
        0, description="Those whose hypothetical P&L was not sent."
    )
    results: list[RunningResult]
    unmatched: list[UnmatchedDay] = Field(description="Days that none of `results` judges.")
    warnings: list[NoticeAnswer]
