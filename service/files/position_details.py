"""What a position file may say beside symbol and size: contract multipliers and groups."""

import math
import re

import numpy as np

from service.files import vocabulary
from service.files.errors import LONGEST_SYMBOL, parameter, shortened, shown
from service.files.grid import IntArray, matches
from service.files.options import PositionOptions
from service.files.reading import Reading
from service.files.table import Table, as_label
from service.files.vocabulary import bare, key
from varcore.numerics.arrays import BoolArray

# A lot may be a contract or a mere trading unit, and a tick is a fraction of a point.
_PERHAPS_MULTIPLIER = re.compile(
    "mult(?!i)|multipl|factor|faktor|lotsize|tickval|(?:point|pt)val|(?:contract|cont|unit)size"
)


def multiplier_column(table: Table, options: PositionOptions) -> int | None:
    if options.multiplier_column:
        return table.find_one("multiplier_column", options.multiplier_column)
    columns = _headed(table, vocabulary.MULTIPLIER)
    if any(not table.cells(one).text.equals(table.cells(columns[0]).text) for one in columns):
        raise table.choice("several columns could be the multiplier", "multiplier_column", columns)
    return columns[0] if columns else None


def _headed(table: Table, words: frozenset[str]) -> list[int]:
    return [
        column
        for column in range(table.width)
        if bare(table.label(column)) in words and not matches(table.cells(column).text, "").all()
    ]


def multipliers(
    reading: Reading, options: PositionOptions, rows: IntArray, counted: BoolArray
) -> list[float | None]:
    """One per row. Only the rows that are `counted`, as a quantity, can have one."""
    table = reading.table
    if (column := multiplier_column(table, options)) is None:
        if counted.any():
            _note_lack_of_multipliers(reading)
        return [None] * len(rows)
    if not counted.all():
        unused = table.grid.column(column, rows[~counted])
        if (given := ~matches(unused.text, r"(1([.,]0+)?)?")).any():
            reading.notice(
                "multiplier_ignored",
                f"A value or a weight is taken to include its multiplier, so the one in "
                f"{unused.place(given.argmax())} and those like it are not applied.",
            )
    values = np.full(len(rows), np.nan)
    if counted.any():
        cells = table.grid.column(column, rows[counted])
        (numbers,) = reading.numbers([("multiplier", cells)])
        if (bad := (numbers.values <= 0) | numbers.percent).any():
            cause = "is not a positive number; write the money made on one point, or 1 for shares"
            raise cells.refusal(bad.argmax(), "multiplier", cause)
        if (missing := np.isnan(numbers.values)).any():
            reading.notice(
                "multiplier_missing",
                f"{missing.sum()} quantities have no multiplier and count as single units; the "
                f"first is {cells.place(missing.argmax())}.",
            )
        values[counted] = numbers.values
        reading.uses[column] = ("multiplier", None)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _note_lack_of_multipliers(reading: Reading) -> None:
    table = reading.table
    for column in range(table.width):
        word = key(table.label(column))
        if column in reading.uses and word in vocabulary.CONTRACTS:
            cure = "add a column headed multiplier"
        elif column not in reading.uses and _PERHAPS_MULTIPLIER.search(word):
            cure = f"name their column, as in {parameter('multiplier_column', column + 1)}"
        else:
            continue
        reading.notice(
            "multiplier_missing",
            f"The quantities count as single units. If column {table.describe(column)} means "
            f"that they have multipliers, {cure}.",
        )


def note_options(reading: Reading, rows: IntArray) -> None:
    table = reading.table
    for column in _headed(table, vocabulary.STRIKE):
        cells = table.grid.column(column, rows)
        if (struck := matches(cells.text, ".*[1-9].*")).any():
            reading.notice(
                "options_as_linear",
                f"{struck.sum()} rows have a strike, the first in {cells.place(struck.argmax())}, "
                f"but each counts as a plain holding of its symbol. Send an option as its delta "
                f"equivalent.",
            )


def group_columns(table: Table, options: PositionOptions) -> list[int]:
    """The columns that could be the group, best first."""
    if options.group_column:
        return [table.find_one("group_column", options.group_column)]
    return sorted(_headed(table, vocabulary.GROUP), key=lambda c: key(table.label(c)) != "group")


def groups(reading: Reading, options: PositionOptions, rows: IntArray) -> list[str | None]:
    table = reading.table
    columns = group_columns(table, options)
    if not (columns := [c for c in columns if options.group_column or c not in reading.uses]):
        return [None] * len(rows)
    if len(columns) > 1 and key(table.label(columns[0])) != "group":
        reading.notice(
            "group_assumed",
            f"Positions are grouped by {shown(table.label(columns[0]))}. For another column, "
            f"upload again with {parameter('group_column', table.selector(columns[1]))}.",
        )
    reading.uses.setdefault(columns[0], ("group", None))
    tags = [as_label(cell) for cell in table.grid.column(columns[0], rows).text.to_pylist()]
    reading.note_guessed_names(list(dict.fromkeys(tags)))
    return [shortened(tag, LONGEST_SYMBOL) if tag.strip("-") else None for tag in tags]
