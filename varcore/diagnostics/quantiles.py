"""The points of a QQ plot."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from varcore.numerics.arrays import FloatArray
from varcore.numerics.distributions import Distribution, Normal

# Every point of each tail is kept, and the middle is thinned.
_TAIL_POINTS, _MIDDLE_POINTS = 75, 150

Reference = Literal["model", "normal"]


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Both rising. `reference` says whose quantiles `expected` are."""

    reference: Reference
    method: str
    expected: FloatArray
    observed: FloatArray


def against_model(z: FloatArray, distribution: Distribution) -> Quantiles:
    method = "Standardised residuals against the distribution that the model gives them."
    return _points(z, distribution, "model", method)


def against_normal(z: FloatArray) -> Quantiles:
    method = (
        "The model has no formula for these residuals, so they are set against a normal. A bend "
        "shows fat tails, not a misfit."
    )
    return _points(z, Normal(), "normal", method)


def as_normal_scores(probabilities: FloatArray) -> Quantiles:
    method = "The model's distribution moves daily, so each residual is shown as its normal score."
    return _points(ndtri(probabilities), Normal(), "model", method)


def _points(
    z: FloatArray, distribution: Distribution, reference: Reference, method: str
) -> Quantiles:
    ranks = np.arange(len(z))
    kept = np.minimum(ranks, ranks[::-1]) < _TAIL_POINTS
    kept[np.linspace(0, len(z) - 1, _MIDDLE_POINTS).astype(int)] = True
    expected = distribution.ppf((ranks[kept] + 0.5) / len(z))
    return Quantiles(reference, method, expected, np.sort(z)[kept])
