"""The types that requests and answers are made of."""

import datetime
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, Any
from uuid import UUID

from fastapi import Depends, Request
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from service.files import check_symbol
from service.platform.context import Context
from service.platform.settings import process_settings, variable
from varcore import Spec, resolve_spec
from varcore.market.currencies import MINOR_UNITS
from varcore.models.horizons import MAX_HORIZON
from varcore.notices import Notice, Severity, usual_severity
from varcore.numerics.levels import check_confidence

MAX_LABEL_LENGTH = 200
_MAX_AMOUNT = 1e18
_YEARS = range(1800, 2201)


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Answer(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class NoticeAnswer(Answer):
    """Something that the reader of a number should know."""

    code: str
    message: str
    severity: Severity = Field(
        description="info: how the number was made. warning: it may be noticeably off. "
        "critical: do not act on it unchecked."
    )

    @model_validator(mode="before")
    @classmethod
    def _usual_severity(cls, fields: Any) -> Any:
        """The first release stored none."""
        if isinstance(fields, dict) and "severity" not in fields:
            return fields | {"severity": usual_severity(fields.get("code", ""))}
        return fields


def notice_answers(notices: Iterable[Notice]) -> list[NoticeAnswer]:
    return [NoticeAnswer.model_validate(one) for one in dict.fromkeys(notices)]


def _iso_date(value: Any) -> Any:
    """Pydantic alone would take a number for a timestamp."""
    if isinstance(value, datetime.date):
        return value
    if not (isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)):
        raise ValueError("a date is written as YYYY-MM-DD")
    try:
        day = datetime.date.fromisoformat(value)
    except ValueError:
        raise ValueError(f"{value} is not a day of the calendar") from None
    if day.year not in _YEARS:
        raise ValueError(f"{value} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    return day


def _name(text: str) -> str:
    plain = text.isprintable() and text == text.strip() and "/" not in text
    if not (plain and 0 < len(text) <= 100 and text.strip(".")):
        raise ValueError("a name has 1 to 100 printable characters, no slash and no outer spaces")
    return text


def _spec(value: Any) -> Spec:
    if isinstance(value, str | Spec):
        return resolve_spec(value)
    if isinstance(value, dict) and isinstance(value.get("preset"), str | None):
        return resolve_spec(value)
    raise ValueError('a spec is a preset name, or an object like {"preset": "hs", "window": 500}')


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, float | int) else value


def _distinct(levels: list[float]) -> list[float]:
    return list(dict.fromkeys(levels))


def check_count(count: int, setting: str) -> None:
    if count > (limit := getattr(process_settings(), setting)):
        raise ValueError(
            f"{count} items are more than the limit of {limit}; send fewer, or raise "
            f"{variable(setting)}"
        )


def at_most(setting: str) -> BeforeValidator:
    """Bounds a list by a setting."""

    def check(value: Any) -> Any:
        if isinstance(value, list):
            check_count(len(value), setting)
        return value

    return BeforeValidator(check)


def _currency(code: str) -> str:
    if not (code in MINOR_UNITS or re.fullmatch("[A-Z]{3,5}", code)):
        raise ValueError("a currency is a code in capitals, such as USD, or a minor unit like GBp")
    return code


def _tag(text: str) -> str:
    if not (text.isprintable() and 0 < len(text) <= 100):
        raise ValueError("a tag has 1 to 100 printable characters")
    return text


Currency = Annotated[str, AfterValidator(_currency)]
Tag = Annotated[str, AfterValidator(_tag)]
Date = Annotated[datetime.date, BeforeValidator(_iso_date)]
Symbol = Annotated[str, AfterValidator(lru_cache(maxsize=20_000)(check_symbol))]
Name = Annotated[str, AfterValidator(_name)]
Label = Annotated[str, Field(min_length=1, max_length=MAX_LABEL_LENGTH, pattern=r"^[^\x00]*$")]
Amount = Annotated[float, Field(strict=True, ge=-_MAX_AMOUNT, le=_MAX_AMOUNT)]
Confidence = Annotated[float, Field(strict=True), AfterValidator(check_confidence)]
Confidences = Annotated[
    list[Confidence],
    Field(min_length=1, description="Each between 0.5 and 1."),
    at_most("max_levels"),
    BeforeValidator(_as_list),
    AfterValidator(_distinct),
]
Horizon = Annotated[int, Field(strict=True, ge=1, le=MAX_HORIZON, description="Trading days.")]
SpecInput = Annotated[
    Spec,
    PlainValidator(_spec, json_schema_input_type=str | dict[str, Any]),
    Field(description="A preset's name, a preset with overrides, or a full composition."),
]


def parse_id(text: str) -> UUID:
    """Ids are opaque to clients, so a malformed one is simply one that nothing has."""
    try:
        return UUID(text)
    except ValueError:
        return UUID(int=0)


def exactly_one(request: BaseModel, first: str, second: str) -> None:
    if (getattr(request, first) is None) == (getattr(request, second) is None):
        raise ValueError(f'send exactly one of "{first}" and "{second}"')


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


AppContext = Annotated[Context, Depends(_context)]
