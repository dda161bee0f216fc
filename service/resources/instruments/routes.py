from collections.abc import Callable, Iterable
from typing import Annotated, TypeVar

from fastapi import Body, Query
from pydantic import TypeAdapter

from service.platform.context import Context
from service.platform.database.base import Lock, lock
from service.platform.errors import ConflictError, NotFoundError
from service.platform.web.fields import AppContext, Name, Symbol, notice_answers
from service.platform.web.paging import Page, Paging, PagingQuery
from service.platform.web.routing import resource_router
from service.resources.instruments import store
from service.resources.instruments.checks import check_curve, check_instruments, with_terms_dated
from service.resources.instruments.schemas import CurveAnswer, InstrumentAnswer, RevisionQuery
from service.resources.instruments.tables import Definition, Subject
from service.resources.prices.market_data import latest_revision
from service.resources.prices.terms import terms_of as series_terms
from varcore.book.instruments.definitions import Instrument, Option, terms_of
from varcore.market.curves import CurveDefinition
from varcore.notices import Notice

router = resource_router("instruments")

_Item = TypeVar("_Item")
_Revision = Annotated[RevisionQuery, Query()]
_INSTRUMENT: TypeAdapter[InstrumentAnswer] = TypeAdapter(InstrumentAnswer)


@router.put("/curves/{name}")
def put_curve(context: AppContext, name: Name, curve: CurveDefinition) -> CurveAnswer:
    """Define a yield curve on series in absolute changes. Stored answers keep the old one."""
    with context.transaction() as session:
        lock(session, Lock.PRICES)
        definitions = store.definitions_at(session, context.cache, latest_revision(session))
        check_curve(session, context.cache, name, curve, definitions)
        return _curve(store.add(session, "curve", name, curve.model_dump(mode="json")))


@router.get("/curves")
def list_curves(context: AppContext, paging: PagingQuery) -> Page[CurveAnswer]:
    """By name."""
    return _page(context, "curve", paging, _curve)


@router.get("/curves/{name}")
def get_curve(context: AppContext, name: Name, query: _Revision) -> CurveAnswer:
    return _curve(_require(context, "curve", name, query.revision))


@router.put("/instruments/{symbol:path}")
def put_instrument(
    context: AppContext, symbol: Symbol, instrument: Annotated[Instrument, Body()]
) -> InstrumentAnswer:
    """Define an instrument that positions can hold by its symbol.

    A price or a fixing without `quoted_on` is taken to be of the latest close, and so is an
    option's strike without `terms_on`.
    """
    with context.transaction() as session:
        lock(session, Lock.PRICES)
        revision = latest_revision(session)
        definitions = store.definitions_at(session, context.cache, revision)
        if symbol not in definitions.instruments and series_terms(session, [symbol]):
            raise ConflictError(
                f"{symbol} is a series, which positions may already hold; give the instrument "
                f"another symbol"
            )
        if isinstance(instrument, Option):
            instrument = with_terms_dated(session, instrument, definitions.instruments.get(symbol))
        (checked,), notices = check_instruments(
            session, context.cache, [(symbol, instrument)], definitions, revision
        )
        return _instrument(store.add(session, "instrument", symbol, terms_of(checked)), notices)


@router.get("/instruments")
def list_instruments(context: AppContext, paging: PagingQuery) -> Page[InstrumentAnswer]:
    """By symbol."""
    return _page(context, "instrument", paging, _instrument)


@router.get("/instruments/{symbol:path}")
def get_instrument(context: AppContext, symbol: Symbol, query: _Revision) -> InstrumentAnswer:
    return _instrument(_require(context, "instrument", symbol, query.revision))


def _require(context: Context, subject: Subject, name: str, revision: int | None) -> Definition:
    with context.transaction() as session:
        found = store.find(session, subject, name, revision)
    if found is None:
        when = f" at revision {revision}" if revision else ""
        raise NotFoundError(f"there is no {subject} {name}{when}; see GET /v1/{subject}s")
    return found


def _page(
    context: Context, subject: Subject, paging: Paging, item: Callable[[Definition], _Item]
) -> Page[_Item]:
    later = Definition.name.collate("C") > (paging.after(Symbol) or "")
    with context.transaction() as session:
        rows = session.scalars(store.in_force(subject).where(later).limit(paging.limit + 1)).all()
    return paging.page(rows, lambda row: row.name, item)


def _curve(row: Definition) -> CurveAnswer:
    return CurveAnswer(name=row.name, revision=row.revision, created_at=row.created_at, **row.terms)


def _instrument(row: Definition, notices: Iterable[Notice] = ()) -> InstrumentAnswer:
    stored = {"symbol": row.name, "revision": row.revision, "created_at": row.created_at}
    return _INSTRUMENT.validate_python(row.terms | stored | {"warnings": notice_answers(notices)})
