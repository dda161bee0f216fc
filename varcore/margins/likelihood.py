"""The three parts of a margin, joined into one likelihood by the chain rule."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from varcore.margins.densities import normal_scores, student_scores
from varcore.margins.innovations import Gaussian, Student, innovations_part
from varcore.margins.mean import Level, mean_part
from varcore.margins.parts import (
    InnovationsPart,
    LatentVolatility,
    MeanPart,
    ObservedVolatility,
)
from varcore.margins.volatility import backcast, volatility_part
from varcore.numerics.arrays import FloatArray, frozen
from varcore.numerics.compiled import MATRIX, VECTOR, compiled
from varcore.numerics.optimize import Constraints
from varcore.spec.margins import ArchVolatility, GarchVolatility, MarginSpec


@dataclass(frozen=True)
class Parts:
    """A margin's parameters are those of its mean, volatility and innovations, end to end."""

    mean: MeanPart
    volatility: ObservedVolatility | LatentVolatility
    innovations: InnovationsPart

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.mean.names + self.volatility.names + self.innovations.names

    @cached_property
    def _ends(self) -> tuple[int, int]:
        return len(self.mean.names), len(self.mean.names) + len(self.volatility.names)

    def split(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        first, second = self._ends
        return theta[:first], theta[first:second], theta[second:]

    @cached_property
    def constraints(self) -> Constraints:
        parts = (self.mean, self.volatility, self.innovations)
        return Constraints.stack([part.constraints() for part in parts])

    @cached_property
    def guesses(self) -> tuple[FloatArray, ...]:
        """Those of the volatility."""
        return tuple(map(frozen, self.volatility.guesses()))

    @cached_property
    def are_first_order(self) -> bool:
        """Whether `FirstOrderLikelihood` covers them."""
        return (
            isinstance(self.mean, Level)
            and isinstance(self.innovations, Gaussian | Student)
            and not isinstance(self.volatility, LatentVolatility)
            and self.volatility.table is not None
        )

    def report(self, theta: FloatArray, scale: float) -> FloatArray:
        pairs = zip((self.mean, self.volatility, self.innovations), self.split(theta), strict=True)
        return np.concatenate([part.report(own, scale) for part, own in pairs])

    def unreport(self, reported: FloatArray, scale: float) -> FloatArray:
        parts = (self.mean, self.volatility, self.innovations)
        pairs = zip(parts, self.split(reported), strict=True)
        return np.concatenate([part.unreport(own, scale) for part, own in pairs])


@lru_cache(maxsize=256)
def parts_of(spec: MarginSpec) -> Parts:
    """Remembered, since every series of a book shares one spec."""
    volatility = volatility_part(spec)
    own = (
        Gaussian()
        if isinstance(volatility, LatentVolatility)
        else innovations_part(spec.innovations)
    )
    return Parts(mean_part(spec.mean), volatility, own)


@compiled(VECTOR, VECTOR)
def _standardize(residuals: FloatArray, variances: FloatArray) -> tuple[FloatArray, float]:
    """The residuals over their volatilities, and the sum of the log variances."""
    z = np.empty(len(residuals))
    for t in range(len(z)):
        z[t] = residuals[t] / math.sqrt(variances[t])
    # One logarithm serves many days, for as long as their product stays in range.
    log_sum, product = 0.0, 1.0
    for t in range(len(z)):
        product *= variances[t]
        if not 1e-100 < product < 1e100:
            log_sum, product = log_sum + math.log(product), 1.0
    return z, log_sum + math.log(product)


@compiled(VECTOR, VECTOR, VECTOR, MATRIX, MATRIX, MATRIX)
def _scores(
    z: FloatArray,
    variances: FloatArray,
    by_z: FloatArray,
    d_residuals: FloatArray,
    d_variances: FloatArray,
    by_shape: FloatArray,
) -> FloatArray:
    """Of log f(e / sqrt(h)) - log(h) / 2."""
    n, n_moving = len(z), len(d_variances)
    scores = np.empty((n_moving + len(by_shape), n))
    by_variance = np.empty(n)
    for t in range(n):
        by_variance[t] = -(by_z[t] * z[t] + 1) / (2 * variances[t])
    for row in range(n_moving):
        for t in range(n):
            scores[row, t] = by_variance[t] * d_variances[row, t]
    for row in range(len(d_residuals)):
        for t in range(n):
            scores[row, t] += by_z[t] / math.sqrt(variances[t]) * d_residuals[row, t]
    for row in range(len(by_shape)):
        for t in range(n):
            scores[n_moving + row, t] = by_shape[row, t]
    return scores


class Likelihood:
    """The objective that estimates `spec` on `returns`."""

    def __init__(self, spec: MarginSpec, returns: FloatArray) -> None:
        self.parts = parts_of(spec)
        self._returns = returns
        self._starts_from_sample = (
            isinstance(spec.volatility, ArchVolatility | GarchVolatility)
            and spec.volatility.start == "sample"
        )

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        parts = self.parts
        of_mean, of_volatility, of_innovations = parts.split(theta)
        residuals, d_residuals = parts.mean.residuals(of_mean, self._returns)
        if isinstance(parts.volatility, LatentVolatility):
            start = self.start_variance(residuals)
            return parts.volatility.log_likelihood(of_volatility, residuals, d_residuals, start)
        d_start = (
            2 * d_residuals @ residuals / len(residuals)
            if self._starts_from_sample
            else np.zeros(len(of_mean))
        )
        variances, d_variances = parts.volatility.variances(
            of_volatility, residuals, d_residuals, self.start_variance(residuals), d_start
        )
        z, log_variances = _standardize(residuals, variances)
        log_density, by_z, by_shape, by_last = parts.innovations.log_density(
            of_innovations, z, residuals
        )
        scores = _scores(z, variances, by_z, d_residuals, d_variances, by_shape)
        if by_last is not None:
            scores[: len(of_mean), 1:] += by_last[1:] * d_residuals[:, :-1]
        return log_density - log_variances / 2, scores

    def residuals(self, of_mean: FloatArray) -> FloatArray:
        return self.parts.mean.residuals(of_mean, self._returns)[0]

    def start_variance(self, residuals: FloatArray) -> float:
        """The variance before the first return. Only the sample start moves with the mean."""
        if self._starts_from_sample:
            return float(residuals @ residuals) / len(residuals)
        return self._backcast

    @cached_property
    def _backcast(self) -> float:
        residuals = self.residuals(self.parts.mean.guess(self._returns))
        start, overall = backcast(residuals), float(residuals @ residuals) / len(residuals)
        # A series that is flat at first would start with no variance, and divide by it.
        return start if start > 1e-3 * overall else overall


class FirstOrderLikelihood(Likelihood):
    """The same for GARCH, GJR or EGARCH of order (1,1), with a level mean and a constant shape.

    Nearly all fits are of these, and joining their parts in Python takes longer than the
    arithmetic. One kernel gives the sum of the log variances, and a table with a column for each
    day. It has a row for each parameter, with the derivatives of the log variance by it; then z;
    then one over the volatility. Another kernel turns the parameters' rows into their scores.
    """

    def __init__(self, spec: MarginSpec, returns: FloatArray) -> None:
        super().__init__(spec, returns)
        parts, shape = self.parts, self.parts.innovations
        assert not isinstance(parts.volatility, LatentVolatility)
        assert parts.volatility.table
        self._table = parts.volatility.table
        self._n_mean, self._n_volatility = len(parts.mean.names), len(parts.volatility.names)
        self._student = (
            (shape.fixed_nu or 0.0, int(shape.skewed)) if isinstance(shape, Student) else None
        )

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        n_mean = self._n_mean
        if self._starts_from_sample:
            mean, variance = self._moments
            offset = mean - float(theta[0]) if n_mean else mean
            start, start_by_mu = variance + offset * offset, -2 * offset
        else:
            start, start_by_mu = self._backcast, 0.0
        log_variances, table = self._table(
            theta, n_mean, self._n_volatility, self._returns, start, start_by_mu
        )
        if self._student:
            log_density = student_scores(table, n_mean, theta, *self._student)
        else:
            log_density = normal_scores(table, n_mean)
        return log_density - log_variances / 2, table[:-2]

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return float(self._returns.mean()), float(self._returns.var())


def likelihood_of(spec: MarginSpec, returns: FloatArray) -> Likelihood:
    return (FirstOrderLikelihood if parts_of(spec).are_first_order else Likelihood)(spec, returns)
