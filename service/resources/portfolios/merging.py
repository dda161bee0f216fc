"""Making one book of several, which may differ in currency, scale and the day of their shares."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.errors import CurrencyError
from service.resources.portfolios.books import Book
from service.resources.portfolios.netting import netted, scaled
from service.resources.portfolios.splits import after_splits
from service.resources.prices.reading import versions_at
from service.resources.prices.tables import SeriesTerms
from varcore import Position
from varcore.book.instruments.definitions import Instrument
from varcore.market.currencies import major_unit
from varcore.market.series import split_ratio
from varcore.notices import Notice, listed


@dataclass(frozen=True)
class Merged:
    """`parts` add up to `book`. `currencies` are those of the books that they came from."""

    book: Book
    parts: tuple[Book, ...]
    currencies: tuple[str | None, ...]
    notices: tuple[Notice, ...]


def merge(
    session: Session, books: Mapping[str, Book], currency: str | None, revision: int
) -> Merged:
    """`books` are by name. Without a `currency`, those that have one must share it."""
    currency = currency or _shared_currency(books)
    own = _currencies(session, books, revision) if currency else [None] * len(books)
    day = max((one.counted_on or date.min for one in books.values()), default=date.min)
    counted = _apart(dict(zip(books, _recounted(session, books, day, revision), strict=True)))
    parts = tuple(
        converted(replace(book, currency=code), currency)
        for book, code in zip(counted, own, strict=True)
    )
    positions = netted(position for part in parts for position in part.positions)
    book = Book(positions, None, currency, day)
    return Merged(book, parts, tuple(code or currency for code in own), _scale_notices(books))


def converted(book: Book, currency: str | None) -> Book:
    """As part of a book in `currency`. A foreign value is converted on each day of valuation."""
    code, parts = major_unit(book.currency) if book.currency else (None, 1)
    if book.currency in (None, currency):
        code, parts = currency, 1
    positions = book.positions
    if parts != 1 or any(one.weight is not None for one in positions):
        positions = scaled(book, 1.0, money=1 / parts)
    if code and code != currency:
        positions = (
            *(
                one if one.value is None else one.changed(value_currency=one.value_currency or code)
                for one in positions
            ),
            Position(code, value=0.0),  # So that the currency has a price.
        )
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


def _shared_currency(books: Mapping[str, Book]) -> str | None:
    examples = {book.currency: name for name, book in books.items() if book.currency}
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

    def recounted(book: Book) -> Book:
        since = book.counted_on or day
        ratios = {symbol: split_ratio(one.actions, since, day) for symbol, one in heads.items()}
        return replace(after_splits(session, book, ratios, revision), counted_on=day)

    return [recounted(one) for one in books.values()]


def _apart(books: Mapping[str, Book]) -> Iterable[Book]:
    """Desks name their own contracts, so one symbol may mean two things. Each then gets its own."""
    defined = {p.symbol for book in books.values() for p in book.positions if p.instrument}
    if not defined:
        return books.values()
    meanings: dict[str, set[Instrument | None]] = {symbol: set() for symbol in defined}
    for one in (p for book in books.values() for p in book.positions if p.symbol in defined):
        meanings[one.symbol].add(one.instrument)

    def named(one: Position, member: str) -> Position:
        clashes = one.instrument and len(meanings[one.symbol]) > 1
        return _renamed(one, member) if clashes else one

    return [
        replace(book, positions=tuple(named(one, name) for one in book.positions))
        for name, book in books.items()
    ]


def _scale_notices(books: Mapping[str, Book]) -> tuple[Notice, ...]:
    unscaled = [
        name
        for name, book in books.items()
        if book.portfolio_value is None and any(one.weight is not None for one in book.positions)
    ]
    message = (
        f"The weights of {listed(unscaled)} have no portfolio_value, so in their parent a weight "
        f"of 1 counts as one unit of money."
    )
    return (Notice("unscaled_weights", message),) if unscaled else ()
