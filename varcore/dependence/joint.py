"""From tomorrow's margins and correlations to a forecast, in closed form or by simulation."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.special import ndtr, stdtr

from varcore.dependence.base import (
    DependenceEstimate,
    DependenceModel,
    Residuals,
    Traits,
    next_moments,
)
from varcore.dependence.density import Tails
from varcore.dependence.matrices import root
from varcore.dependence.paths import (
    Covariances,
    Days,
    Source,
    with_tails,
)
from varcore.margins.estimation import shape_notices
from varcore.margins.margin import Margin, unit
from varcore.margins.paths import Innovations, MarginPaths
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.numerics.distributions import Normal, SkewStudent
from varcore.numerics.tables import student_cdf
from varcore.risk.forecasts import Elliptical, Forecast, Scenarios
from varcore.risk.revaluation import Revaluation
from varcore.risk.simulation import path_count
from varcore.spec import Spec
from varcore.spec.dependence import EllipticalDependence, JointStudent

_DRAWS_AT_ONCE = 1_000_000


def tails_of(spec: Spec) -> Tails:
    joint = vars(spec.dependence).get("distribution")
    return Tails(True, joint.dof) if isinstance(joint, JointStudent) else Tails()


def is_elliptical(spec: Spec) -> bool:
    dependence = spec.dependence
    return isinstance(dependence, EllipticalDependence) and all(
        map(dependence.is_elliptical, spec.all_margins)
    )


def simulation_seconds(spec: Spec, width: int) -> float:
    draws = path_count(spec, width)[0] * width
    if not isinstance(spec.dependence, EllipticalDependence):
        return 0.0
    if not is_elliptical(spec):
        return draws * (1e-6 + 1e-10 * width)
    return draws * (4e-8 + 1e-10 * width) if spec.dependence.monte_carlo else 0.0


def open_unit(probabilities: FloatArray) -> FloatArray:
    """A probability that rounds to 0 or 1 would have an infinite quantile."""
    return probabilities.clip(1e-15, 1 - 1e-15)


@dataclass(frozen=True)
class Joint:
    """The distribution of the standardised shocks; `nu` is None for the normal."""

    spec: Spec
    nu: float | None

    @staticmethod
    def of(spec: Spec, estimate: DependenceEstimate) -> "Joint":
        return Joint(spec, estimate.parameters.get("nu", tails_of(spec).fixed_nu))

    def forecast(
        self,
        margins: Mapping[str, Margin],
        revaluation: Revaluation,
        factor: FloatArray,
        *,
        location: FloatArray | float = 0.0,
        notices: tuple[Notice, ...] = (),
    ) -> Forecast:
        """For standardised shocks with mean `location` and covariance `factor.T @ factor`."""
        assert isinstance(self.spec.dependence, EllipticalDependence)
        symbols, monte_carlo = tuple(margins), self.spec.dependence.monte_carlo
        means, volatilities = next_moments(margins)
        means = frozen(means + location * volatilities)
        if is_elliptical(self.spec) and not monte_carlo:
            z = SkewStudent(self.nu) if self.nu else Normal()
            return Elliptical(symbols, means, frozen(factor * volatilities), z, notices)

        paths, fewer = path_count(self.spec, len(symbols))
        draws = self._draw(factor, paths)
        if not is_elliptical(self.spec):
            notices += shape_notices(margins)
            for column, margin in zip(draws.T, margins.values(), strict=True):
                column[:] = margin.innovations().ppf(open_unit(self._cdf(column)))
        draws *= volatilities
        draws += means
        gains = frozen(draws) if monte_carlo == "linear" else revaluation.gains(draws, out=draws)
        return Scenarios(symbols, gains, simulated=True, notices=notices + fewer)

    def _draw(self, factor: FloatArray, paths: int) -> FloatArray:
        if len(factor) > factor.shape[1]:
            factor = root(factor.T @ factor)
        rng = np.random.default_rng(self.spec.seed)
        draws = np.empty((paths, factor.shape[1]))
        for block in np.array_split(draws, math.ceil(draws.size / _DRAWS_AT_ONCE)):
            np.matmul(rng.standard_normal((len(block), len(factor))), factor, out=block)
        if self.nu:
            draws *= np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (paths, 1)))
        return draws

    def _cdf(self, z: FloatArray) -> FloatArray:
        return np.asarray(stdtr(self.nu, z / math.sqrt(1 - 2 / self.nu)) if self.nu else ndtr(z))


def joint_traits(spec: Spec) -> Traits:
    assert isinstance(spec.dependence, EllipticalDependence)
    return Traits(simulates=bool(spec.dependence.monte_carlo) or not is_elliptical(spec))


@dataclass(frozen=True, eq=False)
class JointModel(DependenceModel):
    """A stage that models a covariance matrix, and leaves the rest to `joint`."""

    joint: Joint

    @abstractmethod
    def covariances(self, margins: Mapping[str, Margin]) -> Covariances:
        """How its matrix moves along simulated paths."""

    def centre(self) -> FloatArray:
        """The mean of the standardised residuals: one for each series, or one for all."""
        return np.zeros(1)

    def source(self, margins: Mapping[str, Margin]) -> Source:
        covariances, nu = self.covariances(margins), self.joint.nu
        own = None if is_elliptical(self.joint.spec) else Innovations(list(margins.values()))
        location = self.centre()[:, None]

        def days(rng: np.random.Generator, block: MarginPaths) -> Days:
            covariance = covariances(block)
            for day in count():
                z = with_tails(covariance.draw(rng), nu, rng)
                if own:
                    z = own.quantiles(day, student_cdf(nu, z) if nu else ndtr(z))
                elif nu:
                    z = location + z * math.sqrt(1 - 2 / nu)
                covariance.observe(z)
                yield z

        return days

    def marginal(self, column: int, z: FloatArray, size: FloatArray) -> Residuals | None:
        if not is_elliptical(self.joint.spec):
            return None
        centred, nu = z - self.centre().take(column, mode="clip"), self.joint.nu
        return centred / unit(size), SkewStudent(nu) if nu else Normal()
