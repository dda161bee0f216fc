"""The distribution of a sample."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from varcore.errors import InsufficientHistoryError
from varcore.numerics.arrays import FloatArray, frozen


@dataclass(frozen=True, eq=False)
class Empirical:
    """Equally likely `values`, in any order."""

    values: FloatArray

    @cached_property
    def ordered(self) -> FloatArray:
        return frozen(np.sort(self.values))

    def quantile(self, probability: float) -> float:
        """The k-th smallest, k = ceil(n x probability)."""
        return float(self.ordered[math.ceil(self._count(probability)) - 1])

    def tail_mean(self, probability: float) -> float:
        """The k-th smallest counts in part."""
        count = self._count(probability)
        worst = self.ordered[: math.ceil(count)]
        return float(worst[-1] + (worst - worst[-1]).sum() / float(count))

    def cdf(self, z: FloatArray) -> FloatArray:
        """Rank over n + 1, which never reaches 0 or 1. Ties share their mean rank."""
        return self.ranks(z) / (len(self.values) + 1)

    def ppf(self, p: FloatArray) -> FloatArray:
        n = len(self.values)
        # In floats 100 x 0.07 is just above 7.
        k = np.ceil(p * (n * (1 - 1e-15))).astype(np.intp)
        return np.asarray(self.ordered.take(k - 1, mode="clip"))

    def ranks(self, z: FloatArray) -> FloatArray:
        """From 1 to n within the sample; other values fall half way between their neighbours."""
        below = np.searchsorted(self.ordered, z, side="left")
        return np.asarray((below + np.searchsorted(self.ordered, z, side="right") + 1) / 2)

    def _count(self, probability: float) -> Fraction:
        n, exact = len(self.values), Fraction(repr(float(probability)))
        if n * exact < 1:
            needed = math.ceil(1 / exact)
            raise InsufficientHistoryError(
                f"confidence {float(1 - exact)} needs at least {needed} returns and there are "
                f"{n}; use a longer window or a lower confidence",
                found=n,
                needed=needed,
            )
        return n * exact
