"""Storing an upload."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.files import (
    ReturnSeries,
    merge_faults,
    price_faults,
    prices_from_returns,
    similar_symbols,
)
from service.platform.cache import Cache
from service.platform.database.base import Lock, lock
from service.platform.errors import RequestError
from service.resources.prices.reading import find_versions, load, merged, refuse_retired
from service.resources.prices.schemas import SeriesChange
from service.resources.prices.tables import REVISIONS, PriceBatch, Series
from service.resources.prices.terms import Terms, record_terms, require_suitable, terms_of
from varcore import PriceSeries
from varcore.notices import Notice


@dataclass(frozen=True)
class _Update:
    """The whole series after an upload, the prices that changed, and the terms in force."""

    whole: PriceSeries
    batch: PriceSeries | None
    terms: Terms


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
    stored, known = load(session, cache, heads), terms_of(session, upload.keys())
    changes, notices, updates = [], list[Notice](), {}
    if new := [symbol for symbol in upload if symbol not in stored]:
        notices += similar_symbols(new, session.scalars(select(Series.symbol)))
    for symbol, sent in upload.items():
        before = stored.get(symbol)
        terms = known.get(symbol, Terms()).amended(symbol, declared.get(symbol, {}))
        if before is not None:
            notices += _check_amendment(symbol, known[symbol], terms)
        if not isinstance(sent, PriceSeries):
            sent, chaining = prices_from_returns(symbol, sent, before)
            notices += chaining
        whole = sent if before is None else merged([before, sent], "absolute")
        require_suitable(symbol, whole, terms.changes)
        if sent.changes != terms.changes:
            sent = replace(sent, changes=terms.changes)
        notices += price_faults(symbol, sent, before, today=date.today())
        change, batch = _compare(symbol, sent, before)
        changes.append(change)
        if batch is not None or terms != known[symbol]:
            updates[symbol] = _Update(whole, batch, terms)
    if updates and not dry_run:
        revision = session.execute(select(REVISIONS.next_value())).scalar_one()
        amended = {name: one.terms for name, one in updates.items() if one.terms != known.get(name)}
        record_terms(session, amended, revision)
        _insert(session, updates, revision)
    return changes, merge_faults(notices)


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


def _insert(session: Session, updates: Mapping[str, _Update], revision: int) -> None:
    connection, upsert = session.connection(), insert(Series)
    series = [
        {
            "symbol": symbol,
            "first": one.whole.first,
            "last": one.whole.last,
            "observations": len(one.whole.dates),
            "first_revision": revision,
            "revision": revision,
            **asdict(one.terms),
        }
        for symbol, one in updates.items()
    ]
    updated = {name: upsert.excluded[name] for name in series[0] if name != "first_revision"}
    rows = connection.execute(
        upsert.on_conflict_do_update(index_elements=[Series.symbol], set_=updated).returning(
            Series.symbol, Series.id
        ),
        series,
    )
    batches = [
        {"series_id": row.id, "revision": revision, "dates": batch.dates, "closes": batch.closes}
        for row in rows
        if (batch := updates[row.symbol].batch) is not None
    ]
    if batches:
        connection.execute(insert(PriceBatch), batches)
