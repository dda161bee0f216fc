"""What the rows above a price table say of each column: which series, and which field of it."""

import re
from dataclasses import dataclass, replace

from service.files import vocabulary
from service.files.table import Table
from service.files.vocabulary import PRICE_KINDS, field_of

_PAIR = re.compile(r"\(['\"](.*)['\"], ['\"](.*)['\"]\)")
_INITIALS = {"o": "bar", "h": "bar", "l": "bar", "c": "close", "v": "volume"}
_ISIN = r"[A-Z]{2}[A-Z0-9]{9}\d"
_VENDOR_SYMBOL = re.compile(
    rf"{_ISIN}|\S+(?: [A-Z]{{2}})? (?:Equity|Index|Curncy|Comdty|Corp|Govt)"
    r"|[.^][A-Z0-9]{2,8}|[A-Z0-9]{1,8}[.=][A-Z]{1,2}|[A-Z]{1,5}"
)


@dataclass(frozen=True)
class Heading:
    """`name` is the series, where a row of names or the label itself gives one."""

    column: int
    label: str
    kind: str | None
    name: str
    named_by_label: bool = False


def headings(table: Table, columns: list[int]) -> list[Heading]:
    if table.header is None:
        return [Heading(column, "", None, "") for column in columns]
    if levels := _two_levels(table, columns):
        fields, names = levels
        return [
            Heading(column, fields[column], field_of(fields[column]).kind, names[column])
            for column in columns
        ]
    found = []
    for column in columns:
        field = field_of(label := table.label(column))
        found.append(Heading(column, label, field.kind, field.stem, bool(field.stem)))
    # Each of these letters is a ticker, but not in this order, nor all in lower case.
    labels = [one.label for one in found]
    if ",o,h,l,c," in f",{','.join(labels).lower()}," or set("ohlc") <= set(labels):
        return [replace(one, kind=_INITIALS.get(one.label.lower(), one.kind)) for one in found]
    return found


def _two_levels(table: Table, columns: list[int]) -> tuple[dict[int, str], dict[int, str]] | None:
    """Fields in one row and names in another, in either order; or both, as in ('a', 'b')."""
    rows = [{column: row[column] for column in columns} for row in table.above]
    corners = [row[table.date_columns[0]] for row in table.above]
    pairs = {column: _PAIR.fullmatch(table.label(column)) for column in columns}
    if all(pairs.values()):
        rows = [{column: pair[n] for column, pair in pairs.items() if pair} for n in (1, 2)]
        corners = ["", ""]
    elif len(rows) < 2:
        return None

    def fields_in(number: int) -> float:
        fields = [field_of(label) for label in set(rows[number].values()) if label]
        kinds = [field.kind for field in fields if not field.stem]
        priced = any(kind in (*PRICE_KINDS, "return") for kind in kinds)
        # A table of volumes alone must not pass for one of prices.
        lone = len(fields) == 1 and kinds in (["bar"], ["volume"], ["previous"])
        priced |= lone and not any(map(vocabulary.is_ticker, rows[number].values()))
        return sum(map(bool, kinds)) / len(fields) if priced else 0

    field_row = max(reversed(range(len(rows))), key=fields_in)
    if fields_in(field_row) < 0.5:
        return None
    filled = _merged_cells(rows[field_row])

    # Open, close and volume once each: a row that varies along them holds units, not names.
    one_series = len(set(filled.values())) == len(columns) and any(
        field_of(label).kind not in PRICE_KINDS for label in filled.values()
    )

    def names_in(number: int) -> tuple[bool, int, int]:
        rank = vocabulary.symbol_rank(corners[number])
        names = _merged_cells(rows[number])
        different = len({(names[column], filled[column]) for column in columns})
        return different == len(columns), -(9 if rank is None else rank), -abs(number - field_row)

    def can_name(number: int) -> bool:
        labels = set(rows[number].values()) - {""}
        corner = corners[number]
        if number == field_row or not rows[number][columns[0]]:
            return False
        if one_series and len(labels) > 1:
            return False
        if vocabulary.symbol_rank(corner) is not None:
            return True
        if (corner and not vocabulary.names_dates(corner)) or labels <= {
            *vocabulary.CURRENCY_CODES
        }:
            return number == table.header or (len(labels) > 1 and not corner)
        if vocabulary.OTHER_DATE.search(vocabulary.key(corner)):
            return False
        return len(labels) > 1 or number == table.header or is_symbol(rows[number][columns[0]])

    candidates = [number for number in range(len(rows)) if can_name(number)]
    if not candidates:
        return (rows[field_row], dict.fromkeys(columns, "")) if field_row != table.header else None
    name_row = max(candidates, key=names_in)
    if name_row < field_row:
        return rows[field_row], _merged_cells(rows[name_row])
    return filled, rows[name_row]


def _merged_cells(row: dict[int, str]) -> dict[int, str]:
    """A cell merged over several columns is saved in the first of them."""
    filled, last = {}, ""
    for column, label in row.items():
        filled[column] = last = label or last
    return filled


def is_symbol(text: str) -> bool:
    return bool(_VENDOR_SYMBOL.fullmatch(text)) and text not in vocabulary.CURRENCY_CODES


def title_name(table: Table, columns: range, *, side_by_side: bool) -> str:
    """The series that the rows above the header name, over `columns`."""
    rows = [[cell for cell in row[columns.start : columns.stop] if cell] for row in table.above]
    rows = [row for row in rows[: table.header] if row]
    captioned = {}
    for row in rows:
        caption, _, rest = row[0].partition(":")
        name = rest.strip() or (row[1] if len(row) > 1 else "")
        if name and (rank := vocabulary.symbol_rank(caption)) is not None:
            captioned[rank] = name
    if captioned:
        return captioned[min(captioned)]
    alone = [row[0] for row in reversed(rows) if len(set(row)) == 1]
    symbols = [text for text in alone if is_symbol(text)]
    return next(iter(symbols + alone * side_by_side), "")
