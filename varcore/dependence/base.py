"""What every dependence stage must supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from varcore.dependence.comovement import Comovement
from varcore.dependence.paths import Source
from varcore.margins.margin import Margin, MarginEstimate, Shocks
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.numerics.distributions import Distribution
from varcore.risk.forecasts import Forecast
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec
from varcore.spec.margins import MarginSpec


@dataclass(frozen=True)
class DependenceEstimate:
    """What the dependence stage found. Everything in it is a JSON value.

    `log_likelihood` is what the stage adds to the sum of its margins', and `free_parameters` the
    count that goes with it. `method` says how it was estimated, and what the errors ignore.
    `internals` is stored with the fit but not reported.
    """

    parameters: Mapping[str, Any] = field(default_factory=dict)
    standard_errors: Mapping[str, Any] | None = None
    log_likelihood: float | None = None
    free_parameters: int = 0
    method: str | None = None
    notices: tuple[Notice, ...] = ()
    internals: Mapping[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "notices": [asdict(notice) for notice in self.notices]}

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "DependenceEstimate":
        notices = tuple(Notice(**notice) for notice in document["notices"])
        return DependenceEstimate(**{**document, "notices": notices})


@dataclass(frozen=True, eq=False)
class Nudge:
    """One column of residuals after a small change in its margin, and each day's pull that way."""

    column: int
    z: FloatArray
    pulls: FloatArray


@dataclass(frozen=True, eq=False)
class Sample:
    """What a dependence stage is estimated on: shocks of shape (n_days, n_symbols).

    Long work calls `checkpoint` now and then; it may raise to abandon the work. `previous` is
    an earlier estimate of the same spec and symbols, which may serve as a starting point.
    `returns` are those of the margins. A stage sets `nudges` to get two-stage standard errors.
    """

    symbols: tuple[str, ...]
    shocks: Shocks
    standard_errors: bool
    checkpoint: Callable[[], None]
    previous: DependenceEstimate | None = None
    margins: Mapping[str, MarginEstimate] = field(default_factory=dict)
    absolute: frozenset[str] = frozenset()
    returns: FloatArray | None = None
    nudges: Callable[[], Iterator[Nudge]] | None = None


@dataclass(frozen=True)
class Traits:
    """What follows from a spec and a number of assets, before anything is estimated."""

    # Its days are past days.
    replays: bool = False
    # Each series' scenarios for the next day follow from that series alone.
    separable: bool = False
    # Even the next day's forecast is simulated.
    simulates: bool = False
    # Nothing in the stage itself changes from day to day.
    static: bool = False
    # Each path has a matrix of its own.
    pathwise: bool = False
    # What becomes, over several days, of correlations that the model moves.
    correlations: str | None = None
    # The stage moves the variances itself, or through factors with this model.
    moves_volatility: bool = False
    factors: MarginSpec | None = None
    # It reads each residual's place in its margin's distribution.
    probabilities: bool = False
    # With no likelihood to climb, any window will do; short of it, a history needs this many days.
    usual_returns: int | None = None


MIN_RETURNS = 100
PATHWISE = "correlations evolve along each path"
HELD = "correlations are held at their next-day values"
REVERTING = "correlations take their expected course to the long run, the same on every path"

# Residuals of one series, and the distribution that they should have if there is a formula for it.
Residuals = tuple[FloatArray, Distribution | None]


class DependenceModel(ABC):
    @classmethod
    @abstractmethod
    def max_assets(cls, spec: Spec) -> int: ...

    @classmethod
    @abstractmethod
    def traits(cls, spec: Spec, width: int) -> Traits: ...

    @classmethod
    @abstractmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        """Roughly how long one core takes to estimate this stage and make one forecast."""

    @classmethod
    @abstractmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate: ...

    @classmethod
    @abstractmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        """The stage for `width` symbols, before the first day of its sample."""

    @abstractmethod
    def filter(self, shocks: Shocks) -> Self:
        """The stage after these days. The first call brings the whole estimation sample."""

    @abstractmethod
    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast: ...

    @abstractmethod
    def source(self, margins: Mapping[str, Margin]) -> Source:
        """Its standardised residuals along simulated paths, from the next day on."""

    def path_notices(self, margins: Mapping[str, Margin]) -> tuple[Notice, ...]:
        """What a reader of those paths should know."""
        return ()

    @abstractmethod
    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        """Among `columns`, for the stage as it stood before the first of `shocks`."""

    def marginal(self, column: int, z: FloatArray, size: FloatArray) -> Residuals | None:
        """For a QQ plot; None where the margin decides the distribution of one series.

        `size` is the standard deviation that `comovement` gives each day's z.
        """
        return None


def rolled(past: FloatArray, new: FloatArray, window: int | None) -> FloatArray:
    """The newest `window` rows of both."""
    rows = np.concatenate([past, new])
    return frozen(np.array(rows if window is None else rows[-window:], order="C"))


def next_moments(margins: Mapping[str, Margin]) -> tuple[FloatArray, FloatArray]:
    """The next day's means and volatilities."""
    means = np.array([margin.mean for margin in margins.values()])
    return frozen(means), np.array([margin.volatility for margin in margins.values()])
