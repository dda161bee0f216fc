"""Yield curves and terms of implied volatility, whose nodes are ordinary series."""

import datetime
import math
import re
from collections.abc import Container, Iterable, Mapping
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from varcore.errors import InvalidInputError
from varcore.market.series import PriceSeries
from varcore.market.tenors import DAYS_A_YEAR, UNITS, Nodes, add_months, days_to
from varcore.numerics.arrays import FloatArray, IntArray
from varcore.numerics.compiled import INDICES, MATRIX, VECTOR, compiled
from varcore.spec.base import Part

MAX_VOLATILITY = 5.0
# No rate or spread of a working market is above 100% a year.
_MAX_YIELD = 1.0
# Where a scenario's par yields admit no positive discount factor, this is the limit.
_LEAST_DISCOUNT = 1e-12


def _currency(code: str) -> str:
    if not re.fullmatch("[A-Z]{3,5}", code):
        raise ValueError("a currency is a code in capitals, such as USD")
    return code


Currency = Annotated[str, AfterValidator(_currency)]


class CurveDefinition(Part):
    """`zero` rates are continuously compounded. `par` yields are semiannual, as Treasuries' are."""

    currency: Currency
    kind: Literal["par", "zero"]
    unit: Literal["percent", "decimal"]
    nodes: Nodes

    @property
    def symbols(self) -> frozenset[str]:
        return frozenset(symbol for _, symbol in self.nodes)


class ImpliedVolatility(Part):
    """The series of an underlying's implied volatility, by the options' time to expiry."""

    unit: Literal["percent", "decimal"]
    nodes: Nodes

    @property
    def symbols(self) -> frozenset[str]:
        return frozenset(symbol for _, symbol in self.nodes)


def check_yield(symbol: str, level: float, unit: str) -> None:
    if not abs(level) * UNITS[unit] <= _MAX_YIELD:
        raise InvalidInputError(
            f'{symbol} stands at {level:g}, which in the unit "{unit}" is '
            f"{level * UNITS[unit]:.0%} a year; declare the unit that the series is in"
        )


def check_volatility(symbol: str, level: float, unit: str) -> None:
    if not 0 < level * UNITS[unit] <= MAX_VOLATILITY:
        raise InvalidInputError(
            f'{symbol} stands at {level:g}, which in the unit "{unit}" is a volatility of '
            f"{level * UNITS[unit]:.0%}, outside the bounds of 0 and {MAX_VOLATILITY:.0%}; correct "
            f"it, or declare the unit that the series is in"
        )


def check_yield_unit(series: Mapping[str, PriceSeries], unit: str) -> None:
    """Refuse a unit that the history of these rates or spreads belies.

    Near zero the level does not tell percent from decimals, but the size of a move does: a rate
    that moves does so by 0.2 to 50 basis points.
    """
    for symbol, one in series.items():
        check_yield(symbol, float(np.median(np.abs(one.closes))), unit)
    highest = UNITS[unit] * max(np.abs(one.closes).max() for one in series.values())
    moves = UNITS[unit] * np.abs(np.concatenate([np.diff(one.closes) for one in series.values()]))
    move = float(np.median(moves[moves > 0])) if moves.any() else 0.0
    too_small = unit != "decimal" and 0 < highest < 0.0025 and move < 0.00002
    likely = "decimal" if too_small and unit == "percent" else "percent"
    if too_small or (unit == "decimal" and move > 0.005 and moves.mean() > 0.002):
        raise InvalidInputError(
            f'in the unit "{unit}", {", ".join(list(series)[:3])} would reach {highest:.3%} and '
            f"typically move by {move / UNITS['bp']:.2g} basis points; declare the unit that the "
            f'series are in, probably "{likely}"'
        )


def check_volatility_unit(series: Mapping[str, PriceSeries], unit: str) -> None:
    for symbol, one in series.items():
        check_volatility(symbol, level := float(np.median(one.closes)), unit)
        if unit == "percent" and level < 1:
            raise InvalidInputError(
                f'{symbol} is typically {level:g}, which in the unit "percent" is a volatility '
                f'below 1%; declare the unit "decimal"'
            )


def quoted_nodes(
    nodes: Iterable[tuple[str, str]], quoted: Container[str], as_of: datetime.date
) -> tuple[tuple[str, ...], FloatArray]:
    """The symbols of the nodes that have a level, and the days to each."""
    found = [(symbol, days_to(tenor, as_of)) for tenor, symbol in nodes if symbol in quoted]
    return tuple(symbol for symbol, _ in found), np.array([days for _, days in found], dtype=float)


def young_nodes(
    symbols: Iterable[str], history: Mapping[str, PriceSeries], day: datetime.date
) -> frozenset[str]:
    """Those of a curve with under a third of its fullest node's closes in the year up to `day`."""
    year = np.datetime64(day) + np.array([-int(DAYS_A_YEAR), 0])
    rows = {name: history[name].dates.searchsorted(year, side="right") for name in symbols}
    most = max((last - first for first, last in rows.values()), default=0)
    return frozenset(name for name, (first, last) in rows.items() if 3 * (last - first) < most)


class Curve:
    """A curve as of one day, on those of its nodes that are `quoted`.

    It works in exponents: minus the log of a discount factor. Under both kinds of interpolation,
    the exponent of any day is a weighted sum of those of two nodes.
    """

    def __init__(
        self, definition: CurveDefinition, as_of: datetime.date, quoted: Container[str]
    ) -> None:
        self.definition = definition
        self.symbols, self.days = quoted_nodes(definition.nodes, quoted, as_of)
        if definition.kind == "par" and self.symbols:
            self._coupon_days = _half_years(as_of, int(self.days[-1] / 181) + 1)
            self._coupons_before = np.searchsorted(self._coupon_days, self.days)

    def exponents(self, quotes: FloatArray) -> FloatArray:
        """Of the first nodes, from their levels. Both have shape (n_nodes, n_scenarios)."""
        rates, days = quotes * UNITS[self.definition.unit], self.days[: len(quotes)]
        if self.definition.kind == "zero":
            return rates * (days / DAYS_A_YEAR)[:, None]
        return _bootstrap(rates, days, self._coupon_days, self._coupons_before)

    def weights(self, days: FloatArray) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
        """For each of `days`: the nodes before and after it, and the weight of each.

        A zero curve is linear in the rate, and flat beyond its ends. A par curve is linear in the
        exponent, from 0 on the day itself, and its last forward rate goes on.
        """
        after = np.minimum(np.searchsorted(self.days, days), len(self.days) - 1)
        before = np.maximum(after - 1, 0)
        start, end = np.where(after > 0, self.days[before], 0.0), self.days[after]
        share = (days - start) / (end - start)
        if self.definition.kind == "par":
            return before, after, np.where(after > 0, 1 - share, 0.0), share
        share = np.where(after > 0, np.minimum(share, 1.0), 1.0)
        return before, after, (1 - share) * days / self.days[before], share * days / end

    def interpolate(self, exponents: FloatArray, days: FloatArray) -> FloatArray:
        """The exponents of `days`, given those of the nodes in one scenario."""
        before, after, first, second = self.weights(days)
        return first * exponents[before] + second * exponents[after]


@lru_cache(maxsize=64)
def _half_years(start: datetime.date, count: int) -> FloatArray:
    days = [(add_months(start, 6 * number) - start).days for number in range(1, count + 1)]
    return np.array(days, dtype=float)


@compiled(MATRIX, VECTOR, VECTOR, INDICES)
def _bootstrap(
    yields: FloatArray, days: FloatArray, coupon_days: FloatArray, coupons_before: IntArray
) -> FloatArray:
    """Tenors under a year are single payments; the others are bonds that are worth their face."""
    exponents = np.empty_like(yields)
    for scenario in range(yields.shape[1]):
        annuity, known, start, first = 0.0, 0.0, 0.0, 0
        for node, end in enumerate(days):
            rate, last = yields[node, scenario], coupons_before[node]
            if end < DAYS_A_YEAR:
                exponent = math.log(max(1 + rate * end / DAYS_A_YEAR, _LEAST_DISCOUNT))
            else:
                paid = coupon_days[last - 1]
                repaid = max(1 + rate / 2 * (end - paid) / (coupon_days[last] - paid), 1e-6)
                owed = max(1 - rate / 2 * annuity, _LEAST_DISCOUNT)
                # Newton's method, from a guess that is exact for a flat curve.
                forward = 2 * math.log(max(1 + rate / 2, 1e-3))
                exponent = known + forward * (end - start) / DAYS_A_YEAR
                for _ in range(100):
                    value = slope = repaid * math.exp(-exponent)
                    for day in coupon_days[first:last]:
                        share = (day - start) / (end - start)
                        coupon = rate / 2 * math.exp(-known - share * (exponent - known))
                        value, slope = value + coupon, slope + share * coupon
                    step = min(max((value - owed) / abs(slope), -1.0), 1.0)
                    exponent += step
                    if abs(step) < 1e-8:
                        break
            for day in coupon_days[first:last]:
                annuity += math.exp(-known - (day - start) / (end - start) * (exponent - known))
            exponents[node, scenario] = known = exponent
            start, first = end, last
    return exponents
