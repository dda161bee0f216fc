"""Generalised Pareto tails around an empirical centre (McNeil and Frey, 2000).

Beyond a threshold, P(excess > y) = (1 + shape y / scale)^(-1 / shape).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import boxcox, inv_boxcox

from varcore.errors import FitFailedError
from varcore.margins.empirical import Empirical
from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import VECTOR, compiled
from varcore.numerics.inference import robust_standard_errors
from varcore.numerics.optimize import Constraints, maximize

TAIL_NAMES = ("lower_shape", "lower_scale", "upper_shape", "upper_scale")
MIN_EXCESSES = 20
# At 1 a tail has no mean, so no ES; below -0.5 maximum likelihood is irregular.
_MIN_SHAPE, _MAX_SHAPE = -0.5, 0.9


def _tail_count(n: int, share: float) -> int:
    return math.floor(n * share + 1e-9)


@dataclass(frozen=True, eq=False)
class ParetoTails:
    """The k most extreme values on each side of `sample` give way to a tail of probability k / n.

    The thresholds are the next values inwards. Between them the cdf joins the ordered values by
    straight lines, in equal steps of probability.
    """

    sample: Empirical
    share: float
    lower_shape: float
    lower_scale: float
    upper_shape: float
    upper_scale: float

    @cached_property
    def _k(self) -> int:
        return _tail_count(len(self.sample.values), self.share)

    @property
    def _mass(self) -> float:
        return self._k / len(self.sample.values)

    @property
    def _centre(self) -> FloatArray:
        return self.sample.ordered[self._k : -self._k]

    @property
    def _step(self) -> float:
        return (1 - 2 * self._mass) / (len(self._centre) - 1)

    def quantile(self, probability: float) -> float:
        return float(self.ppf(np.array([probability]))[0])

    def tail_mean(self, probability: float) -> float:
        centre, mass = self._centre, self._mass
        lower = min(probability, mass)
        edge = self.quantile(lower)
        mean_excess = self.lower_scale + self.lower_shape * (centre[0] - edge)
        total = lower * (edge - mean_excess / (1 - self.lower_shape))
        if probability > mass:
            levels = np.minimum(mass + self._step * np.arange(len(centre)), probability)
            total += np.trapezoid(self.ppf(levels), levels)
        if probability > 1 - mass:
            edge = self.quantile(probability)
            mean_excess = self.upper_scale + self.upper_shape * (edge - centre[-1])
            total += mass * (centre[-1] + self.upper_scale / (1 - self.upper_shape))
            total -= (1 - probability) * (edge + mean_excess / (1 - self.upper_shape))
        return float(total / probability)

    def cdf(self, z: FloatArray) -> FloatArray:
        centre, mass = self._centre, self._mass
        distinct = np.unique(centre)
        p = np.asarray(
            mass + self._step * np.interp(z, distinct, Empirical(centre).ranks(distinct) - 1)
        )
        low, high = z < centre[0], z > centre[-1]
        p[low] = mass * _survival(centre[0] - z[low], self.lower_shape, self.lower_scale)
        p[high] = 1 - mass * _survival(z[high] - centre[-1], self.upper_shape, self.upper_scale)
        return p

    def ppf(self, p: FloatArray) -> FloatArray:
        centre, mass = self._centre, self._mass
        place = (p - mass) / self._step
        left = np.clip(place.astype(np.intp), 0, len(centre) - 2)
        z: FloatArray = centre[left] + (place - left) * np.diff(centre)[left]
        low, high = p < mass, p > 1 - mass
        z[low] = centre[0] + self.lower_scale * boxcox(p[low] / mass, -self.lower_shape)
        z[high] = centre[-1] - self.upper_scale * boxcox((1 - p[high]) / mass, -self.upper_shape)
        return z


def _survival(excess: FloatArray, shape: float, scale: float) -> FloatArray:
    # A negative shape ends the tail, and beyond its end the transform is undefined.
    return np.asarray(np.nan_to_num(inv_boxcox(-excess / scale, -shape)))


@compiled(VECTOR, VECTOR)
def pareto_likelihood(excesses: FloatArray, theta: FloatArray) -> tuple[float, FloatArray]:
    """And its scores by shape and scale."""
    shape, scale = theta[0], theta[1]
    scores = np.zeros((2, len(excesses)))
    total = -len(excesses) * math.log(scale)
    for i in range(len(excesses)):
        y = excesses[i] / scale
        x = shape * y
        if x <= -1:
            return -math.inf, scores
        # log(1 + x) / x and its derivative, by their series where the quotient loses its digits.
        ratio, slope = 1 - x / 2 + x * x / 3, 2 * x / 3 - 0.5
        if abs(x) > 1e-5:
            ratio = math.log1p(x) / x
            slope = (1 / (1 + x) - ratio) / x
        total -= (1 + shape) * y * ratio
        scores[0, i] = -y * ratio - (1 + shape) * y * y * slope
        scores[1, i] = ((1 + shape) * y / (1 + x) - 1) / scale
    return total, scores


@dataclass(frozen=True)
class TailEstimate:
    """`standard_errors` take the residuals and the thresholds as known."""

    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float] | None
    on_bounds: tuple[str, ...]


def estimate_tails(
    z: FloatArray, share: float, *, name: str, standard_errors: bool
) -> TailEstimate:
    ordered, k = np.sort(z), _tail_count(len(z), share)
    sides = {"lower": ordered[k] - ordered[:k], "upper": ordered[-k:] - ordered[-k - 1]}
    values: list[float] = []
    errors: list[float] = []
    on_bounds: list[str] = []
    for side, excesses in sides.items():
        constraints = Constraints.of(
            2,
            [
                ([1, 0], _MIN_SHAPE, f"{side}_shape at {_MIN_SHAPE}"),
                ([-1, 0], -_MAX_SHAPE, f"{side}_shape at {_MAX_SHAPE}"),
                ([0, 1], 1e-6, f"{side}_scale at 0"),
            ],
        )
        objective = partial(pareto_likelihood, excesses)
        start = np.array([0.1, max(float(np.median(excesses)), 1e-3)])
        optimum = maximize(objective, start, constraints)
        if not optimum.converged:
            raise FitFailedError(
                f"no Pareto distribution fits the {side} tail of {name}; try a longer window, "
                f"a wider tail or empirical innovations"
            )
        values += optimum.x.tolist()
        on_bounds += constraints.binding(optimum.x)
        if standard_errors:
            own = robust_standard_errors(objective, optimum.x, lambda theta: theta)
            errors += [] if own is None else own.tolist()
    return TailEstimate(
        dict(zip(TAIL_NAMES, values, strict=True)),
        dict(zip(TAIL_NAMES, errors, strict=True)) if len(errors) == len(values) else None,
        tuple(on_bounds),
    )
