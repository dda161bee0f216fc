"""Instruments under scenarios that each book rescales for itself.

The factors' moves are scaled and the instruments priced again. Scaling their P&L instead would let
a bought option lose more than its premium.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from varcore.book.positions import Exposures
from varcore.numerics.arrays import FloatArray
from varcore.numerics.levels import tail_probability
from varcore.risk.forecasts import Forecast
from varcore.risk.instruments import Ageing, Trade
from varcore.risk.losses import ScenarioLosses
from varcore.risk.revalued import RevaluedInstruments, linear_pnl

# From a book's P&L before rescaling, the rescaled gains of some of the factors' columns.
Rescale = Callable[[FloatArray, list[int] | slice], FloatArray]

# P&L is taken to grow no faster than this power of the moves. That of pure gamma is 2.
_STEEPEST = 4


@dataclass(frozen=True, eq=False, init=False)
class RescaledInstruments(RevaluedInstruments):
    """`gains` are those of `factors` before rescaling.

    Over several days, the book's P&L under the `daily` gains sets its scale.
    """

    rescale: Rescale
    daily: FloatArray | None

    def __init__(
        self,
        factors: Forecast,
        gains: FloatArray,
        rescale: Rescale,
        instruments: Ageing,
        daily: FloatArray | None = None,
        *,
        simulated: bool = False,
    ) -> None:
        notices = getattr(factors, "notices", ())
        weighed = partial(ScenarioLosses, notices=notices, simulated=simulated)
        super().__init__(factors, gains, instruments, weighed=weighed)
        vars(self).update(rescale=rescale, daily=daily)

    def losses(self, exposures: Exposures) -> ScenarioLosses:
        trade = self.instruments.trade_to(exposures)
        return self.weighed(self._after(trade)) if trade else super().losses(exposures)

    def _after(self, trade: Trade) -> FloatArray:
        """The losses after a trade, which are exact in the tail.

        A trade changes the book's scale a little, and so every move. The instruments held are
        priced again only in the scenarios that this could bring into the tail.
        """
        factors, pnl = self.factors.symbols, self.instruments.pnl
        (linear, units), (_, held) = self._split(trade.after), self._split(trade.before)
        old, new = self._moves(trade.before), self._moves(trade.after)
        known = pnl(factors, old, held)
        rest = linear_pnl(new, linear) + pnl(factors, new, units - held)
        before, after = np.abs(old).sum(axis=1), np.abs(new).sum(axis=1)
        ratios = np.divide(after, before, out=np.ones(len(before)), where=before > 0)
        losses = -rest - known * ratios
        doubt = np.abs(known) + math.sqrt(known @ known / len(known))
        doubt *= np.expm1(_STEEPEST * np.abs(np.log(ratios)))
        count = math.ceil(len(losses) * tail_probability(trade.confidence))
        lowest = np.sort(losses - doubt)[-min(2 * count, len(losses))]
        rows = np.flatnonzero(losses + doubt >= lowest)
        losses[rows] = -rest[rows] - pnl(factors, new, held, rows)
        return np.asarray(losses)

    @property
    def _unscaled(self) -> tuple[Ageing, FloatArray]:
        """Noise is no news of the book's volatility, so it must not set the scale."""
        quiet = replace(self.instruments, seed=None)
        if self.daily is None:
            return quiet, self.gains
        return replace(quiet, horizon=1, days=min(quiet.days, 1)), self.daily

    def _moves(self, exposures: Exposures) -> FloatArray:
        return self.rescale(super()._moved(exposures)[1], slice(None))

    def _moved(self, exposures: Exposures) -> tuple[FloatArray, FloatArray]:
        (linear, units), moves = self._split(exposures), self._moves(exposures)
        own = self.instruments.pnl(self.factors.symbols, moves, units)
        return moves, linear_pnl(moves, linear) + own

    def _alone(self, symbol: str, units: float, gains: FloatArray) -> FloatArray:
        alone, factors = self.instruments.only(symbol), self.factors.symbols
        columns = [place for place, name in enumerate(factors) if name in alone.parts[0].factors]
        moves = self.rescale(units * gains, columns)
        return units * alone.gains([factors[place] for place in columns], moves)[:, 0]
