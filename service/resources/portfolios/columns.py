"""Positions as a list for each field, in which a wide book is quicker to check and to store."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from itertools import repeat
from operator import attrgetter
from typing import Any, Self

from varcore import Position

Columns = Mapping[str, Sequence[Any]]


class FromColumns(tuple[Position, ...]):
    """Positions that keep the columns which they were made from. Nothing is checked here."""

    columns: Columns

    @classmethod
    def of(cls, kind: type[Position], columns: Columns) -> Self:
        positions = cls(map(object.__new__, repeat(kind, len(columns["symbol"]))))
        positions.columns = columns
        # The other fields are found on the class, as its defaults.
        for name, values in columns.items():
            list(map(object.__setattr__, positions, repeat(name), values))
        return positions


def column(positions: Sequence[Position], name: str) -> Iterable[Any]:
    """It may be empty where every value would be None."""
    if isinstance(positions, FromColumns):
        return positions.columns.get(name, ())
    return map(attrgetter(name), positions)


def used_columns(positions: Sequence[Position]) -> Columns:
    if isinstance(positions, FromColumns):
        return positions.columns
    found = {one.name: list(column(positions, one.name)) for one in fields(Position)}
    return {name: own for name, own in found.items() if any(own) or own.count(None) < len(own)}


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
