"""A symmetric distribution times a random scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtri

from varcore.numerics.arrays import FloatArray
from varcore.numerics.distributions import Distribution
from varcore.numerics.tables import Table

_KNOTS = 300
_SMALLEST = 1e-16
_TABLED_SCORE = 5.0


@dataclass(frozen=True, eq=False)
class ScaleMixture:
    """`base` times one of `scales`, which have the chances `weights`."""

    base: Distribution
    scales: FloatArray
    weights: FloatArray

    def quantile(self, probability: float) -> float:
        if not (alone := self.base.quantile(probability)):
            return 0.0
        ends = alone * self.scales.min() / 2, alone * self.scales.max() * 2
        return float(brentq(lambda z: self.cdf(np.array(z)) - probability, *ends, xtol=1e-14))

    def tail_mean(self, probability: float) -> float:
        # By symmetry, the values between -|z| and |z| add nothing.
        shares = self.base.cdf(-abs(self.quantile(probability)) / self.scales).tolist()
        sums = [share * self.base.tail_mean(share) if share else 0.0 for share in shares]
        return float((self.weights * self.scales) @ sums) / probability

    def cdf(self, z: FloatArray) -> FloatArray:
        return np.asarray(self.base.cdf(z[..., None] / self.scales) @ self.weights)

    def ppf(self, p: FloatArray) -> FloatArray:
        scores = ndtri(p.clip(_SMALLEST, 1 - _SMALLEST))
        return np.asarray(np.copysign(np.sinh(self._table(np.abs(scores))), scores))

    @cached_property
    def _table(self) -> Table:
        """asinh of the quantile, which is nearly a parabola in the normal score."""
        reach = np.arcsinh(-self.base.quantile(_SMALLEST) * self.scales.max())
        # Closer together in the centre, where the smallest scales make a sharp peak.
        grid = reach * np.linspace(0, 1, _KNOTS) ** 1.5
        spline = CubicSpline(-ndtri(self.cdf(-np.sinh(grid))), grid)
        # On even knots a look-up needs no search.
        return Table.of(spline, 0.0, _TABLED_SCORE, 2 * _KNOTS)
