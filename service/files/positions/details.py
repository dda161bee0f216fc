"""What a position file may say beside a size: the security's names, multipliers and groups."""

import math
from collections import defaultdict

from service.files import vocabulary
from service.files.errors import (
    LONGEST_SYMBOL,
    FileError,
    check_symbol,
    parameter,
    shortened,
    shown,
)
from service.files.grid import matches
from service.files.lookalikes import similar_symbols
from service.files.positions import words
from service.files.positions.checks import PER_HUNDRED, is_quoted_in_hundredths
from service.files.positions.columns import Columns
from service.files.positions.rows import Row, given, indices, named
from service.files.reading import Reading
from service.files.table import as_label
from service.files.vocabulary import key
from varcore.notices import listed


def name_holdings(reading: Reading, columns: Columns, rows: list[Row]) -> None:
    """A holding with no symbol goes by an identifier, or else by its name."""
    series, replaced = columns.stored.series, []
    for row in rows:
        if not row.symbol:
            names = [*row.identifiers, row.name]
            row.symbol = next((one for one in names if one in series), names[0])
            replaced.append(row)
        try:
            if not row.symbol:
                raise FileError("the row has a size but no symbol; write one, or remove the row")
            check_symbol(row.symbol)
        except FileError as error:
            raise FileError(f"line {row.line}, column {columns.symbol + 1}: {error}") from error
    if replaced:
        message = f"Rows with no symbol are held under another of their names: {named(replaced)}."
        reading.notice("symbols_replaced", message)
    if alike := [
        row for row in rows if row.symbol in series and words.is_cash(row.symbol) and not row.prices
    ]:
        message = (
            f"A series has the name of {named(alike)}, so that position is in the series. If it is "
            f"cash, write its currency's code."
        )
        reading.notice("series_not_cash", message)
    symbols = list(dict.fromkeys(row.symbol for row in rows))
    reading.note_guessed_names(symbols)
    reading.notices += similar_symbols(symbols)


def tell_namesakes_apart(reading: Reading, columns: Columns, rows: list[Row]) -> None:
    """Two exchanges may give one ticker to two companies, which must not be netted."""
    by_symbol = defaultdict(list)
    for row in rows:
        by_symbol[row.symbol].append(row)
    split, doubtful = [], []
    telling = [columns.classes, columns.headed("exchange")]
    for symbol, same in by_symbol.items():
        codes = [
            min(row.identifiers, key=lambda one: not words.is_isin(one), default="") for row in same
        ]
        prices = [abs(row.price) for row in same if given(row.price)]
        if len(set(codes)) > 1 and all(codes) and len(set(map(len, codes))) == 1:
            split.append(f"{symbol} ({listed(dict.fromkeys(codes))})")
            for row, code in zip(same, codes, strict=True):
                row.symbol = check_symbol(code)
        elif len({row.currency for row in same} - {None}) > 1 or (
            not (prices and max(prices) <= 1.05 * min(prices))
            and any(
                len(set(said) - {""}) > 1
                for said in (
                    [key(row.name)[: None if prices else 3] for row in same],
                    [str(row.asset == "bond") for row in same],
                    *([row.cell(found) for row in same] for found in telling),
                )
            )
        ):
            doubtful += same
    if split:
        message = (
            f"One symbol names several securities, so each is held under its identifier: "
            f"{listed(split)}."
        )
        reading.notice("symbols_replaced", message)
    if doubtful:
        reading.notice(
            "symbol_shared",
            f"{named(doubtful)} share a symbol, but differ in currency, name, class or exchange. "
            f"They are netted; if they are different securities, give each its own symbol.",
            "critical",
        )


def note_series_currencies(
    reading: Reading, columns: Columns, rows: list[Row], base: str | None
) -> None:
    """A quantity is valued at its series' price, in the book's currency unless it has its own."""
    if wrong := [
        row
        for row in rows
        if columns.stored.series.get(row.symbol, "") is None
        and row.sizes.get("quantity")
        and (is_quoted_in_hundredths(row) or (base and row.currency not in (None, base)))
    ]:
        reading.notice(
            "mixed_currencies",
            f"The file quotes {named(wrong)} in another currency than the book's, or in pence or "
            f"cents, but their series have no currency. Give each one with PATCH "
            f"/v1/series/{{symbol}}, or the quantities are valued wrongly.",
            "critical",
        )


def read_multipliers(reading: Reading, columns: Columns, rows: list[Row]) -> None:
    """Only a quantity has one."""
    grid = reading.table.grid
    counted = [row for row in rows if "quantity" in row.sizes]
    for column in columns.multipliers:
        others = [row for row in rows if "quantity" not in row.sizes and not given(row.quantity)]
        unused = grid.column(column, indices(others))
        if (stated := ~matches(unused.text, r"(1([.,]0+)?)?")).any():
            reading.notice(
                "multiplier_ignored",
                f"A value or a weight is taken to include its multiplier, so the one in "
                f"{unused.place(stated.argmax())} is not applied.",
            )
        if not counted:
            return
        (numbers,) = reading.numbers([("multiplier", grid.column(column, indices(counted)))])
        if (bad := (numbers.values <= 0) | numbers.percent).any():
            cause = "is not a positive number; write the money made on one point, or 1 for shares"
            raise numbers.cells.refusal(bad.argmax(), "multiplier", cause)
        for row, value in zip(counted, numbers.values.tolist(), strict=True):
            row.multiplier = value
        reading.uses[column] = ("multiplier", None)


def note_inferred_multipliers(reading: Reading, rows: list[Row]) -> None:
    if inferred := [row for row in rows if row.inferred and "quantity" in row.sizes]:
        sizes = listed(f"{row.symbol} x {row.multiplier:g}" for row in inferred)
        reading.notice(
            "multiplier_inferred",
            f"The file's values show multipliers that it does not state: {sizes}. They are right "
            f"for series that are quoted as this file's prices are.",
        )


def note_missing_multipliers(reading: Reading, columns: Columns, unchecked: list[Row]) -> None:
    """For the quantities that no value in the file bears out."""
    table = reading.table
    counted = [row for row in unchecked if row.sizes.get("quantity")]
    faces = any(
        words.roles(table.label(one)) == {"face"} for one in columns.sizes.get("quantity", ())
    )
    bonds = [
        row
        for row in counted
        if (row.asset == "bond" or (faces and row.asset is None))
        and not words.is_ticker(row.symbol)
        and (row.multiplier == 1 or math.isnan(row.multiplier))
    ]
    if bonds and faces:
        for row in bonds:
            row.multiplier = PER_HUNDRED
        message = (
            f"The quantities of {named(bonds)} are face amounts, so their prices are taken to be "
            f"per 100."
        )
        reading.notice("multiplier_inferred", message)
    elif bonds:
        reading.notice(
            "multiplier_missing",
            f"The quantities of {named(bonds)} count as single units. If they are face amounts, "
            f"and the prices are per 100, give them a multiplier of 0.01.",
            "critical",
        )
    bare = [row for row in counted if math.isnan(row.multiplier) and row.asset != "bond"]
    if contracts := [row for row in bare if row.asset in ("future", "option")]:
        reading.notice(
            "multiplier_missing",
            f"The contracts {named(contracts)} have no multiplier and count as single units, which "
            f"understates their risk. Add a column headed multiplier.",
            "critical",
        )
    elif columns.multipliers and (bare := [row for row in bare if row.asset is None]):
        message = f"The quantities of {named(bare)} have no multiplier and count as single units."
        reading.notice("multiplier_missing", message)
    for column in range(table.width) if bare and not (columns.multipliers or contracts) else ():
        word = key(table.label(column))
        if column in reading.uses and word in vocabulary.CONTRACTS:
            cure = "add a column headed multiplier"
        elif column not in reading.uses and column in columns.factors:
            cure = "name their column with ?multiplier_column= and its header or number"
        else:
            continue
        reading.notice(
            "multiplier_missing",
            f"The quantities of {named(bare)} count as single units. If column "
            f"{table.describe(column)} means that they have multipliers, {cure}.",
        )


def groups(reading: Reading, known: Columns, rows: list[Row]) -> list[str | None]:
    table, options, columns = reading.table, known.options, known.groups
    if not (columns := [c for c in columns if options.group_column or c not in reading.uses]):
        return [None] * len(rows)
    if len(columns) > 1 and key(table.label(columns[0])) != "group":
        reading.notice(
            "group_assumed",
            f"Positions are grouped by {shown(table.label(columns[0]))}. For another column, "
            f"upload again with {parameter('group_column', table.selector(columns[1]))}.",
        )
    reading.uses.setdefault(columns[0], ("group", None))
    tags = [
        as_label(cell) for cell in table.grid.column(columns[0], indices(rows)).text.to_pylist()
    ]
    reading.note_guessed_names(list(dict.fromkeys(tags)))
    return [shortened(tag, LONGEST_SYMBOL) if tag.strip("-") else None for tag in tags]
