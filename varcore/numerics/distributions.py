"""Distributions of mean 0 and variance 1, with the lower-tail measures that VaR and ES need."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, stdtr, stdtrit

from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import FLOAT, VECTOR, compiled

_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)

# Quantiles are tabulated against depth = -log(2 x tail probability), down to a tail of 4e-7.
_KNOTS = 1024
_MAX_DEPTH = 14.0


class Distribution(Protocol):
    """Of standardised residuals: mean 0 and variance 1, or nearly so where read off a sample."""

    def quantile(self, probability: float) -> float: ...

    def tail_mean(self, probability: float) -> float:
        """The mean of the values below `quantile(probability)`."""

    def cdf(self, z: FloatArray) -> FloatArray: ...

    def ppf(self, p: FloatArray) -> FloatArray:
        """`quantile` for an array of any shape."""


@dataclass(frozen=True)
class Normal:
    def quantile(self, probability: float) -> float:
        return float(ndtri(probability))

    def tail_mean(self, probability: float) -> float:
        return -_NORMAL_PEAK * math.exp(-(self.quantile(probability) ** 2) / 2) / probability

    def cdf(self, z: FloatArray) -> FloatArray:
        return np.asarray(ndtr(z))

    def ppf(self, p: FloatArray) -> FloatArray:
        return np.asarray(ndtri(p))


def hansen_constants(nu: float, skew: float) -> tuple[float, float, float]:
    """a, b and c of Hansen, Autoregressive Conditional Density Estimation (1994)."""
    a, b, c = _constants(nu, skew)
    return float(a), float(b), float(c)


def _constants(
    nu: FloatArray | float, skew: FloatArray | float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    if np.isinf(nu).all():
        c = np.asarray(_NORMAL_PEAK)
    else:
        c = np.exp(gammaln((nu + 1) / 2) - gammaln(nu / 2)) / np.sqrt(np.pi * (nu - 2))
    a = 4 * skew * c * (1 - 1 / (nu - 1))
    return a, np.sqrt(1 + 3 * skew**2 - a**2), c


def hansen_cdf(z: FloatArray, nu: FloatArray | float, skew: FloatArray | float) -> FloatArray:
    """The cdf of `SkewStudent`, where each z may have a shape of its own."""
    a, b, _ = _constants(nu, skew)
    centred = b * z + a
    stretch = np.where(centred < 0, 1 - skew, 1 + skew)
    t = -np.abs(centred) / (stretch * np.sqrt(1 - 2 / nu))
    beyond = stretch * (ndtr(t) if np.isinf(nu).all() else stdtr(nu, t))
    return np.asarray(np.where(centred < 0, beyond, 1 - beyond))


@compiled(VECTOR, FLOAT)
def _share_beyond(p: FloatArray, skew: float) -> FloatArray:
    """How much of its own side of the mode lies beyond each quantile."""
    shares, left, right = np.empty(len(p)), 2 / (1 - skew), 2 / (1 + skew)
    for i in range(len(p)):
        shares[i] = min(p[i] * left, (1 - p[i]) * right)
    return shares


@compiled(VECTOR, VECTOR, VECTOR, VECTOR, FLOAT, FLOAT, FLOAT)
def _interpolate(
    p: FloatArray,
    log_shares: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
    skew: float,
    a: float,
    b: float,
) -> FloatArray:
    """Quantiles by cubic Hermite interpolation; NaN beyond the table."""
    z = np.empty(len(p))
    for i in range(len(p)):
        # A branch on the side would be mispredicted half the time.
        stretch = skew + math.copysign(1.0, p[i] - (1 - skew) / 2)
        place = -log_shares[i] * (_KNOTS / _MAX_DEPTH)
        if not place < _KNOTS:
            z[i] = math.nan
            continue
        k = int(place)
        x, rise = place - k, values[k + 1] - values[k]
        bend = (slopes[k] - rise) * (1 - x) - (slopes[k + 1] - rise) * x
        z[i] = (stretch * (values[k] + x * (rise + (1 - x) * bend)) - a) / b
    return z


@dataclass(frozen=True)
class SkewStudent:
    """Hansen's skew-t; Student's t when `skew` is 0, and the skew-normal when `nu` is infinite.

    b z + a is a unit-variance t whose left half is stretched by 1 - skew and whose right half by
    1 + skew.
    """

    nu: float
    skew: float = 0.0

    def quantile(self, probability: float) -> float:
        a, b, _ = self._abc
        stretch, t = self._unstretched(probability)
        return (stretch * t - a) / b

    def tail_mean(self, probability: float) -> float:
        a, b, _ = self._abc
        stretch, t = self._unstretched(probability)
        # The integral of x f(x) from |t| outwards, for the unit-variance t.
        beyond = float(self._density(np.asarray(t))) * (1 + (t * t - 1) / (self.nu - 1))
        below = (a if t > 0 else 0.0) - stretch**2 * beyond
        return (below / probability - a) / b

    def cdf(self, z: FloatArray) -> FloatArray:
        return hansen_cdf(z, self.nu, self.skew)

    def ppf(self, p: FloatArray) -> FloatArray:
        a, b, _ = self._abc
        flat = np.ravel(p)
        with np.errstate(divide="ignore"):
            log_shares = np.log(_share_beyond(flat, self.skew))
        z = _interpolate(flat, log_shares, *_table(self.nu), self.skew, a, b)
        for far in np.flatnonzero(np.isnan(z)):
            z[far] = self.quantile(flat[far])
        return z.reshape(np.shape(p))

    @cached_property
    def _abc(self) -> tuple[float, float, float]:
        return hansen_constants(self.nu, self.skew)

    def _outwards(self, tails: FloatArray | float) -> FloatArray:
        """How far from 0 the unit-variance t leaves these probabilities in one tail."""
        t = ndtri(tails) if math.isinf(self.nu) else stdtrit(self.nu, tails)
        return np.asarray(np.abs(t) * math.sqrt(1 - 2 / self.nu))

    def _density(self, t: FloatArray) -> FloatArray:
        nu = self.nu
        exponent = t * t if math.isinf(nu) else (nu + 1) * np.log1p(t * t / (nu - 2))
        return np.asarray(self._abc[2] * np.exp(-exponent / 2))

    def _unstretched(self, probability: float) -> tuple[float, float]:
        if probability < (1 - self.skew) / 2:
            return 1 - self.skew, -float(self._outwards(probability / (1 - self.skew)))
        return 1 + self.skew, float(self._outwards((1 - probability) / (1 + self.skew)))


# A backtest asks for the same table every day, for each asset.
@lru_cache(maxsize=512)
def _table(nu: float) -> tuple[FloatArray, FloatArray]:
    """The unit-variance t's upper quantiles at each knot, and their slopes per knot."""
    law, tails = SkewStudent(nu), np.exp(-np.linspace(0, _MAX_DEPTH, _KNOTS + 1)) / 2
    values = law._outwards(tails)
    return values, tails / law._density(values) * (_MAX_DEPTH / _KNOTS)
