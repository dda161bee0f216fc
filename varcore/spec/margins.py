"""The choices for one series."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from varcore.spec.base import Decay, Dof, Part

Lag = Annotated[int, Field(ge=1, le=30, strict=True)]
Order = Annotated[int, Field(ge=1, le=10, strict=True)]
Start = Annotated[
    Literal["backcast", "sample"],
    Field(
        description="The variance before the first return: a weighted mean of the first 75 "
        "squared residuals, or the mean of them all."
    ),
]
_MOVING = "Whether the skew and the estimated degrees of freedom follow the last residual."


class ZeroMean(Part):
    kind: Literal["zero"] = "zero"


class ConstantMean(Part):
    kind: Literal["constant"] = "constant"


class ArmaMean(Part):
    """An intercept, and past returns and residuals at the chosen lags."""

    kind: Literal["arma"] = "arma"
    ar: tuple[Lag, ...] = Field((), max_length=5, description="Lags of the return.")
    ma: tuple[Lag, ...] = Field((), max_length=5, description="Lags of the residual.")

    @field_validator("ar", "ma")
    @classmethod
    def _in_order(cls, lags: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(lags)) < len(lags):
            raise ValueError("a lag has one coefficient, so list each lag once")
        return tuple(sorted(lags))

    @model_validator(mode="after")
    def _check_has_lags(self) -> Self:
        if not self.ar and not self.ma:
            raise ValueError('an arma mean needs a lag, such as "ar": [1]; or use a constant mean')
        return self


Mean = Annotated[ZeroMean | ConstantMean | ArmaMean, Field(discriminator="kind")]


class ConstantVolatility(Part):
    kind: Literal["constant"] = "constant"


class EwmaVolatility(Part):
    kind: Literal["ewma"] = "ewma"
    decay: Decay = 0.94


class ArchVolatility(Part):
    kind: Literal["arch"] = "arch"
    q: Order = Field(1, description="Number of past residuals.")
    start: Start = "backcast"


class GarchVolatility(Part):
    """GARCH(p,q); GJR, with its extra response to losses; or EGARCH, of the log variance."""

    kind: Literal["garch", "gjr", "egarch"] = "garch"
    p: Order = Field(1, description="Number of past variances.")
    q: Order = Field(1, description="Number of past residuals.")
    start: Start = "backcast"


class StochasticVolatility(Part):
    """A log variance with shocks of its own, which are correlated with the return's."""

    kind: Literal["sv"] = "sv"


Volatility = Annotated[
    ConstantVolatility | EwmaVolatility | ArchVolatility | GarchVolatility | StochasticVolatility,
    Field(discriminator="kind"),
]


class NormalInnovations(Part):
    """The normal, or the skew-normal that is the limit of Hansen's skew-t."""

    kind: Literal["normal", "skewnormal"] = "normal"
    moving: bool = Field(False, strict=True, description=_MOVING)

    @model_validator(mode="after")
    def _check_something_moves(self) -> Self:
        if self.moving and self.kind == "normal":
            raise ValueError(
                "normal innovations have no skew or degrees of freedom to move; use skewnormal, "
                "t or skewt"
            )
        return self


class StudentInnovations(Part):
    """Student's t or Hansen's skew-t, of unit variance."""

    kind: Literal["t", "skewt"] = "t"
    dof: Dof | None = Field(None, description="Degrees of freedom; estimated when null.")
    moving: StrictBool | Literal["skew"] = Field(
        False, description=f'{_MOVING} With "skew", the degrees of freedom stay constant.'
    )

    @model_validator(mode="after")
    def _check_something_moves(self) -> Self:
        if self.moving == "skew" and self.kind == "t":
            raise ValueError("t innovations have no skew to move; use skewt")
        if self.moving and self.kind == "t" and self.dof is not None:
            raise ValueError(
                "t innovations with fixed degrees of freedom have nothing to move; leave dof null"
            )
        return self


class SampledInnovations(Part):
    """Those whose distribution is read off the standardised residuals."""

    kind: str
    estimated_under: Annotated[
        NormalInnovations | StudentInnovations,
        Field(discriminator="kind", description="The likelihood that estimates the margin."),
    ] = NormalInnovations()

    @model_validator(mode="after")
    def _check_days_are_alike(self) -> Self:
        if self.estimated_under.moving:
            raise ValueError(
                f"{self.kind} innovations pool the residuals of all days, so they cannot be "
                f"estimated under a distribution that moves; set moving to false"
            )
        return self


class EmpiricalInnovations(SampledInnovations):
    """The window's own standardised residuals."""

    kind: Literal["empirical"] = "empirical"


class EvtInnovations(SampledInnovations):
    """An empirical centre between generalised Pareto tails."""

    kind: Literal["evt"] = "evt"
    tail: float = Field(
        0.1, ge=0.01, le=0.25, strict=True, description="The share of the residuals in each tail."
    )


Innovations = Annotated[
    NormalInnovations | StudentInnovations | EmpiricalInnovations | EvtInnovations,
    Field(discriminator="kind"),
]


class MarginSpec(Part):
    """The model of one series: mean x volatility x innovations."""

    mean: Mean = ConstantMean()
    volatility: Volatility = GarchVolatility()
    innovations: Innovations = NormalInnovations()

    @property
    def has_fixed_density(self) -> bool:
        """Whether the standardised residuals follow one formula on all days."""
        own = self.innovations
        return not (
            isinstance(own, SampledInnovations) or own.moving or self.volatility.kind == "sv"
        )

    @property
    def density(self) -> NormalInnovations | StudentInnovations:
        """The innovations of its likelihood."""
        own = self.innovations
        return own.estimated_under if isinstance(own, SampledInnovations) else own

    @model_validator(mode="after")
    def _check_parts_combine(self) -> Self:
        under = self.density
        if self.volatility.kind == "sv" and (under.kind not in ("normal", "t") or under.moving):
            raise ValueError(
                "stochastic volatility mixes a normal or a t of constant shape over the unknown "
                "variance; for a skew, use empirical or evt innovations estimated under one of them"
            )
        return self
