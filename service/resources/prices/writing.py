"""Storing an upload."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from psycopg.sql import SQL, Identifier
from sqlalchemy import select, text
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
from service.platform.database.base import Lock, lock
from service.platform.database.direct import Direct
from service.platform.database.engine import driver_of
from service.platform.errors import RequestError
from service.resources.prices.reading import (
    SeriesVersion,
    Uploaded,
    find_versions,
    load,
    merged,
    refuse_retired,
)
from service.resources.prices.schemas import SeriesChange
from service.resources.prices.tables import REVISIONS, PriceBatch, PriceSnapshot, Series
from service.resources.prices.terms import Terms, record_terms, require_suitable, terms_of
from varcore import PriceSeries
from varcore.notices import Notice
from varcore.numerics.arrays import DateArray

# A series gets a new snapshot after about so many new closes. Series take turns, by their ids.
_SNAPSHOT_EVERY = 128


class _Update(NamedTuple):
    """What an upload does to a series. `batch` has the prices that it adds or corrects."""

    change: SeriesChange
    batch: PriceSeries | None
    before: PriceSeries | None
    new_terms: Terms | None = None

    @property
    def observations(self) -> int:
        return self.change["added"] + (len(self.before.dates) if self.before else 0)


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
_NEXT_REVISION = Direct(select(REVISIONS.next_value()))
_DROP_SNAPSHOTS = Direct(
    text("DELETE FROM price_snapshots WHERE series_id = ANY(CAST(:ids AS bigint[]))")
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
    notices = list[Notice]()
    if new := [symbol for symbol in upload if symbol not in stored]:
        notices += similar_symbols(new, session.scalars(select(Series.symbol)))
    updates = dict(_next_closes(heads, upload, declared, stored, today))
    rest = [symbol for symbol in upload if symbol not in updates]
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
        new_terms = None if terms == known.get(symbol) else terms
        updates[symbol] = _Update(*_compare(symbol, sent, before), before, new_terms)
    changed = {symbol: one for symbol, one in updates.items() if one.batch or one.new_terms}
    if changed and not dry_run:
        revision = _insert(session, changed, {head.symbol: head.id for head in heads}, known)
        added = ((head, updates[head.symbol].batch) for head in heads)
        uploaded = Uploaded({head.id: (head.revision, batch) for head, batch in added if batch})
        cache.put_many({("uploaded", revision): uploaded}, cheap=True)
    return [updates[symbol].change for symbol in upload], merge_faults(notices)


def _next_closes(
    heads: Iterable[SeriesVersion],
    upload: Mapping[str, PriceSeries | ReturnSeries],
    declared: Mapping[str, Mapping[str, Any]],
    stored: Mapping[str, PriceSeries],
    today: date,
) -> Iterator[tuple[str, _Update]]:
    """Most of a daily feed, which needs no further check."""
    for head in heads:
        symbol = head.symbol
        sent, held, said = upload[symbol], stored[symbol], declared.get(symbol)
        as_stored = not said or all(getattr(head, name) == said[name] for name in said)
        if as_stored and isinstance(sent, PriceSeries) and is_ordinary_day(sent, held, today):
            change = SeriesChange(
                symbol=symbol, added=1, revised=0, unchanged=0, first=held.first, last=sent.last
            )
            yield symbol, _Update(change, sent, held)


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
    session: Session,
    updates: Mapping[str, _Update],
    ids: Mapping[str, int],
    known: Mapping[str, Terms],
) -> int:
    """The new revision. `ids` are of existing series; `known` has any terms declared for others."""
    [(revision,)] = _NEXT_REVISION.run(session, {}).fetchall()
    amended = {symbol: one.new_terms for symbol, one in updates.items() if one.new_terms}
    record_terms(session, amended, revision)
    terms = {symbol: known[symbol] for symbol in updates.keys() - ids.keys() - amended.keys()}
    terms |= amended
    if usual := {ids[symbol]: one for symbol, one in updates.items() if symbol not in terms}:
        columns = {
            "ids": array_text(usual),
            "firsts": array_text(one.change["first"] for one in usual.values()),
            "lasts": array_text(one.change["last"] for one in usual.values()),
            "ns": array_text(one.observations for one in usual.values()),
        }
        _MOVE_ON.run(session, columns | {"revision": revision})
    ids = {**ids, **_upsert(session, updates, terms, revision)}
    batches = {ids[symbol]: one.batch for symbol, one in updates.items() if one.batch}
    _copy(session, PriceBatch.__tablename__, batches, revision)
    snapshots = {
        ids[symbol]: merged([one.before, one.batch], "absolute")
        for symbol, one in updates.items()
        if one.before and one.batch and _has_turn(ids[symbol], one)
    }
    if snapshots:
        _DROP_SNAPSHOTS.run(session, {"ids": array_text(snapshots)})
        _copy(session, PriceSnapshot.__tablename__, snapshots, revision)
    return int(revision)


def _copy(session: Session, table: str, rows: Mapping[int, PriceSeries], revision: int) -> None:
    # Series that are fed together have the same dates.
    days: tuple[DateArray | None, bytes] = None, b""
    statement = SQL("COPY {} (series_id, revision, dates, closes) FROM STDIN (FORMAT binary)")
    cursor = driver_of(session.connection()).cursor()
    with cursor.copy(statement.format(Identifier(table))) as copy:
        copy.set_types(["int8", "int8", "bytea", "bytea"])
        for id, one in rows.items():
            if one.dates is not days[0]:
                days = one.dates, DateColumn.packed(one.dates)
            copy.write_row((id, revision, days[1], FloatColumn.packed(one.closes)))


def _has_turn(id: int, update: _Update) -> bool:
    """Whether the series is due for a new snapshot."""
    return (id + update.observations) % _SNAPSHOT_EVERY < update.change["added"]


def _upsert(
    session: Session, updates: Mapping[str, _Update], terms: Mapping[str, Terms], revision: int
) -> dict[str, int]:
    """The series that are new or have new `terms`."""
    series = [
        {"symbol": symbol, "first_revision": revision, "revision": revision}
        | {"first": one.change["first"], "last": one.change["last"]}
        | {"observations": one.observations, **asdict(terms[symbol])}
        for symbol, one in updates.items()
        if symbol in terms
    ]
    if not series:
        return {}
    upsert = insert(Series)
    updated = {name: upsert.excluded[name] for name in series[0] if name != "first_revision"}
    statement = upsert.on_conflict_do_update(index_elements=[Series.symbol], set_=updated)
    rows = session.connection().execute(statement.returning(Series.symbol, Series.id), series)
    return {row.symbol: row.id for row in rows}
