"""Prices on the wire."""

import datetime
import re
from collections import defaultdict
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, model_validator, with_config
from typing_extensions import TypedDict

from service.files import PriceOptions, Understood
from service.platform.errors import RequestError
from service.platform.web.fields import (
    Answer,
    Currency,
    Date,
    Input,
    NoticeAnswer,
    Symbol,
    exactly_one,
)
from service.platform.web.paging import Paging
from varcore import PriceSeries
from varcore.market.currencies import MINOR_UNITS
from varcore.market.curves import ImpliedVolatility
from varcore.market.series import Changes
from varcore.numerics.arrays import frozen

_MIN_PRICE, _MAX_PRICE = 1e-12, 1e15


@with_config(ConfigDict(extra="forbid"))
class Price(TypedDict):
    date: Date
    close: Annotated[float, Field(strict=True)]


def _pair(text: str) -> str:
    found = re.fullmatch("([A-Z]{3,5})/([A-Z]{3,5})", text)
    if not found or found[1] == found[2] or MINOR_UNITS.keys() & set(found.groups()):
        raise ValueError("a pair is two different currencies, such as EUR/USD for USD per EUR")
    return text


class TermsInput(Input):
    """Only the fields that are sent change; null clears a currency or a pair."""

    currency: Currency | None = Field(None, description="What its prices are in.")
    pair: Annotated[str, AfterValidator(_pair)] | None = Field(
        None, description="Marks an exchange rate: `EUR/USD` is USD per EUR."
    )
    changes: Changes = Field("log", description="`absolute` allows prices at or below zero.")

    def sent(self) -> dict[str, Any]:
        if self.model_fields_set == {"symbol", "prices"}:
            return {}
        return self.model_dump(exclude_unset=True, exclude={"symbol", "prices"})


class SeriesPatch(TermsInput):
    retired: bool = Field(False, strict=True)
    proxy: Symbol | None = Field(
        None,
        description="A series that moves like it, to fill the days that it lacks; null removes it.",
    )
    implied_volatility: ImpliedVolatility | None = Field(
        None, description="The series that give the volatility of options on it; null clears them."
    )


class SeriesUpload(TermsInput):
    symbol: Symbol
    prices: list[Price] = Field(min_length=1, fail_fast=True)


class PriceUpload(Input):
    series: list[SeriesUpload] = Field(min_length=1, fail_fast=True)

    def declared(self) -> dict[str, dict[str, Any]]:
        terms: dict[str, dict[str, Any]] = defaultdict(dict)
        for one in self.series:
            for name, value in one.sent().items():
                if terms[one.symbol].setdefault(name, value) != value:
                    raise RequestError(f"{one.symbol} is sent with two values of {name}; send one")
        return terms

    def by_symbol(self) -> dict[str, PriceSeries]:
        """A price may be sent twice, but not with two values."""
        closes: dict[str, dict[datetime.date, float]] = defaultdict(dict)
        for one in self.series:
            for price in one.prices:
                day, close = price["date"], price["close"]
                if not abs(close) <= _MAX_PRICE or 0 < close < _MIN_PRICE:
                    raise RequestError(
                        f"the close of {one.symbol} on {day} is {close:g}; a price must be a "
                        f"finite number (from {_MIN_PRICE:g} to {_MAX_PRICE:g} if positive): "
                        f"correct it, or leave that day out"
                    )
                if (other := closes[one.symbol].setdefault(day, close)) != close:
                    raise RequestError(
                        f"{one.symbol} has a duplicate date, {day}, with conflicting closes "
                        f"{other} and {close}; send one of them"
                    )
        columns = {name: zip(*sorted(days.items()), strict=True) for name, days in closes.items()}
        # Most series have the same days.
        as_array = cache(lambda dates: frozen(np.array(dates, dtype="datetime64[D]")))
        # Whether a series may go below zero is settled when it is stored.
        return {
            symbol: PriceSeries.trusted(as_array(dates), frozen(np.array(values)), "absolute")
            for symbol, (dates, values) in columns.items()
        }


class UploadQuery(PriceOptions):
    currency: Currency | None = Field(None, description="Of every series in the file.")
    changes: Changes | None = Field(None, description="Of every series in the file.")
    dry_run: bool = Field(False, description="Answer as usual, but store nothing.")


class SeriesChange(TypedDict):
    symbol: str
    added: int
    revised: Annotated[
        int, Field(description="Closes that replace another; the earlier one stays on record.")
    ]
    unchanged: int
    first: Annotated[datetime.date, Field(description="Of the whole series, after this upload.")]
    last: datetime.date


class UploadAnswer(Answer):
    series: list[SeriesChange]
    warnings: list[NoticeAnswer]
    understood: Understood | None = Field(description="How a file was read; null for JSON.")
    dry_run: bool


class SeriesAnswer(Answer):
    """The dates and the revision are null for a series that is declared but has no prices."""

    symbol: str
    first: datetime.date | None = None
    last: datetime.date | None = None
    observations: int = Field(0, description="The number of prices.")
    revision: int | None = Field(None, description="Of the last change to its prices or terms.")
    currency: str | None
    pair: str | None
    changes: Changes
    retired: bool
    implied_volatility: ImpliedVolatility | None = None
    proxy: str | None = None


class PricesQuery(Paging):
    start: Date | None = None
    end: Date | None = None
    revision: int | None = Field(
        None, ge=1, lt=2**63, description="The prices as they stood at this revision."
    )


class Correction(Answer):
    date: datetime.date
    close: float
    previous_close: float
    revision: int
    corrected_at: datetime.datetime


class ActionInput(Input):
    """Exactly one of `split` and `dividend`. It replaces one of the same kind and date."""

    date: Date = Field(description="The first day that is priced after the event.")
    split: float | None = Field(
        None,
        strict=True,
        ge=1e-6,
        le=1e6,
        description="New shares for one old: 0.1 for one in ten.",
    )
    dividend: float | None = Field(
        None, strict=True, gt=0, le=_MAX_PRICE, description="For one share, in the price's unit."
    )

    @model_validator(mode="after")
    def _is_one_event(self) -> Self:
        exactly_one(self, "split", "dividend")
        if self.split == 1:
            raise ValueError("a split of 1 changes nothing; send the new shares for one old")
        return self


class ActionAnswer(Answer):
    id: str
    date: datetime.date
    split: float | None = None
    dividend: float | None = None


class StoredActionAnswer(ActionAnswer):
    revision: int
    warnings: list[NoticeAnswer]
