"""Instruments under scenarios that each book rescales for itself.

The factors' moves are scaled and the instruments priced again. Scaling their P&L instead would let
a bought option lose more than its premium.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from varcore.book.positions import Exposures, columns_of, exposure_vector
from varcore.numerics.arrays import FloatArray
from varcore.risk.euler import Rows, scenario_marginals
from varcore.risk.forecasts import Forecast, UnitGains
from varcore.risk.instruments import Ageing
from varcore.risk.losses import ScenarioLosses

# From a book's P&L before rescaling, the rescaled gains of some of the factors' columns.
Rescale = Callable[[FloatArray, list[int] | slice], FloatArray]


@dataclass(frozen=True, eq=False)
class RescaledInstruments:
    """`gains` are those of `factors` before rescaling, and `first` the instruments' under them."""

    factors: Forecast
    gains: FloatArray
    rescale: Rescale
    instruments: Ageing
    first: FloatArray = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "first", self.instruments.gains(self.factors.symbols, self.gains))

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.factors.symbols + self.instruments.symbols

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes + self.first.nbytes + self.instruments.instruments.priced.nbytes

    def with_instruments(self, instruments: Ageing) -> Forecast:
        return self.factors.with_instruments(instruments)

    def losses(self, exposures: Exposures) -> ScenarioLosses:
        return self.scenarios(exposures)[0]

    def scenarios(self, exposures: Exposures) -> tuple[ScenarioLosses, UnitGains]:
        factors = self.factors.symbols
        linear, units = np.split(exposure_vector(exposures, self.symbols), [len(factors)])
        scaled = self.rescale(self.gains @ linear + self.first @ units, slice(None))
        pnl = scaled @ linear + self.instruments.pnl(factors, scaled, units)

        def gains(rows: Rows) -> FloatArray:
            both = np.hstack([scaled[rows], self.instruments.gains(factors, scaled, rows)])
            return both[:, columns_of(exposures, self.symbols)[0]]

        return ScenarioLosses(-pnl), gains

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        """At the book's own scale."""
        losses, gains = self.scenarios(exposures)
        return scenario_marginals(losses, confidences, lambda rows, weights: weights @ gains(rows))

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        places = {symbol: place for place, symbol in enumerate(self.instruments.symbols)}
        linear = {symbol: one for symbol, one in exposures.items() if symbol not in places}
        found = {}
        if linear:
            found = dict(zip(linear, self.factors.standalone(linear, confidences).T, strict=True))
        for symbol in places.keys() & exposures.keys():
            alone, units = self.instruments.only(symbol), exposures[symbol]
            names = sorted(alone.instruments.factors)
            columns, _ = columns_of(dict.fromkeys(names, 0.0), self.factors.symbols)
            scaled = self.rescale(units * self.first[:, places[symbol]], columns)
            losses = ScenarioLosses(-alone.pnl(names, scaled, np.array([units])))
            found[symbol] = np.array([losses.risk(level).var for level in confidences])
        return np.array([found[symbol] for symbol in exposures]).T
