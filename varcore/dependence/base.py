"""What every dependence stage must supply."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from varcore.margins.margin import Margin, MarginEstimate, Shocks
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.risk.forecasts import Forecast
from varcore.risk.revaluation import Revaluation
from varcore.spec import Spec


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
class Sample:
    """What a dependence stage is estimated on: shocks of shape (n_days, n_symbols).

    Long work calls `checkpoint` now and then; it may raise to abandon the work. `previous` is
    an earlier estimate of the same spec and symbols, which may serve as a starting point.
    """

    symbols: tuple[str, ...]
    shocks: Shocks
    standard_errors: bool
    checkpoint: Callable[[], None]
    previous: DependenceEstimate | None = None
    margins: Mapping[str, MarginEstimate] = field(default_factory=dict)
    absolute: frozenset[str] = frozenset()


class DependenceModel(Protocol):
    @classmethod
    def max_assets(cls, spec: Spec) -> int: ...

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        """Roughly how long one core takes to estimate this stage and make one forecast."""

    @classmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate: ...

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        """The stage for `width` symbols, before the first day of its sample."""

    def filter(self, shocks: Shocks) -> Self:
        """The stage after these days. The first call brings the whole estimation sample."""

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast: ...


def rolled(past: FloatArray, new: FloatArray, window: int | None) -> FloatArray:
    """The newest `window` rows of both."""
    rows = np.concatenate([past, new])
    return frozen(np.array(rows if window is None else rows[-window:], order="C"))


def next_moments(margins: Mapping[str, Margin]) -> tuple[FloatArray, FloatArray]:
    """The next day's means and volatilities."""
    means = np.array([margin.mean for margin in margins.values()])
    return frozen(means), np.array([margin.volatility for margin in margins.values()])
