"""Which positions are short, where a file says so other than by the sign of their size."""

import re

import numpy as np

from service.files.errors import FileError, shown
from service.files.grid import Cells, matches
from service.files.numbers import are_missing
from service.files.positions.checks import explains
from service.files.positions.columns import Columns
from service.files.positions.rows import Row, named
from service.files.reading import Reading
from service.files.vocabulary import LONG, SHORT, SIDE, bare, key, tokens
from varcore.numerics.arrays import BoolArray

# Long and short also describe a holding period or a bond, and a name may be short.
_NOT_A_SIDE = re.compile("term|period|durat|matur|tenor|horizon|gain|tax|name|desc|interest|code")
_CURE = "write short positions with a minus, or say long or short in a column headed side"


def apply_sides(reading: Reading, columns: Columns, rows: list[Row]) -> None:
    """A column says long or short; or else a heading does, or the sign of another size."""
    if not rows:
        return
    if (short := _by_column(reading, columns, rows)) is not None:
        for row, is_short in zip(rows, short, strict=True):
            _turn(row, -1 if is_short else 1)
        return
    signed = {row.side for row in rows if min(row.sizes.values()) < 0}
    shorts = [
        row
        for row in rows
        if min(row.sizes.values()) > 0
        and (
            (row.side < 0 and row.side not in signed)
            or (
                row.price > 0
                and min(row.quantity, row.value) < 0 < max(row.quantity, row.value)
                and explains(row, 1)
            )
        )
    ]
    for row in shorts:
        _turn(row, -1)
    if shorts:
        message = f"Read as short, by their heading or their other size: {named(shorts)}."
        reading.notice("side_assumed", message)


def _turn(row: Row, side: int) -> None:
    row.side, row.sizes = side, {kind: side * abs(size) for kind, size in row.sizes.items()}
    row.quantity = side * abs(row.quantity)


def _by_column(reading: Reading, known: Columns, rows: list[Row]) -> BoolArray | None:
    table = reading.table
    negative = np.array([min(row.sizes.values()) < 0 for row in rows])
    sizes = [column for found in known.sizes.values() for column in found]
    indices = np.array([row.index for row in rows])
    columns = [
        table.grid.column(column, indices)
        for column in table.holding("text", "numbers")
        if column not in (known.symbol, *sizes) and not _NOT_A_SIDE.search(key(table.label(column)))
    ]
    headed = [one for one in columns if bare(table.label(one.column)) in SIDE - {"position"}]
    spelt = [one for one in columns if matches(one.text, "(?i)long|short").all()]
    if not (found := headed or spelt):
        if not negative.any() and not any(row.side for row in rows):
            _refuse_unsigned_shorts(reading, columns, sizes)
        return None
    cells = found[0]
    words = [key(cell) for cell in cells.text.to_pylist()]
    short = np.array([word in SHORT for word in words]) | matches(cells.text, r"-1(\.0)?")
    long = np.array([word in LONG for word in words]) | matches(cells.text, r"\+?1(\.0)?")
    if (bad := ~(short | long) | (long & negative)).any():
        at = int(bad.argmax())
        cause = "goes with a negative size" if long[at] else "is neither long nor short"
        raise FileError(f"{cells.place(at)}: the side {shown(cells[at])} {cause}; correct it")
    reading.uses[cells.column] = ("side", None)
    return np.asarray(short)


def _refuse_unsigned_shorts(reading: Reading, columns: list[Cells], sizes: list[int]) -> None:
    """No size is negative, so any other mention of shorts would be lost."""
    table = reading.table
    for cells in columns:
        marked = matches(cells.text, "(?i)short|sell|sold|sell short")
        if matches(cells.text, "[LBS]").all() and not matches(cells.text, "S").all():
            marked = matches(cells.text, "S")
        if "short" in tokens(table.label(cells.column)):
            marked = ~are_missing(cells.text) & ~matches(cells.text, "(?i)[0.,]+|false|no?")
        if marked.any():
            at = int(marked.argmax())
            raise FileError(
                f"line {cells.lines[at]}, column {table.describe(cells.column)}: "
                f"{shown(cells[at])} seems to mark a short position; {_CURE}, or else remove "
                f"that column"
            )
    titles = [cell for row in table.above[: table.header] for cell in row]
    for title in (*titles, *map(table.label, sizes)):
        words = set(tokens(title))
        if words & {"short", "shorts"} and not words & {"long", "term", "duration"}:
            reading.notice(
                "side_assumed",
                f"All positions are read as long, in spite of {shown(title)}. If some are not, "
                f"{_CURE}.",
            )
            return
