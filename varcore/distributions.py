"""Distributions of mean 0 and variance 1, with the lower-tail measures that VaR and ES need."""

import math
from dataclasses import dataclass

from scipy.special import ndtri, stdtrit


@dataclass(frozen=True)
class Normal:
    def quantile(self, probability: float) -> float:
        return float(ndtri(probability))

    def tail_mean(self, probability: float) -> float:
        density = math.exp(-(self.quantile(probability) ** 2) / 2) / math.sqrt(2 * math.pi)
        return -density / probability


def hansen_constants(nu: float, skew: float) -> tuple[float, float, float]:
    """a, b and c of Hansen, Autoregressive Conditional Density Estimation (1994)."""
    c = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(math.pi * (nu - 2))
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    return a, math.sqrt(1 + 3 * skew**2 - a**2), c


@dataclass(frozen=True)
class SkewStudent:
    """Hansen's skew-t; Student's t when `skew` is 0.

    b z + a is a unit-variance t whose left half is stretched by 1 - skew and whose right half by
    1 + skew.
    """

    nu: float
    skew: float = 0.0

    def quantile(self, probability: float) -> float:
        a, b, _ = hansen_constants(self.nu, self.skew)
        stretch, t = self._unstretched(probability)
        return (stretch * t - a) / b

    def tail_mean(self, probability: float) -> float:
        a, b, c = hansen_constants(self.nu, self.skew)
        stretch, t = self._unstretched(probability)
        # The integral of x f(x) from |t| outwards, for the unit-variance t.
        nu = self.nu
        beyond = c * (nu - 2) / (nu - 1) * math.pow(1 + t * t / (nu - 2), (1 - nu) / 2)
        below = (a if t > 0 else 0.0) - stretch**2 * beyond
        return (below / probability - a) / b

    def _unstretched(self, probability: float) -> tuple[float, float]:
        left = (1 - self.skew) / 2
        if probability < left:
            stretch, level = 1 - self.skew, probability / (1 - self.skew)
        else:
            stretch, level = 1 + self.skew, 0.5 + (probability - left) / (1 + self.skew)
        return stretch, float(stdtrit(self.nu, level)) * math.sqrt(1 - 2 / self.nu)
