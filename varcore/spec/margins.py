"""The choices for one series."""

from typing import Annotated, Literal

from pydantic import Field

from varcore.spec.base import Decay, Dof, Part


class ZeroMean(Part):
    kind: Literal["zero"] = "zero"


class ConstantMean(Part):
    kind: Literal["constant"] = "constant"


Mean = Annotated[ZeroMean | ConstantMean, Field(discriminator="kind")]


class ConstantVolatility(Part):
    kind: Literal["constant"] = "constant"


class EwmaVolatility(Part):
    kind: Literal["ewma"] = "ewma"
    decay: Decay = 0.94


class GarchVolatility(Part):
    """GARCH(1,1), or GJR(1,1) with its extra response to losses."""

    kind: Literal["garch", "gjr"] = "garch"
    start: Literal["backcast", "sample"] = Field(
        "backcast",
        description="The variance before the first return: a weighted mean of the first 75 "
        "squared residuals, or the mean of them all.",
    )


Volatility = Annotated[
    ConstantVolatility | EwmaVolatility | GarchVolatility, Field(discriminator="kind")
]


class NormalInnovations(Part):
    kind: Literal["normal"] = "normal"


class StudentInnovations(Part):
    """Student's t or Hansen's skew-t, of unit variance."""

    kind: Literal["t", "skewt"] = "t"
    dof: Dof | None = Field(None, description="Degrees of freedom; estimated when null.")


class EmpiricalInnovations(Part):
    """The window's own standardised residuals."""

    kind: Literal["empirical"] = "empirical"
    estimated_under: Annotated[
        NormalInnovations | StudentInnovations,
        Field(discriminator="kind", description="The likelihood that estimates the margin."),
    ] = NormalInnovations()


Innovations = Annotated[
    NormalInnovations | StudentInnovations | EmpiricalInnovations, Field(discriminator="kind")
]


class MarginSpec(Part):
    """The model of one series: mean x volatility x innovations."""

    mean: Mean = ConstantMean()
    volatility: Volatility = GarchVolatility()
    innovations: Innovations = NormalInnovations()
