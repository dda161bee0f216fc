"""Storing an upload."""

from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.cache import Cache
from service.database.base import Lock, lock
from service.files import ReturnSeries, merge_faults, price_faults, prices_from_returns
from service.prices.reading import find_heads, load, merged
from service.prices.schemas import SeriesChange
from service.prices.tables import REVISIONS, PriceBatch, Series
from varcore import PriceSeries
from varcore.notices import Notice


def store_prices(
    session: Session,
    cache: Cache,
    upload: Mapping[str, PriceSeries | ReturnSeries],
    *,
    dry_run: bool,
) -> tuple[list[SeriesChange], list[Notice]]:
    """Add what is new or different in `upload`, as one revision."""
    if not dry_run:
        # Uploads take turns: that orders their revisions, and rules out a deadlock.
        lock(session, Lock.PRICES)
    stored = load(session, cache, find_heads(session, upload))
    changes, notices, batches = [], list[Notice](), {}
    for symbol, sent in upload.items():
        before = stored.get(symbol)
        if not isinstance(sent, PriceSeries):
            sent, chaining = prices_from_returns(symbol, sent, before)
            notices += chaining
        notices += price_faults(symbol, sent, before, today=date.today())
        change, batch = _compare(symbol, sent, before)
        changes.append(change)
        if batch is not None:
            batches[symbol] = (batch, batch if before is None else merged([before, batch]))
    if batches and not dry_run:
        _insert(session, batches)
    return changes, merge_faults(notices)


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
    return change, None if same.all() else PriceSeries(sent.dates[~same], sent.closes[~same])


def _insert(session: Session, batches: Mapping[str, tuple[PriceSeries, PriceSeries]]) -> None:
    """`batches` holds each series' changed prices, and the whole series after them."""
    connection = session.connection()
    revision = connection.scalar(select(REVISIONS.next_value()))
    upsert = insert(Series)
    updated = {
        name: upsert.excluded[name] for name in ("first", "last", "observations", "revision")
    }
    rows = connection.execute(
        upsert.on_conflict_do_update(index_elements=[Series.symbol], set_=updated).returning(
            Series.symbol, Series.id
        ),
        [
            {
                "symbol": symbol,
                "first": whole.first,
                "last": whole.last,
                "observations": len(whole.dates),
                "revision": revision,
            }
            for symbol, (_, whole) in batches.items()
        ],
    )
    ids = {row.symbol: row.id for row in rows}
    connection.execute(
        insert(PriceBatch),
        [
            {"series_id": ids[symbol], "revision": revision, "dates": b.dates, "closes": b.closes}
            for symbol, (b, _) in batches.items()
        ],
    )
