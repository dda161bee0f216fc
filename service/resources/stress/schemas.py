"""Stress tests on the wire."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from service.platform.web.fields import (
    Amount,
    Answer,
    Confidences,
    Date,
    Horizon,
    Input,
    Name,
    NoticeAnswer,
    SpecInput,
    Symbol,
    Tag,
)
from service.resources.portfolios.schemas import BookRequest, TimeDecay
from service.resources.var.schemas import RiskAnswer
from varcore import Spec
from varcore.book.instruments.definitions import MAX_RATE


class Period(Input):
    """From the close of `start` to the close of `end`, or of the trading day before each."""

    start: Date
    end: Date

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start >= self.end:
            raise ValueError(
                f"start, {self.start}, must be before end, {self.end}; one day's move starts at "
                f"the close of the day before"
            )
        return self


class Episode(Period):
    name: Tag | None = None


class Shock(Input):
    """Moves in series' own prices. An exchange rate's moves every price that it converts."""

    name: Tag | None = None
    returns: dict[Symbol, Annotated[float, Field(strict=True, ge=-100, le=100)]] = Field(
        {}, description="By symbol, in fractions: -0.2 is a fall of 20%."
    )
    points: dict[Symbol, Amount] = Field({}, description="By symbol, in the price's own unit.")
    curves: dict[Name, Annotated[float, Field(strict=True, gt=-MAX_RATE, lt=MAX_RATE)]] = Field(
        {}, description="By curve, a parallel move in decimals: 0.01 is a rise of 100 basis points."
    )
    propagate: bool = Field(
        False, strict=True, description="Move every other series by what these moves imply for it."
    )

    @model_validator(mode="after")
    def _moves_each_once(self) -> Self:
        if (
            not (self.returns or self.points or self.curves)
            or self.returns.keys() & self.points.keys()
        ):
            raise ValueError(
                'a shock needs "returns", "points" or "curves", and a symbol in only one'
            )
        return self


class StressRequest(BookRequest):
    """With no period, episodes or shocks, it finds the worst twelve months."""

    as_of: Date | None = Field(None, description="The day of the positions and their prices.")
    period: Literal["worst"] | Period | None = Field(None, description="For stressed VaR and ES.")
    spec: SpecInput = Field(
        "hs",
        validate_default=True,
        description="By default `hs`, on the calendar book if some series would cut the history.",
    )
    confidence: Confidences = Field([0.99], description="The first picks the worst period.")
    horizon_days: Horizon = 1
    time_decay: TimeDecay = Field(
        True, description="In stressed VaR. Episodes and shocks are instant."
    )
    episodes: list[Episode] = Field([], max_length=1000, fail_fast=True)
    shocks: list[Shock] = Field([], max_length=1000, fail_fast=True)
    price_revision: int | None = Field(
        None, strict=True, ge=1, lt=2**63, description="An earlier answer's, to repeat it."
    )


class StressedVar(Answer):
    start: datetime.date
    end: datetime.date
    observations: int
    horizon_days: int
    horizon_method: str | None
    spec: Spec
    results: list[RiskAnswer]


class Outcome(Answer):
    name: str | None
    pnl: float = Field(description="Negative for a loss.")
    pnl_by_symbol: dict[str, float]


class Moves(Answer):
    """As a shock gives them."""

    returns: dict[str, float]
    points: dict[str, float]


class ShockOutcome(Outcome):
    propagated: Moves | None = Field(description="Of the book's other series, if asked for.")


class EpisodeOutcome(Outcome):
    start: datetime.date
    end: datetime.date


class StressAnswer(Answer):
    as_of: datetime.date
    portfolio: str | None
    portfolio_value: float
    currency: str | None
    stressed: StressedVar | None
    episodes: list[EpisodeOutcome]
    shocks: list[ShockOutcome]
    price_revision: int
    code_version: str
    warnings: list[NoticeAnswer]
