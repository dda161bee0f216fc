"""Which positions are short, where a file says so other than by the sign of their size."""

import re

import numpy as np

from service.files.errors import FileError, shown
from service.files.grid import Cells, IntArray, matches
from service.files.numbers import Numbers, are_missing
from service.files.reading import Reading
from service.files.vocabulary import LONG, SHORT, SIDE, bare, key, tokens
from varcore.numerics.arrays import BoolArray, FloatArray

# Long and short also describe a holding period or a bond, and a name may be short.
_NOT_A_SIDE = re.compile("term|period|durat|matur|tenor|horizon|gain|tax|name|desc|interest|code")
_CURE = "write short positions with a minus, or say long or short in a column headed side"


def signs(
    reading: Reading, rows: IntArray, symbol_column: int, sizes: list[Numbers]
) -> FloatArray | None:
    """+1 or -1 per row, if a column says long or short."""
    table = reading.table
    negative: BoolArray = np.any([numbers.values < 0 for numbers in sizes], axis=0)
    taken = {symbol_column, *(numbers.cells.column for numbers in sizes)}
    columns = [
        table.grid.column(column, rows)
        for column in table.holding("text", "numbers")
        if column not in taken and not _NOT_A_SIDE.search(key(table.label(column)))
    ]
    headed = [one for one in columns if bare(table.label(one.column)) in SIDE - {"position"}]
    spelt = [one for one in columns if matches(one.text, "(?i)long|short").all()]
    if not (found := headed or spelt):
        if not negative.any():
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
    return np.where(short, -1.0, 1.0)


def _refuse_unsigned_shorts(reading: Reading, columns: list[Cells], sizes: list[Numbers]) -> None:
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
    for title in (*titles, *(table.label(numbers.cells.column) for numbers in sizes)):
        words = set(tokens(title))
        if words & {"short", "shorts"} and not words & {"long", "term", "duration"}:
            reading.notice(
                "side_assumed",
                f"All positions are read as long, in spite of {shown(title)}. If some are not, "
                f"{_CURE}.",
            )
            return
