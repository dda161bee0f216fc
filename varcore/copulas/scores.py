"""From the margins' shocks to the normal scores that a copula sees."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.special import ndtri

from varcore.dependence.base import Nudge, Sample
from varcore.dependence.two_stage import margin_nudges, rank_nudges
from varcore.margins.margin import Shocks
from varcore.notices import Notice, listed
from varcore.numerics.arrays import FloatArray, frozen
from varcore.spec import Spec
from varcore.spec.copulas import CopulaDependence
from varcore.spec.margins import SampledInnovations

# A probability of 1e-268, which still has a logarithm and a reciprocal.
_MAX_SCORE = 35.0
# A probability of 1.3e-12, just short of the smallest that a margin reports.
_OUTLIER = 7.0
# Residuals this close are tied: only rounding in the prices tells them apart.
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Scorer:
    """Ranks are taken within the estimation sample: the first `observations` days it is given."""

    source: Literal["ranks", "normal", "probabilities"]
    observations: int
    ordered: FloatArray | None = None

    @staticmethod
    def of(spec: Spec, choices: CopulaDependence, observations: int) -> "Scorer":
        if choices.fitted_on == "ranks":
            return Scorer("ranks", observations)
        normal = all(
            one.innovations.kind == "normal" and one.has_fixed_density for one in spec.all_margins
        )
        return Scorer("normal" if normal else "probabilities", observations)

    def filter(self, shocks: Shocks) -> tuple[Self, FloatArray]:
        if self.source == "probabilities":
            assert shocks.probabilities is not None
            return self, ndtri(shocks.probabilities)
        standardized = shocks.standardized()
        if self.source == "normal" or not standardized.size:
            # These are scores already. As probabilities, rises beyond 8.3 would all round to 1.
            return self, standardized.clip(-_MAX_SCORE, _MAX_SCORE)
        ordered = self.ordered
        if ordered is None:
            ordered = frozen(np.sort(standardized[: self.observations].T))
        ranks = [_ranks(*column) for column in zip(ordered, standardized.T, strict=True)]
        scores = ndtri(np.column_stack(ranks) / (ordered.shape[1] + 1))
        return replace(self, ordered=ordered), scores

    def nudges(self, sample: Sample, joined: list[int], scores: FloatArray) -> Iterator[Nudge]:
        """Of `scores`, which are those of the columns `joined`."""
        for place, column in enumerate(joined):
            innovations = sample.margins[sample.symbols[column]].spec.innovations
            if self.source == "ranks" or isinstance(innovations, SampledInnovations):
                yield from rank_nudges(scores[:, place], place)
                continue
            placed = self.source == "probabilities"
            for shocks, pulls in margin_nudges(sample, column, probabilities=placed):
                yield Nudge(place, self.filter(shocks)[1], pulls)


def outlier_notices(scores: FloatArray, symbols: tuple[str, ...]) -> tuple[Notice, ...]:
    columns = np.flatnonzero(np.abs(scores).max(axis=0) > _OUTLIER).tolist()
    if not columns:
        return ()
    message = (
        f"The sample has a move of {listed(symbols[column] for column in columns)} to which the "
        f"margin gives a chance of about 1e-12 or less. One such day can decide the fit of "
        f"the copula; use margins with heavier tails, or fit on ranks."
    )
    return (Notice("margin_outlier", message),)


def _ranks(ordered: FloatArray, values: FloatArray) -> FloatArray:
    """Ties share their mean rank; a new value ranks halfway between its neighbours."""
    below, through = (np.searchsorted(ordered, values + side) for side in (-_TIE, _TIE))
    ranks: FloatArray = (below + through + 1) / 2
    return ranks
