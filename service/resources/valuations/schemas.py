"""Valuations on the wire."""

import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from service.platform.web.fields import Date, NoticeAnswer
from service.resources.portfolios.schemas import BookRequest


class ValuationRequest(BookRequest):
    as_of: Date | None = Field(None, description="By default the book's latest day.")


def _figure(description: str) -> Any:
    return Field(None, description=description)


class PositionValue(BaseModel):
    """Money is for the whole position, in the book's currency. What does not apply is left out."""

    symbol: str
    kind: Literal["linear", "option", "bond", "swap", "fx_forward"]
    value: float
    delta_per_point: float | None = _figure("The gain if the underlying's price rises by 1.")
    gamma_per_point_squared: float | None = _figure("The change in that delta, for the same rise.")
    vega_per_vol_point: float | None = _figure("The gain if the volatility rises by 0.01.")
    theta_per_day: float | None = _figure("An option's gain from one calendar day passing.")
    rho_per_bp: float | None = _figure("An option's gain if its rate rises by a basis point.")
    dv01_per_bp: float | None = _figure("The gain if all zero rates fall by a basis point.")
    foreign_dv01_per_bp: float | None = _figure("The same, for the currency that a forward buys.")
    yield_dv01_per_bp: float | None = _figure("The same, for a bond's own yield.")
    accrued_interest: float | None = _figure("It is part of the value.")
    fixed_leg_value: float | None = None
    floating_leg_value: float | None = None
    underlying: str | None = _figure("The series that an option is on.")
    underlying_price: float | None = None
    strike: float | None = _figure("After any split of the underlying.")
    volatility_decimal: float | None = None
    rate_decimal: float | None = _figure("Continuously compounded, to the option's expiry.")
    dividend_yield_decimal: float | None = None
    clean_price_per_100: float | None = None
    yield_decimal: float | None = _figure("Compounded as often as coupons are paid, or yearly.")
    spread_decimal: float | None = None
    modified_duration_years: float | None = None
    fair_rate_decimal: float | None = _figure("The fixed rate at which a swap is worth nothing.")
    forward_rate: float | None = None


class ValuationAnswer(BaseModel):
    as_of: datetime.date
    portfolio: str | None
    currency: str | None
    value: float = Field(description="The sum of the positions' values.")
    positions: list[PositionValue] = Field(description="In the book's order.")
    price_revision: int
    warnings: list[NoticeAnswer]
