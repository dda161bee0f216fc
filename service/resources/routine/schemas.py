"""Enrolments on the wire."""

import datetime
from typing import Annotated

from pydantic import Field

from service.platform.web.fields import Answer, Date, Input, at_most
from service.resources.var.schemas import ModelChoice
from varcore import Spec


class EnrolmentInput(ModelChoice):
    start: Date | None = Field(
        None, description="The first `as_of`. The default is the latest price date."
    )


class RoutineInput(Input):
    forecasts: Annotated[list[EnrolmentInput], at_most("max_specs")] = Field(
        description="Replaces them all; `[]` ends the routine."
    )


class EnrolmentAnswer(Answer):
    label: str
    model: str | None
    spec: Spec | None
    confidence: list[float]
    start: datetime.date
    last_as_of: datetime.date | None = Field(description="Of the latest forecast made.")
    pending: bool = Field(description="Whether the routine has yet to deal with a change.")
    waiting_for: list[str] = Field(description="Series whose prices are behind the others'.")
    has_latest_positions: bool | None = Field(
        description="Whether the latest forecast is for the newest positions; null with none."
    )
    error: str | None = Field(description="Why the latest day, or the first, has no forecast.")
    missed: str | None = Field(description="Why a recent day between two forecasts has none.")


class RoutineAnswer(Answer):
    forecasts: list[EnrolmentAnswer]
