"""A swap's payments, for a notional of 1 on which the fixed rate is paid."""

import datetime
import math
from functools import partial

import numpy as np

from varcore.book.instruments.definitions import Swap, dated
from varcore.book.instruments.market import Market, Table
from varcore.book.instruments.payments import Leg
from varcore.book.instruments.resolved import Figures, Resolved, dv01
from varcore.book.instruments.schedules import swap_schedule
from varcore.market.tenors import DAYS_A_YEAR, UNITS
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray

_OVERNIGHT = Notice(
    "fixing_estimated",
    'No "fixing" is given for {names}, so the floating leg is taken to compound an overnight rate, '
    "as on SOFR, and its interest so far comes from the curve's shortest node. For a rate that is "
    'set in advance, give the running period\'s "fixing".',
    "warning",
)
_RESET = Notice(
    "fixing_estimated",
    'The "fixing" of {names} is that of another period, so the running one is read from the curve.',
    "info",
)


def resolve_swap(swap: Swap, market: Market, table: Table) -> Resolved:
    """Floating periods that are not fixed add up to 1 at their start less 1 at maturity."""
    today, curve = market.as_of.toordinal(), table.curve_number(market, swap.curve)
    fixed = swap_schedule(swap.start, swap.maturity, swap.fixed_frequency, swap.fixed_day_count)
    unpaid = max(fixed.running(market.as_of), 0)
    days, years = fixed.dates[unpaid + 1 :] - today, fixed.years[unpaid:]

    floating = swap_schedule(
        swap.start, swap.maturity, swap.floating_frequency, swap.floating_day_count
    )
    period = floating.running(market.as_of)
    start, end = floating.dates[max(period, 0) :][:2] - today
    legs, notices, principal = [], [], 1.0
    if swap.fixing is not None and period >= 0:
        interest = swap.fixing * floating.years[period]
        if swap.quoted_on and max(floating.running(swap.quoted_on), 0) != period:
            interest = _interest_set(swap.curve, market, int(start), int(end))
            notices.append(_RESET)
        legs.append(Leg(np.array([end]), np.array([interest]), curve))
        start = end
    elif start < 0:
        principal, start = _compounded(swap.curve, market, int(-start)), 0.0
        notices.append(_OVERNIGHT)
    ends = np.array([start, float(market.days_to(swap.maturity))])
    legs.append(Leg(ends, np.array([principal, -1.0]), curve, floating=True))
    figures = partial(_figures, swap, market, days, years, legs)
    every = [Leg(days, -swap.fixed_rate * years, curve), *legs]
    return Resolved(dated(swap, market.as_of), notices, every, figures)


def _interest_set(curve: str, market: Market, start: int, end: int) -> float:
    """By the curve of the period's first day, or today's if there is none for that day."""
    reset = market.on(market.as_of + datetime.timedelta(start))
    known = reset if reset.has_curve(curve) else market
    return math.expm1(known.exponents(curve, np.array([float(end - start)]))[0])


def _compounded(name: str, market: Market, days: int) -> float:
    """What 1 has grown to in the last `days`, at the mean of the shortest node."""
    curve = market.curve(name)
    level = market.level(symbol := curve.symbols[0])
    if (series := market.history.get(symbol)) is not None:
        today = np.datetime64(market.as_of)
        first, last = series.dates.searchsorted([today - days, today])
        level = float(series.closes[first:last].mean()) if last > first else level
    return math.exp(level * UNITS[curve.definition.unit] * days / DAYS_A_YEAR)


def _figures(
    swap: Swap, market: Market, days: FloatArray, years: FloatArray, floating: list[Leg]
) -> Figures:
    annuity = years * np.exp(-market.exponents(swap.curve, days))
    due = np.concatenate([leg.days for leg in floating])
    received = np.concatenate([leg.amounts for leg in floating])
    received *= np.exp(-market.exponents(swap.curve, due))
    sensitivities = {
        "fixed_leg_value": -swap.fixed_rate * float(annuity.sum()),
        "floating_leg_value": float(received.sum()),
        "dv01_per_bp": dv01(received, due) - swap.fixed_rate * dv01(annuity, days),
    }
    if not annuity.any():
        return Figures(sensitivities, {})
    return Figures(sensitivities, {"fair_rate_decimal": float(received.sum() / annuity.sum())})
