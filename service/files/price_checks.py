"""Signs that the numbers of a price table, though well formed, are not what they seem."""

import numpy as np

from service.files import vocabulary
from service.files.errors import FileError, shown
from service.files.grid import Cells, IntArray, matches
from service.files.numbers import MISSING_CODES, Numbers, are_missing, currencies
from service.files.price_blocks import Block
from service.files.reading import Reading
from varcore.market.currencies import MINOR_UNITS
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


def without_missing_codes(
    reading: Reading, name: str, numbers: Numbers, rows: IntArray
) -> IntArray:
    """A row of nines, such as -99.99, stands for no value if it is far from its neighbours."""
    values = numbers.values[rows]
    if not (values.min() <= -99 or values.max() > 999):
        return rows
    if not (coded := np.isin(values, MISSING_CODES)).any():
        return rows
    if not coded.all():
        usual = np.interp(np.arange(len(rows)), np.flatnonzero(~coded), np.abs(values[~coded]))
        coded &= (np.abs(values) > 5 * usual) | ((values < -99) & (values[~coded].min() > 0))
    else:
        coded &= values < -99
    if coded.any():
        cells, first = numbers.cells, rows[coded.argmax()]
        reading.notice(
            "missing_codes",
            f"{name}: {shown(cells[first])} in {cells.place(first)} is skipped as a code for a "
            f"missing value, on {coded.sum()} days in all.",
        )
    return rows[~coded]


def currencies_of(reading: Reading, series: list[tuple[str, Numbers, IntArray]]) -> dict[str, str]:
    """Those that the file gives. Within one series, a change of currency is a false return."""
    table, grid = reading.table, reading.table.grid
    columns = [
        column
        for column in table.holding("text")
        if vocabulary.is_currency(table.label(column)) and column not in reading.uses
    ]
    # Beside several columns of prices, it cannot be the currency of them all.
    shared = len({numbers.cells.column for _, numbers, _ in series}) == 1
    given, mixed = {}, []
    for name, numbers, rows in series:
        found = currencies(numbers.cells.take(rows)) if numbers.decorated else []
        for column in columns if len(columns) == 1 and len(found) < 2 else ():
            text = grid.column(column, np.searchsorted(grid.lines, numbers.cells.lines[rows])).text
            text = text.unique()
            named = text.filter(~are_missing(text)).to_pylist()
            if len(named) > 1 or (named and shared and found != ["p"]):
                found, reading.uses[column] = named, ("currency", None)
        label = table.label(numbers.cells.column)
        if label != name and vocabulary.currency_in(label) in MINOR_UNITS:
            found = found or [vocabulary.currency_in(label) or ""]
        if len(found) > 1:
            mixed.append(f"{name} ({listed(map(shown, found), limit=3)})")
        elif found and (code := vocabulary.currency_code(found[0])):
            given[name] = code
    if mixed:
        reading.notice(
            "mixed_currencies",
            f"The prices of {listed(mixed)} change currency, which counts as a gain or loss. "
            f"Convert each series to one currency and upload again.",
        )
    return given
