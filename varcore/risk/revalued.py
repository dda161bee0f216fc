"""Scenarios of risk factors, under which instruments are priced anew.

No table of instruments by scenarios is kept. A book's P&L is added up as it is priced, and only
the few scenarios that contributions need are priced one instrument at a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from varcore.book.positions import Exposures, columns_of, exposure_vector
from varcore.numerics.arrays import FloatArray
from varcore.risk.euler import Rows, scenario_marginals
from varcore.risk.instruments import Ageing, check_valuations
from varcore.risk.losses import ScenarioLosses

if TYPE_CHECKING:
    from varcore.risk.forecasts import Forecast, UnitGains


@dataclass(frozen=True, eq=False)
class RevaluedInstruments:
    """`gains` are those of `factors`, and `weighed` gives their scenarios' losses their chances."""

    factors: "Forecast"
    gains: FloatArray
    instruments: Ageing
    weighed: Callable[[FloatArray], ScenarioLosses] = field(default=ScenarioLosses, kw_only=True)

    def __post_init__(self) -> None:
        check_valuations(len(self.instruments.symbols), len(self.gains))

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.factors.symbols + self.instruments.symbols

    @property
    def nbytes(self) -> int:
        return self.factors.nbytes + sum(part.nbytes for part in self.instruments.parts)

    def with_instruments(self, instruments: Ageing) -> "Forecast":
        return self.factors.with_instruments(instruments)

    def losses(self, exposures: Exposures) -> ScenarioLosses:
        return self.weighed(-self._moved(exposures)[1])

    def scenarios(self, exposures: Exposures) -> "tuple[ScenarioLosses, UnitGains]":
        moves, pnl = self._moved(exposures)
        columns, _ = columns_of(exposures, self.symbols)

        def gains(rows: Rows) -> FloatArray:
            own = self.instruments.gains(self.factors.symbols, moves, rows)
            return np.hstack([moves[rows], own])[:, columns]

        return self.weighed(-pnl), gains

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        """Under the book's own scenarios, which are held as they are."""
        losses, gains = self.scenarios(exposures)
        return scenario_marginals(losses, confidences, lambda rows, weights: weights @ gains(rows))

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        instruments = set(self.instruments.symbols)
        linear = {symbol: one for symbol, one in exposures.items() if symbol not in instruments}
        found = {symbol: np.zeros(len(confidences)) for symbol in exposures}
        if linear:
            found |= zip(linear, self.factors.standalone(linear, confidences).T, strict=True)
        held = {symbol for symbol in instruments if exposures.get(symbol)}
        priced, moves = self._unscaled
        for symbol, gains in priced.each(self.factors.symbols, moves, held):
            losses = self.weighed(-self._alone(symbol, exposures[symbol], gains))
            found[symbol] = np.array([losses.risk(level).var for level in confidences])
        return np.array(list(found.values())).T

    @property
    def _unscaled(self) -> tuple[Ageing, FloatArray]:
        """The instruments and the factors' gains, before any book rescales them."""
        return self.instruments, self.gains

    def _alone(self, symbol: str, units: float, gains: FloatArray) -> FloatArray:
        """The P&L of one instrument that is all of a book, given what a unit of it gains."""
        return units * gains

    def _moved(self, exposures: Exposures) -> tuple[FloatArray, FloatArray]:
        """The factors' gains in this book's scenarios, and its P&L."""
        linear, units = self._split(exposures)
        trade, factors = self.instruments.trade_to(exposures), self.factors.symbols
        held = self._split(trade.before)[1] if trade else units
        # What the held units make is remembered from one trade to the next.
        priced, moves = self._unscaled
        pnl = priced.pnl(factors, moves, held) + priced.pnl(factors, moves, units - held)
        return moves, pnl + linear_pnl(moves, linear)

    def _split(self, exposures: Exposures) -> list[FloatArray]:
        """Into those of the factors, and the units of the instruments."""
        return np.split(exposure_vector(exposures, self.symbols), [len(self.factors.symbols)])


def linear_pnl(gains: FloatArray, exposures: FloatArray) -> FloatArray:
    """Rounded alike whatever other columns there are, so that remembered P&L is found again."""
    held = np.flatnonzero(exposures)
    return np.asarray(exposures[held] @ gains.T[held])
