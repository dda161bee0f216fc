"""What all parts of a spec share."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Calendar = Literal["common", "union", "weekdays", "book"]
Decay = Annotated[float, Field(gt=0, lt=1, strict=True)]
Dof = Annotated[float, Field(ge=2.05, le=500, strict=True)]
Window = Annotated[int, Field(ge=2, le=1_000_000, strict=True)]
Paths = Annotated[int, Field(ge=100, le=10_000_000, strict=True)]
Seed = Annotated[int, Field(ge=0, lt=2**53, strict=True)]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
