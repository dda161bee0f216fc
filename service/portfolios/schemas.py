"""Portfolios on the wire."""

import datetime
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from service.files import PositionOptions, Understood
from service.portfolios.books import Book
from service.web.fields import Amount, Answer, Caveat, Date, Input, Name, Symbol, exactly_one
from varcore import Position

MAX_POSITIONS = 50_000


class PositionInput(Input):
    """Sized by exactly one of `value`, `quantity` and `weight`. Negative is short."""

    symbol: Symbol
    value: Amount | None = None
    quantity: Amount | None = None
    weight: Amount | None = None

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        self.position()
        return self

    def position(self) -> Position:
        return Position(self.symbol, self.value, self.quantity, self.weight)


Positions = Annotated[list[PositionInput], Field(min_length=1, max_length=MAX_POSITIONS)]
PortfolioValue = Annotated[
    float, Field(gt=0, le=1e18, description="What weights are shares of. The default is 1.")
]
Currency = Annotated[
    str,
    Field(pattern="^[A-Z]{3}$", description="Labels the answers. Prices are not converted."),
]


class BookRequest(Input):
    """A request about either posted positions or a stored portfolio."""

    positions: Positions | None = None
    portfolio: Name | None = None
    portfolio_value: PortfolioValue | None = Field(None, strict=True)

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
        return Book(tuple(one.position() for one in self.positions or ()), self.portfolio_value)


class PortfolioInput(Input):
    positions: Positions
    portfolio_value: PortfolioValue | None = Field(None, strict=True)
    currency: Currency | None = None
    effective: Date | None = Field(
        None,
        description="Held from this day's close on. Without it, the first version holds for all "
        "history and a later one from the latest price date.",
    )

    def book(self) -> Book:
        positions = tuple(one.position() for one in self.positions)
        return Book(positions, self.portfolio_value, self.currency)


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


class StoredPortfolioAnswer(PortfolioAnswer):
    warnings: list[Caveat]
    understood: Understood | None = Field(description="How a file was read; null for JSON.")
    dry_run: bool


class PortfolioSummary(Answer):
    name: str
    created_at: datetime.datetime


class AsOfQuery(Input):
    as_of: Date | None = None
