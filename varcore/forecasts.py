"""The next day's joint distribution. Positions enter last, so one forecast serves every book."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.arrays import FloatArray
from varcore.losses import LossDistribution, ParametricLosses, ScenarioLosses
from varcore.margins.parts import Distribution
from varcore.notices import Notice
from varcore.positions import Exposures, exposure_vector
from varcore.revaluation import Revaluation


class Forecast(Protocol):
    @property
    def symbols(self) -> tuple[str, ...]: ...

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""

    def losses(self, exposures: Exposures) -> LossDistribution: ...


@dataclass(frozen=True, eq=False)
class Scenarios:
    """What one unit of each exposure makes, of shape (n_scenarios, n_symbols).

    They are equally likely unless `probabilities` is given.
    """

    symbols: tuple[str, ...]
    gains: FloatArray
    simulated: bool = False
    notices: tuple[Notice, ...] = ()
    probabilities: FloatArray | None = None

    @staticmethod
    def of_moves(
        revaluation: Revaluation,
        moves: FloatArray,
        *,
        simulated: bool = False,
        notices: tuple[Notice, ...] = (),
    ) -> "Scenarios":
        return Scenarios(revaluation.symbols, revaluation.gains(moves), simulated, notices)

    @property
    def nbytes(self) -> int:
        return self.gains.nbytes

    def losses(self, exposures: Exposures) -> ScenarioLosses:
        pnl = self.gains @ exposure_vector(exposures, self.symbols)
        return ScenarioLosses(-pnl, self.notices, self.probabilities, self.simulated)


@dataclass(frozen=True, eq=False)
class Elliptical:
    """Moves with covariance `factor.T @ factor`; P&L is taken as linear in them.

    As a factor the covariance is never negative, whatever its rank. `z` is the standardised
    distribution of any one book's P&L.
    """

    symbols: tuple[str, ...]
    means: FloatArray
    factor: FloatArray
    z: Distribution
    notices: tuple[Notice, ...] = ()

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes + self.means.nbytes

    def losses(self, exposures: Exposures) -> ParametricLosses:
        values = exposure_vector(exposures, self.symbols)
        volatility = float(np.linalg.norm(self.factor @ values))
        return ParametricLosses(float(self.means @ values), volatility, self.z, self.notices)
