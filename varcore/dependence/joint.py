"""From tomorrow's margins and correlations to a forecast, in closed form or by simulation."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, stdtr

from varcore.dependence.base import (
    DependenceEstimate,
    DependenceModel,
    Residuals,
    Sample,
    Traits,
    next_moments,
)
from varcore.dependence.density import Tails
from varcore.dependence.matrices import root
from varcore.dependence.paths import (
    Covariance,
    Covariances,
    Days,
    Held,
    Source,
    with_tails,
)
from varcore.dependence.skewt import DAYS_PER_SKEW, skewed, with_skew
from varcore.dependence.survey import Survey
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


def is_skewed(spec: Spec) -> bool:
    dependence = spec.dependence
    return isinstance(dependence, EllipticalDependence) and dependence.distribution.kind == "skewt"


def _keeps_margins(spec: Spec) -> bool:
    """Whether each margin keeps its own distribution, and the joint one is only their copula."""
    return not (is_elliptical(spec) or is_skewed(spec))


def simulation_seconds(spec: Spec, width: int) -> float:
    draws = path_count(spec, width)[0] * width
    if not isinstance(spec.dependence, EllipticalDependence):
        return 0.0
    if _keeps_margins(spec):
        return draws * (1e-6 + 1e-10 * width)
    return draws * (4e-8 + 1e-10 * width) if joint_traits(spec).simulates else 0.0


def open_unit(probabilities: FloatArray) -> FloatArray:
    """A probability that rounds to 0 or 1 would have an infinite quantile."""
    return probabilities.clip(1e-15, 1 - 1e-15)


@dataclass(frozen=True, eq=False)
class Joint:
    """The distribution of the standardised shocks; `nu` is None for the normal."""

    spec: Spec
    nu: float | None
    skew: FloatArray | None = None

    @staticmethod
    def of(spec: Spec, estimate: DependenceEstimate) -> "Joint":
        nu, skew = (estimate.parameters.get(name) for name in ("nu", "skew"))
        eta = None if skew is None else frozen(np.array(skew))
        return Joint(spec, nu or tails_of(spec).fixed_nu, eta)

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
        if _keeps_margins(self.spec):
            notices += shape_notices(margins)
            for column, margin in zip(draws.T, margins.values(), strict=True):
                column[:] = margin.innovations().ppf(open_unit(self._cdf(column)))
        draws *= volatilities
        draws += means
        gains = frozen(draws) if monte_carlo == "linear" else revaluation.gains(draws, out=draws)
        return Scenarios(
            symbols, gains, simulated=True, notices=notices + fewer, linear=monte_carlo == "linear"
        )

    def _draw(self, factor: FloatArray, paths: int) -> FloatArray:
        if len(factor) > factor.shape[1]:
            factor = root(factor.T @ factor)
        rng = np.random.default_rng(self.spec.seed)
        draws = np.empty((paths, factor.shape[1]))
        for block in np.array_split(draws, math.ceil(draws.size / _DRAWS_AT_ONCE)):
            np.matmul(rng.standard_normal((len(block), len(factor))), factor, out=block)
        if self.skew is not None:
            self.skewed(draws.T, Held(factor, paths), rng)
        elif self.nu:
            draws *= np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (paths, 1)))
        return draws

    def skewed(
        self, normals: FloatArray, covariance: Covariance, rng: np.random.Generator
    ) -> FloatArray:
        """`normals` of that covariance, turned in place into draws of the skew-t."""
        assert self.nu
        assert self.skew is not None
        mixing = with_tails(np.ones((1, normals.shape[1])), self.nu, rng)[0]
        return skewed(normals, self.skew, covariance.times(self.skew), self.nu, mixing, rng)

    def _cdf(self, z: FloatArray) -> FloatArray:
        return np.asarray(stdtr(self.nu, z / math.sqrt(1 - 2 / self.nu)) if self.nu else ndtr(z))


def joint_traits(spec: Spec) -> Traits:
    assert isinstance(spec.dependence, EllipticalDependence)
    return Traits(simulates=bool(spec.dependence.monte_carlo) or not is_elliptical(spec))


@dataclass(frozen=True, eq=False)
class JointModel(DependenceModel):
    """A stage that models a covariance matrix, and leaves the rest to `joint`."""

    # Whether its matrices are fitted by a joint likelihood, which a skew can then join.
    has_likelihood: ClassVar[bool] = True
    joint: Joint

    @classmethod
    @abstractmethod
    def estimate_covariance(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        """Under the normal or the symmetric t."""

    @classmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        found = cls.estimate_covariance(spec, sample)
        if not is_skewed(spec):
            return found
        survey, matrices = Survey(sample), None
        full = cls.has_likelihood and not survey.needs_composite
        if full and 0 < DAYS_PER_SKEW * len(survey.core) <= survey.n_days:
            stage = cls.at_start(spec, found, survey.width)
            matrices = stage.comovement({}, sample.shocks, survey.core).covariances()
        return with_skew(found, survey, tails_of(spec), matrices)

    @abstractmethod
    def covariances(self, margins: Mapping[str, Margin]) -> Covariances:
        """How its matrix moves along simulated paths."""

    def centre(self) -> FloatArray:
        """The mean of the standardised residuals: one for each series, or one for all."""
        return np.zeros(1)

    def source(self, margins: Mapping[str, Margin]) -> Source:
        covariances, nu = self.covariances(margins), self.joint.nu
        own = Innovations(list(margins.values())) if _keeps_margins(self.joint.spec) else None
        location = self.centre()[:, None]

        def days(rng: np.random.Generator, block: MarginPaths) -> Days:
            covariance = covariances(block)
            for day in count():
                z = covariance.draw(rng)
                if self.joint.skew is not None:
                    z = self.joint.skewed(z, covariance, rng)
                elif own:
                    z = own.quantiles(
                        day, student_cdf(nu, with_tails(z, nu, rng)) if nu else ndtr(z)
                    )
                elif nu:
                    z = location + with_tails(z, nu, rng) * math.sqrt(1 - 2 / nu)
                covariance.observe(z)
                yield z

        return days

    def marginal(self, column: int, z: FloatArray, size: FloatArray) -> Residuals | None:
        if _keeps_margins(self.joint.spec):
            return None
        if self.joint.skew is not None:
            return z / unit(size), None
        centred, nu = z - self.centre().take(column, mode="clip"), self.joint.nu
        return centred / unit(size), SkewStudent(nu) if nu else Normal()
