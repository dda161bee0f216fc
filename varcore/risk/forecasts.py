"""Joint distributions of returns. Positions enter last, so one forecast serves every book."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.book.positions import Exposures, exposure_vector
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray
from varcore.numerics.distributions import Distribution
from varcore.risk.losses import LossDistribution, ParametricLosses, ScenarioLosses
from varcore.risk.revaluation import Revaluation

# In standard deviations of the P&L: about a fifth of a VaR at 0.99.
_LARGE_DRIFT = 0.5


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
    horizon_days: int = 1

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
        notices = self.notices
        if self.horizon_days > 1:
            notices += drift_notices(float(pnl.mean()), float(pnl.std()), self.horizon_days)
        return ScenarioLosses(-pnl, notices, self.probabilities, self.simulated)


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
    horizon_days: int = 1

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes + self.means.nbytes

    def losses(self, exposures: Exposures) -> ParametricLosses:
        values = exposure_vector(exposures, self.symbols)
        volatility = float(np.linalg.norm(self.factor @ values))
        mean, notices = float(self.means @ values), self.notices
        if self.horizon_days > 1:
            notices += drift_notices(mean, volatility, self.horizon_days)
        return ParametricLosses(mean, volatility, self.z, notices)


def drift_notices(mean: float, volatility: float, horizon_days: int) -> tuple[Notice, ...]:
    """A mean is poorly estimated, and grows faster with the horizon than volatility does."""
    if not (volatility and abs(mean) > _LARGE_DRIFT * volatility):
        return ()
    message = (
        f"The model carries the sample's mean return forward. Over {horizon_days} days that is an "
        f"expected {'gain' if mean > 0 else 'loss'} of {abs(mean) / volatility:.2g} standard "
        f"deviations of the P&L, which {'lowers' if mean > 0 else 'raises'} VaR and ES by as "
        f"much; compare with a model of zero mean, such as ewma-normal."
    )
    return (Notice("large_drift", message),)
