"""What the copula families share.

Observations travel as normal scores, z = inverse normal cdf of u, with shape (n_days, width).
Unlike u, a score keeps its precision in the upper tail. A fit finds them in `Survey.z`.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from varcore.dependence.comovement import Comovement
from varcore.dependence.paths import Days
from varcore.margins.paths import MarginPaths
from varcore.numerics.arrays import FloatArray

OF_COPULA = " It is the copula's parameter, not the correlation of the returns."


class Copula(ABC):
    """What is not abstract suits a copula that does not move."""

    def filter(self, scores: FloatArray) -> Self:
        """The copula after these days."""
        return self

    @abstractmethod
    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        """Draws of the next day's probabilities, with shape (width, paths)."""

    def days(self, rng: np.random.Generator, block: MarginPaths) -> Days:
        """The same, day after day along each path."""
        while True:
            yield self.sample(rng, block.paths)

    @abstractmethod
    def comovement(self, scores: FloatArray, picks: FloatArray) -> Comovement:
        """On the days of `scores`, among the series `scores @ picks`."""
