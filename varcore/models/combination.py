"""A weighted average of several models' quantiles, and so of their VaR and ES."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from varcore.book.positions import Exposures
from varcore.errors import InvalidInputError
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray
from varcore.risk.forecasts import Forecast, UnitGains
from varcore.risk.instruments import Ageing
from varcore.risk.losses import LossDistribution, Risk, ScenarioLosses
from varcore.spec import Spec

# The cdf is narrowed down on this many grids, each a thousandth as wide as the one before.
_GRIDS, _POINTS = 4, 1000


@dataclass(frozen=True, eq=False)
class CombinedForecast:
    """`members` are the forecasts of `spec.members`."""

    spec: Spec
    members: tuple[Forecast, ...]

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.members[0].symbols

    @property
    def nbytes(self) -> int:
        return sum(member.nbytes for member in self.members)

    def losses(self, exposures: Exposures) -> LossDistribution:
        members = tuple(member.losses(exposures) for member in self.members)
        notices = member_notices(self.spec, (member.notices for member in members))
        return CombinedLosses(members, self.spec.shares, notices)

    def marginals(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        each = [member.marginals(exposures, confidences) for member in self.members]
        return np.tensordot(self.spec.shares, np.array(each), 1)

    def standalone(self, exposures: Exposures, confidences: Sequence[float]) -> FloatArray:
        each = [member.standalone(exposures, confidences) for member in self.members]
        return np.tensordot(self.spec.shares, np.array(each), 1)

    def with_instruments(self, instruments: Ageing) -> Forecast:
        return replace(
            self, members=tuple(one.with_instruments(instruments) for one in self.members)
        )

    def scenarios(self, exposures: Exposures) -> tuple[ScenarioLosses, UnitGains]:
        raise InvalidInputError(
            "a combination averages its members' quantiles, so it has no scenarios of its own; "
            "ask one of its members for them"
        )


@dataclass(frozen=True, eq=False)
class CombinedLosses:
    members: tuple[LossDistribution, ...]
    shares: tuple[float, ...]
    notices: tuple[Notice, ...]

    @property
    def variance(self) -> float:
        """Each member's own variance, with the correlations of their quantiles on a grid."""
        levels = (np.arange(2 * _POINTS) + 0.5) / (2 * _POINTS)
        total = np.zeros(len(levels))
        for member, share in zip(self.members, self.shares, strict=True):
            quantiles = member.quantiles(levels)
            if spread := quantiles.std():
                total += share * math.sqrt(member.variance) / spread * quantiles
        return float(total.var())

    def quantiles(self, levels: FloatArray) -> FloatArray:
        pairs = zip(self.members, self.shares, strict=True)
        return np.asarray(sum(share * member.quantiles(levels) for member, share in pairs))

    def cdf(self, loss: float) -> float:
        """The highest level whose quantile is no more than `loss`, to 1e-12."""
        low, width = 0.0, 1.0
        for _ in range(_GRIDS):
            width /= _POINTS
            levels = low + width * np.arange(1, _POINTS)
            low += width * int(np.count_nonzero(self.quantiles(levels) <= loss))
        return low + width / 2

    def risk(self, confidence: float) -> Risk:
        """Standard errors are added up, which bounds them: members may share their draws."""
        risks = [member.risk(confidence) for member in self.members]
        var, es = self._mean([one.var for one in risks]), self._mean([one.es for one in risks])
        if all(one.var_standard_error is None for one in risks):
            return Risk(confidence, var, es)
        of_var = self._mean([one.var_standard_error or 0.0 for one in risks])
        of_es = self._mean([one.es_standard_error or 0.0 for one in risks])
        return Risk(confidence, var, es, of_var, of_es)

    def _mean(self, values: Sequence[float]) -> float:
        return sum(share * value for share, value in zip(self.shares, values, strict=True))


def member_name(spec: Spec, index: int) -> str:
    """Its preset, unless that would not tell it from the others."""
    presets = [member.preset for member in spec.members]
    preset = presets[index]
    return preset if preset and presets.count(preset) == 1 else f"member {index + 1}"


def member_notices(spec: Spec, notices: Iterable[Sequence[Notice]]) -> tuple[Notice, ...]:
    """Each member's notices, once, saying which members they concern."""
    names: dict[Notice, list[str]] = {}
    for index, own in enumerate(notices):
        for notice in own:
            names.setdefault(notice, []).append(member_name(spec, index))
    return tuple(
        replace(one, message=f"{', '.join(who)}: {one.message}") for one, who in names.items()
    )
