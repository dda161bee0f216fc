"""Signs that the numbers of a price table, though well formed, are not what they seem."""

import numpy as np

from service.files import vocabulary
from service.files.errors import FileError, shown
from service.files.grid import Cells, IntArray, matches
from service.files.numbers import Numbers, are_missing, currencies
from service.files.price_blocks import Block
from service.files.reading import Reading
from varcore.notices import listed


def check_short_rows(reading: Reading, block: Block, rows: IntArray) -> None:
    """A row that lacks cells may lack them in the middle, or be the end of a broken download."""
    grid = reading.table.grid
    spaced = grid.source.separator == "space"
    if grid.source.format != "text" or (len(reading.table.date_columns) > 1 and not spaced):
        return
    last = max(column for column, _ in block.series)
    short = rows[grid.widths[rows] < (np.median(grid.widths[rows]) if spaced else 0)]
    short = np.union1d(short, rows[grid.widths[rows] <= last])
    if not (short := short[grid.widths[short] > block.date_column + 1]).size:
        return
    if spaced:
        raise FileError(
            f"line {grid.lines[short[0]]} lacks a cell, and spaces do not show which; write NA "
            f"for it, or separate the columns with commas or tabs"
        )
    reading.notice(
        "short_rows",
        f"{short.size} rows have fewer cells than the header, the first on line "
        f"{grid.lines[short[0]]}. The cells that they lack are taken to be the last ones.",
    )


def refuse_thirty_seconds(name: str, cells: Cells) -> None:
    """Bond futures are quoted as 110'165, which is also how the Swiss write 110,165."""
    if "'" not in "".join(cells.text[:5].to_pylist()):
        return
    present = ~are_missing(cells.text)
    if present.any() and matches(cells.text, r"\d{2,3}'([0-2]\d|3[01])\d")[present].all():
        raise cells.refusal(
            present.argmax(),
            name,
            "may be in 32nds of a point; write it as a decimal, or add ?decimal=point if the "
            "apostrophe marks thousands",
        )


def note_changes_of_currency(reading: Reading, series: list[tuple[str, Numbers, IntArray]]) -> None:
    """Within one series, a change of currency or from pence to pounds is a false return."""
    table, grid = reading.table, reading.table.grid
    columns = [c for c in table.holding("text") if vocabulary.is_currency(table.label(c))]
    mixed = []
    for name, numbers, rows in series:
        found = currencies(numbers.cells.take(rows)) if numbers.decorated else []
        for column in columns if len(columns) == 1 and len(found) < 2 else ():
            text = grid.column(column, np.searchsorted(grid.lines, numbers.cells.lines[rows])).text
            text = text.unique()
            found = text.filter(~are_missing(text)).to_pylist()
        if len(found) > 1:
            mixed.append(f"{name} ({listed(map(shown, found), limit=3)})")
    if mixed:
        reading.notice(
            "mixed_currencies",
            f"The prices of {listed(mixed)} change currency, which counts as a gain or loss. "
            f"Convert each series to one currency and upload again.",
        )
