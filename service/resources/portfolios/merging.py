"""Making one book of several, which may differ in currency, scale and the day of their shares."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.errors import CurrencyError
from service.resources.portfolios.books import Book
from service.resources.portfolios.netting import netted, netted_again, scaled
from service.resources.portfolios.splits import after_splits
from service.resources.prices.reading import versions_at
from service.resources.prices.tables import SeriesTerms
from varcore import Position
from varcore.book.instruments.definitions import Instrument
from varcore.market.currencies import major_unit
from varcore.market.series import split_ratio
from varcore.notices import Notice, listed


class _Piece(NamedTuple):
    """A `source` in the currency and shares of its parent. `currency` is its own."""

    source: Book
    book: Book
    currency: str | None


@dataclass(frozen=True)
class Merged:
    """`parts` add up to `book`. `currencies` are those of the books that they came from."""

    book: Book
    parts: tuple[Book, ...]
    currencies: tuple[str | None, ...]
    notices: tuple[Notice, ...]
    pieces: Mapping[str, _Piece]


def merge(
    session: Session,
    books: Mapping[str, Book],
    currency: str | None,
    revision: int,
    earlier: Merged | None = None,
) -> Merged:
    """`books` are by name. Without a `currency`, those that have one must share it.

    An `earlier` merge under the same terms of series saves the work on what has not changed.
    """
    given = currency
    currency = given or _shared_currency({name: one.currency for name, one in books.items()})
    day = max((one.counted_on or date.min for one in books.values()), default=date.min)
    basis = earlier and (list(earlier.pieces), earlier.book.currency, earlier.book.counted_on)
    earlier = earlier if basis == (list(books), currency, day) else None
    pieces = dict(earlier.pieces if earlier else {})
    new = {
        name: one for name, one in books.items() if not earlier or pieces[name].source is not one
    }
    own = _currencies(session, new, revision) if currency else [None] * len(new)
    for name, book, code in zip(new, _recounted(session, new, day, revision), own, strict=True):
        pieces[name] = _Piece(new[name], converted(replace(book, currency=code), currency), code)
    if not given:  # A member stored without one is in that of its series.
        _shared_currency({name: one.currency for name, one in pieces.items()})
    parts = _apart({name: one.book for name, one in pieces.items()})
    positions = netted_again(earlier.book, earlier.parts, parts) if earlier else netted(parts)
    currencies = tuple(one.currency or currency for one in pieces.values())
    book = Book(positions, None, currency, day)
    return Merged(book, parts, currencies, _scale_notices(books), pieces)


def converted(book: Book, currency: str | None) -> Book:
    """As part of a book in `currency`. A foreign value is converted on each day of valuation."""
    code, parts = major_unit(book.currency) if book.currency else (None, 1)
    if book.currency in (None, currency):
        code, parts = currency, 1
    positions = book.positions
    if parts != 1 or book.has_weights:
        positions = scaled(book, 1.0, money=1 / parts)
    if book.currency not in (None, currency):

        def valued(one: Position) -> Position:
            # A value from further down keeps its own currency, which may be the base again.
            own = one.value_currency or code
            return one.changed(value_currency=None if own == currency else own)

        positions = tuple(one if one.value is None else valued(one) for one in positions)
    if code and code != currency:
        positions = (*positions, Position(code, value=0.0))  # So that the currency has a price.
    return Book(positions, None, currency, book.counted_on)


def apart_from(book: Book, added: Iterable[Position], owner: str) -> tuple[Position, ...]:
    """`added`, with another symbol for each instrument that means something else in `book`."""
    return tuple(
        _renamed(one, owner)
        if one.instrument
        and one.symbol in book.symbols
        and book.instruments.get(one.symbol) != one.instrument
        else one
        for one in added
    )


def _renamed(position: Position, owner: str) -> Position:
    return position.changed(symbol=f"{position.symbol} ({owner})")


def _shared_currency(currencies: Mapping[str, str | None]) -> str | None:
    examples = {code: name for name, code in currencies.items() if code}
    if len(examples) > 1:
        mixed = listed(f"{name} in {code}" for code, name in examples.items())
        raise CurrencyError(
            f'the members are in different currencies ({mixed}); give their parent a "currency"'
        )
    return next(iter(examples), None)


def _currencies(session: Session, books: Mapping[str, Book], revision: int) -> list[str | None]:
    """A book stored without one is in that of its series, if they share one."""
    symbols = {symbol for one in books.values() if not one.currency for symbol in one.symbols}
    heads = versions_at(session, symbols, revision) if symbols else ()
    codes = {head.symbol: major_unit(head.currency)[0] for head in heads if head.currency}
    found = []
    for name, book in books.items():
        own = {book.currency} if book.currency else {codes[s] for s in book.symbols if s in codes}
        if len(own) > 1 and any(one.quantity is None for one in book.positions):
            raise CurrencyError(
                f"the member {name!r} has values in series of several currencies; give it a "
                f'"currency"'
            )
        found.append(own.pop() if len(own) == 1 else None)
    return found


def _recounted(session: Session, books: Mapping[str, Book], day: date, revision: int) -> list[Book]:
    """All in the shares of `day`."""
    heads = {}
    if any(one.counted_on != day for one in books.values()):
        acted = select(SeriesTerms.symbol).where(SeriesTerms.actions.is_not(None)).distinct()
        if symbols := session.scalars(acted).all():
            found = versions_at(session, symbols, revision)
            heads = {one.symbol: one for one in found if any(a.split != 1 for a in one.actions)}
    held = frozenset[str]().union(*(one.symbols for one in books.values() if heads))
    series = {one.symbol for one in versions_at(session, held, revision)} if held else set()

    def recounted(book: Book) -> Book:
        # Whatever is not a series may be an option on one.
        reached = heads.keys() & book.symbols if heads and book.symbols <= series else heads
        since = book.counted_on or day
        ratios = {symbol: split_ratio(heads[symbol].actions, since, day) for symbol in reached}
        return replace(after_splits(session, book, ratios, revision), counted_on=day)

    return [recounted(one) for one in books.values()]


def _apart(books: Mapping[str, Book]) -> tuple[Book, ...]:
    """Desks name their own contracts, so one symbol may mean two things. Each then gets its own."""
    meanings: dict[str, set[Instrument | None]] = {
        symbol: set() for book in books.values() for symbol in book.instruments
    }
    for book in books.values() if meanings else ():
        for symbol in book.symbols.intersection(meanings):
            meanings[symbol].add(book.instruments.get(symbol))
    clashing = {symbol for symbol, own in meanings.items() if len(own) > 1}

    def named(book: Book, member: str) -> Book:
        if not (own := clashing.intersection(book.instruments)):
            return book
        positions = (_renamed(one, member) if one.symbol in own else one for one in book.positions)
        return replace(book, positions=tuple(positions))

    return tuple(named(book, name) for name, book in books.items())


def _scale_notices(books: Mapping[str, Book]) -> tuple[Notice, ...]:
    unscaled = [
        name for name, book in books.items() if book.portfolio_value is None and book.has_weights
    ]
    message = (
        f"The weights of {listed(unscaled)} have no portfolio_value, so in their parent a weight "
        f"of 1 counts as one unit of money."
    )
    return (Notice("unscaled_weights", message),) if unscaled else ()
