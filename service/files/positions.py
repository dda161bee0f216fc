"""Read and validate a file of positions."""

import math

import numpy as np
import pyarrow.compute as pc

from service.files import position_details, position_sides, sources, vocabulary
from service.files.dates import look_like_dates
from service.files.errors import FileError, NoTableError, parameter, shown
from service.files.grid import Cells, Grid, IntArray, distinct, mask, matches
from service.files.numbers import Numbers, look_like_numbers
from service.files.options import Limits, PositionOptions
from service.files.reading import Reading, is_row_number
from service.files.results import PositionFile, Role
from service.files.table import HEAD_ROWS, Table, rows_above
from service.files.vocabulary import SIZES, bare, key, symbol_rank, tokens
from varcore import Position
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray

_MOST_POSITIONS = 200_000
_KINDS: tuple[Role, ...] = ("value", "quantity", "weight")


def read(content: bytes, options: PositionOptions, limits: Limits) -> PositionFile:
    def find(grid: Grid) -> tuple[Table, int, dict[Role, int]]:
        table = _table(grid, options)
        symbol_column = _symbol_column(table, options)
        return table, symbol_column, _size_columns(table, symbol_column, options)

    table, symbol_column, sizes = sources.find_in(content, options, limits, find)
    Limits(max_rows=_MOST_POSITIONS).check(rows=len(table.body))
    reading = Reading(table, options)
    rows = _position_rows(reading, symbol_column, list(sizes.values()))
    cells = [(kind, table.grid.column(column, rows)) for kind, column in sizes.items()]
    parsed = dict(zip(sizes, reading.numbers(cells), strict=True))
    symbols = table.grid.column(symbol_column, rows)
    _require_one_size(table, symbols, parsed)
    _require_one_day(table, rows)
    signs = position_sides.signs(reading, rows, symbol_column, list(parsed.values()))
    amounts = {}
    for kind, numbers in parsed.items():
        reading.uses[numbers.cells.column] = (kind, None)
        if kind == "weight":
            values = _weights(reading, numbers, options)
        else:
            values = reading.require_money(numbers).values
        amounts[kind] = (values if signs is None else signs * np.abs(values)).tolist()
        label = table.label(numbers.cells.column)
        if bare(label) in ("amount", "position") and not _named_sizes(options):
            other = "quantity" if kind == "value" else "value"
            reading.notice(
                "size_assumed",
                f"Column {shown(label)} is read as the {kind}. If it is the {other}, upload again "
                f"with {parameter(f'{other}_column', label)}.",
            )
    if "value" in sizes:
        reading.note_currencies(rows, sizes["value"])
    names, codes = reading.symbols(symbols)
    counted = ~np.isnan(amounts.get("quantity", np.full(len(rows), np.nan)))
    multipliers = position_details.multipliers(reading, options, rows, counted)
    position_details.note_options(reading, rows)
    groups = position_details.groups(reading, options, rows)
    positions = [
        Position(
            names[code],
            multiplier=multipliers[at],
            group=groups[at],
            **{kind: one[at] for kind, one in amounts.items() if not math.isnan(one[at])},
        )
        for at, code in enumerate(codes)
    ]
    reading.use_rows(rows)
    return PositionFile(positions, reading.understood(), tuple(dict.fromkeys(reading.notices)))


def _named_sizes(options: PositionOptions) -> dict[Role, str]:
    named = (options.value_column, options.quantity_column, options.weight_column)
    return {kind: name for kind, name in zip(_KINDS, named, strict=True) if name}


def _size_kind(label: str) -> Role | None:
    word = bare(label)
    words = {word, word.removesuffix("pct"), word.removeprefix("pct")}
    return next((kind for kind in _KINDS if words & SIZES[kind]), None)


def _table(grid: Grid, options: PositionOptions) -> Table:
    """The header is the row with most known words; failing that, the last before any number."""
    head, width = min(len(grid), HEAD_ROWS), int(grid.widths.max())
    sample = grid.block(np.arange(head), width)
    numbers = look_like_numbers(sample) & ~look_like_dates(sample)
    numeric = np.asarray(numbers.reshape(head, width).any(axis=1))
    if not numeric.any():
        raise NoTableError("the file holds no positions; give it the columns symbol and value")
    asked = {
        name.casefold() for name in (options.symbol_column, *_named_sizes(options).values()) if name
    }
    scores = {}
    for row in np.flatnonzero(~numeric[: len(grid) - 1]).tolist():
        labels = grid.row(row)[:200]
        symbol = any(symbol_rank(label) is not None for label in labels)
        size = any(_size_kind(label) or label.casefold() in asked for label in labels)
        if size or (symbol and numeric[row + 1 : row + 2].any()):
            scores[row] = symbol + size
    header = max(scores, key=scores.__getitem__) if scores else int(numeric.argmax()) - 1
    if header < 0 or (not scores and sum(map(bool, grid.row(header))) < 2):
        return Table(grid, np.arange(header + 1, len(grid)), [], None)
    return Table(grid, np.arange(header + 1, len(grid)), rows_above(grid, header + 1), header)


def _symbol_column(table: Table, options: PositionOptions) -> int:
    if options.symbol_column:
        return table.find_one("symbol_column", options.symbol_column)
    ranks = {
        column: rank
        for column in range(table.width)
        if (rank := symbol_rank(table.label(column))) is not None
        and not matches(table.cells(column).text, "").all()
        and not is_row_number(table, column)
    }
    if ranks:
        likely = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    else:
        likely = [
            one
            for one in table.holding("text")
            if bare(table.label(one)) not in vocabulary.SIDE
            and one not in position_details.group_columns(table, options)
        ]
    if len(likely) == 1:
        return likely[0]
    cause = "it is not clear which column holds the symbols"
    raise NoTableError(
        str(table.choice(cause, "symbol_column", likely or list(range(table.width))))
    )


def _size_columns(table: Table, symbol_column: int, options: PositionOptions) -> dict[Role, int]:
    named = _named_sizes(options)
    table.refuse_misalignment(columns_named=bool(named))
    if named:
        return {kind: table.find_one(f"{kind}_column", name) for kind, name in named.items()}
    numeric = [column for column in table.holding("numbers") if column != symbol_column]
    sizes = {}
    for kind in _KINDS:
        columns = [column for column in numeric if _size_kind(table.label(column)) == kind]
        if len(columns) > 1:
            raise table.choice(f"several columns could be the {kind}", f"{kind}_column", columns)
        if columns:
            sizes[kind] = columns[0]
    if sizes:
        return sizes
    if not numeric:
        raise NoTableError("no column holds numbers; add one headed value, quantity or weight")
    choices = " or ".join(
        parameter(f"{kind}_column", table.selector(numeric[-1])) for kind in _KINDS
    )
    raise FileError(
        f"no column is headed value, quantity or weight; say what one of columns "
        f"{listed(map(table.describe, numeric))} holds, as in {choices}"
    )


def _position_rows(reading: Reading, symbol_column: int, sizes: list[int]) -> IntArray:
    """The body without its totals, notes and repeated headers."""
    table = reading.table
    symbols = table.cells(symbol_column)
    valued = np.zeros(len(symbols), dtype=bool)
    blank = np.ones(len(symbols), dtype=bool)
    headed = np.ones(len(symbols), dtype=bool)
    for column in sizes:
        headed &= mask(pc.equal(table.cells(column).text, table.label(column)))
        valued |= look_like_numbers(table.cells(column).text)
        blank &= matches(table.cells(column).text, "")
    last = len(valued) - 1 - int(valued[::-1].argmax())
    kept, dropped = [], []
    for at, symbol in enumerate(symbols.text.to_pylist()):
        if not valued[at]:
            repeated = symbol == table.label(symbol_column) and headed[at]
            # A note is a sentence; a lone word may be a position that lost its size.
            note = not symbol or symbol.startswith("#") or (at > last and _is_sentence(symbol))
            units = not symbol and at == 0
            if not (repeated or units or (note and (blank[at] or at > last))):
                kept.append(at)
        elif _is_total(symbol) if symbol else at == last > 0 or _sums_up(table, at):
            dropped.append(str(symbols.lines[at]))
        else:
            kept.append(at)
    if dropped:
        reading.notice("rows_ignored", f"Left out as totals: line {listed(dropped)}.")
    if not kept:
        raise FileError("the file holds no positions")
    return table.body[kept]


def _sums_up(table: Table, at: int) -> bool:
    """Whether a row without a symbol is captioned as a total, as in `Energy Total`."""
    captions = table.grid.row(table.body[at])[:4]
    return _is_total(captions[0]) or any(tokens(one)[-1:] == ["total"] for one in captions)


def _is_sentence(text: str) -> bool:
    return (
        ":" in text
        or "©" in text
        or (len(text.split()) > 1 and text.split()[1].islower())
        or len(text.split()) > 3
    )


def _is_total(text: str) -> bool:
    """SUM, MAX and MIN are tickers, and Total may open a company's name."""
    words = tokens(text.lower())
    if {"subtotal", "zwischensumme"} & set(words) or key(text) in ("total", "grandtotal"):
        return True
    if key(text) in vocabulary.SUMMARY:
        return not (text.isupper() and len(text) <= 4)
    whole = {"portfolio", "account", "value", "assets", "positions", "holdings", "long", "short"}
    return "total" in words and bool(whole & set(words)) and len(words) <= 3


def _require_one_size(table: Table, symbols: Cells, parsed: dict[Role, Numbers]) -> None:
    counts = np.sum([~np.isnan(numbers.values) for numbers in parsed.values()], axis=0)
    if (counts > 1).any():
        choices = " or ".join(
            parameter(f"{kind}_column", table.selector(numbers.cells.column))
            for kind, numbers in parsed.items()
        )
        raise FileError(
            f"line {symbols.lines[counts.argmax()]} sizes {shown(symbols[int(counts.argmax())])} "
            f"in more than one way; choose one with {choices}"
        )
    if not counts.all():
        at = int(counts.argmin())
        raise FileError(
            f"{next(iter(parsed.values())).cells.place(at)}: {shown(symbols[at])} has no "
            f"{' or '.join(parsed)}; write one, 0 if it is not held, or remove the row"
        )


def _require_one_day(table: Table, rows: IntArray) -> None:
    """Positions of several days would be added up."""
    for column in range(table.width):
        if bare(table.label(column)) in vocabulary.POSITION_DATE:
            cells = table.grid.column(column, rows)
            _, codes = distinct(cells.text)
            if codes.any():
                at = int(codes.argmax())
                raise FileError(
                    f"{cells.place(at)}: the file holds positions of {shown(cells[0])} and of "
                    f"{shown(cells[at])}; send one day's positions at a time"
                )


def _weights(reading: Reading, numbers: Numbers, options: PositionOptions) -> FloatArray:
    label = reading.table.label(numbers.cells.column)
    if {"bp", "bps", "basis"} & set(tokens(label)):
        raise FileError(f"{shown(label)} is in basis points; write weights as fractions or percent")
    values = numbers.values
    unmarked = np.abs(np.nan_to_num(values[~numbers.percent]))
    unit = options.weight_unit
    if unit is None and ({"pct", "percent"} & set(tokens(label)) or not unmarked.any()):
        unit = "percent"
    if unit is None and (numbers.percent.any() or unmarked.sum() > 10 or unmarked.max() > 3):
        at = int(np.nanargmax(np.where(numbers.percent, 0, np.abs(values))))
        raise FileError(
            f"{numbers.cells.place(at)}: the weight {shown(numbers.cells[at])} could be in percent "
            f"or a fraction; add ?weight_unit=percent or ?weight_unit=fraction"
        )
    by_header = unit == "percent" and not options.weight_unit and not numbers.percent.any()
    if by_header and abs(np.nansum(values) - 1) < 0.02:
        raise FileError(
            f"column {reading.table.describe(numbers.cells.column)} is headed as percent, but "
            f"its weights add up to 1; add ?weight_unit=fraction or ?weight_unit=percent"
        )
    reading.unit = unit or "fraction"
    return np.where(numbers.percent | (unit == "percent"), values / 100, values)
