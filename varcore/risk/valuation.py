"""Where a book meets its market: for VaR, backtests, stress and checks of P&L alike.

An instrument is one more column, whose exposure is the number of units held and whose gain is what
one unit makes. So whatever serves a linear book serves any book.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date

from varcore.book.instruments.definitions import Instrument
from varcore.book.market_data import MarketData
from varcore.book.positions import Exposures, Position, net_exposures
from varcore.market.table import AlignedPrices
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray
from varcore.risk.forecasts import Forecast
from varcore.risk.instruments import Ageing, Instruments, Trade
from varcore.risk.revaluation import realised_gains


@dataclass(frozen=True, eq=False)
class Valuation:
    """One close: each symbol's price, and the worth of a point where it is held in points."""

    closes: Mapping[str, float]
    point_values: Mapping[str, float]
    instruments: tuple[Instruments, ...] = ()

    @staticmethod
    def of(table: AlignedPrices, row: int = -1) -> "Valuation":
        return Valuation(table.closes_on(row), table.point_values(row))

    def pricing(
        self, held: Mapping[str, Instrument], market: MarketData, as_of: date
    ) -> "Valuation":
        """With these instruments too."""
        return self.holding(Instruments(held, market, as_of)) if held else self

    def holding(self, priced: Instruments) -> "Valuation":
        points = {**self.point_values, **dict.fromkeys(priced.symbols, 1.0)}
        return Valuation({**self.closes, **priced.closes}, points, (*self.instruments, priced))

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(notice for part in self.instruments for notice in part.priced.notices)

    def exposures(self, positions: Iterable[Position], portfolio_value: float) -> dict[str, float]:
        return net_exposures(
            positions, self.closes, portfolio_value=portfolio_value, point_values=self.point_values
        )

    def values(self, positions: Iterable[Position], portfolio_value: float) -> dict[str, float]:
        return net_exposures(positions, self.closes, portfolio_value=portfolio_value)

    def forecast(
        self,
        factors: Forecast,
        horizon: int,
        seed: int,
        *,
        time_decay: bool = True,
        trade: Trade | None = None,
    ) -> Forecast:
        """The forecast of the risk factors, with a column for each instrument."""
        if not self.instruments:
            return factors
        days = calendar_days(horizon) * time_decay
        return factors.with_instruments(Ageing(self.instruments, horizon, days, seed, trade))

    def pnl(
        self, exposures: Exposures, columns: tuple[str, ...], gains: FloatArray, days: int = 0
    ) -> dict[str, float]:
        """By symbol, under one set of gains of `columns` over `days` calendar days."""
        by_symbol = dict(zip(columns, gains.tolist(), strict=True))
        for part in self.instruments:
            own = part.gains(columns, gains[None], days, {})[0].tolist()
            by_symbol |= zip(part.symbols, own, strict=True)
        return {name: amount and amount * by_symbol[name] for name, amount in exposures.items()}

    def realised(self, exposures: Exposures, table: AlignedPrices, first: int, last: int) -> float:
        """What exposures taken at this close, the row `first`, had made by the row `last`."""
        days = int((table.dates[last] - table.dates[first]).astype(int))
        gains = realised_gains(table, first, last)
        return math.fsum(self.pnl(exposures, table.symbols, gains, days).values())


def calendar_days(horizon: int) -> int:
    """Every five trading days bring a weekend."""
    return horizon + 2 * (horizon // 5)
