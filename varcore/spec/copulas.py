"""The choices for a copula."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from varcore.spec.base import Dof, Part
from varcore.spec.margins import MarginSpec


class GaussianFamily(Part):
    """A correlation matrix, and no tail dependence."""

    kind: Literal["gaussian"] = "gaussian"


class StudentFamily(Part):
    """A correlation matrix, with joint extremes in both tails."""

    kind: Literal["t"] = "t"
    dof: Dof | None = Field(None, description="Degrees of freedom; estimated when null.")


class ArchimedeanFamily(Part):
    """One parameter for all pairs: joint falls (Clayton), joint rises (Gumbel) or neither."""

    kind: Literal["clayton", "gumbel", "frank"]


class CopulaDependence(Part):
    """Any margins, joined by a copula and simulated."""

    kind: Literal["copula"] = "copula"
    family: Annotated[
        GaussianFamily | StudentFamily | ArchimedeanFamily, Field(discriminator="kind")
    ] = GaussianFamily()
    fitted_on: Literal["margins", "ranks"] = Field(
        "margins",
        description="What turns residuals into probabilities for the fit: the margins' own "
        "distributions (inference for margins), or ranks / (n + 1).",
    )
    dynamics: Literal["constant", "auto", "dcc"] = Field(
        "constant",
        description='How a Gaussian or t copula moves. "auto" is Fantazzini\'s equations for two '
        "assets and DCC for more.",
    )
    factors: Annotated[int, Field(ge=1, le=50, strict=True)] | None = Field(
        None,
        exclude_if=lambda factors: factors is None,
        description="For a wide book: take the correlations from at most this many factors.",
    )

    @model_validator(mode="after")
    def _check_factors(self) -> Self:
        if self.factors and isinstance(self.family, ArchimedeanFamily):
            raise ValueError(
                f"factors give a correlation matrix, which the {self.family.kind} copula does not "
                f"have; use the gaussian or t family"
            )
        if self.factors and self.dynamics != "constant":
            raise ValueError(
                "dynamics move the correlation of every pair, which a factor copula never forms; "
                'leave out "factors", or use "dynamics": "constant"'
            )
        return self

    @model_validator(mode="after")
    def _check_dynamics(self) -> Self:
        if self.dynamics != "constant" and isinstance(self.family, ArchimedeanFamily):
            raise ValueError(
                f"dynamics move a correlation, which the {self.family.kind} copula does not "
                f'have; use the gaussian or t family, or "dynamics": "constant"'
            )
        return self

    def check_margin(self, margin: MarginSpec) -> None:
        """Every margin has a distribution function and its inverse, so none is refused."""
