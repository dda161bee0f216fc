"""Prices on the wire."""

import datetime
from collections import defaultdict
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict

from service.errors import RequestError
from service.files import PriceOptions, Understood
from service.web.fields import Answer, Caveat, Date, Input, Symbol
from service.web.paging import Paging
from varcore import PriceSeries

_MIN_PRICE, _MAX_PRICE = 1e-12, 1e15


@with_config(ConfigDict(extra="forbid"))
class Price(TypedDict):
    date: Date
    close: Annotated[float, Field(strict=True)]


class SeriesUpload(Input):
    symbol: Symbol
    prices: list[Price] = Field(min_length=1)


class PriceUpload(Input):
    series: list[SeriesUpload] = Field(min_length=1)

    def by_symbol(self) -> dict[str, PriceSeries]:
        """A price may be sent twice, but not with two values."""
        closes: dict[str, dict[datetime.date, float]] = defaultdict(dict)
        for one in self.series:
            for price in one.prices:
                day, close = price["date"], price["close"]
                if not _MIN_PRICE <= close <= _MAX_PRICE:
                    raise RequestError(
                        f"the close of {one.symbol} on {day} is {close:g}; a price must be a "
                        f"positive, finite number (from {_MIN_PRICE:g} to {_MAX_PRICE:g}): "
                        f"correct it, or leave that day out"
                    )
                if (other := closes[one.symbol].setdefault(day, close)) != close:
                    raise RequestError(
                        f"{one.symbol} has a duplicate date, {day}, with conflicting closes "
                        f"{other} and {close}; send one of them"
                    )
        return {
            symbol: PriceSeries(*map(np.array, zip(*sorted(days.items()), strict=True)))
            for symbol, days in closes.items()
        }


class UploadQuery(PriceOptions):
    dry_run: bool = Field(False, description="Answer as usual, but store nothing.")


class SeriesChange(Answer):
    symbol: str
    added: int
    revised: int = Field(
        description="Closes that replace another; the earlier one stays on record."
    )
    unchanged: int
    first: datetime.date = Field(description="Of the whole series, after this upload.")
    last: datetime.date


class UploadAnswer(Answer):
    series: list[SeriesChange]
    warnings: list[Caveat]
    understood: Understood | None = Field(description="How a file was read; null for JSON.")
    dry_run: bool


class SeriesAnswer(Answer):
    symbol: str
    first: datetime.date
    last: datetime.date
    observations: int = Field(description="The number of prices.")
    revision: int = Field(description="Of the last upload that changed it.")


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
