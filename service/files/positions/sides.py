"""Which positions are short, where a file says so other than by the sign of their size."""

import re

import numpy as np

from service.files.errors import FileError, shown
from service.files.grid import Cells, matches
from service.files.numbers import are_missing
from service.files.positions.checks import explains
from service.files.positions.columns import Columns
from service.files.positions.rows import Row, given, indices, named
from service.files.positions.words import side_named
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
        and ((row.side < 0 and row.side not in signed) or _is_negative_elsewhere(row, bool(signed)))
    ]
    for row in shorts:
        _turn(row, -1)
    if shorts:
        message = f"Read as short, by their heading or their other size: {named(shorts)}."
        reading.notice("side_assumed", message)


def _is_negative_elsewhere(row: Row, signed: bool) -> bool:
    """A negative value may also be a derivative's loss, or come of a negative price."""
    if not any(size < 0 for size in (row.quantity, row.value, row.weight)):
        return False
    if row.price > 0 and given(row.quantity * row.value):
        return explains(row, 1)
    plain = row.asset in ("equity", "fund") or (not row.asset and row.symbol.isalpha())
    return not signed and (plain or (row.quantity < 0 and row.asset not in ("future", "swap")))


def _turn(row: Row, side: int) -> None:
    row.side, row.sizes = side, {kind: side * abs(size) for kind, size in row.sizes.items()}
    row.quantity = side * abs(row.quantity)


def _by_column(reading: Reading, known: Columns, rows: list[Row]) -> BoolArray | None:
    table = reading.table
    negative = np.array([min(row.sizes.values()) < 0 for row in rows])
    sizes = [column for found in known.sizes.values() for column in found]
    at = indices(rows)
    columns = [
        table.grid.column(column, at)
        for column in table.holding("text", "numbers")
        if column not in (known.symbol, *sizes) and not _NOT_A_SIDE.search(key(table.label(column)))
    ]
    headed = [one for one in columns if bare(table.label(one.column)) in SIDE - {"position"}]
    spelt = [
        one
        for one in columns
        if all(map(side_named, one.text.unique().to_pylist()))
        or ("longshort" in key(table.label(one.column)) and matches(one.text, "[LS]").all())
    ]
    if not (found := headed or spelt):
        if not negative.any() and not any(row.side for row in rows):
            _refuse_unsigned_shorts(reading, columns, sizes)
        return None
    cells = found[0]
    words = [("", "long", "short")[side_named(one)] or key(one) for one in cells.text.to_pylist()]
    short = np.array([word in SHORT for word in words]) | matches(cells.text, r"-1(\.0)?")
    long = np.array([word in LONG for word in words]) | matches(cells.text, r"\+?1(\.0)?")
    if (bad := ~(short | long) | (long & negative)).any():
        row = int(bad.argmax())
        cause = "goes with a negative size" if long[row] else "is neither long nor short"
        raise FileError(f"{cells.place(row)}: the side {shown(cells[row])} {cause}; correct it")
    reading.uses[cells.column] = ("side", None)
    return np.asarray(short)


def _refuse_unsigned_shorts(reading: Reading, columns: list[Cells], sizes: list[int]) -> None:
    """No size is negative, so any other mention of shorts would be lost."""
    table = reading.table
    for cells in columns:
        marked = matches(
            cells.text, "(?i)short( (sale|stock|equity|position))?|sell|sold|sell short|pay"
        )
        if matches(cells.text, "[LBS]").all() and not matches(cells.text, "S").all():
            marked = matches(cells.text, "S")
        if "short" in tokens(table.label(cells.column)):
            marked = ~are_missing(cells.text) & ~matches(cells.text, "(?i)[0.,]+|false|no?|.*term")
        if key(table.label(cells.column)) in ("isbuy", "islong", "long", "buy"):
            marked = matches(cells.text, "(?i)false|no?")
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
