"""A dependence stage's covariance of the standardised shocks, day by day."""

from dataclasses import dataclass

import numpy as np
import scipy  # Loads `scipy.signal`, which is slow to import, on first use.

from varcore.margins.margin import unit
from varcore.numerics.arrays import FloatArray

# A stage that reads its matrix off a window has next to nothing in it at first.
_WARM_UP_DAYS = 20

CONDITIONAL = "The model's correlation for each day, as known at the close before."
CONSTANT = "The model holds its correlations constant until it is refitted."


@dataclass(frozen=True, eq=False)
class Comovement:
    """`matrices` has shape (n_days, k, k); entry t uses only the days before t, or is NaN.

    Where they are None, `method` says why. Their diagonals multiply the margins' variances only
    with `scales`. `nu` is a t copula's, for each day or for all.
    """

    matrices: FloatArray | None
    method: str
    scales: bool = False
    nu: FloatArray | float | None = None

    def covariances(self) -> FloatArray | None:
        """Those of the standardised shocks."""
        return self.matrices if self.scales else self.correlations()

    def correlations(self) -> FloatArray | None:
        if self.matrices is None:
            return None
        deviations = np.sqrt(np.diagonal(self.matrices, axis1=1, axis2=2).clip(0))
        return np.asarray((self.matrices / unit(outer_products(deviations))).clip(-1, 1))


def every_day(matrix: FloatArray, n_days: int) -> FloatArray:
    return np.broadcast_to(matrix, (n_days, *matrix.shape))


def outer_products(rows: FloatArray) -> FloatArray:
    return rows[:, :, None] * rows[:, None, :]


def window_means(values: FloatArray, window: int | None, decay: float) -> FloatArray:
    """Of the `window` days before each day, every one weighing `decay` times the next."""

    def sums(terms: FloatArray) -> FloatArray:
        totals: FloatArray = scipy.signal.lfilter([0, 1], [1, -decay], terms, axis=0)
        if window and window < len(terms):
            totals[window:] -= decay**window * totals[:-window]
        totals[:_WARM_UP_DAYS] = np.nan
        return totals

    return sums(values) / sums(np.ones_like(values))
