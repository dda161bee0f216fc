"""How large a part of a book each series is, which its calendar and its warnings go by."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from functools import cache

import numpy as np

from varcore.book.instruments.catalog import currencies_of, currency_of, curves_of
from varcore.book.instruments.definitions import Bond, FxForward, Instrument, Option
from varcore.book.instruments.market import LevelsOn
from varcore.book.market_data import MarketData
from varcore.book.positions import Position, instruments_of, net_exposures
from varcore.market.curves import quoted_nodes, young_nodes
from varcore.market.series import PriceSeries
from varcore.market.tenors import DAYS_A_YEAR
from varcore.numerics.arrays import FloatArray

# What has no value to go by counts as the asset of this daily volatility that is as risky.
TYPICAL_VOLATILITY = 0.02
_YIELD_VOLATILITY, _LONGEST_DURATION = 0.0006, 20
# Of an option's underlying, and of the nodes around a date: what its volatility counts for, and
# what each other node does.
_OF_VOLATILITY, _OF_OTHER_NODES = 0.3, 0.03


def gross_sizes(
    positions: Sequence[Position], portfolio_value: float, market: MarketData, day: date
) -> dict[str, float]:
    """By column, at the last closes up to `day`."""
    sizes: dict[str, float] = defaultdict(float)
    for parts in _by_position(positions, portfolio_value, market, day).values():
        for column, size in parts.items():
            sizes[column] += size
    return dict(sizes)


def shares(
    positions: Sequence[Position],
    portfolio_value: float,
    market: MarketData,
    day: date,
    suspects: Collection[str] | None = None,
) -> dict[str, float]:
    """The part of the book that a fault in each series or position can reach.

    A series that has been wilder than most counts for that much more, as a wrong price makes it.
    Given `suspects`, only they are looked at for that.
    """
    sizes = _by_position(positions, portfolio_value, market, day)
    total = math.fsum(size for parts in sizes.values() for size in parts.values()) or 1.0
    found = dict.fromkeys([*market.prices, *sizes], 0.0)
    for symbol, parts in sizes.items():
        found[symbol] += 0.0 if symbol in market.prices else sum(parts.values()) / total
        for column, size in parts.items():
            conversion = market.conversions.get(column)
            for leg in conversion.times + conversion.over if conversion else [column]:
                found[leg] += size / total
    for symbol, one in market.prices.items():
        if found[symbol] and (suspects is None or symbol in suspects):
            found[symbol] *= wildness(one, day)
    return found


def wildness(series: PriceSeries, day: date) -> float:
    """How many times as volatile as most it has been, and at least 1."""
    if series.changes != "log":
        return 1.0
    moves = np.diff(np.log(_latest(series.adjusted, series.row_on(day), 1000)))
    wildest = max(_root_mean_square(moves), _root_mean_square(moves[-20:]))
    return max(wildest / TYPICAL_VOLATILITY, 1.0)


def _by_position(
    positions: Sequence[Position], portfolio_value: float, market: MarketData, day: date
) -> dict[str, Mapping[str, float]]:
    """For each symbol held, its size on each column."""
    prices, instruments = market.prices, instruments_of(positions)
    closes = {symbol: market.close(symbol, day) for symbol in prices}
    points = {symbol: 1.0 for symbol, one in prices.items() if one.changes == "absolute"}
    units = {symbol: _as_asset(prices[symbol], day) for symbol in points}
    if market.conversions:
        legs = closes | points
        rates = {symbol: one.at(legs) for symbol, one in market.conversions.items()}
        points = {symbol: rates[symbol] for symbol in points}
        closes = rates | {symbol: closes[symbol] * rates[symbol] for symbol in points}
    ones = dict.fromkeys(instruments, 1.0)
    held = (one for one in positions if one.symbol in closes or one.instrument)
    amounts = net_exposures(
        held, closes | ones, portfolio_value=portfolio_value, point_values=points | ones
    )
    sizes: dict[str, Mapping[str, float]] = {}
    of_instrument = _InstrumentSizes(market, day) if instruments else None
    for symbol, amount in amounts.items():
        if of_instrument and symbol in instruments:
            parts = of_instrument(instruments[symbol])
        else:
            parts = {symbol: units.get(symbol, 1.0)}
        sizes[symbol] = {column: abs(amount) * size for column, size in parts.items()}
    return sizes


class _InstrumentSizes:
    """Of one unit: roughly, since it is not priced for this. What many share is found once."""

    def __init__(self, market: MarketData, day: date) -> None:
        self._market, self._day = market, min(day, market.last)
        self._rate = cache(market.rate)
        self._nodes, self._underlying = cache(self._find_nodes), cache(self._find_underlying)

    def __call__(self, one: Instrument) -> dict[str, float]:
        definitions, columns = self._market.definitions, self._market.columns
        day = min(self._day, one.ends)
        days, rate = (one.ends - day).days, self._rate(currency_of(one, definitions), day)
        sizes: dict[str, float] = {}

        def spread(nodes: Sequence[tuple[str, str]], size: float, *, of_curve: bool) -> None:
            symbols, tenors = self._nodes(nodes, day, of_curve)
            after = bisect_left(tenors, days)
            for place, symbol in enumerate(symbols):
                sizes[symbol] = size * (0.5 if after - 1 <= place <= after else _OF_OTHER_NODES)

        if isinstance(one, Option):
            rate = sizes[one.underlying] = rate * self._underlying(one.underlying, day)
            if source := definitions.volatility_source(one.underlying):
                spread(
                    definitions.volatilities[source].nodes, _OF_VOLATILITY * rate, of_curve=False
                )
        if isinstance(one, FxForward):
            rate = self._rate(one.bought, day)
            sizes |= {code: rate for code in currencies_of(one) if code in columns}
        duration = min((days + 1) / DAYS_A_YEAR, _LONGEST_DURATION)
        of_rates = rate * duration * _YIELD_VOLATILITY / TYPICAL_VOLATILITY
        for name in curves_of(one, definitions):
            spread(definitions.curves[name].nodes, of_rates, of_curve=True)
        if isinstance(one, Bond) and one.spread_series:
            sizes[one.spread_series] = of_rates
        if isinstance(one, Bond) and one.currency in columns:
            sizes[one.currency] = rate
        return sizes

    def _find_nodes(
        self, nodes: Sequence[tuple[str, str]], day: date, of_curve: bool
    ) -> tuple[tuple[str, ...], list[float]]:
        """Those whose own moves count."""
        prices = self._market.prices
        symbols, tenors = quoted_nodes(nodes, LevelsOn(prices, day), day)
        if of_curve and (young := young_nodes(symbols, prices, day)):
            symbols, tenors = quoted_nodes(nodes, set(symbols) - young, day)
        return symbols, tenors.tolist()

    def _find_underlying(self, symbol: str, day: date) -> float:
        if (series := self._market.prices[symbol]).changes == "absolute":
            return _as_asset(series, day)
        return self._market.close(symbol, day)


def _as_asset(series: PriceSeries, day: date) -> float:
    """The size of one point of a series in absolute changes."""
    moves = np.diff(_latest(series.closes, series.row_on(day), 250))
    return _root_mean_square(moves) / TYPICAL_VOLATILITY


def _latest(closes: FloatArray, row: int, days: int) -> FloatArray:
    """The closes of the `days` moves up to `row`, or of the first ones."""
    return closes[max(row - days, 0) : row + 1] if row > 0 else closes[: days + 1]


def _root_mean_square(moves: FloatArray) -> float:
    return math.sqrt(float(moves @ moves) / len(moves)) if len(moves) else 0.0
