"""A model as a composition of parts. A spec holds choices only; it is JSON in and JSON out."""

from typing import Literal, Self

from pydantic import Field, model_validator

from varcore.spec.base import Calendar, Part, Paths, Seed, Window
from varcore.spec.dependence import Dependence
from varcore.spec.margins import MarginSpec


class Spec(Part):
    """A whole model: margins x dependence, and the sample that it is estimated on."""

    preset: str | None = Field(None, description="The preset that this spec was derived from.")
    window: Window | Literal["all"] = Field(1000, description='Number of returns, or "all".')
    calendar: Calendar = "common"
    margin: MarginSpec
    dependence: Dependence
    paths: Paths = Field(100_000, description="Used by models that simulate.")
    seed: Seed = Field(0, description="Used by models that simulate.")

    @property
    def max_returns(self) -> int | None:
        """The window as a number, or None for all history."""
        return None if self.window == "all" else self.window

    @model_validator(mode="after")
    def _check_parts_combine(self) -> Self:
        self.dependence.check_margin(self.margin)
        return self
