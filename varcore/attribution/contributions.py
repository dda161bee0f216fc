"""Marginal and stand-alone risk."""

from collections.abc import Sequence
from dataclasses import dataclass

from varcore.book.positions import Exposures
from varcore.numerics.arrays import FloatArray
from varcore.risk.forecasts import Forecast


@dataclass(frozen=True)
class Attribution:
    """A marginal is per unit of exposure; exposure x marginal adds up to the book's VaR or ES.

    `standalone_var` is the VaR of each exposure if nothing else were held.
    """

    confidence: float
    marginal_var: dict[str, float]
    marginal_es: dict[str, float]
    standalone_var: dict[str, float]


def attribute(
    forecast: Forecast, exposures: Exposures, confidences: Sequence[float]
) -> list[Attribution]:
    """One for each level, with the symbols of `exposures`."""
    if not (exposures and confidences):
        return [Attribution(confidence, {}, {}, {}) for confidence in confidences]
    marginals = forecast.marginals(exposures, confidences)
    alone = forecast.standalone(exposures, confidences)

    def named(values: FloatArray) -> dict[str, float]:
        return dict(zip(exposures, (values + 0.0).tolist(), strict=True))  # not -0.0

    return [
        Attribution(confidence, named(var), named(es), named(own))
        for confidence, (var, es), own in zip(confidences, marginals, alone, strict=True)
    ]
