"""Univariate models of series that a dependence stage derives: sums, differences and factors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from varcore.dependence.base import DependenceEstimate, Sample
from varcore.margins.estimation import estimate_margin, margin_notices
from varcore.margins.margin import Margin, MarginEstimate
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray
from varcore.spec.margins import MarginSpec


@dataclass(frozen=True)
class SeriesEstimates:
    names: Sequence[str]
    estimates: Sequence[MarginEstimate]

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: dict(one.parameters) for name, one in self._named.items()}

    @property
    def standard_errors(self) -> dict[str, Any]:
        return {name: one.standard_errors for name, one in self._named.items()}

    @property
    def free_parameters(self) -> int:
        return sum(len(one.parameters) for one in self.estimates)

    @property
    def notices(self) -> tuple[Notice, ...]:
        return margin_notices(self._named)

    @property
    def internals(self) -> dict[str, Any]:
        """What `started_series` reads."""
        return {"series": [one.to_dict() for one in self.estimates]}

    @property
    def _named(self) -> dict[str, MarginEstimate]:
        return dict(zip(self.names, self.estimates, strict=True))


def estimate_series(
    spec: MarginSpec, names: Sequence[str], series: Iterable[FloatArray], sample: Sample
) -> SeriesEstimates:
    estimates = []
    for name, one in zip(names, series, strict=True):
        sample.checkpoint()
        estimates.append(
            estimate_margin(spec, one, name=name, standard_errors=sample.standard_errors)
        )
    return SeriesEstimates(names, estimates)


def started_series(estimate: DependenceEstimate, window: int | None) -> tuple[Margin, ...]:
    stored = estimate.internals["series"]
    return tuple(Margin.at_start(MarginEstimate.from_dict(one), window) for one in stored)
