"""Tenors such as `91D`, `3M` and `10Y`, and the series that stand at them."""

import calendar
import datetime
import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator

# Option and curve time is calendar days over this.
DAYS_A_YEAR = 365.0
UNITS = {"decimal": 1.0, "percent": 0.01, "bp": 0.0001}

_MAX_NODES = 100
_LONGEST_DAYS = 36_600
_DAYS_AND_MONTHS = {"D": (1, 0), "W": (7, 0), "M": (0, 1), "Y": (0, 12)}


@lru_cache(maxsize=1000)
def _length(tenor: str) -> tuple[int, int]:
    if not re.fullmatch("[1-9][0-9]{0,4}[DWMY]", tenor):
        raise ValueError(f"{tenor[:20]!r} is not a tenor; write it like 91D, 2W, 3M or 10Y")
    days, months = _DAYS_AND_MONTHS[tenor[-1]]
    return days * int(tenor[:-1]), months * int(tenor[:-1])


def add_months(day: datetime.date, months: int) -> datetime.date:
    """The same day of the month, or the last day of a month that is too short."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    last = 28 if day.day <= 28 else calendar.monthrange(year, month + 1)[1]
    return datetime.date(year, month + 1, min(day.day, last))


def days_to(tenor: str, start: datetime.date) -> int:
    """Calendar days from `start` to the tenor's date, which is not moved off a holiday."""
    days, months = _length(tenor)
    return days or (add_months(start, months) - start).days


def _span(tenor: str) -> tuple[int, int]:
    """The fewest and the most days that it can be."""
    days, months = _length(tenor)
    if days:
        return days, days
    years, rest = divmod(months, 12)
    mean = round(rest * 30.44)
    shortest = 365 * years + max(years // 4 - 1, 0) + max(mean - 3, 28 * rest)
    return shortest, 365 * years + (years + 3) // 4 + min(mean + 2, 31 * rest)


def _nodes(value: Any) -> tuple[tuple[str, str], ...]:
    if not (isinstance(value, Mapping | tuple) and 0 < len(value) <= _MAX_NODES):
        raise ValueError(
            f'nodes name the series of 1 to {_MAX_NODES} tenors, such as {{"3M": "UST3M"}}'
        )
    nodes = sorted(dict(value).items(), key=lambda node: _span(str(node[0])))
    for tenor, symbol in nodes:
        if not (isinstance(symbol, str) and symbol.isprintable() and 0 < len(symbol) <= 100):
            raise ValueError(f"the node {tenor} needs the symbol of a series")
        if _span(tenor)[0] > _LONGEST_DAYS:
            raise ValueError(f"{tenor} is longer than 100 years")
    for (first, _), (second, _) in pairwise(nodes):
        if _span(first)[1] >= _span(second)[0]:
            raise ValueError(f"{first} and {second} can fall on the same day; keep one of them")
    return tuple(nodes)


# Pairs of a tenor and a symbol, shortest first.
Nodes = Annotated[
    tuple[tuple[str, str], ...],
    PlainValidator(_nodes, json_schema_input_type=dict[str, str]),
    PlainSerializer(dict, return_type=dict[str, str]),
    Field(description="The series at each tenor, such as `91D`, `3M` or `10Y`."),
]
