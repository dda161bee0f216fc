"""One day's market, and the table of scenarios that the pricers read."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from varcore.book.instruments.catalog import Definitions
from varcore.errors import InvalidInputError
from varcore.market.curves import Curve, check_yield, check_yield_unit
from varcore.market.series import PriceSeries
from varcore.market.tenors import DAYS_A_YEAR, UNITS
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray, IntArray

# A node without a close in so many days is no longer quoted.
_STALE_DAYS = 14
NO_CURVE = -1


@contextmanager
def naming(name: str) -> Iterator[None]:
    """An error in the block is about this position."""
    try:
        yield
    except InvalidInputError as error:
        raise InvalidInputError(f"{name}: {error}") from None


class LevelsOn(Mapping[str, float]):
    """The closes that were current on a day."""

    def __init__(self, history: Mapping[str, PriceSeries], day: datetime.date) -> None:
        self._history, self._day = history, np.datetime64(day)

    def __getitem__(self, symbol: str) -> float:
        series = self._history[symbol]
        place = series.dates.searchsorted(self._day, side="right") - 1
        if place < 0 or (self._day - series.dates[place]).astype(int) > _STALE_DAYS:
            raise KeyError(symbol)
        return float(series.closes[place])

    def __iter__(self) -> Iterator[str]:
        return (symbol for symbol in self._history if symbol in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Market:
    """It remembers what several instruments share."""

    def __init__(
        self,
        definitions: Definitions,
        as_of: datetime.date,
        levels: Mapping[str, float],
        history: Mapping[str, PriceSeries],
    ) -> None:
        self.definitions, self.as_of = definitions, as_of
        self.levels, self.history = levels, history
        self._days: dict[datetime.date, Market] = {}
        self._curves: dict[str, tuple[Curve, FloatArray]] = {}
        self._rates: dict[tuple[str, int], float] = {}
        self._spreads: dict[tuple[str, str], float] = {}

    def on(self, day: datetime.date | None) -> "Market":
        if day is None or day == self.as_of:
            return self
        if day not in self._days:
            levels = LevelsOn(self.history, day)
            self._days[day] = Market(self.definitions, day, levels, self.history)
        return self._days[day]

    def days_to(self, day: datetime.date) -> int:
        return (day - self.as_of).days

    def level(self, symbol: str) -> float:
        if not np.isfinite(level := self.levels.get(symbol, np.nan)):
            raise InvalidInputError(
                f"{symbol} has no close on {self.as_of}; upload one, or choose another day"
            )
        return float(level)

    def shares(self, symbol: str) -> float:
        """How many of this day's shares the series' first one has become."""
        series = self.history.get(symbol)
        return (
            series.split_between(datetime.date.min, self.as_of)
            if series and series.actions
            else 1.0
        )

    def spread(self, symbol: str, unit: str) -> float:
        """As a decimal. An instrument that comes with a request has had no check of its unit."""
        if (symbol, unit) not in self._spreads:
            check_yield(symbol, level := self.level(symbol), unit)
            if symbol in self.history:
                check_yield_unit({symbol: self.history[symbol]}, unit)
            self._spreads[symbol, unit] = level * UNITS[unit]
        return self._spreads[symbol, unit]

    def has_curve(self, name: str) -> bool:
        return any(symbol in self.levels for symbol in self.definitions.curve(name).symbols)

    def curve(self, name: str) -> Curve:
        return self._curve(name)[0]

    def exponents(self, name: str, days: FloatArray) -> FloatArray:
        """Minus the log of the discount factors."""
        curve, nodes = self._curve(name)
        return curve.interpolate(nodes, days)

    def zero_rate(self, rate: float | str | None, days: int) -> float:
        if not isinstance(rate, str):
            return rate or 0.0
        if (key := (rate, max(days, 1))) not in self._rates:
            exponent = self.exponents(rate, np.array(key[1:], dtype=float))[0]
            self._rates[key] = float(exponent) * DAYS_A_YEAR / key[1]
        return self._rates[key]

    def _curve(self, name: str) -> tuple[Curve, FloatArray]:
        if name in self._curves:
            return self._curves[name]
        curve = Curve(definition := self.definitions.curve(name), self.as_of, self.levels)
        if not curve.symbols:
            raise InvalidInputError(
                f"no node of the curve {name} has a close on {self.as_of}; upload one of "
                f"{listed(symbol for _, symbol in definition.nodes)}, or choose another day"
            )
        quotes = [self.level(symbol) for symbol in curve.symbols]
        for symbol, quote in zip(curve.symbols, quotes, strict=True):
            check_yield(symbol, quote, definition.unit)
        exponents = curve.exponents(np.array(quotes)[:, None])[:, 0]
        forwards = np.diff(exponents, prepend=0) / np.diff(curve.days, prepend=0) * DAYS_A_YEAR
        if definition.kind == "par" and (absurd := np.abs(forwards) > 2).any():
            raise InvalidInputError(
                f"on {self.as_of}, the par yields of {name} admit no sensible discount factor at "
                f"{curve.symbols[absurd.argmax()]}; check that close and its neighbours"
            )
        self._curves[name] = curve, exponents
        return curve, exponents


@dataclass(frozen=True)
class _Level:
    """Two rows: a level, or its ratio to another, and the log of that."""

    symbol: str
    over: str | None


class Table:
    """Lays out the rows that a set of instruments reads, and fills them for any scenarios.

    Row 0 is zeros. Whatever a pricer needs is a constant plus a few rows times their weights.
    """

    def __init__(self, reach: float) -> None:
        """No curve is read beyond `reach` days, so it need not be solved any further."""
        self._reach = reach
        self.height = 1
        self.today: dict[str, float] = {}
        self._levels: dict[_Level, int] = {}
        self._curves: list[tuple[Curve, int]] = []
        self._numbers: dict[str, int] = {}

    def level_row(self, symbol: str, today: float) -> int:
        """The next row has its log."""
        self.today[symbol] = today
        return self._row(_Level(symbol, None))

    def ratio_row(self, market: Market, symbol: str, over: str) -> int:
        self.today |= {name: market.level(name) for name in (symbol, over)}
        return self._row(_Level(symbol, over))

    def _row(self, level: _Level) -> int:
        if level not in self._levels:
            self._levels[level], self.height = self.height, self.height + 2
        return self._levels[level]

    def curve_number(self, market: Market, rate: float | str | None) -> int:
        if not isinstance(rate, str):
            return NO_CURVE
        if rate not in self._numbers:
            curve = market.curve(rate)
            self.today |= {symbol: market.level(symbol) for symbol in curve.symbols}
            self._numbers[rate] = len(self._curves)
            self._curves.append((curve, self.height))
            self.height += len(curve.symbols)
        return self._numbers[rate]

    def discounting(self, curves: IntArray, days: FloatArray) -> tuple[IntArray, FloatArray]:
        """The two rows and the two weights that give the exponent of each day on its curve."""
        rows, weights = np.zeros((len(days), 2), dtype=np.int64), np.zeros((len(days), 2))
        for number, (curve, top) in enumerate(self._curves):
            if (own := np.flatnonzero(curves == number)).size:
                before, after, weights[own, 0], weights[own, 1] = curve.weights(days[own])
                rows[own, 0], rows[own, 1] = top + before, top + after
        return rows, weights

    def fill(self, levels: Mapping[str, FloatArray], scenarios: range) -> FloatArray:
        """Shape (height, 1 + n_scenarios). Today comes first, and stands in for absent levels."""

        def gather(symbols: Sequence[str]) -> FloatArray:
            found = np.empty((len(symbols), 1 + len(scenarios)))
            found[:] = np.array([self.today[symbol] for symbol in symbols])[:, None]
            for row, symbol in enumerate(symbols if scenarios else ()):
                if symbol in levels:
                    found[row, 1:] = levels[symbol][scenarios.start : scenarios.stop]
            if not (finite := np.isfinite(found).all(axis=1)).all():
                first = symbols[int(finite.argmin())]
                raise InvalidInputError(f"a scenario of {first} is not finite")
            return found

        table = np.zeros((self.height, 1 + len(scenarios)))
        if self._levels:
            found = gather([level.symbol for level in self._levels])
            for row, level in enumerate(self._levels):
                if level.over:
                    found[row] /= gather([level.over])[0]
            rows = np.array(list(self._levels.values()))
            table[rows], table[rows + 1] = found, np.log(np.maximum(found, 1e-100))
        for curve, top in self._curves:
            needed = curve.symbols[: curve.days.searchsorted(self._reach) + 1]
            table[top : top + len(needed)] = curve.exponents(gather(needed))
        return table
