"""Positions as a list for each field, in which a wide book is quicker to check and to store."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from itertools import repeat
from operator import attrgetter
from typing import Any

from varcore import Position

Columns = Mapping[str, Sequence[Any]]


class FromColumns(Sequence[Position]):
    """It stands for a tuple of positions, which is made only if one is looked at.

    The columns are `symbol` and one kind of size, and they are not checked here.
    """

    def __init__(self, kind: type[Position], columns: Columns) -> None:
        self._kind, self.columns = kind, columns

    @cached_property
    def _all(self) -> tuple[Position, ...]:
        positions = tuple(map(object.__new__, repeat(self._kind, len(self))))
        # The other fields are found on the class, as its defaults.
        for name, values in self.columns.items():
            list(map(object.__setattr__, positions, repeat(name), values))
        return positions

    def __len__(self) -> int:
        return len(self.columns["symbol"])

    def __getitem__(self, index: Any) -> Any:
        return self._all[index]

    def __iter__(self) -> Iterator[Position]:
        return iter(self._all)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple | FromColumns) and self._all == tuple(other)

    def __hash__(self) -> int:
        return hash(self._all)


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
