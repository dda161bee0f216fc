"""The likelihoods of standardised residuals: the normal, and Hansen's skew-t with its cases."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from varcore.arrays import FloatArray
from varcore.compiled import FLOAT, VECTOR, compiled
from varcore.distributions import Normal, SkewStudent, hansen_cdf
from varcore.margins.parts import Density, Distribution, InnovationsPart
from varcore.optimize import Constraints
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


@compiled(FLOAT)
def _digamma(x: float) -> float:
    total = 0.0
    while x < 10:
        total -= 1 / x
        x += 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return total + math.log(x) - 0.5 / x - series


@compiled(VECTOR, VECTOR, VECTOR)
def _hansen(
    z: FloatArray, nus: FloatArray, skews: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The log density, summed; its derivatives by z; and those by 1/nu and by skew.

    `nus` and `skews` hold one value for all days, or one for each. An infinite nu is the normal.
    """
    n, days = len(z), len(z) // len(nus)
    squares, by_z, by_shape = np.empty(n), np.empty(n), np.empty((2, n))
    total = 0.0
    for i in range(len(nus)):
        nu, skew = nus[i], skews[i]
        normal, spread = math.isinf(nu), 1 / (nu - 2)
        c, log_c_by_nu = 1 / math.sqrt(2 * math.pi), 0.0
        if not normal:
            c = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2))
            c *= math.sqrt(spread / math.pi)
            log_c_by_nu = (_digamma((nu + 1) / 2) - _digamma(nu / 2) - spread) / 2
        a_by_skew = 4 * c * (1 - 1 / (nu - 1))
        a = skew * a_by_skew
        b = math.sqrt(1 + 3 * skew * skew - a * a)
        a_by_nu = a * (log_c_by_nu + spread / (nu - 1))
        b_by_skew, b_by_nu = (3 * skew - a * a_by_skew) / b, -a * a_by_nu / b
        constant_by_nu, constant_by_skew = b_by_nu / b + log_c_by_nu, b_by_skew / b
        left, right = 1 / (1 - skew), 1 / (1 + skew)
        total += days * math.log(b * c)

        # The logarithms have a loop of their own, so that the rest runs on vector instructions.
        first = np.uint64(i * days)
        weight = 1.0 if normal else (nu + 1) * spread
        for t in range(first, first + np.uint64(days)):
            centred = b * z[t] + a
            shrink = left if centred < 0 else right
            u = centred * shrink
            squares[t] = u * u
            by_u = -weight * u / (1 + u * u * spread)
            by_z[t] = by_u * b * shrink
            u_by_nu = (b_by_nu * z[t] + a_by_nu) * shrink
            by_shape[0, t] = constant_by_nu + by_u * (u_by_nu - u * spread / 2)
            u_by_skew = (b_by_skew * z[t] + a_by_skew - abs(u)) * shrink
            by_shape[1, t] = constant_by_skew + by_u * u_by_skew
        for t in range(first, first + np.uint64(days)):
            if normal:
                total -= squares[t] / 2
            else:
                log_kernel = math.log(1 + squares[t] * spread)
                total -= (nu + 1) / 2 * log_kernel
                by_shape[0, t] = -nu * nu * (by_shape[0, t] - log_kernel / 2)
    return total, by_z, by_shape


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
        total, by_z, by_shape = _hansen(z, shape[:1], shape[1:])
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
        total, by_z, (by_inverse_nu, by_skew) = _hansen(z, nu, skew)
        by_index = []
        if self.fixed_nu is None:
            slope = (nu - _MIN_NU) * (_MAX_MOVING_NU - nu) / (_MAX_MOVING_NU - _MIN_NU)
            by_index.append(-by_inverse_nu * slope / (nu * nu))
        if self.skewed:
            by_index.append(by_skew * (_MAX_SKEW - skew * skew / _MAX_SKEW) / 2)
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


def innovations_part(spec: Innovations) -> InnovationsPart:
    if isinstance(spec, SampledInnovations):
        return innovations_part(spec.estimated_under)
    if spec.kind == "normal":
        return Gaussian()
    family = MovingStudent if spec.moving else Student
    return family(spec.kind != "t", spec.dof if isinstance(spec, StudentInnovations) else math.inf)
