"""Joint distributions of returns. Positions enter last, so one forecast serves every book."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from varcore.book.positions import Exposures, columns_of, exposure_vector
from varcore.errors import InvalidInputError, InvalidSpecError
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray
from varcore.numerics.distributions import Distribution
from varcore.numerics.levels import tail_probability
from varcore.risk.euler import Rows, parametric_marginals, scenario_marginals
from varcore.risk.instruments import Ageing
from varcore.risk.losses import LossDistribution, ParametricLosses, ScenarioLosses
from varcore.risk.revaluation import Revaluation
from varcore.risk.revalued import RevaluedInstruments

# In standard deviations of the P&L: about a fifth of a VaR at 0.99.
_LARGE_DRIFT = 0.5
# A hedge that leaves this share of its legs' volatility leaves only rounding.
_ROUNDING = 1e-13
_VALUES_AT_ONCE = 1_000_000

# What a unit of each of a book's exposures makes in some of its scenarios.
UnitGains = Callable[[Rows], FloatArray]


class Forecast(Protocol):
    @property
    def symbols(self) -> tuple[str, ...]: ...

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""

    def losses(self, exposures: Exposures) -> LossDistribution: ...

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        """VaR and ES for one more unit of each exposure: shape (n_levels, 2, n_exposures)."""

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        """The VaR of each exposure if nothing else were held: shape (n_levels, n_exposures)."""

    def scenarios(self, exposures: Exposures) -> tuple[ScenarioLosses, UnitGains]:
        """The book's losses one by one. A forecast that has no scenarios refuses."""

    def with_instruments(self, instruments: Ageing) -> "Forecast":
        """With a column for each. A forecast that cannot revalue them in full refuses."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    """What one unit of each exposure makes, of shape (n_scenarios, n_symbols).

    They are equally likely unless `probabilities` is given. If they are `linear`, log returns
    stand for gains.
    """

    symbols: tuple[str, ...]
    gains: FloatArray
    simulated: bool = False
    notices: tuple[Notice, ...] = ()
    probabilities: FloatArray | None = None
    horizon_days: int = 1
    linear: bool = False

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

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        losses, gains = self.scenarios(exposures)
        return scenario_marginals(losses, confidences, lambda rows, weights: weights @ gains(rows))

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        columns, values = columns_of(exposures, self.symbols)
        n, chances = len(self.gains), self.probabilities
        ranks = [math.ceil(n * tail_probability(confidence)) - 1 for confidence in confidences]
        alone, size = np.empty((len(ranks), len(columns))), max(_VALUES_AT_ONCE // n, 1)
        for first in range(0, len(columns), size):
            block = slice(first, first + size)
            pnl = self.gains.T[columns[block]] * values[block, None]
            if chances is None:
                pnl.partition(max(ranks))
                alone[:, block] = -np.sort(pnl[:, : max(ranks) + 1])[:, ranks].T
            else:
                each = [ScenarioLosses(-own, probabilities=chances) for own in pnl]
                alone[:, block] = [[one.risk(level).var for one in each] for level in confidences]
        return alone

    def scenarios(self, exposures: Exposures) -> tuple[ScenarioLosses, UnitGains]:
        columns, _ = columns_of(exposures, self.symbols)
        return self.losses(exposures), lambda rows: self.gains[rows[:, None], columns]

    def with_instruments(self, instruments: Ageing) -> Forecast:
        if self.linear:
            raise no_revaluation_error()

        def weighed(losses: FloatArray) -> ScenarioLosses:
            return ScenarioLosses(losses, self.notices, self.probabilities, self.simulated)

        return RevaluedInstruments(self, self.gains, instruments, weighed=weighed)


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

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        losses, values = self.losses(exposures), exposure_vector(exposures, self.symbols)
        of_volatility = np.zeros(len(values))
        if losses.volatility > _ROUNDING * (np.linalg.norm(self.factor, axis=0) @ np.abs(values)):
            of_volatility = (self.factor @ values / losses.volatility) @ self.factor
        columns, _ = columns_of(exposures, self.symbols)
        return parametric_marginals(losses, confidences, self.means, of_volatility)[:, :, columns]

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        columns, values = columns_of(exposures, self.symbols)
        z = [self.z.quantile(float(tail_probability(level))) for level in confidences]
        volatilities = np.linalg.norm(self.factor, axis=0)[columns] * np.abs(values)
        return np.asarray(-self.means[columns] * values - np.outer(z, volatilities))

    def scenarios(self, exposures: Exposures) -> tuple[ScenarioLosses, UnitGains]:
        raise closed_form_error()

    def with_instruments(self, instruments: Ageing) -> Forecast:
        raise no_revaluation_error()


def no_revaluation_error() -> InvalidSpecError:
    return InvalidSpecError(
        "this model takes P&L as linear, so it cannot revalue options, bonds, swaps or forwards; "
        'use one with scenarios of the assets, such as default, hs or fhs, or add "monte_carlo": '
        '"full" to the dependence of a covariance model'
    )


def closed_form_error() -> InvalidInputError:
    return InvalidInputError(
        "this model's VaR is a closed form, so it has no scenarios to list; use a model that "
        "replays or simulates them, such as fhs, hs or normal-mc"
    )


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
