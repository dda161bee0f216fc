"""Reading prices, as they stand or as they stood at a revision."""

import difflib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache as once
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import (
    BigInteger,
    bindparam,
    func,
    literal_column,
    select,
    text,
)
from sqlalchemy.dialects.postgresql import distinct_on
from sqlalchemy.orm import Session

from service.files import CURRENCY_CODES
from service.platform.cache import Cache
from service.platform.database.arrays import (
    DateColumn,
    FloatColumn,
    array_text,
    quoted_array_text,
    text_rows,
)
from service.platform.database.base import Documents
from service.platform.database.direct import Direct
from service.platform.database.history import REVISION
from service.platform.errors import NotFoundError, RetiredError, UnknownSymbolError
from service.resources.prices.tables import Series, SeriesTerms
from varcore import PriceSeries
from varcore.market.series import Action, Changes
from varcore.notices import listed
from varcore.numerics.arrays import DateArray, FloatArray, IntArray, frozen


class SeriesVersion(NamedTuple):
    """A series at a revision, without its prices. `last` is the latest date that it now has.

    One that has a proxy but no prices yet has the `id` 0.
    """

    symbol: str
    id: int
    revision: int
    last: date
    currency: str | None
    pair: str | None
    changes: Changes
    retired: bool
    proxy: str | None = None
    actions: tuple[Action, ...] = ()

    @staticmethod
    def of(row: Sequence[Any]) -> "SeriesVersion":
        version = SeriesVersion(*row[:-1])
        return version._replace(actions=actions_of(row[-1])) if row[-1] else version


def actions_of(documents: Documents | None) -> tuple[Action, ...]:
    return tuple(
        Action(date.fromisoformat(one["date"]), one.get("split", 1.0), one.get("dividend", 0.0))
        for one in documents or ()
    )


@dataclass(eq=False, slots=True)
class _Loaded:
    """`spare` holds the array that its closes begin, until a later revision takes that over."""

    revision: int
    series: PriceSeries
    spare: list[FloatArray]

    @property
    def nbytes(self) -> int:
        return 2 * self.series.closes.nbytes


# A new day's close then goes after the others, and they are not copied.
_SPARE_DAYS = 64
# Series on their way from the database take several times the memory that they keep.
READ_AT_ONCE = 1024

LATEST_REVISION = select(literal_column(REVISION, BigInteger))

_SYMBOLS = text_rows("symbols")
_HEADS = Direct(
    select(*(getattr(Series, name) for name in SeriesVersion._fields)).where(
        Series.symbol.in_(_SYMBOLS)
    )
)


def find_versions(session: Session, symbols: Iterable[str]) -> tuple[SeriesVersion, ...]:
    """Those that exist, sorted by symbol. One statement, so they never show half an upload."""
    return _versions(session, _HEADS, symbols)


def _heads_at() -> Direct:
    revision = bindparam("revision", type_=BigInteger)
    rates = select(SeriesTerms.symbol).where(SeriesTerms.pair.is_not(None))
    wanted = _SYMBOLS.union(rates)
    terms = (
        select(SeriesTerms)
        .where(SeriesTerms.symbol.in_(wanted), SeriesTerms.revision <= revision)
        .ext(distinct_on(SeriesTerms.symbol))
        .order_by(SeriesTerms.symbol, SeriesTerms.revision.desc())
        .subquery()
    )
    priced = (Series.symbol == terms.c.symbol) & (Series.first_revision <= revision)
    return Direct(
        select(terms.c.symbol, func.coalesce(Series.id, 0))
        .add_columns(func.least(func.coalesce(Series.revision, terms.c.revision), revision))
        .add_columns(func.coalesce(Series.last, date.min))
        .add_columns(*(terms.c[name] for name in SeriesVersion._fields[4:]))
        .outerjoin_from(terms, Series, priced)
        .where(Series.id.is_not(None) | terms.c.proxy.is_not(None))
    )


_HEADS_AT = _heads_at()


def versions_at(
    session: Session, symbols: Iterable[str], revision: int
) -> tuple[SeriesVersion, ...]:
    """These series and all exchange rates, as they stood at `revision`, sorted by symbol."""
    return _versions(session, _HEADS_AT, symbols, revision=revision)


def _versions(
    session: Session, query: Direct, symbols: Iterable[str], **more: int
) -> tuple[SeriesVersion, ...]:
    rows = query.run(session, {"symbols": quoted_array_text(symbols), **more}).fetchall()
    return tuple(sorted(map(SeriesVersion.of, rows)))


def require_heads(session: Session, symbols: Iterable[str]) -> tuple[SeriesVersion, ...]:
    wanted = set(symbols)
    heads = find_versions(session, wanted)
    if unknown := sorted(wanted - {head.symbol for head in heads}):
        raise UnknownSymbolError(unknown_symbols_message(session, unknown))
    return heads


def require_series(session: Session, symbol: str) -> Series:
    if (series := session.scalar(select(Series).where(Series.symbol == symbol))) is None:
        raise NotFoundError(unknown_symbols_message(session, [symbol]))
    return series


def refuse_retired(heads: Iterable[SeriesVersion]) -> None:
    if retired := [head.symbol for head in heads if head.retired]:
        raise RetiredError(
            f"the series {listed(retired)} is retired; leave it out, or bring it back with PATCH "
            f'/v1/series/{retired[0]} and {{"retired": false}}'
        )


def unknown_symbols_message(session: Session, unknown: Sequence[str]) -> str:
    known = {symbol.upper(): symbol for symbol in session.scalars(select(Series.symbol))}
    close = difflib.get_close_matches(unknown[0].upper(), known, n=1, cutoff=0.75)
    hint = f" (did you mean {known[close[0]]}?)" if close else ""
    if cash := [symbol for symbol in unknown if symbol in CURRENCY_CODES]:
        hint += (
            f' (cash in {cash[0]} needs that "currency" for the book, or an exchange rate to it)'
        )
    return (
        f"unknown symbol {listed(unknown)}{hint}; register its prices with POST /v1/prices, or "
        f"see GET /v1/series"
    )


def load(session: Session, cache: Cache, heads: Sequence[SeriesVersion]) -> dict[str, PriceSeries]:
    """Fetches only the batches that this process has not seen yet."""
    if len(heads) > READ_AT_ONCE:
        parts = (heads[first:][:READ_AT_ONCE] for first in range(0, len(heads), READ_AT_ONCE))
        return {name: one for part in parts for name, one in load(session, cache, part).items()}
    cached: dict[int, _Loaded] = {}
    superseded = set()
    for head, found in zip(
        heads, cache.get_many([("prices", head.id) for head in heads]), strict=True
    ):
        if found is None:
            continue
        if found.revision <= head.revision:
            cached[head.id] = found
        else:
            superseded.add(head.id)
    seen = {head.id: cached[head.id].revision if head.id in cached else 0 for head in heads}
    behind = [head for head in heads if seen[head.id] < head.revision]
    # Most series of a market have the same days, and so share one array of them.
    calendars: dict[Hashable, tuple[DateArray, IntArray | None]] = {}
    newer: dict[int, _Loaded] = {}
    additions = _additions(session, cache, behind, seen)
    for head in behind:
        earlier, (days, new) = cached.get(head.id), additions[head.id]
        before = [earlier.series.dates] if earlier else []
        if (key := (*map(id, before), id(days))) not in calendars:
            calendars[key] = _in_order([*before, days])
        dates, rows = calendars[key]
        closes, spare = _followed_by(earlier, new)
        if rows is not None:
            closes, spare = closes[rows], []
        series = PriceSeries.trusted(dates, frozen(closes), head.changes, head.actions)
        newer[head.id] = _Loaded(head.revision, series, spare)
    cache.put_many({("prices", id): one for id, one in newer.items() if id not in superseded})
    cached |= newer
    return {head.symbol: cached[head.id].series for head in heads}


class Uploaded(dict[int, tuple[int, PriceSeries]]):
    """By series, the revision before an upload, and what that added. It is cached under its own.

    No other upload takes that number, so one that is rolled back is never looked for.
    """

    @property
    def nbytes(self) -> int:
        return sum(500 + 2 * batch.closes.nbytes for _, batch in self.values())


def _additions(
    session: Session, cache: Cache, heads: Sequence[SeriesVersion], seen: Mapping[int, int]
) -> dict[int, tuple[DateArray, FloatArray]]:
    """The dates and closes sent since the revisions `seen`, in the order in which they came."""
    found = {}
    if heads and (uploaded := cache.get(("uploaded", revision := heads[0].revision))):
        for head in heads:
            since, batch = uploaded.get(head.id, (None, None))
            if (since, revision) == (seen[head.id], head.revision):
                found[head.id] = batch.dates, batch.closes
    rest = [head for head in heads if head.id not in found]
    batches, read_dates = _batches(session, rest, seen) if rest else {}, once(DateColumn.read)
    for head in rest:
        days, sent = batches.pop(head.id, ((), ()))
        found[head.id] = read_dates(days), FloatColumn.read(sent)
    return found


def _followed_by(earlier: _Loaded | None, new: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
    """All the closes, and the longer array that they begin."""
    old, spare = (earlier.series.closes, earlier.spare) if earlier else (new[:0], [])
    count = len(old) + len(new)
    try:
        # One thread gets it, so closes that anyone can see are never written again.
        whole = spare.pop()
    except IndexError:
        whole = np.empty(0)
    if len(whole) < count:
        whole = np.empty(count + _SPARE_DAYS)
        whole[: len(old)] = old
    whole[len(old) : count] = new
    return whole[:count], [whole]


# Each series' snapshot, if it lies in the span wanted, and the batches after it.
_BATCHES = Direct(
    text("""
    SELECT wanted.id, part.revision, array_send(part.dates), array_send(part.closes)
    FROM unnest(CAST(:ids AS bigint[]), CAST(:after AS bigint[]), CAST(:until AS bigint[]))
        AS wanted (id, after, until)
    LEFT JOIN price_snapshots AS whole
        ON wanted.after = 0 AND whole.series_id = wanted.id AND whole.revision <= wanted.until
    CROSS JOIN LATERAL (
        SELECT whole.revision, whole.dates, whole.closes WHERE whole.revision IS NOT NULL
        UNION ALL
        SELECT revision, dates, closes FROM price_batches
        WHERE series_id = wanted.id AND revision <= wanted.until
            AND revision > coalesce(whole.revision, wanted.after)
    ) AS part
    """)
)


def _batches(
    session: Session, heads: Sequence[SeriesVersion], seen: Mapping[int, int]
) -> dict[int, tuple[tuple[bytes, ...], ...]]:
    """For each series, the dates of its batches and their closes, oldest first, as sent."""
    ids = [head.id for head in heads]
    after, until = [seen[id] for id in ids], [one.revision for one in heads]
    wanted = {"ids": array_text(ids), "after": array_text(after), "until": array_text(until)}
    rows = defaultdict(list)
    # Sorted here, since Postgres would spill whole histories to disk for it.
    for row in sorted(_BATCHES.run(session, wanted, binary=True).fetchall(), key=itemgetter(1)):
        rows[row[0]].append(row[2:])
    return {id: tuple(zip(*own, strict=True)) for id, own in rows.items()}


def merged(batches: Sequence[PriceSeries], changes: Changes) -> PriceSeries:
    """Where several batches have a date, the last one wins."""
    dates, rows = _in_order([batch.dates for batch in batches])
    closes = np.concatenate([batch.closes for batch in batches])
    return PriceSeries.trusted(dates, frozen(closes if rows is None else closes[rows]), changes)


def _in_order(batches: Sequence[DateArray]) -> tuple[DateArray, IntArray | None]:
    """The distinct dates, and the row of the last close of each; None if that is every row."""
    dates = np.concatenate(batches)
    if (np.diff(dates.view(np.int64)) > 0).all():
        return frozen(dates), None
    order = np.argsort(dates, kind="stable")
    rows = order[np.append(dates[order][1:] != dates[order][:-1], True)]
    return frozen(dates[rows]), rows
