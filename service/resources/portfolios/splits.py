"""A stored book across the splits of its shares, and of its options' underlyings."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from sqlalchemy.orm import Session

from service.resources.instruments.store import instruments_named
from service.resources.portfolios.books import Book
from service.resources.portfolios.factors import with_terms
from service.resources.prices.reading import SeriesVersion, find_versions
from varcore.book.instruments.definitions import Instrument, Option
from varcore.book.instruments.occ import parse_occ
from varcore.market.series import split_ratio


def series_counted(session: Session, book: Book) -> tuple[SeriesVersion, ...]:
    """The series that it holds, and those that it has options on."""
    held = find_versions(session, book.symbols)
    terms = {**_named(session, book, held), **book.instruments}.values()
    others = {one.underlying for one in terms if isinstance(one, Option)} - book.symbols
    return held + find_versions(session, others) if others else held


def in_shares_of(session: Session, book: Book, day: date) -> Book:
    """After the splits declared up to `day`, whether or not the prices have reached them."""
    if (since := book.counted_on) is None or since == day:
        return book
    heads = series_counted(session, book)
    ratios = {head.symbol: split_ratio(head.actions, since, day) for head in heads}
    return after_splits(session, book, ratios)


def after_splits(
    session: Session, book: Book, ratios: Mapping[str, float], revision: int | None = None
) -> Book:
    """An option that it holds by symbol gets its terms only if a split reaches it."""
    if set(ratios.values()) <= {1}:
        return book
    named = _named(session, book, find_versions(session, book.symbols), revision)
    before = with_terms(book, named)
    after = before.after_splits(ratios)
    lines = zip(book.positions, before.positions, after.positions, strict=True)
    return replace(after, positions=tuple(own if new is old else new for own, old, new in lines))


def _named(
    session: Session, book: Book, held: tuple[SeriesVersion, ...], revision: int | None = None
) -> dict[str, Instrument]:
    """The instruments that it holds by symbol alone."""
    if not (symbols := book.symbols - {head.symbol for head in held} - book.instruments.keys()):
        return {}
    stored = instruments_named(session, symbols, revision)
    return {name: one for name in symbols if (one := stored.get(name) or parse_occ(name))}
