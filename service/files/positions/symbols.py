"""Symbols that a file writes once, for the rows below."""

import re
from itertools import pairwise

from service.files.grid import strings
from service.files.numbers import look_like_numbers
from service.files.positions import words
from service.files.positions.rows import Row, given

_CONTRACT = re.compile(
    r"(?i)(?:(?P<units>\d+) )?(?:\(\w+\) )?(?P<expiry>\d\d? [a-z]{3} \d\d) (?:\[\w+\] )?"
    r"(?P<terms>[\d.]+ (?:call|put))"
)


def hand_down_underlyings(rows: list[Row]) -> None:
    """Options with only their terms are on the ticker above them, and may follow its shares."""
    group: list[Row] = []
    for row in rows:
        if not (found := _CONTRACT.fullmatch(row.symbol)):
            described = len(group) == 1 and " " in row.symbol and row.kind == "holding"
            group = [row] if words.is_ticker(row.symbol) else [*group, row] if described else []
        elif group:
            head, *shares = group
            row.symbol = f"{head.symbol} {found['expiry']} {found['terms']}"
            row.multiplier = float(found["units"] or row.multiplier)
            if not (given(head.quantity) or head.prices):
                head.kind = "heading"
                for one in shares:
                    one.name, one.symbol, group = one.symbol, head.symbol, [head]


def hand_down_symbols(rows: list[Row]) -> None:
    """A ticker may stand on a row of its own, above the rows that have its size or repeat it."""
    for at, (row, below) in enumerate(pairwise(rows)):
        if row.kind != "holding" or not words.is_ticker(row.symbol):
            continue
        if not below.sized or words.is_ticker(below.symbol) or words.mentions_total(below.title):
            continue
        # A row with a name of its own belongs to it only if it repeats one of its figures.
        shared = [one for one, other in zip(row.cells, below.cells, strict=False) if one == other]
        shared = [one for one in shared if re.search("[1-9]", one) and one != row.account]
        if row.sized and not _is_repeated(row, below, shared):
            continue
        if below.symbol and look_like_numbers(strings(shared)).any():
            below.name, below.symbol, row.kind = below.symbol, row.symbol, "heading"
            continue
        for lot in rows[at + 1 : at + 1000]:
            if (
                lot.symbol
                or lot.identifiers
                or lot.name not in ("", row.name)
                or not given(lot.quantity)
            ):
                break
            if not words.mentions_total(" ".join(lot.captions)):
                lot.symbol, row.kind = row.symbol, "heading"


def _is_repeated(row: Row, below: Row, shared: list[str]) -> bool:
    """Two securities may agree in quantity, price and value, but hardly in a further figure."""
    return (
        row.quantity == below.quantity
        and row.price == below.price
        and row.account == below.account
        and " " in below.symbol
        and not (below.name or below.identifiers or below.of_lot or row.price == 1)
        and len(set(shared)) > 2 + len(row.values)
    )


def repeat_symbols(rows: list[Row]) -> None:
    """A symbol may be written once, or merged, beside several lots at one price."""
    for above, row in pairwise(rows):
        alike = row.price == above.price or (row.of_lot and above.of_lot and not row.prices)
        nameless = not (row.symbol or row.identifiers) and row.name in ("", above.name)
        if alike and nameless and row.kind == above.kind == "holding":
            row.symbol, row.identifiers, row.name = above.symbol, above.identifiers, above.name
