"""From what a book holds to the risk factors that it needs, and to a table of their prices."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import CurrencyError, RequestError
from service.resources.instruments.checks import check_instruments
from service.resources.instruments.store import definitions_at
from service.resources.portfolios.books import Book
from service.resources.portfolios.cash import base_cash
from service.resources.prices.market_data import held_series, quote
from service.resources.prices.reading import find_versions, load, refuse_retired, versions_at
from varcore import Position, Spec, VarError
from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Instrument
from varcore.book.instruments.occ import OCC_MULTIPLIER, is_occ, parse_occ
from varcore.book.market_data import MarketData, currencies_used, risk_factors
from varcore.market.alignment import align
from varcore.market.currencies import major_unit
from varcore.market.table import AlignedPrices
from varcore.notices import Notice, listed

_SHORTEST_OCC = 16


def resolved(session: Session, cache: Cache, book: Book, revision: int) -> Book:
    """With every instrument's terms and factors, and then also its currency."""
    definitions = definitions_at(session, cache, revision)
    named = definitions.instruments and not book.symbols.isdisjoint(definitions.instruments)
    if not (named or book.instruments or max(map(len, book.symbols), default=0) >= _SHORTEST_OCC):
        return book
    return cache.get_or_compute(
        ("resolved", book, revision), lambda: _resolve(session, book, definitions, revision)
    )


def _resolve(session: Session, book: Book, definitions: Definitions, revision: int) -> Book:
    bare = {one.symbol for one in book.positions if one.instrument is None}
    if occ := {symbol for symbol in bare if is_occ(symbol)}:
        occ -= {head.symbol for head in versions_at(session, occ, revision)}

    named = {symbol: definitions.instruments.get(symbol) for symbol in bare}
    named |= {symbol: named[symbol] or parse_occ(symbol) for symbol in occ}
    book = with_terms(book, named)
    if not (held := book.instruments):
        return book
    if (currency := book.currency) is None:
        codes = currencies_used(held.values(), definitions)
        codes |= {code for symbol in bare if (code := definitions.currencies.get(symbol))}
        if len(majors := sorted({major_unit(code)[0] for code in codes})) > 1:
            raise CurrencyError(
                f'the book is in several currencies ({listed(majors)}); send a base "currency" to '
                f"convert them to"
            )
        currency = majors[0] if majors else None
    needs = risk_factors(held, definitions, currency)
    return replace(book, currency=currency, needs=needs, definitions=definitions)


def with_terms(book: Book, named: Mapping[str, Instrument | None]) -> Book:
    """For the positions that hold one of `named` by its symbol."""

    def defined(one: Position) -> Position:
        if one.instrument or (terms := named.get(one.symbol)) is None:
            return one
        usual = OCC_MULTIPLIER if is_occ(one.symbol) and one.quantity is not None else None
        return one.changed(instrument=terms, multiplier=one.multiplier or usual)

    return replace(book, positions=tuple(map(defined, book.positions)))


def at_risk(session: Session, cache: Cache, book: Book, revision: int) -> Book:
    """Resolved, and without what needs no model."""
    book = resolved(session, cache, book, revision)
    book = book.without([base_cash(session, book, revision)])
    return book.without(needless(session, cache, book, book.idle, revision))


@dataclass(frozen=True)
class _Needless:
    symbols: frozenset[str]
    nbytes = 0


def needless(
    session: Session, cache: Cache, book: Book, idle: frozenset[str], revision: int
) -> frozenset[str]:
    """Those of `idle` whose days no other factor has, and so could change the book's calendar."""
    if not (idle := (idle & book.factors) - book.needs) or idle == book.factors:
        return frozenset()

    def find() -> _Needless:
        heads, _ = held_series(session, book.factors, book.currency, revision)
        prices = load(session, cache, [head for head in heads.values() if head.id])
        usual = {one.dates.tobytes() for symbol, one in prices.items() if symbol not in idle}
        if not usual:
            return _Needless(frozenset())
        alike = {symbol for symbol, one in prices.items() if one.dates.tobytes() in usual}
        return _Needless(frozenset((idle & heads.keys()) - alike))

    return cache.get_or_compute(("needless", book.factors, idle, revision), find).symbols


def checked(
    session: Session,
    cache: Cache,
    book: Book,
    revision: int,
    until: date | None = None,
    known: Collection[str] = (),
) -> tuple[Book, tuple[Notice, ...]]:
    """To be kept for other days, with its instruments' quotes dated. It must be measurable.

    The symbols in `known` were checked before.
    """
    whole = resolved(session, cache, book, revision)
    if new := whole.factors.difference(known):
        refuse_retired(held_series(session, new, whole.currency, revision)[0].values())
    if not (named := [pair for pair in whole.instruments.items() if pair[0] not in known]):
        return book, ()
    found, notices = check_instruments(
        session, cache, named, whole.definitions, revision, until=until or date.max
    )
    dated = {symbol: one for (symbol, _), one in zip(named, found, strict=True)}
    positions = (
        one.changed(instrument=dated[one.symbol]) if one.instrument and one.symbol in dated else one
        for one in book.positions
    )
    return replace(book, positions=tuple(positions)), tuple(notices)


def market_at_hand(
    session: Session, cache: Cache, book: Book, revision: int
) -> tuple[Book, MarketData, bool]:
    """The resolved book, its market, and whether that can value it.

    Where a rate or a definition is missing, the market has the book's own series alone.
    """
    try:
        book = resolved(session, cache, book, revision)
        quotes = quote(session, cache, book.factors, book.currency, revision)
    except (RequestError, VarError):
        return book, MarketData(load(session, cache, find_versions(session, book.factors))), False
    return book, quotes.market(session, cache, book.definitions), True


def table_of(
    book: Book, market: MarketData, spec: Spec, as_of: date | None, *, exact: bool = False
) -> AlignedPrices:
    """The prices that `spec` is estimated on."""
    return align(
        market.prices,
        calendar=spec.calendar,
        as_of=as_of,
        window=spec.sample_returns,
        conversions=market.conversions,
        sizes=lambda day: book.sizes(market, day),
        exact=exact,
        optional=book.nodes,
        reported=spec.max_returns,
    )
