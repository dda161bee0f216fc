"""A series' terms: all that is said of it but its prices."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from sqlalchemy import insert, select, text, update
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.base import Document, Documents, Lock, among, lock
from service.platform.database.direct import Direct
from service.platform.errors import RequestError
from service.resources.prices.reading import (
    find_versions,
    load,
    refuse_retired,
    require_heads,
    require_series,
)
from service.resources.prices.tables import REVISIONS, Series, SeriesTerms
from varcore import PriceSeries
from varcore.market.curves import ImpliedVolatility, check_volatility_unit
from varcore.market.series import Changes


@dataclass(frozen=True)
class Terms:
    currency: str | None = None
    pair: str | None = None
    changes: Changes = "log"
    retired: bool = False
    implied_volatility: Document | None = None
    proxy: str | None = None
    actions: Documents | None = None

    def amended(self, symbol: str, changes: Mapping[str, Any]) -> "Terms":
        terms = replace(self, **changes)
        if terms.actions and (terms.changes != "log" or terms.pair):
            raise RequestError(
                f"splits and dividends belong to a price in log changes, not to an exchange rate "
                f"or a series in absolute changes; {symbol} cannot have both"
            )
        if terms.pair is None:
            return terms
        priced_in = terms.pair.partition("/")[2]
        if changes.get("currency", priced_in) != priced_in:
            raise RequestError(
                f"{symbol} is the rate {terms.pair}, so it is priced in {priced_in}; leave its "
                f"currency out, or set its pair to null"
            )
        if terms.changes != "log":
            raise RequestError(f"{symbol} is an exchange rate, so its changes must be log")
        return replace(terms, currency=priced_in)


def terms_of(session: Session, symbols: Collection[str]) -> dict[str, Terms]:
    """Those in force, for series with prices or without."""
    rows = session.execute(
        select(SeriesTerms.symbol, *(getattr(SeriesTerms, one.name) for one in fields(Terms)))
        .where(among(SeriesTerms.symbol, symbols))
        .order_by(SeriesTerms.revision)
    )
    return {symbol: Terms(*values) for symbol, *values in rows}


_ABSOLUTE = Direct(
    text("""
    SELECT symbol FROM series_terms AS own WHERE changes = 'absolute'
        AND revision = (SELECT max(revision) FROM series_terms WHERE symbol = own.symbol)
    """)
)


def absolute_symbols(session: Session) -> set[str]:
    return {symbol for (symbol,) in _ABSOLUTE.run(session, {})}


def amend_terms(session: Session, cache: Cache, symbol: str, changes: Mapping[str, Any]) -> Terms:
    lock(session, Lock.PRICES)
    before = terms_of(session, [symbol]).get(symbol)
    # These serve before the first upload, which may hold a negative price or be yet to come.
    if before is None and changes.get("changes") != "absolute" and not changes.get("proxy"):
        require_series(session, symbol)
    after = (before or Terms()).amended(symbol, changes)
    if nodes := changes.get("implied_volatility"):
        _check_nodes(session, cache, symbol, ImpliedVolatility.model_validate(nodes))
    if proxy := changes.get("proxy"):
        if proxy == symbol:
            raise RequestError(
                f"{symbol} cannot be its own proxy; name a series that moves like it"
            )
        refuse_retired(require_heads(session, [proxy]))
    if after != before:
        for stored in load(session, cache, find_versions(session, [symbol])).values():
            require_suitable(symbol, stored, after.changes)
        revision = session.execute(select(REVISIONS.next_value())).scalar_one()
        record_terms(session, {symbol: after}, revision)
        own = update(Series).filter_by(symbol=symbol)
        session.execute(own.values(revision=revision, **asdict(after)))
    return after


def _check_nodes(session: Session, cache: Cache, symbol: str, nodes: ImpliedVolatility) -> None:
    if symbol in nodes.symbols:
        raise RequestError(f"{symbol} cannot be its own implied volatility; name that series")
    refuse_retired(heads := require_heads(session, nodes.symbols))
    if absolute := [head.symbol for head in heads if head.changes != "log"]:
        raise RequestError(
            f"an implied volatility moves in log changes, but {absolute[0]} has absolute ones; "
            f'PATCH /v1/series/{absolute[0]} with {{"changes": "log"}}'
        )
    check_volatility_unit(load(session, cache, heads), nodes.unit)


def record_terms(session: Session, terms: Mapping[str, Terms], revision: int) -> None:
    if rows := [{"symbol": name, "revision": revision, **asdict(t)} for name, t in terms.items()]:
        session.connection().execute(insert(SeriesTerms), rows)


def require_suitable(symbol: str, series: PriceSeries, changes: Changes) -> None:
    if changes == "log" and (bad := series.closes <= 0).any():
        raise RequestError(
            f"the close of {symbol} on {series.dates[bad][0]} is {series.closes[bad][0]:g}, and "
            f"log returns need a positive price; correct it or leave that day out, or if it is "
            f'real, use absolute changes: PATCH /v1/series/{symbol} with {{"changes": "absolute"}}'
        )
