"""The likelihoods of standardised residuals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from varcore.arrays import FloatArray
from varcore.compiled import FLOAT, VECTOR, compiled
from varcore.distributions import Normal, SkewStudent, hansen_constants
from varcore.margins.parts import Distribution, InnovationsPart
from varcore.optimize import Constraints
from varcore.spec.margins import EmpiricalInnovations, Innovations, NormalInnovations

_MIN_NU, _MAX_NU = 2.05, 300.0
_MAX_SKEW = 0.99


@dataclass(frozen=True)
class Gaussian:
    names: tuple[str, ...] = ()

    def constraints(self) -> Constraints:
        return Constraints.of(0)

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return theta

    def guess(self) -> FloatArray:
        return np.empty(0)

    def log_density(self, theta: FloatArray, z: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        return -(len(z) * math.log(2 * math.pi) + float(z @ z)) / 2, -z, np.empty((0, len(z)))

    def distribution(self, reported: FloatArray) -> Distribution:
        return Normal()


@compiled(VECTOR, FLOAT, FLOAT, FLOAT, FLOAT, FLOAT, FLOAT)
def _skew_student(
    z: FloatArray, nu: float, skew: float, a: float, b: float, c: float, log_c_by_nu: float
) -> tuple[float, FloatArray, FloatArray]:
    """Hansen's log density, summed; its derivatives by z; and those by 1/nu and by skew."""
    a_by_skew = 4 * c * (nu - 2) / (nu - 1)
    a_by_nu = a * (log_c_by_nu + 1 / ((nu - 2) * (nu - 1)))
    b_by_skew = (3 * skew - a * a_by_skew) / b
    b_by_nu = -a * a_by_nu / b
    constant_by_nu, constant_by_skew = b_by_nu / b + log_c_by_nu, b_by_skew / b
    left, right, spread = 1 / (1 - skew), 1 / (1 + skew), 1 / (nu - 2)

    by_z, by_shape = np.empty(len(z)), np.empty((2, len(z)))
    total = 0.0
    for t in range(len(z)):
        centred = b * z[t] + a
        side, shrink = (-1.0, left) if centred < 0 else (1.0, right)
        u = centred * shrink
        kernel = 1 + u * u * spread
        log_kernel = math.log(kernel)
        total += log_kernel
        by_u = -(nu + 1) * u * spread / kernel
        by_z[t] = by_u * b * shrink
        u_by_nu = (b_by_nu * z[t] + a_by_nu) * shrink
        by_nu = constant_by_nu - log_kernel / 2 + by_u * (u_by_nu - u * spread / 2)
        by_shape[0, t] = -nu * nu * by_nu
        u_by_skew = (b_by_skew * z[t] + a_by_skew - u * side) * shrink
        by_shape[1, t] = constant_by_skew + by_u * u_by_skew
    return len(z) * math.log(b * c) - (nu + 1) / 2 * total, by_z, by_shape


@dataclass(frozen=True)
class Student:
    """Student's t, or Hansen's skew-t. The likelihood is nearer a parabola in 1/nu than in nu."""

    skewed: bool
    fixed_nu: float | None

    @property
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
        skew = [([side], -_MAX_SKEW, f"lambda at {-side * _MAX_SKEW:g}") for side in (1.0, -1.0)]
        blocks = [Constraints.of(1, nu), Constraints.of(1, skew)][self._free]
        return Constraints.stack([Constraints.of(0), *blocks])

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        return theta if self.fixed_nu else np.array([1 / theta[0], *theta[1:]])

    def guess(self) -> FloatArray:
        return np.array([1 / 7, 0.0])[self._free]

    def log_density(self, theta: FloatArray, z: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        nu = self.fixed_nu or 1 / float(theta[0])
        skew = float(theta[-1]) if self.skewed else 0.0
        log_c_by_nu = (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)) / 2
        a, b, c = hansen_constants(nu, skew)
        total, by_z, by_shape = _skew_student(z, nu, skew, a, b, c, log_c_by_nu)
        return total, by_z, by_shape[self._free]

    def distribution(self, reported: FloatArray) -> Distribution:
        nu = self.fixed_nu or float(reported[0])
        return SkewStudent(nu, float(reported[-1]) if self.skewed else 0.0)


def innovations_part(spec: Innovations) -> InnovationsPart:
    if isinstance(spec, EmpiricalInnovations):
        return innovations_part(spec.estimated_under)
    if isinstance(spec, NormalInnovations):
        return Gaussian()
    return Student(skewed=spec.kind == "skewt", fixed_nu=spec.dof)
