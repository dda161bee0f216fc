"""Adding positions together."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import fields, replace
from decimal import Decimal
from operator import attrgetter

from service.resources.portfolios.books import Book
from varcore import Position

_SIZES = ("value", "quantity", "weight")
_LABELS = ("group", "tags")
_symbol = attrgetter("symbol")
_contract = attrgetter(
    *(one.name for one in fields(Position) if one.name not in (*_SIZES, *_LABELS, "multiplier"))
)


def _size(position: Position) -> str:
    if position.value is not None:
        return "value"
    return "weight" if position.quantity is None else "quantity"


def _holding(position: Position) -> Hashable:
    """What must be the same for two sizes to be added."""
    return _contract(position), _size(position), position.multiplier or 1


def _labels(position: Position) -> Hashable:
    return position.group, frozenset(position.tags.items()) if position.tags else None


def _sum(positions: Sequence[Position], add: Callable[[Iterable[float]], float]) -> Position:
    first, size = positions[0], _size(positions[0])
    return first.changed(**{size: add(map(attrgetter(size), positions))})


def _in_decimal(sizes: Iterable[float]) -> float:
    """So that selling 0.1 and 0.2 of 0.3 leaves nothing."""
    return float(sum(Decimal(repr(size)) for size in sizes))


def netted(books: Iterable[Book]) -> tuple[Position, ...]:
    """One line for all that differ only in size, in the order of their symbols."""
    return tuple(sorted(_lines(one for book in books for one in book.positions), key=_symbol))


def netted_again(whole: Book, before: Sequence[Book], now: Sequence[Book]) -> tuple[Position, ...]:
    """The same as `netted(now)`, where `whole` has `netted(before)`."""
    touched = set()
    for pair in zip(before, now, strict=True):
        if pair[0] is not pair[1]:
            old, new = ({id(one): one.symbol for one in book.positions}.items() for book in pair)
            touched |= {symbol for _, symbol in old ^ new}
    holders = (book for book in now if not touched.isdisjoint(book.symbols))
    fresh = _lines(one for book in holders for one in book.positions if one.symbol in touched)
    kept = [one for one in whole.positions if one.symbol not in touched]
    return tuple(sorted(kept + fresh, key=_symbol))


def _lines(positions: Iterable[Position]) -> list[Position]:
    lines = defaultdict(list)
    for one in positions:
        lines[_holding(one), _labels(one)].append(one)
    return [own[0] if len(own) == 1 else _sum(own, math.fsum) for own in lines.values()]


def traded(book: Book, trades: Sequence[Position]) -> Book:
    """A trade joins the line with its group and tags; if it has none, the only line of its kind.

    A line that comes to nothing leaves the book.
    """
    lines: list[Position | None] = list(book.positions)
    places: dict[Hashable, dict[Hashable, int]] = defaultdict(dict)
    symbols = {one.symbol for one in trades}
    for place, one in enumerate(book.positions):
        if one.symbol in symbols:
            places[_holding(one)].setdefault(_labels(one), place)
    closed = None
    for trade in trades:
        own, labels = places[_holding(trade)], _labels(trade)
        if len(own) == 1 and not (trade.group or trade.tags):
            (labels,) = own
        if (place := own.setdefault(labels, len(lines))) == len(lines):
            lines.append(None)
        line = lines[place] = _sum([held, trade], _in_decimal) if (held := lines[place]) else trade
        if not getattr(line, _size(line)):
            closed, lines[place] = line, None
            del own[labels]
    kept = [one for one in lines if one]
    # A book needs one series, to date its VaR of 0.
    if closed and all(one.symbol == book.currency for one in kept):
        kept.append(closed)
    return replace(book, positions=tuple(kept))


def scaled(book: Book, factor: float, *, money: float = 1.0) -> tuple[Position, ...]:
    """Its positions times `factor`, with weights as values, so that they can join any book.

    Values in the book's own currency are also multiplied by `money`.
    """

    def sized(one: Position) -> Position:
        if one.quantity is not None:
            return one.changed(quantity=one.quantity * factor)
        amount = (one.weight or 0) * book.weight_scale if one.value is None else one.value
        unit = 1.0 if one.value_currency else money
        return one.changed(value=amount * factor * unit, weight=None)

    return tuple(map(sized, book.positions))
