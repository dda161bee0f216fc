"""A table of closes on one calendar."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from varcore.market.currencies import Conversion
from varcore.market.series import Returns, to_date
from varcore.notices import Notice
from varcore.numerics.arrays import DateArray, FloatArray, frozen


@dataclass(frozen=True)
class SeriesCoverage:
    """Of the days in the window, a series has a price on `observed`; the rest are `filled`."""

    symbol: str
    observed: int
    filled: int
    last: date | None
    proxy: str | None


@dataclass(frozen=True, eq=False)
class AlignedPrices:
    """Closes on one calendar: `closes` has shape (n_dates, n_symbols), symbols sorted.

    A missing close is the last one before it, or NaN before the first. `adjusted` is the same
    with splits and dividends. `filled`, where given, has the returns, with those that are missing
    filled in; it serves scenarios alone. `coverage` lists the incomplete series.

    A series in absolute changes keeps its own points, and `point_rates` converts them day by day.
    Differences of its converted price would hold currency risk on each past day's notional.
    """

    symbols: tuple[str, ...]
    dates: DateArray
    closes: FloatArray
    adjusted: FloatArray
    dropped_days: int = 0
    carried_prices: int = 0
    notices: tuple[Notice, ...] = ()
    absolute: frozenset[str] = frozenset()
    point_rates: Mapping[str, FloatArray] = field(default_factory=dict)
    filled: FloatArray | None = None
    coverage: tuple[SeriesCoverage, ...] = ()
    # Whether the prices offer no later day.
    is_latest: bool = True
    # The table that this one was converted from.
    source: "AlignedPrices | None" = None

    @property
    def start(self) -> date:
        return to_date(self.dates[0])

    @property
    def as_of(self) -> date:
        return to_date(self.dates[-1])

    def returns(self) -> Returns:
        values = self.filled
        if values is None:
            values = changes(self.adjusted.T, [name in self.absolute for name in self.symbols]).T
        return Returns(self.symbols, values, self.absolute)

    def point_values(self, row: int = -1) -> dict[str, float]:
        """For each series in absolute changes, the money that one of its points is worth."""
        rates = self.point_rates
        return {name: float(rates[name][row]) if rates else 1.0 for name in self.absolute}

    def closes_on(self, row: int) -> dict[str, float]:
        """In the base currency."""
        closes = dict(zip(self.symbols, self.closes[row].tolist(), strict=True))
        return closes | {name: closes[name] * rate for name, rate in self.point_values(row).items()}

    def last_closes(self) -> dict[str, float]:
        return self.closes_on(-1)

    def converted(self, conversions: Mapping[str, Conversion]) -> "AlignedPrices":
        """With a column for each conversion, of these series and exchange rates."""
        if not conversions:
            return self
        wanted = {name: conversions[name] for name in sorted(conversions)}
        closes, rates = self._convert(self.closes, wanted)
        plain = self.adjusted is self.closes
        return replace(
            self,
            symbols=tuple(wanted),
            closes=closes,
            adjusted=closes if plain else self._convert(self.adjusted, wanted)[0],
            point_rates=rates,
            filled=None if self.filled is None else self._convert_moves(self.filled, wanted),
            source=self,
        )

    def _convert(
        self, closes: FloatArray, wanted: Mapping[str, Conversion]
    ) -> tuple[FloatArray, dict[str, FloatArray]]:
        own = dict(zip(self.symbols, closes.T, strict=True))
        factors = own | {name: np.ones(len(self.dates)) for name in self.absolute}
        columns = {name: conversion.apply(factors) for name, conversion in wanted.items()}
        table = [own[name] if name in self.absolute else one for name, one in columns.items()]
        return frozen(np.array(table).T), {name: columns[name] for name in self.absolute}

    def _convert_moves(self, moves: FloatArray, wanted: Mapping[str, Conversion]) -> FloatArray:
        own = dict(zip(self.symbols, moves.T, strict=True))
        table = np.zeros((len(wanted), len(moves)))
        for row, (name, conversion) in zip(table, wanted.items(), strict=True):
            if name in self.absolute:
                row += own[name]
            else:
                row += sum(own[leg] for leg in conversion.times)
                row -= sum(own[leg] for leg in conversion.over)
        return frozen(table.T)


def changes(closes: FloatArray, absolute: list[bool]) -> FloatArray:
    """Along each row: log returns, or differences where `absolute`."""
    before, after = closes[:, :-1], closes[:, 1:]
    if not any(absolute):
        ratios = after / before
        return np.asarray(np.log(ratios, out=ratios))
    values, relative = after - before, ~np.array(absolute)
    values[relative] = np.log(after[relative] / before[relative])
    return np.asarray(values)
