"""The choices for how series move together."""

from typing import Annotated, Literal

from pydantic import Field

from varcore.spec.base import Decay, Part
from varcore.spec.copulas import CopulaDependence


class PortfolioDependence(Part):
    """No dependence stage: one margin models the portfolio's own returns."""

    kind: Literal["portfolio"] = "portfolio"


class HistoricalDependence(Part):
    """Each past day's standardised residuals, kept together."""

    kind: Literal["historical"] = "historical"


class ConstantCorrelation(Part):
    """Jointly normal, with the sample correlation of the standardised residuals."""

    kind: Literal["ccc"] = "ccc"


class EwmaCorrelation(Part):
    """Jointly normal, with the correlation of exponentially weighted residuals."""

    kind: Literal["ewma"] = "ewma"
    decay: Decay = 0.94


Dependence = Annotated[
    PortfolioDependence
    | HistoricalDependence
    | ConstantCorrelation
    | EwmaCorrelation
    | CopulaDependence,
    Field(discriminator="kind"),
]
