"""A bond's payments, its spread and its yield, for a face amount of 1."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from varcore.book.instruments.definitions import Bond
from varcore.book.instruments.market import Market, Table
from varcore.book.instruments.payments import Leg
from varcore.book.instruments.resolved import Figures, Resolved, dv01
from varcore.book.instruments.schedules import bond_schedule, year_fraction
from varcore.errors import InvalidInputError
from varcore.market.tenors import DAYS_A_YEAR, UNITS
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray

# A price may be off its curve by this much even where that is a huge spread, as just before
# maturity. Beyond it, a spread this far below the curve shows a wrong price, coupon or curve.
_ROUNDING, _LOWEST_SPREAD = 0.01, -0.1
_CREDIT_SPREAD = 0.005

_SPREAD_HELD = Notice(
    "spread_held",
    "The spread of {names} is above half a percent and is held fixed, so its risk is left out. "
    'Give a "spread_series" to move it.',
    "warning",
)


class _Coupons(NamedTuple):
    """What is still to be paid, and how much of the running period is gone."""

    days: FloatArray
    amounts: FloatArray
    accrued: float
    elapsed: float


def _coupons(bond: Bond, market: Market) -> _Coupons:
    if not bond.frequency:
        return _Coupons(np.array([float(market.days_to(bond.maturity))]), np.ones(1), 0.0, 0.0)
    coupon, today = bond.coupon or 0.0, market.as_of.toordinal()
    schedule = bond_schedule(bond.maturity, bond.frequency, bond.day_count, market.as_of.year)
    period = schedule.running(market.as_of)
    start, end = schedule.dates[period : period + 2]
    if bond.day_count == "30/360":
        elapsed = year_fraction("30/360", start, today) * bond.frequency
    else:
        elapsed = float((today - start) / (end - start))
    amounts = coupon * schedule.years[period:]
    accrued = float(amounts[0]) * elapsed
    amounts[-1] += 1
    return _Coupons(schedule.dates[period + 1 :] - today, amounts, accrued, elapsed)


def _continuous_rate(amounts: FloatArray, times: FloatArray, value: float) -> float:
    """The rate at which the amounts are worth `value`."""
    level = math.log(amounts.sum() / value)
    low, high = sorted((level / times[0], level / times[-1]))
    bound = 600 / times[-1]
    return float(
        brentq(
            lambda rate: amounts @ np.exp(-rate * times) - value,
            max(low - 1e-6, -bound),
            high + 1e-6,
            xtol=1e-15,
        )
    )


def _implied_spread(bond: Bond, price: float, market: Market) -> float:
    if market.as_of >= bond.maturity:
        raise InvalidInputError(f'"quoted_on" must come before its maturity, {bond.maturity}')
    coupons = _coupons(bond, market)
    present = coupons.amounts * np.exp(-market.exponents(bond.curve, coupons.days))
    dirty = price / 100 + coupons.accrued
    spread = _continuous_rate(present, coupons.days / DAYS_A_YEAR, dirty)
    if spread < _LOWEST_SPREAD and dirty > present.sum() + _ROUNDING:
        raise InvalidInputError(
            f"its price of {price:g} is {-spread:.0%} a year below the curve {bond.curve}, on "
            f"which it is worth {100 * (present.sum() - coupons.accrued):.2f}; check the price, "
            f"which is clean and per 100, and the coupon"
        )
    return spread


def _series_level(bond: Bond, market: Market) -> float:
    if bond.spread_series is None or bond.spread_unit is None:
        return 0.0
    return market.spread(bond.spread_series, bond.spread_unit)


def resolve_bond(bond: Bond, market: Market, table: Table) -> Resolved:
    quoted, series = market.on(bond.quoted_on), _series_level(bond, market)
    if bond.price is not None:
        implied = _implied_spread(bond, bond.price, quoted)
        bond = bond.model_copy(update={"price": None, "spread": implied, "quoted_on": quoted.as_of})
    # What the spread is beyond its series.
    own = 0.0 if bond.spread is None else bond.spread - _series_level(bond, quoted)
    row, unit = 0, 0.0
    if bond.spread_series and bond.spread_unit:
        row = table.level_row(bond.spread_series, market.level(bond.spread_series))
        unit = UNITS[bond.spread_unit]
    coupons = _coupons(bond, market)
    leg = Leg(coupons.days, coupons.amounts, table.curve_number(market, bond.curve), own, row, unit)
    notices = [_SPREAD_HELD] if not row and own > _CREDIT_SPREAD else []
    return Resolved(bond, notices, [leg], partial(_figures, bond, market, own + series))


def _figures(bond: Bond, market: Market, spread: float) -> Figures:
    days, amounts, accrued, elapsed = _coupons(bond, market)
    present = amounts * np.exp(-market.exponents(bond.curve, days) - spread * days / DAYS_A_YEAR)
    value = float(present.sum())
    sensitivities = {"accrued_interest": accrued, "dv01_per_bp": dv01(present, days)}
    details = {"clean_price_per_100": 100 * (value - accrued), "spread_decimal": spread}
    # A bond without coupons has its yield compounded once a year.
    frequency = bond.frequency or 1
    periods = np.arange(1, len(days) + 1) - elapsed if bond.frequency else days / DAYS_A_YEAR
    # On 30/360 no time may be left on the eve of a payment, and then there is no yield to find.
    if periods[-1] > 0:
        growth = _continuous_rate(amounts, np.maximum(periods, 1e-9), value)
        if abs(growth) < 5:
            rate, step = frequency * math.expm1(growth), UNITS["bp"]
            lower, higher = (
                float(amounts @ (1 + (rate + move) / frequency) ** -periods)
                for move in (-step, step)
            )
            sensitivities["yield_dv01_per_bp"] = (lower - higher) / 2
            details["yield_decimal"] = rate
            details["modified_duration_years"] = (lower - higher) / (2 * step * value)
    return Figures(sensitivities, details)
