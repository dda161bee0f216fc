"""What the copula families share.

Observations travel as normal scores, z = inverse normal cdf of u, with shape (n_days, width).
Unlike u, a score keeps its precision in the upper tail. A fit finds them in `Survey.z`.
"""

from typing import Protocol, Self

import numpy as np

from varcore.numerics.arrays import FloatArray

IGNORED = (
    "Standard errors are robust (sandwich) but take the probabilities as known: they ignore the "
    "uncertainty of the margins or ranks."
)


class Copula(Protocol):
    def filter(self, scores: FloatArray) -> Self:
        """The copula after these days."""

    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        """Draws of the next day's probabilities, with shape (width, paths)."""
