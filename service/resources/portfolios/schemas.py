"""Portfolios on the wire."""

import datetime
from contextlib import suppress
from dataclasses import field
from operator import itemgetter
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    Field,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic.dataclasses import dataclass
from pydantic.json_schema import SkipJsonSchema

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
from service.resources.portfolios.columns import FromColumns
from varcore import Position
from varcore.book.instruments.definitions import Instrument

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
    instrument: Annotated[
        Instrument | None,
        Field(description="Its terms, unless the symbol names a stored or an OCC instrument."),
    ] = None
    # Only a parent's book has it.
    value_currency: SkipJsonSchema[None] = None


_SYMBOLS = TypeAdapter(list[Symbol])
_AMOUNTS = TypeAdapter(list[Amount], config=Input.model_config)


def _positions(sent: Any, usual: ValidatorFunctionWrapHandler) -> Any:
    """Most books give only symbols and one kind of size, which are checked a column at a time."""
    if isinstance(sent, list) and set(map(type, sent)) == {dict} and set(map(len, sent)) == {2}:
        for size in sent[0].keys() & {"value", "quantity", "weight"}:
            with suppress(KeyError, ValidationError):
                symbols = _SYMBOLS.validate_python(list(map(itemgetter("symbol"), sent)))
                sizes = _AMOUNTS.validate_python(list(map(itemgetter(size), sent)))
                return FromColumns(PositionInput, {"symbol": symbols, size: sizes})
    return usual(sent)


Positions = Annotated[
    list[PositionInput],
    Field(min_length=1, fail_fast=True),
    WrapValidator(_positions),
    at_most("max_positions"),
]
PortfolioValue = Annotated[
    float, Field(gt=0, le=1e18, description="What weights are shares of. The default is 1.")
]
TimeDecay = Annotated[
    bool, Field(strict=True, description="Whether instruments age over the days of a forecast.")
]
BaseCurrency = Annotated[
    Currency | None,
    Field(description="Prices are converted to it, and values and answers are in it."),
]
Nav = Annotated[
    float, Field(ge=1e-12, le=1e18, description="Net asset value, in the book's currency.")
]
Measure = Literal["var", "es", "var_fraction", "es_fraction", "var_ratio"]
MEASURES: tuple[Measure, ...] = get_args(Measure)


def _share_of_nav(fraction: float) -> float:
    if fraction > 1:
        raise ValueError(f"{fraction:g} is more than the whole NAV; write 20% as 0.2")
    return fraction


_LimitAmount = Annotated[float, Field(strict=True, ge=1e-12, le=1e18)]
_LimitFraction = Annotated[_LimitAmount, AfterValidator(_share_of_nav)]
_IF_SET = Field(exclude_if=lambda value: value is None)


class Limit(Input):
    """`var` and `es` are in the portfolio's currency, and the fractions are of its NAV."""

    confidence: Confidence = 0.99
    horizon_days: Horizon = 1
    var: _LimitAmount | None = None
    es: _LimitAmount | None = None
    var_fraction: Annotated[_LimitFraction | None, _IF_SET] = None
    es_fraction: Annotated[_LimitFraction | None, _IF_SET] = None
    var_ratio: Annotated[_LimitAmount | None, _IF_SET] = Field(
        None, description="VaR over that of the portfolio's benchmark."
    )

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if all(getattr(self, measure) is None for measure in MEASURES):
            raise ValueError(f'a limit needs "var" or one of {", ".join(MEASURES[1:])}')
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
        positions = self.positions or ()
        kept = positions if isinstance(positions, FromColumns) else tuple(positions)
        return Book(kept, self.portfolio_value, self.currency)


class Terms(Input):
    """What is set beside the positions. Each stays as it is unless it is sent."""

    limits: Limits | None = Field(None, description="Replaces them all; `[]` removes them.")
    nav: Nav | None = Field(None, strict=True, description="Net asset value; null removes it.")
    benchmark: Name | None = Field(
        None, description="A portfolio, which is scaled to the NAV; null removes it."
    )
    effective: Date | None = None


class PortfolioInput(Terms):
    positions: Positions | None = None
    members: Annotated[list[Name], Field(min_length=1), at_most("max_positions")] | None = Field(
        None, description="In place of positions: it then holds all that these portfolios hold."
    )
    portfolio_value: PortfolioValue | None = Field(
        None,
        strict=True,
        description="What weights are shares of. Without it, that of the version replaced, or 1.",
    )
    currency: Currency | None = Field(
        None, description="The base currency. Without it, the portfolio keeps the one it has."
    )
    effective: Date | None = Field(
        None,
        description="Held from this day's close on. Without it, the first version holds for all "
        "history and a later one from the latest price date.",
    )

    @model_validator(mode="after")
    def _holds_one_way(self) -> Self:
        exactly_one(self, "positions", "members")
        if self.members and self.portfolio_value is not None:
            raise ValueError('each member has its own portfolio_value; a parent takes a "nav"')
        return self

    def book(self) -> Book:
        return Book(tuple(self.positions or ()), self.portfolio_value, self.currency)


class PortfolioPatch(Terms):
    retired: bool | None = Field(None, strict=True)
    effective: Date | None = Field(
        None,
        description="Of `nav`. Without it, the first holds for all history and a later one "
        "from the latest price date.",
    )

    @model_validator(mode="after")
    def _dates_something(self) -> Self:
        if self.effective and "nav" not in self.model_fields_set:
            raise ValueError('"effective" dates a "nav"; other changes apply at once')
        return self


class PortfolioQuery(PositionOptions):
    """With a file, the query carries what a JSON body would."""

    portfolio_value: PortfolioValue | None = Field(None, allow_inf_nan=False)
    currency: Currency | None = None
    nav: Nav | None = Field(None, allow_inf_nan=False)
    effective: Date | None = None
    dry_run: bool = Field(False, description="Answer as usual, but store nothing.")


class VersionAnswer(Answer):
    effective: datetime.date | None = Field(description="Null holds for all history.")
    positions: list[dict[str, Any]]
    portfolio_value: float | None
    currency: str | None
    members: list[str] | None = None
    created_at: datetime.datetime


class PortfolioAnswer(VersionAnswer):
    name: str
    limits: list[Limit]
    nav: float | None = Field(None, description="A parent's is its members' sum, unless sent.")
    benchmark: str | None = None
    retired: bool
    warnings: list[NoticeAnswer] = Field([])


class StoredPortfolioAnswer(PortfolioAnswer):
    understood: Understood | None = Field(description="How a file was read; null for JSON.")
    dry_run: bool


class PortfolioSummary(Answer):
    name: str
    retired: bool
    created_at: datetime.datetime


class AsOfQuery(Input):
    as_of: Date | None = None


class LimitChangeAnswer(Answer):
    key: str | None = Field(description="The name of the API key that made the change.")
    created_at: datetime.datetime
    before: list[Limit]
    after: list[Limit]


@dataclass(frozen=True, kw_only=True, config=Input.model_config)
class TradeInput(PositionInput):
    """A position to add; a sale is negative."""

    id: Annotated[Tag, Field(description="The sender's own. It counts once in a portfolio.")]
    date: Annotated[
        Date | None, Field(description="Held from this day's close on; as `effective` is.")
    ] = None


class TradesInput(Input):
    trades: Annotated[
        list[TradeInput], Field(min_length=1, fail_fast=True), at_most("max_positions")
    ]


class TradeOutcome(Answer):
    id: str
    date: datetime.date
    change: Literal["added", "unchanged"]


class TradesAnswer(Answer):
    trades: list[TradeOutcome] = Field(description="In the order sent.")
    warnings: list[NoticeAnswer]


class TradeAnswer(Answer):
    id: str
    date: datetime.date
    position: dict[str, Any]
    key: str | None
    created_at: datetime.datetime


class PositionFileAnswer(Answer):
    positions: list[dict[str, Any]]
    currency: str | None
    warnings: list[NoticeAnswer]
    understood: Understood
