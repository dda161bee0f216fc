"""The likelihoods of standardised residuals: the normal, and Hansen's skew-t with its cases."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from varcore.margins.densities import hansen
from varcore.margins.parts import Density, InnovationsPart
from varcore.numerics.arrays import FloatArray
from varcore.numerics.distributions import Distribution, Normal, SkewStudent, hansen_cdf
from varcore.numerics.optimize import Constraints
from varcore.spec.margins import Innovations, SampledInnovations, StudentInnovations

_MIN_NU, _MAX_NU = 2.05, 300.0
_MAX_MOVING_NU = 30.0
_MAX_SKEW = 0.99
# The logistic curve is flat beyond these, and a search would wander along it for ever.
_MAX_INTERCEPT, _MAX_SLOPE = 6.0, 3.0


@dataclass(frozen=True)
class Gaussian:
    names: tuple[str, ...] = ()

    def constraints(self) -> Constraints:
        return Constraints.of(0)

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return theta

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        return reported

    def guess(self) -> FloatArray:
        return np.empty(0)

    def log_density(self, theta: FloatArray, z: FloatArray, residuals: FloatArray) -> Density:
        total = -(len(z) * math.log(2 * math.pi) + float(z @ z)) / 2
        return total, -z, np.empty((0, len(z))), None

    def distribution(self, reported: FloatArray, last_residual: float) -> Distribution:
        return Normal()

    def cdf(self, reported: FloatArray, z: FloatArray, last_residuals: FloatArray) -> FloatArray:
        return Normal().cdf(z)


@dataclass(frozen=True)
class Student:
    """Hansen's skew-t of constant shape. The likelihood is nearer a parabola in 1/nu than in nu."""

    skewed: bool
    fixed_nu: float | None

    @cached_property
    def _free(self) -> slice:
        """Which of (nu, lambda) are estimated."""
        return slice(0 if self.fixed_nu is None else 1, 2 if self.skewed else 1)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(["nu", "lambda"][self._free])

    def constraints(self) -> Constraints:
        nu = [
            ([1.0], 1 / _MAX_NU, f"nu at {_MAX_NU:g}"),
            ([-1.0], -1 / _MIN_NU, f"nu at {_MIN_NU:g}"),
        ]
        blocks = [Constraints.of(1, nu), Constraints.within("lambda", _MAX_SKEW)][self._free]
        return Constraints.stack([Constraints.of(0), *blocks])

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return theta if self.fixed_nu else np.array([1 / theta[0], *theta[1:]])

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        return self.report(reported, scale)

    def guess(self) -> FloatArray:
        return np.array([1 / 7, 0.0])[self._free]

    def log_density(self, theta: FloatArray, z: FloatArray, residuals: FloatArray) -> Density:
        shape = np.array([self.fixed_nu or 1 / theta[0], theta[-1] if self.skewed else 0.0])
        total, by_z, by_shape = hansen(z, shape[:1], shape[1:])
        return total, by_z, by_shape[self._free], None

    def distribution(self, reported: FloatArray, last_residual: float) -> Distribution:
        nu = self.fixed_nu or float(reported[0])
        return SkewStudent(nu, float(reported[-1]) if self.skewed else 0.0)

    def cdf(self, reported: FloatArray, z: FloatArray, last_residuals: FloatArray) -> FloatArray:
        return self.distribution(reported, 0.0).cdf(z)


@dataclass(frozen=True)
class MovingStudent:
    """nu and lambda are logistic curves of intercept + slope x the last residual.

    After Fantazzini, Dynamic Copula Modelling for Value at Risk, equations 2.12 and 2.13.
    """

    skewed: bool
    fixed_nu: float | None

    @property
    def names(self) -> tuple[str, ...]:
        shapes = Student(self.skewed, self.fixed_nu).names
        return tuple(f"{shape}_{term}" for shape in shapes for term in ("intercept", "slope"))

    def constraints(self) -> Constraints:
        return Constraints.stack(
            [
                Constraints.within(name, _MAX_SLOPE, label="at its limit")
                if name.endswith("slope")
                else Constraints.within(name, _MAX_INTERCEPT)
                for name in self.names
            ]
        )

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return np.asarray(theta / np.resize([1.0, scale], len(theta)))

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        return self.report(reported, 1 / scale)

    def guess(self) -> FloatArray:
        return np.array([-1.5 if name == "nu_intercept" else 0.0 for name in self.names])

    def log_density(self, theta: FloatArray, z: FloatArray, residuals: FloatArray) -> Density:
        last = np.concatenate([[0.0], residuals[:-1]])
        nu, skew = self._shapes(theta, last)
        total, by_z, (by_inverse_nu, by_skew) = hansen(z, nu, skew)
        by_index = []
        if self.fixed_nu is None:
            slope = (nu - _MIN_NU) * (_MAX_MOVING_NU - nu) / (_MAX_MOVING_NU - _MIN_NU)
            by_index.append(-by_inverse_nu * slope / (nu * nu))
        if self.skewed:
            by_index.append(_by_skew_index(by_skew, skew))
        by_shape = np.array([row for by in by_index for row in (by, by * last)])
        return total, by_z, by_shape, theta[1::2] @ by_shape[::2]

    def distribution(self, reported: FloatArray, last_residual: float) -> Distribution:
        nu, skew = self._shapes(reported, np.array([last_residual]))
        return SkewStudent(float(nu[0]), float(skew[0]))

    def cdf(self, reported: FloatArray, z: FloatArray, last_residuals: FloatArray) -> FloatArray:
        return hansen_cdf(z, *self._shapes(reported, last_residuals))

    def _shapes(self, theta: FloatArray, last: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self.fixed_nu is None:
            nu = _MIN_NU + (_MAX_MOVING_NU - _MIN_NU) * expit(theta[0] + theta[1] * last)
        else:
            nu = np.full(len(last), self.fixed_nu)
        if not self.skewed:
            return nu, np.zeros(len(last))
        return nu, _MAX_SKEW * np.tanh((theta[-2] + theta[-1] * last) / 2)


@dataclass(frozen=True)
class MovingSkew(MovingStudent):
    """The same lambda, after 1/nu as in `Student`."""

    skewed: bool = True
    fixed_nu: float | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return _NU.names + _SKEW.names

    def constraints(self) -> Constraints:
        return Constraints.stack([_NU.constraints(), _SKEW.constraints()])

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return np.append(_NU.report(theta[:1], scale), _SKEW.report(theta[1:], scale))

    def guess(self) -> FloatArray:
        return np.append(_NU.guess(), _SKEW.guess())

    def log_density(self, theta: FloatArray, z: FloatArray, residuals: FloatArray) -> Density:
        last = np.concatenate([[0.0], residuals[:-1]])
        nu, skew = self._shapes(self.report(theta, 1.0), last)
        total, by_z, (by_inverse_nu, by_skew) = hansen(z, nu, skew)
        by_index = _by_skew_index(by_skew, skew)
        by_shape = np.array([by_inverse_nu, by_index, by_index * last])
        return total, by_z, by_shape, theta[2] * by_index

    def _shapes(self, theta: FloatArray, last: FloatArray) -> tuple[FloatArray, FloatArray]:
        return MovingStudent(True, float(theta[0]))._shapes(theta[1:], last)


_NU, _SKEW = Student(False, None), MovingStudent(True, math.inf)


def _by_skew_index(by_skew: FloatArray, skew: FloatArray) -> FloatArray:
    return by_skew * (_MAX_SKEW - skew * skew / _MAX_SKEW) / 2


def innovations_part(spec: Innovations) -> InnovationsPart:
    if isinstance(spec, SampledInnovations):
        return innovations_part(spec.estimated_under)
    if spec.kind == "normal":
        return Gaussian()
    if isinstance(spec, StudentInnovations) and spec.moving == "skew" and spec.dof is None:
        return MovingSkew()
    family = MovingStudent if spec.moving else Student
    return family(spec.kind != "t", spec.dof if isinstance(spec, StudentInnovations) else math.inf)
