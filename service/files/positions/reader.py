"""Read and validate a file of positions."""

from collections import defaultdict
from dataclasses import replace
from itertools import groupby

from service.files import choosing
from service.files.choosing import Attempt
from service.files.errors import LONGEST_SYMBOL, FileError, NoTableError, shortened
from service.files.grid import Grid
from service.files.options import Limits, PositionOptions, Stored
from service.files.positions import checks, details, instruments, sizes, snapshot, words
from service.files.positions.columns import (
    KINDS,
    Columns,
    find_table,
    named_sizes,
    plain_size,
    symbol_order,
)
from service.files.positions.kinds import mark_kinds
from service.files.positions.money import Money
from service.files.positions.rows import Row, indices, read_rows
from service.files.positions.sums import Sums
from service.files.reading import Reading
from service.files.results import Checks, PositionFile, Role, RowKind
from service.files.vocabulary import tokens
from varcore import Position

_LIMITS = Limits(max_rows=200_000, max_cells=5_000_000)


def read(content: bytes, options: PositionOptions, limits: Limits, stored: Stored) -> PositionFile:
    found = choosing.attempts(
        content, options, limits, lambda grid: _read(grid, options, stored), whole_first=False
    )
    sheets = [list(own) for _, own in groupby(found, lambda one: one.grid.source.sheet)]
    if options.table and len(sheets) == 1:
        best = found
    else:
        best = [one for own in (sheets if options.sheet else [found]) for one in _book(own)]
    file = _joined(best)
    if named_sizes(options) and not options.table and _part_of_book(best[0].title):
        for one in found:
            if one not in best and _part_of_book(one.title) and _fit(one) >= _fit(best[0]):
                _refuse_lost_part(one, options, stored)
    return choosing.reported(file, found, best, _part_of_book)


def _refuse_lost_part(one: Attempt[PositionFile], options: PositionOptions, stored: Stored) -> None:
    """A table that has sizes of its own must not drop out for lack of the column that is named."""
    unnamed = options.model_copy(update={f"{kind}_column": None for kind in KINDS})
    try:
        _read(one.grid, unnamed, stored)
    except NoTableError:
        return
    except FileError:
        pass
    raise FileError(
        f"table {one} is a part of the book, but {one.outcome}; name a column that every table "
        f"has, or list the tables to read with ?table="
    )


def _book(found: list[Attempt[PositionFile]]) -> list[Attempt[PositionFile]]:
    if len(best := choosing.fittest(found, _fit)) > 1 and not _are_parts_of_one_book(best):
        raise choosing.which_table(
            best, " and list all those of the book, with commas between them"
        )
    return best


def _fit(one: Attempt[PositionFile]) -> int:
    title = set(tokens(one.title))
    if title & (words.EVENTS | words.DIGESTS) and title.isdisjoint(words.HOLDINGS):
        return 0
    labels = [cell for row in range(min(len(one.grid), 20)) for cell in one.grid.row(row)[:100]]
    titled = bool(title & words.HOLDINGS or _part_of_book(one.title))
    return (
        1
        + any(symbol_order(cell) is not None for cell in labels)
        + (titled or any(map(plain_size, labels)))
    )


def _part_of_book(title: str) -> bool:
    classed = (
        len(words.undated(title).split()) < 5
        and words.asset_class(title)
        and words.EVENTS.isdisjoint(tokens(title))
    )
    # `Growth Fund` and `Equity Portfolio` name whole books.
    whole = {"fund", "portfolio", "book", "desk", "index"} & set(tokens(title))
    return bool((classed and not whole) or words.side_named(title) or words.account_named(title))


def _are_parts_of_one_book(found: list[Attempt[PositionFile]]) -> bool:
    """Classes, sides or accounts, of which none repeats the holdings of another."""
    titles = {(one.grid.source.sheet, one.title) for one in found}
    if not (
        all(_part_of_book(one.title) for one in found) or (len(titles) == 1 and found[0].title)
    ):
        return False
    wholes = [sum(held.weight or 0 for held in one.file.positions) for one in found]
    if sum(abs(whole - 1) < 0.02 for whole in wholes) > 1:
        return False  # each table's weights are shares of itself
    seen: set[tuple[str, str | None, int]] = set()
    for one in found:
        part = words.account_named(one.title), words.side_named(one.title)
        held = {(position.symbol, *part) for position in one.file.positions}
        if held & seen:
            return False
        seen |= held
    return True


def _joined(found: list[Attempt[PositionFile]]) -> PositionFile:
    files = [one.file for one in found]
    if len(files) == 1:
        return files[0]
    parts = [file.understood for file in files]
    if len(codes := sorted({one.currency for one in parts if one.currency})) > 1 and any(
        position.value for file in files for position in file.positions
    ):
        raise FileError(
            f"the tables' values are in {' and '.join(codes)}; convert them, or size by quantity"
        )
    positions = [
        replace(position, tags=position.tags or _tags(words.account_named(one.title)))
        for one, file in zip(found, files, strict=True)
        for position in file.positions
    ]
    kinds = defaultdict[RowKind, list[int]](list)
    for kind, lines in (item for one in parts for item in (one.row_kinds or {}).items()):
        kinds[kind] += lines
    checked = [one.checks for one in parts if one.checks]
    whole = {
        "last_line": parts[-1].last_line,
        "rows": sum(one.rows for one in parts),
        "row_kinds": dict(kinds),
        "checks": Checks(
            rows_checked=sum(one.rows_checked for one in checked),
            rows_disagreeing=[line for one in checked for line in one.rows_disagreeing],
            totals_checked=sum(one.totals_checked for one in checked),
            totals_disagreeing=[line for one in checked for line in one.totals_disagreeing],
        ),
    }
    notices = tuple(dict.fromkeys(notice for file in files for notice in file.notices))
    cash = frozenset[str]().union(*(file.cash for file in files))
    currency = next((file.currency for file in files if file.currency), None)
    return PositionFile(positions, parts[0].model_copy(update=whole), notices, currency, cash)


def _tags(account: str | None) -> dict[str, str] | None:
    return {"account": shortened(" ".join(account.split()), LONGEST_SYMBOL)} if account else None


def _read(grid: Grid, options: PositionOptions, stored: Stored) -> PositionFile:
    table = find_table(grid, options)
    columns, reading = Columns(table, options, stored), Reading(table, options)
    snapshot.refuse_trades(columns)
    reading.uses[columns.symbol] = ("symbol", None)
    _ = columns.sizes  # a table that has none is not held to the limits
    _LIMITS.check(rows=len(table.body), cells=len(table.body) * table.width)
    every_row = read_rows(columns)
    mark_kinds(reading, columns, every_row)
    if not (rows := [row for row in every_row if row.kind in ("holding", "cash")]):
        raise FileError("the file holds no positions")
    holdings = [row for row in rows if row.kind == "holding"]
    details.name_holdings(reading, columns, holdings)
    instruments.mark_classes(columns, holdings)
    sizes.read_sizes(reading, columns, rows)
    snapshot.check(reading, columns, holdings)
    details.read_multipliers(reading, columns, holdings)

    sums = Sums(every_row)
    money = Money(reading, columns, rows, sums, [row for row in every_row if row.kind == "total"])
    agreeing = checks.check_rows(reading, holdings, money.currency or stored.currency)
    totals = checks.check_totals(reading, columns, every_row, sums)
    money.name_cash()
    terms = instruments.read_terms(reading, columns, holdings, money.base)
    linear = [row for row in holdings if row not in terms]
    details.tell_namesakes_apart(reading, columns, linear)
    sizes.use_notionals(reading, columns, linear, money.weight_of_value)
    unchecked = [row for row in linear if not agreeing.get(row)]
    sizes.note_shares_left_out(reading, columns, unchecked)
    details.note_inferred_multipliers(reading, linear)
    details.note_missing_multipliers(reading, columns, unchecked)
    details.note_series_currencies(reading, columns, linear, money.base)
    money.note_cash_in_titles()
    converted = money.convert()

    positions = [
        Position(
            row.symbol,
            value=row.sizes.get("value"),
            quantity=row.sizes.get("quantity"),
            weight=row.sizes.get("weight"),
            multiplier=row.multiplier
            if row.kind == "holding" and "quantity" in row.sizes and row.multiplier > 0
            else None,
            group=group,
            tags=_tags(row.account),
            instrument=terms.get(row),
        )
        for row, group in zip(rows, details.groups(reading, columns, rows), strict=True)
    ]
    _note_uses(reading, columns)
    reading.use_rows(indices(rows))
    understood = reading.understood().model_copy(
        update={
            "row_kinds": _lines_by_kind(every_row),
            "currency": money.base if converted else money.currency,
            "checks": checks.summary(agreeing, totals),
        }
    )
    cash = frozenset(row.symbol for row in rows if row.kind == "cash")
    currency = money.base if converted or cash else None
    return PositionFile(
        positions, understood, tuple(dict.fromkeys(reading.notices)), currency, cash
    )


def _lines_by_kind(rows: list[Row]) -> dict[RowKind, list[int]]:
    lines = defaultdict(list)
    for row in rows:
        lines[row.kind].append(row.line)
    return dict(lines)


def _note_uses(reading: Reading, columns: Columns) -> None:
    witnesses = [*columns.witness("quantity"), *columns.prices, *columns.values]
    uses: dict[Role, list[int]] = {
        "account": columns.accounts,
        "currency": columns.currencies,
        "exchange_rate": columns.rates,
        "asset_class": columns.classes,
        "notional": columns.notionals[:1],
        "row_kind": columns.levels,
        "identifier": columns.headed("identifier"),
        "name": columns.headed("name"),
        "check": witnesses if columns.prices and columns.values else [],
    }
    for role, found in uses.items():
        for column in found:
            reading.uses.setdefault(column, (role, None))
