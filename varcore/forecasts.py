"""The next day's joint distribution. Positions enter last, so one forecast serves every book."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.arrays import FloatArray, frozen
from varcore.losses import LossDistribution, ParametricLosses, ScenarioLosses
from varcore.margins.parts import Distribution
from varcore.notices import Notice
from varcore.positions import Exposures, exposure_vector


def simple_returns(log_returns: FloatArray, out: FloatArray | None = None) -> FloatArray:
    # The cap keeps one series of absurd prices from turning books without it into 0 x inf.
    capped = np.minimum(log_returns, 500, out=out)
    return frozen(np.expm1(capped, out=capped))


class Forecast(Protocol):
    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""

    def losses(self, exposures: Exposures) -> LossDistribution: ...


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Simple returns, of shape (n_scenarios, n_symbols): a full revaluation.

    They are equally likely unless `probabilities` is given.
    """

    symbols: tuple[str, ...]
    simple_returns: FloatArray
    simulated: bool = False
    notices: tuple[Notice, ...] = ()
    probabilities: FloatArray | None = None

    @staticmethod
    def of_log_returns(
        symbols: tuple[str, ...],
        log_returns: FloatArray,
        *,
        simulated: bool = False,
        notices: tuple[Notice, ...] = (),
    ) -> "Scenarios":
        return Scenarios(symbols, simple_returns(log_returns), simulated, notices)

    @property
    def nbytes(self) -> int:
        return self.simple_returns.nbytes

    def losses(self, exposures: Exposures) -> LossDistribution:
        pnl = self.simple_returns @ exposure_vector(exposures, self.symbols)
        return ScenarioLosses(-pnl, self.notices, self.probabilities, self.simulated)


@dataclass(frozen=True, eq=False)
class Elliptical:
    """Log returns with covariance `factor.T @ factor`; P&L is taken as linear in them.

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

    def losses(self, exposures: Exposures) -> LossDistribution:
        values = exposure_vector(exposures, self.symbols)
        volatility = float(np.linalg.norm(self.factor @ values))
        return ParametricLosses(float(self.means @ values), volatility, self.z, self.notices)
