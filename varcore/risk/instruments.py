"""From the gains of risk factors to those of one unit of each instrument."""

import hashlib
import threading
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property

import numpy as np
from cachetools import LRUCache

from varcore.book.instruments.catalog import (
    currencies_of,
    currency_of,
    curves_of,
    factors_of,
    nodes_of,
    unlike,
)
from varcore.book.instruments.definitions import Instrument
from varcore.book.instruments.market import LevelsOn
from varcore.book.instruments.options import STRAIGHT, Course
from varcore.book.instruments.pricing import PricedInstruments, price
from varcore.book.market_data import MarketData, risk_factors
from varcore.book.positions import Exposures
from varcore.errors import InvalidInputError
from varcore.market.currencies import major_unit
from varcore.market.curves import quoted_nodes, young_nodes
from varcore.market.series import to_date
from varcore.notices import Notice, listed
from varcore.numerics.arrays import FloatArray, IntArray
from varcore.risk.bridge import bridged
from varcore.risk.euler import Rows

# Instruments x scenarios: some seconds of work, or a minute for American options.
MAX_VALUATIONS = 100_000_000
_VALUES_AT_ONCE = 4_000_000
_REMEMBERED_BYTES = 2**21
# A path on which a price falls to nothing must not swamp the mean of the log moves.
_LEAST_RATIO = 1e-6


def check_valuations(instruments: int, scenarios: int) -> None:
    if instruments * scenarios > MAX_VALUATIONS:
        raise InvalidInputError(
            f"{instruments:,} instruments x {scenarios:,} scenarios are more than the limit of "
            f'{MAX_VALUATIONS:,}; give the spec at most {MAX_VALUATIONS // instruments:,} "paths", '
            f"or a shorter window if it replays history"
        )


class Instruments:
    """Priced at one close. `closes` are the values of one unit, in the book's currency."""

    def __init__(
        self,
        held: Mapping[str, Instrument],
        market: MarketData,
        as_of: date,
        source: "Instruments | None" = None,
    ) -> None:
        """A `source` has the one instrument of `held` among its own."""
        self._held, self._market, self._as_of = held, market, as_of
        self.symbols, definitions = tuple(held), market.definitions
        self.factors = risk_factors(held, definitions, market.currency)
        if source:
            self._today: dict[str, float] = source._today
            self.priced: PricedInstruments = source.priced.only(source._places[self.symbols[0]])
        else:
            self._today, self.priced = self._price()
        self._places: dict[str, int] = {symbol: place for place, symbol in enumerate(held)}
        own = [currency_of(one, definitions) for one in held.values()]
        self._codes = list(dict.fromkeys(own))
        self._code_of = np.array([self._codes.index(code) for code in own])
        self._rates = np.array([market.rate(code, as_of) for code in self._codes])
        self._values = self.priced.values * self._rates[self._code_of]
        self.closes = dict(zip(self.symbols, self._values.tolist(), strict=True))
        self._remembered: LRUCache[Hashable, FloatArray] = LRUCache(
            _REMEMBERED_BYTES, lambda pnl: pnl.nbytes
        )
        self._lock = threading.Lock()

    def _price(self) -> tuple[dict[str, float], PricedInstruments]:
        market, as_of, definitions = self._market, self._as_of, self._market.definitions
        prices = {name: market.prices.get(name) for name in self.factors}
        history = {name: one for name, one in prices.items() if one and one.listed}
        today, held = dict(LevelsOn(history, as_of)), list(self._held.values())
        for one in unlike(held):
            # A halted underlying keeps its last price, while a stale node leaves its curve.
            for name in factors_of(one, definitions) - nodes_of(one, definitions):
                if name in history and history[name].first <= as_of:
                    today.setdefault(name, market.close(name, as_of))
            today |= {code: market.rate(code, as_of) for code in currencies_of(one)}
        return today, price(held, definitions, as_of, today, names=self.symbols, history=history)

    @property
    def nbytes(self) -> int:
        return self.priced.nbytes + _REMEMBERED_BYTES

    def only(self, symbol: str) -> "Instruments":
        return Instruments({symbol: self._held[symbol]}, self._market, self._as_of, self)

    @cached_property
    def _neighbours(self) -> dict[str, dict[str, float]]:
        """For each young node of a curve, the older nodes around it and their shares in its moves.

        A few closes say little of its volatility, and filled days would tear it from the curve.
        """
        definitions, day, found = self._market.definitions, self._as_of, {}
        names = {
            name for one in unlike(self._held.values()) for name in curves_of(one, definitions)
        }
        for name in sorted(names):
            symbols, days = quoted_nodes(definitions.curves[name].nodes, self.priced.factors, day)
            young = young_nodes(symbols, self._market.prices, day)
            tenors = dict(zip(symbols, days, strict=True))
            older = {symbol: tenor for symbol, tenor in tenors.items() if symbol not in young}
            for symbol in young:
                known = list(older.values())
                shares = (np.interp(tenors[symbol], known, own) for own in np.eye(len(known)))
                found[symbol] = dict(zip(older, map(float, shares), strict=True))
        return found

    @property
    def scenario_notices(self) -> tuple[Notice, ...]:
        young = sorted(self._neighbours)
        message = (
            f"{listed(young)} has had few closes in the last year, so it moves as the older nodes "
            f"of its curve do, with no risk of its own."
        )
        return (Notice("node_interpolated", message, "info"),) if young else ()

    def gains(
        self,
        columns: Sequence[str],
        gains: FloatArray,
        days: int,
        noise: Mapping[str, FloatArray],
        course: Course = STRAIGHT,
        places: IntArray | slice = slice(None),
    ) -> FloatArray:
        """Of the instruments at `places`, for these gains of `columns` over calendar `days`.

        The shape is (n_scenarios, n_places).
        """
        levels, rates = self._scenario_levels(columns, gains)
        return self._gains({**levels, **noise}, rates, days, course, places)

    def shocked(self, columns: Sequence[str], gains: FloatArray, *, derived: bool) -> FloatArray:
        """What a unit of each makes at once, under exactly this one row of gains."""
        levels, rates = self._levels(columns, gains[None])
        return np.asarray(self._gains(levels, rates, 0, Course(derived=derived))[0])

    def realised(self, columns: Sequence[str], gains: FloatArray, day: date) -> FloatArray:
        """What a unit of each had made by `day`, from closes alone."""
        prices = self._market.prices

        def close(symbol: str, day: date) -> FloatArray:
            """In today's shares. An option's holder gets no dividend, which the gains include."""
            ratio = prices[symbol].split_between(self._as_of, day)
            return np.array([self._market.close(symbol, day) * ratio])

        levels, rates = self._levels(columns, gains[None])
        levels |= {one: close(one, day) for one in levels if one in prices and prices[one].actions}
        course = Course(day, close, past=True, derived=False)
        return np.asarray(self._gains(levels, rates, (day - self._as_of).days, course)[0])

    def expires_within(self, horizon: int) -> bool:
        """Whether an option does so before the last of so many trading days."""
        return horizon > 1 and self.priced.has_expiry_before(self._after(horizon))

    def _after(self, trading_days: int) -> date:
        return to_date(np.busday_offset(self._as_of, trading_days, roll="backward"))

    def course(
        self, columns: Sequence[str], gains: FloatArray, horizon: int, seed: int, rows: Rows | slice
    ) -> Course:
        """To the scenarios `rows`, with a price for each day on which an option expires."""
        levels = cache(lambda: self._levels(columns, gains)[0])
        order = np.random.default_rng(seed).permutation(len(gains))

        def price_on(symbol: str, expiry: date) -> FloatArray:
            days = np.busday_count(self._as_of + timedelta(1), expiry + timedelta(1))
            way, today = (max(int(days), 1), horizon, order), self._today[symbol]
            if self._market.prices[symbol].changes == "absolute":
                return today + bridged(levels()[symbol] - today, *way)[rows]
            moves = np.log(np.maximum(levels()[symbol] / today, _LEAST_RATIO))
            return np.asarray(today * np.exp(bridged(moves, *way)[rows]))

        return Course(self._after(horizon), price_on)

    def _gains(
        self,
        levels: Mapping[str, FloatArray],
        rates: FloatArray,
        days: int,
        course: Course,
        places: IntArray | slice = slice(None),
    ) -> FloatArray:
        codes, count = self._code_of[places], len(self.symbols)
        weights, targets = np.zeros(count), np.zeros(count, dtype=np.int64)
        weights[places], targets[places] = 1.0, np.arange(len(codes))
        found = self.priced.totals(levels, days, weights, targets, course)
        for place, rate in enumerate(rates.T):
            if (rate != 1).any():
                found[:, codes == place] *= rate[:, None]
        found -= self._values[places]
        return found

    def pnl(
        self,
        columns: Sequence[str],
        gains: FloatArray,
        days: int,
        noise: Mapping[str, FloatArray],
        course: Course,
        units: FloatArray,
    ) -> FloatArray:
        """`gains(...) @ units`, without that table."""
        levels, rates = self._scenario_levels(columns, gains)
        totals = self.priced.totals({**levels, **noise}, days, units, self._code_of, course)
        return np.asarray((totals * rates).sum(axis=1) - self._values @ units)

    def remembered(
        self,
        columns: Sequence[str],
        gains: FloatArray,
        units: FloatArray,
        ageing: Hashable,
        find: Callable[[], FloatArray],
    ) -> FloatArray:
        """The P&L that `find` gives, unless it is known for the very same moves of its factors."""
        digest = hashlib.sha1(units.tobytes(), usedforsecurity=False)
        for name, own in zip(columns, gains.T, strict=True):
            if name in self.factors:
                digest.update(name.encode() + own.tobytes())
        with self._lock:
            if (key := (ageing, digest.digest())) in self._remembered:
                return self._remembered[key]
        if (pnl := find()).nbytes <= _REMEMBERED_BYTES:
            with self._lock:
                self._remembered[key] = pnl
        return pnl

    def _scenario_levels(
        self, columns: Sequence[str], gains: FloatArray
    ) -> tuple[dict[str, FloatArray], FloatArray]:
        (levels, rates), today = self._levels(columns, gains), self._today
        for node, shares in self._neighbours.items():
            moves = [share * (levels[one] - today[one]) for one, share in shares.items() if share]
            levels[node] = today[node] + np.sum(moves, axis=0)
        return levels, rates

    def _levels(
        self, columns: Sequence[str], gains: FloatArray
    ) -> tuple[dict[str, FloatArray], FloatArray]:
        """Each factor in its own units, and the price of each of the instruments' currencies."""
        market, by_column = self._market, dict(zip(columns, gains.T, strict=True))
        still = np.ones(len(gains))

        def growth(code: str | None) -> FloatArray:
            major = major_unit(code)[0] if code and code != market.currency else None
            return 1 + by_column[major] if major in by_column and major in self.factors else still

        # The key of the first is no symbol. It says how many scenarios there are.
        levels = {"": still}
        for name in self.priced.factors:
            if (series := market.prices.get(name)) is None:
                levels[name] = self._today[name] * growth(name)
            elif series.changes == "absolute":
                levels[name] = self._today[name] + by_column[name]
            else:
                foreign = growth(market.definitions.currencies.get(name))
                levels[name] = self._today[name] * (1 + by_column[name]) / foreign
        return levels, np.column_stack([growth(code) for code in self._codes]) * self._rates


@dataclass(frozen=True)
class Trade:
    """A book's exposures before and after it. No VaR below `confidence` will be asked for."""

    before: Exposures
    after: Exposures
    confidence: float


@dataclass(frozen=True, eq=False)
class Ageing:
    """Instruments under one forecast's scenarios, which age them by `days`.

    Without a `seed`, a volatility that has no nodes gets no noise.
    With a `trade`, the book after it is found from the book before it, which is priced only once.
    """

    parts: tuple[Instruments, ...]
    horizon: int
    days: int
    seed: int | None
    trade: Trade | None = None

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        return tuple(symbol for part in self.parts for symbol in part.symbols)

    def only(self, symbol: str) -> "Ageing":
        own = next(part for part in self.parts if symbol in part.closes)
        return Ageing((own.only(symbol),), self.horizon, self.days, self.seed)

    def trade_to(self, exposures: Exposures) -> Trade | None:
        """The trade that leads to this book, if it is less to price than the book."""
        if (trade := self.trade) is None or exposures != trade.after:
            return None
        # A price at expiry draws on other scenarios, so none can be priced again by itself.
        if self.days and any(part.expires_within(self.horizon) for part in self.parts):
            return None
        held = [symbol for symbol in self.symbols if exposures.get(symbol)]
        traded = [one for one in self.symbols if exposures.get(one) != trade.before.get(one)]
        return trade if len(traded) < len(held) else None

    def gains(
        self, columns: Sequence[str], gains: FloatArray, rows: Rows | slice = slice(None)
    ) -> FloatArray:
        """Of one unit of each, in some of the scenarios."""
        return np.hstack(
            [
                part.gains(columns, gains[rows], *self._way(part, columns, gains, rows))
                for part in self.parts
            ]
        )

    def each(
        self, columns: Sequence[str], gains: FloatArray, symbols: Collection[str]
    ) -> Iterator[tuple[str, FloatArray]]:
        """The gains of one unit of each of `symbols`, with only some in memory at a time."""
        size = max(_VALUES_AT_ONCE // len(gains), 1)
        for part in self.parts:
            way = self._way(part, columns, gains, slice(None))
            places = np.flatnonzero([symbol in symbols for symbol in part.symbols])
            for first in range(0, len(places), size):
                block = places[first : first + size]
                found = part.gains(columns, gains, *way, block)
                yield from zip((part.symbols[place] for place in block), found.T, strict=True)

    def pnl(
        self, columns: Sequence[str], gains: FloatArray, units: FloatArray, rows: Rows | None = None
    ) -> FloatArray:
        """Of `units` of each, in all the scenarios or in `rows`."""
        chosen = slice(None) if rows is None else rows

        def of(part: Instruments, own: FloatArray) -> FloatArray:
            def find() -> FloatArray:
                way = self._way(part, columns, gains, chosen)
                return part.pnl(columns, gains[chosen], *way, own)

            ageing = self.horizon, self.days, self.seed
            return part.remembered(columns, gains, own, ageing, find) if rows is None else find()

        shares = np.split(
            units, np.cumsum([len(part.symbols) for part in self.parts[:-1]], dtype=int)
        )
        found = (of(part, own) for part, own in zip(self.parts, shares, strict=True) if own.any())
        return sum(found, np.zeros(len(gains) if rows is None else len(rows)))

    def _way(
        self, part: Instruments, columns: Sequence[str], gains: FloatArray, rows: Rows | slice
    ) -> tuple[int, dict[str, FloatArray], Course]:
        """The days, the noise and the course that lead to the scenarios `rows`."""
        noise = {} if self.seed is None else part.priced.noise(len(gains), self.horizon, self.seed)
        course = STRAIGHT
        if self.days and part.expires_within(self.horizon):
            course = part.course(columns, gains, self.horizon, self.seed or 0, rows)
        return self.days, {name: one[rows] for name, one in noise.items()}, course
