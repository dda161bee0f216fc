"""Portfolios on the wire."""

import datetime
from dataclasses import field
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from pydantic.dataclasses import dataclass

from service.files import PositionOptions, Understood
from service.platform.web.fields import (
    Amount,
    Answer,
    Confidence,
    Currency,
    Date,
    Horizon,
    Input,
    Name,
    NoticeAnswer,
    Symbol,
    Tag,
    at_most,
    exactly_one,
)
from service.resources.portfolios.books import Book
from varcore import Position

MAX_TAGS = 50


# A `Position` itself, rather than a model to copy from: a wide book has thousands.
@dataclass(frozen=True, config=Input.model_config)
class PositionInput(Position):
    """Sized by exactly one of `value`, `quantity` and `weight`. Negative is short."""

    symbol: Symbol
    value: Amount | None = None
    quantity: Amount | None = None
    weight: Amount | None = None
    multiplier: Annotated[
        Amount | None,
        Field(description="With a quantity: the money that one contract makes on one point."),
    ] = None
    group: Annotated[Tag | None, Field(description="Contributions are totalled by it.")] = None
    tags: Annotated[
        dict[Tag, Tag] | None,
        Field(max_length=MAX_TAGS, description='Such as `{"sector": "energy"}`; see `group_by`.'),
    ] = field(default=None, hash=False)


Positions = Annotated[
    list[PositionInput], Field(min_length=1, fail_fast=True), at_most("max_positions")
]
PortfolioValue = Annotated[
    float, Field(gt=0, le=1e18, description="What weights are shares of. The default is 1.")
]
BaseCurrency = Annotated[
    Currency | None,
    Field(description="Prices are converted to it, and values and answers are in it."),
]
_LimitAmount = Annotated[float, Field(strict=True, ge=1e-12, le=1e18)]


class Limit(Input):
    """In the portfolio's currency."""

    confidence: Confidence = 0.99
    horizon_days: Horizon = 1
    var: _LimitAmount | None = None
    es: _LimitAmount | None = None

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.var is None and self.es is None:
            raise ValueError('a limit needs "var", "es" or both')
        return self


Limits = Annotated[list[Limit], at_most("max_levels")]


class BookRequest(Input):
    """A request about either posted positions or a stored portfolio."""

    positions: Positions | None = None
    portfolio: Name | None = None
    portfolio_value: PortfolioValue | None = Field(None, strict=True)
    currency: BaseCurrency = None

    @model_validator(mode="after")
    def _names_one_book(self) -> Self:
        exactly_one(self, "positions", "portfolio")
        if self.portfolio is not None and self.portfolio_value is not None:
            raise ValueError(
                "a stored portfolio has its own portfolio_value; leave it out here, and change "
                "it with PUT /v1/portfolios/{name}"
            )
        return self

    def posted_book(self) -> Book:
        return Book(tuple(self.positions or ()), self.portfolio_value, self.currency)


class PortfolioInput(Input):
    positions: Positions
    portfolio_value: PortfolioValue | None = Field(
        None,
        strict=True,
        description="What weights are shares of. Without it, that of the version replaced, or 1.",
    )
    currency: Currency | None = Field(
        None, description="The base currency. Without it, the portfolio keeps the one it has."
    )
    limits: Limits | None = Field(None, description="Without them, it keeps those it has.")
    effective: Date | None = Field(
        None,
        description="Held from this day's close on. Without it, the first version holds for all "
        "history and a later one from the latest price date.",
    )

    def book(self) -> Book:
        return Book(tuple(self.positions), self.portfolio_value, self.currency)


class PortfolioPatch(Input):
    limits: Limits | None = Field(None, description="Replaces them all; `[]` removes them.")
    retired: bool | None = Field(None, strict=True)


class PortfolioQuery(PositionOptions):
    """With a file, the query carries what a JSON body would."""

    portfolio_value: PortfolioValue | None = Field(None, allow_inf_nan=False)
    currency: Currency | None = None
    effective: Date | None = None
    dry_run: bool = Field(False, description="Answer as usual, but store nothing.")


class VersionAnswer(Answer):
    effective: datetime.date | None = Field(description="Null holds for all history.")
    positions: list[dict[str, Any]]
    portfolio_value: float | None
    currency: str | None
    created_at: datetime.datetime


class PortfolioAnswer(VersionAnswer):
    name: str
    limits: list[Limit]
    retired: bool


class StoredPortfolioAnswer(PortfolioAnswer):
    warnings: list[NoticeAnswer]
    understood: Understood | None = Field(description="How a file was read; null for JSON.")
    dry_run: bool


class PortfolioSummary(Answer):
    name: str
    retired: bool
    created_at: datetime.datetime


class AsOfQuery(Input):
    as_of: Date | None = None
