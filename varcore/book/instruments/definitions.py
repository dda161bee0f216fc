"""The terms of each kind of instrument. Rates and volatilities are decimals: 0.05 is 5%."""

import datetime
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from varcore.market.curves import MAX_VOLATILITY, Currency
from varcore.spec.base import Part

# Coupons of 0.25% and 0.5% are far more common than those of 25% and 50%.
MAX_RATE = 0.25
_YEARS = range(1902, 2199)


def _iso_date(value: Any) -> Any:
    """Pydantic alone would take a number for a timestamp."""
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        try:
            value = datetime.date.fromisoformat(value)
        except ValueError:
            raise ValueError(f"{value} is not a day of the calendar") from None
    if not isinstance(value, datetime.date):
        raise ValueError("a date is written as YYYY-MM-DD")
    if value.year not in _YEARS:
        raise ValueError(f"{value} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    return value


def _rate(rate: float) -> float:
    if not abs(rate) < MAX_RATE:
        raise ValueError(
            f"{rate:g} looks like a percentage; the unit is a decimal, smaller than {MAX_RATE:g}, "
            f"so write {rate:g}% as {rate / 100:g}"
        )
    return rate


def _volatility(volatility: float) -> float:
    if volatility > MAX_VOLATILITY:
        raise ValueError(
            f"{volatility:g} is above the bound of {MAX_VOLATILITY:g} ({MAX_VOLATILITY:.0%}); the "
            f"unit is a decimal, so if it is a percentage, write {volatility / 100:g}"
        )
    return volatility


def _per_hundred(price: float) -> float:
    if not 2 < price < 500:
        raise ValueError(
            f"{price:g} is not a clean price per 100 of face, which lies between 2 and 500; par "
            f"is 100, and the face amount is the position's quantity"
        )
    return price


def _name(text: str) -> str:
    if not (text.isprintable() and text == text.strip() and 0 < len(text) <= 100):
        raise ValueError("a name has 1 to 100 printable characters and no outer spaces")
    return text


def _rate_or_curve(value: Any) -> float | str:
    if isinstance(value, str):
        return _name(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e18:
        raise ValueError("a rate is a decimal number, or the name of a curve")
    return _rate(float(value))


def _pair(text: str) -> str:
    found = re.fullmatch("([A-Z]{3})([A-Z]{3})|([A-Z]{3,5})/([A-Z]{3,5})", text)
    if not found or len(codes := [code for code in found.groups() if code]) != len(set(codes)):
        raise ValueError("a pair is two different currencies, such as EUR/USD for dollars per euro")
    return "/".join(codes)


def _curves_by_currency(value: Any) -> tuple[tuple[str, float | str], ...]:
    if not isinstance(value, Mapping | tuple):
        raise ValueError('curves are given by currency, such as {"EUR": "ESTR", "USD": "UST"}')
    pairs = dict(value).items()
    return tuple(sorted((str(code), _rate_or_curve(one)) for code, one in pairs))


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a frequency is the number of payments a year")
    return value


Date = Annotated[datetime.date, BeforeValidator(_iso_date)]
Name = Annotated[str, AfterValidator(_name)]
Rate = Annotated[float, Field(strict=True), AfterValidator(_rate)]
RateOrCurve = Annotated[
    float | str, PlainValidator(_rate_or_curve, json_schema_input_type=float | str)
]
Strike = Annotated[float, Field(strict=True, ge=1e-12, le=1e15)]
DayCount = Literal["ACT/ACT", "30/360", "ACT/360", "ACT/365"]
Frequency = Annotated[Literal[1, 2, 4, 12], BeforeValidator(_not_boolean)]
QuotedOn = Annotated[
    Date | None,
    Field(
        description="The day on which the price, volatility, spread or fixing was observed. On "
        "other days it moves with the market."
    ),
]


def _at_most_one(instrument: Part, first: str, second: str) -> None:
    if getattr(instrument, first) is not None and getattr(instrument, second) is not None:
        raise ValueError(f'give "{first}" or "{second}", not both: each implies the other')


class Option(Part):
    """On one unit of `underlying`, in the currency and units of that series."""

    kind: Literal["option"] = "option"
    underlying: Name
    right: Literal["call", "put"]
    strike: Strike
    expiry: Date
    exercise: Literal["european", "american"] = "european"
    rate: RateOrCurve | None = Field(
        None, description="Continuously compounded, or the name of a curve."
    )
    dividend_yield: RateOrCurve | None = Field(
        None, description="Like `rate`. For an option on a currency, the foreign rate."
    )
    on_future: bool = Field(False, strict=True, description="The underlying is a futures price.")
    volatility: Annotated[float, Field(strict=True, gt=0), AfterValidator(_volatility)] | None = (
        None
    )
    price: float | None = Field(
        None, strict=True, ge=0, le=1e15, description="For one unit of the underlying."
    )
    volatility_beta: float = Field(
        1.0,
        strict=True,
        ge=0,
        le=5,
        description="Log changes of its volatility, as a multiple of those of the nodes.",
    )
    quoted_on: QuotedOn = None
    terms_on: Date | None = Field(
        None,
        description="The day whose shares `strike` and `price` are for. A later split of the "
        "underlying divides them.",
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _at_most_one(self, "volatility", "price")
        if self.on_future and self.dividend_yield:
            raise ValueError('a future has no yield; leave out "dividend_yield" or "on_future"')
        return self

    @property
    def ends(self) -> datetime.date:
        return self.expiry


class Bond(Part):
    """A fixed-rate or zero-coupon bond that repays its face at maturity."""

    kind: Literal["bond"] = "bond"
    currency: Currency
    coupon: Annotated[Rate, Field(ge=0)] | None = None
    maturity: Date
    frequency: Annotated[Literal[0, 1, 2, 4, 12], BeforeValidator(_not_boolean)] = Field(
        2, description="Coupons a year; 0 for none."
    )
    day_count: DayCount = "ACT/ACT"
    curve: Name
    spread: Rate | None = Field(None, description="Added to the curve's zero rates.")
    price: Annotated[float, Field(strict=True), AfterValidator(_per_hundred)] | None = Field(
        None, description="Clean, per 100 of face."
    )
    spread_series: Name | None = Field(None, description="The series that moves the spread.")
    spread_unit: Literal["percent", "decimal", "bp"] | None = None
    quoted_on: QuotedOn = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _at_most_one(self, "spread", "price")
        if self.frequency and self.coupon is None:
            raise ValueError('a bond needs its "coupon", or a "frequency" of 0 if it pays none')
        if self.coupon and not self.frequency:
            raise ValueError('a "frequency" of 0 means no coupon; give the coupons a year')
        if (self.spread_series is None) != (self.spread_unit is None):
            raise ValueError('"spread_series" goes with its "spread_unit": percent, decimal or bp')
        return self

    @property
    def ends(self) -> datetime.date:
        return self.maturity


class Swap(Part):
    """Pays `fixed_rate` and receives the floating rate of `curve`, which also discounts."""

    kind: Literal["swap"] = "swap"
    currency: Currency
    fixed_rate: Rate
    start: Date
    maturity: Date
    curve: Name
    fixed_frequency: Frequency = 1
    fixed_day_count: DayCount = "ACT/360"
    floating_frequency: Frequency = 1
    floating_day_count: DayCount = "ACT/360"
    fixing: Rate | None = Field(None, description="The floating rate of the running period.")
    quoted_on: QuotedOn = None

    @model_validator(mode="after")
    def _starts_first(self) -> Self:
        if self.start >= self.maturity:
            raise ValueError('a swap\'s "start" must come before its "maturity"')
        return self

    @property
    def ends(self) -> datetime.date:
        return self.maturity


class FxForward(Part):
    """Buys one unit of the pair's first currency for `strike` of its second, on `delivery`."""

    kind: Literal["fx_forward"] = "fx_forward"
    pair: Annotated[str, AfterValidator(_pair)]
    strike: Strike
    delivery: Date
    curves: Annotated[
        tuple[tuple[str, float | str], ...],
        PlainValidator(_curves_by_currency, json_schema_input_type=dict[str, float | str]),
        PlainSerializer(dict, return_type=dict[str, float | str]),
        Field(description="For each of the two currencies, a curve's name or a rate."),
    ]

    @model_validator(mode="after")
    def _has_both_curves(self) -> Self:
        if dict(self.curves).keys() != {self.bought, self.currency}:
            raise ValueError(f'"curves" needs {self.bought} and {self.currency}, and no other')
        return self

    @property
    def bought(self) -> str:
        return self.pair.partition("/")[0]

    @property
    def currency(self) -> str:
        """That of the strike, and of the forward's value."""
        return self.pair.partition("/")[2]

    @property
    def ends(self) -> datetime.date:
        return self.delivery


Instrument = Annotated[Option | Bond | Swap | FxForward, Field(discriminator="kind")]
_ADAPTER: TypeAdapter[Instrument] = TypeAdapter(Instrument)


def parse_instrument(terms: Mapping[str, Any]) -> Instrument:
    return _ADAPTER.validate_python(terms)


def terms_of(instrument: Instrument) -> dict[str, Any]:
    """As JSON holds them; `parse_instrument` reads them back."""
    return instrument.model_dump(mode="json", exclude_none=True)


def dated(instrument: Instrument, day: datetime.date) -> Instrument:
    """With `day` as the day of its price or fixing, if it has one and does not say of when.

    A definition that is kept for later days needs this, or each day would take the old quote for
    its own.
    """
    if isinstance(instrument, FxForward) or instrument.quoted_on is not None:
        return instrument
    quote = instrument.fixing if isinstance(instrument, Swap) else instrument.price
    return instrument if quote is None else instrument.model_copy(update={"quoted_on": day})
