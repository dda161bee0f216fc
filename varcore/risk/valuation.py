"""Where a book meets its market: for VaR, backtests, stress and checks of P&L alike.

An instrument is one more column, whose exposure is the number of units held and whose gain is what
one unit makes. So whatever serves a linear book serves any book.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date

from varcore.book.instruments.definitions import Instrument
from varcore.book.market_data import MarketData
from varcore.book.positions import Exposures, Position, net_exposures
from varcore.market.series import to_date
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

    @property
    def scenario_notices(self) -> tuple[Notice, ...]:
        """With those of how its instruments move in scenarios."""
        return self.notices + tuple(
            one for part in self.instruments for one in part.scenario_notices
        )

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

    def replayed(self, exposures: Exposures, table: AlignedPrices) -> dict[str, float]:
        """By symbol, if prices moved at once as they did from the first row to the second."""
        return self._pnl(
            exposures,
            table,
            (0, 1),
            lambda part, own: part.gains(table.symbols, own[None], 0, {})[0],
        )

    def shocked(
        self, exposures: Exposures, table: AlignedPrices, *, derived: bool
    ) -> dict[str, float]:
        """Likewise for moves set by hand. If `derived`, volatilities without nodes follow them."""
        return self._pnl(
            exposures,
            table,
            (0, 1),
            lambda part, own: part.shocked(table.symbols, own, derived=derived),
        )

    def realised(self, exposures: Exposures, table: AlignedPrices, first: int, last: int) -> float:
        """What exposures taken at this close, the row `first`, had made by the row `last`."""
        day = to_date(table.dates[last])
        made = self._pnl(
            exposures,
            table,
            (first, last),
            lambda part, own: part.realised(table.symbols, own, day),
        )
        return math.fsum(made.values())

    def _pnl(
        self,
        exposures: Exposures,
        table: AlignedPrices,
        rows: tuple[int, int],
        of_unit: Callable[[Instruments, FloatArray], FloatArray],
    ) -> dict[str, float]:
        by_symbol = dict(zip(table.symbols, realised_gains(table, *rows).tolist(), strict=True))
        for part in self.instruments:
            # A yield or a future moves by its own points, whatever its currency does meanwhile.
            own = of_unit(part, realised_gains(replace(table, point_rates={}), *rows))
            by_symbol |= zip(part.symbols, own.tolist(), strict=True)
        return {name: amount and amount * by_symbol[name] for name, amount in exposures.items()}


def calendar_days(horizon: int) -> int:
    """Every five trading days bring a weekend."""
    return horizon + 2 * (horizon // 5)
