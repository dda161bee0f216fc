"""What a sample allows: which series can enter a likelihood, and whether it needs shrinking."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from varcore.dependence.base import Sample
from varcore.dependence.matrices import REDUNDANT, correlation_of, independent, root, shrunk
from varcore.notices import Notice, listed
from varcore.numerics.arrays import FloatArray, frozen

# Beyond this a joint likelihood is slow, and biased by the noise in its correlation target.
MAX_JOINT_WIDTH = 25


class Survey:
    """`z` holds the standardised residuals; `moving` lists the series that are not flat."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.z = sample.shocks.standardized()
        self.n_days, self.width = self.z.shape
        flat = {name for name, margin in sample.margins.items() if margin.flat}
        self.moving = [i for i, name in enumerate(sample.symbols) if name not in flat]
        self.is_wide = 2 * len(self.moving) >= max(self.n_days, 4)

    @cached_property
    def correlation(self) -> FloatArray:
        return correlation_of(self.z)

    @cached_property
    def core(self) -> list[int]:
        """The moving series that are not combinations of earlier ones."""
        among_moving = independent(self.correlation[np.ix_(self.moving, self.moving)])
        return [self.moving[i] for i in among_moving]

    @property
    def needs_composite(self) -> bool:
        return self.is_wide or len(self.core) > MAX_JOINT_WIDTH

    def neighbours(self) -> list[list[int]]:
        """Each moving series paired with the next, unless the two are twins."""
        pairs = pairwise(self.moving)
        return [[i, j] for i, j in pairs if 1 - self.correlation[i, j] ** 2 > REDUNDANT]

    def target(self) -> tuple[FloatArray, tuple[Notice, ...]]:
        """The correlation matrix to forecast with, and what to say about it."""
        if not self.is_wide:
            return self.correlation, self.redundancy_notices()
        message = (
            f"{self.n_days} returns are too few for the correlations of {self.width} assets, so "
            f"only the common factors that stand out from noise are kept. That overstates the risk "
            f"of tight hedges, and understates that of a book optimised on the same returns."
        )
        return shrunk(self.correlation, self.n_days), (Notice("covariance_shrunk", message),)

    def redundancy_notices(self) -> tuple[Notice, ...]:
        redundant = sorted(set(self.moving) - set(self.core))
        if not redundant:
            return ()
        message = (
            f"The covariance matrix is singular: other series fully explain "
            f"{listed(self.names(redundant))}. The model keeps that relation, so a book that "
            f"hedges one with the other shows no risk."
        )
        return (Notice("singular_covariance", message),)

    def names(self, columns: list[int]) -> list[str]:
        return [self.sample.symbols[i] for i in columns]

    def added_log_likelihood(self, of_core: float) -> float | None:
        """A joint log-likelihood of `z`, as that of the returns less the margins' own.

        None where a series is left out of it: the returns then have no joint density.
        """
        margins = [margin.log_likelihood for margin in self.sample.margins.values()]
        known = [one for one in margins if one is not None]
        if len(self.core) < self.width or len(known) < self.width:
            return None
        return of_core - float(np.log(self.sample.shocks.volatilities).sum()) - sum(known)


@dataclass(frozen=True, eq=False)
class Basis:
    """All the series in terms of the core: z = z[core] @ loadings + noise @ remainder.

    For models that need a covariance of full rank. The noise has unit variance on every day.
    """

    core: list[int]
    loadings: FloatArray
    remainder: FloatArray

    @staticmethod
    def describe(survey: Survey) -> dict[str, Any]:
        core, z = survey.core, survey.z
        others = sorted(set(range(survey.width)) - set(core))
        loadings, remainder = np.eye(survey.width)[core], np.zeros((len(others), survey.width))
        if others:
            loadings[:, others] = np.linalg.lstsq(z[:, core], z[:, others])[0]
            rest = z[:, others] - z[:, core] @ loadings[:, others]
            remainder[:, others] = root(rest.T @ rest / survey.n_days)
        return {"core": core, "loadings": loadings.tolist(), "remainder": remainder.tolist()}

    @staticmethod
    def read(document: dict[str, Any], width: int) -> "Basis":
        loadings, remainder = (
            frozen(np.array(document[name]).reshape(-1, width))
            for name in ("loadings", "remainder")
        )
        return Basis(document["core"], loadings, remainder)
