"""Storing an upload."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from psycopg.sql import SQL, Identifier
from sqlalchemy import delete, select, text
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.files import (
    ReturnSeries,
    is_ordinary_day,
    merge_faults,
    price_faults,
    prices_from_returns,
    similar_symbols,
)
from service.platform.cache import Cache
from service.platform.database.arrays import DateColumn, FloatColumn, array_text
from service.platform.database.base import Lock, among, lock
from service.platform.database.direct import Direct
from service.platform.database.engine import driver_of
from service.platform.errors import RequestError
from service.resources.prices.reading import find_versions, load, merged, refuse_retired
from service.resources.prices.schemas import SeriesChange
from service.resources.prices.tables import REVISIONS, PriceBatch, PriceSnapshot, Series
from service.resources.prices.terms import Terms, record_terms, require_suitable, terms_of
from varcore import PriceSeries
from varcore.notices import Notice
from varcore.numerics.arrays import DateArray, FloatArray

# A series gets a new snapshot after about so many new closes. Series take turns, by their ids.
_SNAPSHOT_EVERY = 64


class _Grown(NamedTuple):
    first: date
    last: date
    observations: int


class _Update(NamedTuple):
    """A series after an upload, the prices that changed, any new terms, and what it held before."""

    whole: _Grown
    batch: PriceSeries | None
    terms: Terms | None
    before: PriceSeries | None


_MOVE_ON = Direct(
    text("""
    UPDATE series SET first = new.first, last = new.last, observations = new.n, revision = :revision
    FROM unnest(
        CAST(:ids AS bigint[]), CAST(:firsts AS date[]), CAST(:lasts AS date[]),
        CAST(:ns AS bigint[])
    ) AS new (id, first, last, n)
    WHERE series.id = new.id
    """)
)


def store_prices(
    session: Session,
    cache: Cache,
    upload: Mapping[str, PriceSeries | ReturnSeries],
    declared: Mapping[str, Mapping[str, Any]],
    *,
    dry_run: bool,
) -> tuple[list[SeriesChange], list[Notice]]:
    """Add what is new or different in `upload` and in the terms `declared`, as one revision."""
    if not dry_run:
        # Uploads take turns: that orders their revisions, and rules out a deadlock.
        lock(session, Lock.PRICES)
    heads = find_versions(session, upload)
    refuse_retired(heads)
    stored, today = load(session, cache, heads), date.today()
    changes, notices, updates = {}, list[Notice](), {}
    if new := [symbol for symbol in upload if symbol not in stored]:
        notices += similar_symbols(new, session.scalars(select(Series.symbol)))
    # Most of a daily feed needs no further check.
    for head in heads:
        sent, held, said = upload[head.symbol], stored[head.symbol], declared.get(head.symbol)
        as_stored = not said or all(getattr(head, name) == said[name] for name in said)
        if as_stored and isinstance(sent, PriceSeries) and is_ordinary_day(sent, held, today):
            grown = _Grown(held.first, sent.last, len(held.dates) + 1)
            changes[head.symbol] = SeriesChange(
                symbol=head.symbol,
                added=1,
                revised=0,
                unchanged=0,
                first=grown.first,
                last=grown.last,
            )
            updates[head.symbol] = _Update(grown, sent, None, held)
    rest = [symbol for symbol in upload if symbol not in changes]
    known = terms_of(session, rest) if rest else {}
    for symbol in rest:
        sent, before = upload[symbol], stored.get(symbol)
        terms = (known.get(symbol) or Terms()).amended(symbol, declared.get(symbol, {}))
        if before is not None:
            notices += _check_amendment(symbol, known[symbol], terms)
        if not isinstance(sent, PriceSeries):
            sent, chaining = prices_from_returns(symbol, sent, before)
            notices += chaining
        whole = sent if before is None else merged([before, sent], "absolute")
        require_suitable(symbol, whole, terms.changes)
        if sent.changes != terms.changes:
            sent = replace(sent, changes=terms.changes)
        notices += price_faults(symbol, sent, before, today=today)
        changes[symbol], batch = _compare(symbol, sent, before)
        new_terms = None if terms == known.get(symbol) else terms
        if batch is not None or new_terms:
            grown = _Grown(whole.first, whole.last, len(whole.dates))
            updates[symbol] = _Update(grown, batch, new_terms if before else terms, before)
    if updates and not dry_run:
        revision = session.execute(select(REVISIONS.next_value())).scalar_one()
        amended = {name: one.terms for name, one in updates.items() if one.terms}
        recorded = {name: terms for name, terms in amended.items() if terms != known.get(name)}
        record_terms(session, recorded, revision)
        ids = {head.symbol: head.id for head in heads if head.symbol not in amended}
        _insert(session, updates, ids, revision)
    return [changes[symbol] for symbol in upload], merge_faults(notices)


def _check_amendment(symbol: str, before: Terms, after: Terms) -> list[Notice]:
    """Terms hold for a series' whole history, which a routine upload must not relabel."""
    for name in ("currency", "pair"):
        if (old := getattr(before, name)) not in (None, new := getattr(after, name)):
            raise RequestError(
                f"the {name} of {symbol} is {old}, but this upload says {new}; leave it out, or "
                f"change it for the whole history with PATCH /v1/series/{symbol}"
            )
    if before.changes == after.changes:
        return []
    return [
        Notice("terms_changed", f"{symbol}: its whole history now has {after.changes} changes.")
    ]


def _compare(
    symbol: str, sent: PriceSeries, before: PriceSeries | None
) -> tuple[SeriesChange, PriceSeries | None]:
    """The change, and the prices that make it."""
    known = same = np.zeros(len(sent.dates), dtype=bool)
    if before is not None:
        places = np.searchsorted(before.dates, sent.dates).clip(max=len(before.dates) - 1)
        known = before.dates[places] == sent.dates
        same = known & (before.closes[places] == sent.closes)
    change = SeriesChange(
        symbol=symbol,
        added=int((~known).sum()),
        revised=int((known & ~same).sum()),
        unchanged=int(same.sum()),
        first=min(sent.first, (before or sent).first),
        last=max(sent.last, (before or sent).last),
    )
    if same.all():
        return change, None
    return change, PriceSeries(sent.dates[~same], sent.closes[~same], sent.changes)


def _insert(
    session: Session, updates: Mapping[str, _Update], ids: Mapping[str, int], revision: int
) -> None:
    """`ids` are those of the series that exist and keep their terms."""
    if usual := {ids[symbol]: one.whole for symbol, one in updates.items() if symbol in ids}:
        firsts, lasts, counts = map(array_text, zip(*usual.values(), strict=True))
        columns = {"ids": array_text(usual), "firsts": firsts, "lasts": lasts, "ns": counts}
        _MOVE_ON.run(session, columns | {"revision": revision})
    ids = {
        **ids,
        **_upsert(session, {s: one for s, one in updates.items() if s not in ids}, revision),
    }
    batches = {ids[symbol]: one for symbol, one in updates.items() if one.batch is not None}
    rows = (
        (id, revision, one.batch.dates, one.batch.closes)
        for id, one in batches.items()
        if one.batch
    )
    _copy(session, PriceBatch.__tablename__, rows)
    snapshots = []
    for id, (whole, batch, _, before) in batches.items():
        if before and batch and _turn(id, len(before.dates)) != _turn(id, whole.observations):
            series = merged([before, batch], "absolute")
            snapshots.append((id, revision, series.dates, series.closes))
    if snapshots:
        outdated = among(PriceSnapshot.series_id, [row[0] for row in snapshots])
        session.execute(delete(PriceSnapshot).where(outdated))
        _copy(session, PriceSnapshot.__tablename__, snapshots)


def _copy(
    session: Session, table: str, rows: Iterable[tuple[int, int, DateArray, FloatArray]]
) -> None:
    # Series that are fed together have the same dates.
    days: tuple[DateArray | None, bytes] = None, b""
    statement = SQL("COPY {} (series_id, revision, dates, closes) FROM STDIN (FORMAT binary)")
    cursor = driver_of(session.connection()).cursor()
    with cursor.copy(statement.format(Identifier(table))) as copy:
        copy.set_types(["int8", "int8", "bytea", "bytea"])
        for id, revision, dates, closes in rows:
            if dates is not days[0]:
                days = dates, DateColumn.packed(dates)
            copy.write_row((id, revision, days[1], FloatColumn.packed(closes)))


def _turn(id: int, observations: int) -> int:
    return (id + observations) // _SNAPSHOT_EVERY


def _upsert(session: Session, updates: Mapping[str, _Update], revision: int) -> dict[str, int]:
    series = [
        {"symbol": symbol, "first_revision": revision, "revision": revision}
        | one.whole._asdict()
        | asdict(one.terms)
        for symbol, one in updates.items()
        if one.terms
    ]
    if not series:
        return {}
    upsert = insert(Series)
    updated = {name: upsert.excluded[name] for name in series[0] if name != "first_revision"}
    statement = upsert.on_conflict_do_update(index_elements=[Series.symbol], set_=updated)
    rows = session.connection().execute(statement.returning(Series.symbol, Series.id), series)
    return {row.symbol: row.id for row in rows}
