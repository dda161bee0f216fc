"""Reading and adding definitions."""

from collections.abc import Collection
from dataclasses import replace

from sqlalchemy import Select, func, select
from sqlalchemy.dialects.postgresql import distinct_on
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.base import Document, among
from service.platform.jobs.triggers import trigger_routine
from service.resources.instruments.tables import Definition, Subject
from service.resources.prices.tables import REVISIONS, SeriesTerms
from varcore.book.instruments.catalog import Definitions
from varcore.book.instruments.definitions import Instrument, parse_instrument
from varcore.market.curves import CurveDefinition, ImpliedVolatility


def in_force(subject: Subject, revision: int | None = None) -> Select[Definition]:
    """The newest definition of each name, in the order of the names."""
    name = Definition.name.collate("C")
    query = select(Definition).filter_by(subject=subject).ext(distinct_on(name))
    if revision is not None:
        query = query.where(Definition.revision <= revision)
    return query.order_by(name, Definition.revision.desc())


def find(
    session: Session, subject: Subject, name: str, revision: int | None = None
) -> Definition | None:
    return session.scalar(in_force(subject, revision).where(Definition.name == name))


def instruments_named(
    session: Session, symbols: Collection[str], revision: int | None = None
) -> dict[str, Instrument]:
    rows = session.scalars(in_force("instrument", revision).where(among(Definition.name, symbols)))
    return {one.name: parse_instrument(one.terms) for one in rows}


def add(session: Session, subject: Subject, name: str, terms: Document) -> Definition:
    """As a new revision, unless nothing changes. The caller holds the lock on the prices."""
    if (known := find(session, subject, name)) is not None and known.terms == terms:
        return known
    revision = session.execute(select(REVISIONS.next_value())).scalar_one()
    session.add(added := Definition(subject=subject, name=name, revision=revision, terms=terms))
    session.flush()
    trigger_routine(session)
    return added


def definitions_at(session: Session, cache: Cache, revision: int) -> Definitions:
    """Revisions that change only prices get the very same value, which can so key a cache."""

    def last_change() -> Definitions:
        newest = [
            select(func.max(table.revision)).where(table.revision <= revision).scalar_subquery()
            for table in (Definition, SeriesTerms)
        ]
        defined, amended = session.execute(select(*newest)).one()
        stored = cache.get_or_compute(
            ("stored definitions", defined), lambda: _stored(session, revision)
        )
        return cache.get_or_compute(
            ("definitions and terms", defined, amended),
            lambda: _with_terms(session, stored, revision),
        )

    return cache.get_or_compute(("definitions", revision), last_change)


def _stored(session: Session, revision: int) -> Definitions:
    curves = session.scalars(in_force("curve", revision)).all()
    instruments = session.scalars(in_force("instrument", revision))
    return Definitions(
        curves={one.name: CurveDefinition.model_validate(one.terms) for one in curves},
        instruments={one.name: parse_instrument(one.terms) for one in instruments},
    )


def _with_terms(session: Session, stored: Definitions, revision: int) -> Definitions:
    terms = session.scalars(
        select(SeriesTerms)
        .where(SeriesTerms.revision <= revision)
        .ext(distinct_on(SeriesTerms.symbol))
        .order_by(SeriesTerms.symbol, SeriesTerms.revision.desc())
    ).all()
    return replace(
        stored,
        volatilities={
            one.symbol: ImpliedVolatility.model_validate(one.implied_volatility)
            for one in terms
            if one.implied_volatility
        },
        proxies={one.symbol: one.proxy for one in terms if one.proxy},
        currencies={one.symbol: one.currency for one in terms if one.currency},
        pairs={one.symbol: one.pair for one in terms if one.pair},
    )
