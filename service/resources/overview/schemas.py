"""The overview on the wire."""

import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from service.platform.web.fields import Answer, Label, Name, NoticeAnswer
from service.platform.web.paging import Page, Paging
from service.platform.web.scopes import Scope
from service.resources.var.schemas import LimitState
from varcore.backtesting.report import DeskLevel, Zone


class OverviewQuery(Paging):
    portfolio: list[Name] = Field(
        [], max_length=100, description="Only these, retired or not. The default is all in use."
    )
    model: Label | None = Field(
        None, description="One of `models`. The default is the first that has the latest day."
    )
    confidence: float | None = Field(
        None, gt=0, lt=1, description="Where it was forecast. Otherwise 0.99, or else the highest."
    )
    lights: Literal["all", "ready"] = Field(
        "all", description="`ready` leaves out the traffic lights that have yet to be worked out."
    )


class EarlierForecast(Answer):
    id: UUID
    as_of: datetime.date
    var: float


class Headline(Answer):
    """The latest official forecast, at one level."""

    id: UUID
    as_of: datetime.date
    label: str = Field(description="As in `models`.")
    model: str | None
    levels: list[float] = Field(description="All that this model has for the day.")
    confidence: float
    var: float
    es: float
    currency: str | None
    nav: float | None = Field(description="As now on record for that day.")
    var_fraction: float | None
    previous: EarlierForecast | None = Field(description="For the day before, at the same level.")


class Light(Answer):
    """The running backtest of the headline's model and level, on its last 250 judged days."""

    zone: Zone = Field(description="The worse of its own and, at 0.99, that of `desk`'s count.")
    exceptions: int = Field(description="Losses beyond VaR.")
    observations: int
    expected: float
    power: float | None = Field(description="Of Kupiec's test.")
    end: datetime.date = Field(description="The last day judged.")
    hypothetical: bool = Field(description="Whether it judges hypothetical P&L, and not actual.")
    desk: DeskLevel | None = Field(description="The FRTB count at this level.")


class Standing(Answer):
    name: str
    members: list[str]
    positions: int
    retired: bool
    enrolled: bool = Field(description="Whether the daily routine makes its forecasts.")
    updating: bool = Field(description="The routine has yet to look at the latest changes.")
    models: list[str] = Field(description="The labels of its official forecasts.")
    forecast: Headline | None
    limits: list[LimitState] = Field(
        description="As they now stand, against the latest stored figures. Most used first."
    )
    light: Light | None = None
    light_pending: bool = Field(False, description="It was left out, with its warnings.")
    warnings: list[NoticeAnswer]


class Reader(Answer):
    scope: Scope
    portfolios: list[str] = Field(description="Of a desk's key; any other has none.")


class Overview(Page[Standing]):
    key: Reader = Field(description="What the key that asked may do.")
