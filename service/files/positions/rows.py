"""Each row of a table of positions, with all that it says."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import or_
from typing import Any

import numpy as np

from service.files import vocabulary
from service.files.dates import look_like_dates
from service.files.grid import IntArray, Strings
from service.files.numbers import currencies, look_like_numbers, numbers_at_a_glance
from service.files.positions import words
from service.files.positions.columns import Columns
from service.files.results import Role, RowKind
from service.files.table import unescaped
from varcore.notices import listed
from varcore.numerics.arrays import BoolArray

# NA, NAN and NULL are tickers.
_NOTHING = re.compile(r"[-\u2013\u2014]*|#?[Nn]/[Aa]\b.*|null|None|NaN")

_PENCE = re.compile(r"(?i)pence|\(p\)|gb[px]|£")


@dataclass(eq=False, slots=True)
class Row:
    """A number that the row lacks is NaN. `sizes` is what will be stored."""

    index: int  # in the grid
    line: int
    cells: list[str]
    symbol: str
    identifiers: list[str]
    name: str
    captions: list[str]
    level: str
    account: str
    currency: str | None
    asset: words.AssetClass | None
    quantity: float
    value: float
    weight: float
    notional: float
    multiplier: float
    rate: float
    prices: list[float]
    values: list[float]  # `value` and the same in other currencies
    factors: list[float]
    numeric: bool
    of_lot: bool  # whether it has a date or a number of its own
    sized: bool
    in_pence: bool
    kind: RowKind = "holding"
    side: int = 0
    inferred: bool = False  # whether the multiplier is one that the value shows
    sizes: dict[Role, float] = field(default_factory=dict)

    @property
    def price(self) -> float:
        return self.prices[0] if self.prices else math.nan

    @property
    def amount(self) -> float:
        return self.quantity if given(self.quantity) else self.value

    @property
    def title(self) -> str:
        return self.symbol or self.name or next(iter(self.captions), "")

    def cell(self, columns: list[int]) -> str:
        """The first that says anything."""
        cells = (self.cells[one] for one in columns if one < len(self.cells))
        return next((cell for cell in cells if cell.strip("-")), "")


def indices(rows: Iterable[Row]) -> IntArray:
    return np.array([row.index for row in rows], dtype=np.int64)


def given(number: float) -> bool:
    return not math.isnan(number)


def named(rows: Iterable[Row]) -> str:
    return listed(f"{row.title[:60]} (line {row.line})" for row in rows)


def read_rows(columns: Columns) -> list[Row]:
    table = columns.table
    count = len(table.body)

    def texts(found: Iterable[int]) -> list[list[str]]:
        """For each row, those of its cells in these columns that say something."""
        cells = [table.cells(column).text.to_pylist() for column in found]
        rows = zip(*cells, strict=True) if cells else [()] * count
        return [[unescaped(one) for one in row if not _NOTHING.fullmatch(one)] for row in rows]

    def first(found: Iterable[int]) -> list[str]:
        return [row[0] if row else "" for row in texts(found)]

    def numbers(found: list[int]) -> list[list[float]]:
        parsed = [numbers_at_a_glance(table.cells(one), columns.mark).tolist() for one in found]
        rows = zip(*parsed, strict=True) if parsed else [()] * count
        return [list(filter(given, row)) for row in rows]

    def total(found: list[int]) -> list[float]:
        return [math.fsum(row) if row else math.nan for row in numbers(found)]

    def anywhere(
        found: Iterable[int], test: Callable[[Strings], BoolArray] = look_like_numbers
    ) -> list[bool]:
        marked = [test(table.cells(column).text) for column in found]
        return list(np.any(marked, axis=0).tolist()) if marked else [False] * count

    symbol = columns.symbol
    identifiers = [one for one in columns.headed("identifier") if one != symbol]
    size_columns = [one for found in columns.sizes.values() for one in found]
    of_lots = set(table.holding("dates", "text")) - set(columns.among(vocabulary.POSITION_DATE))
    money = columns.prices + columns.values
    in_pence = _PENCE.search(" ".join(map(columns.label, money))) or any(
        "£" in currencies(table.cells(one)) for one in columns.values
    )
    said: dict[str, Iterable[Any]] = {
        "index": table.body.tolist(),
        "line": table.grid.lines[table.body].tolist(),
        "cells": [table.grid.row(index) for index in table.body],
        "symbol": first([symbol]),
        "identifiers": texts(identifiers),
        "name": first(
            one for one in columns.headed("name") if one != symbol and "#" not in columns.label(one)
        ),
        "captions": texts(
            one for one in table.holding("text", "dates") if one not in columns.levels
        ),
        "level": [" ".join(row).lower() for row in texts(columns.levels)],
        "account": first(columns.accounts),
        "currency": map(vocabulary.currency_code, first(columns.currencies)),
        "asset": (
            next(filter(None, map(words.asset_class, row)), None) for row in texts(columns.classes)
        ),
        "quantity": total(columns.witness("quantity")),
        "value": total(columns.witness("value")),
        "weight": total(columns.witness("weight")),
        "notional": total(columns.notionals[:1]),
        "multiplier": total(columns.multipliers),
        "rate": total(columns.rates),
        "prices": numbers(columns.prices),
        "values": numbers(columns.values),
        "factors": numbers([] if columns.multipliers else columns.factors),
        "numeric": anywhere(
            one for one in table.holding("numbers") if one != symbol and one not in columns.accounts
        ),
        "of_lot": map(or_, anywhere(of_lots, look_like_dates), anywhere(columns.headed("lot"))),
        "sized": anywhere(size_columns),
        "in_pence": [bool(in_pence)] * count,
    }
    rows = [Row(**dict(zip(said, row, strict=True))) for row in zip(*said.values(), strict=True)]
    for row in rows if table.contents[0] == "numbers" else ():
        if not row.title and re.search(r"[^\W\d]{4}", row.cells[0]):
            row.captions = [row.cells[0]]  # as where the quantities come first
    return rows
