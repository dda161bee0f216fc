"""Reading prices, as they stand or as they stood at a revision."""

import difflib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ARRAY, BigInteger, Text, any_, bindparam, column, func, select, table, text
from sqlalchemy.dialects.postgresql import distinct_on
from sqlalchemy.orm import Session

from service.files import CURRENCY_CODES
from service.platform.cache import Cache
from service.platform.database.arrays import DateColumn, FloatColumn, array_text
from service.platform.database.base import Documents
from service.platform.database.direct import Direct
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


@dataclass(frozen=True)
class _Loaded:
    revision: int
    series: PriceSeries

    @property
    def nbytes(self) -> int:
        return 2 * self.series.closes.nbytes


# By name, since the resource that owns it is above this one. It shares the prices' revisions.
_DEFINITIONS = table("definitions", column("revision", BigInteger))
_LAST_DEFINED = select(func.max(_DEFINITIONS.c.revision)).scalar_subquery()
_LAST_AMENDED = select(func.max(SeriesTerms.revision)).scalar_subquery()
LATEST_REVISION = select(
    func.greatest(func.max(Series.revision), _LAST_AMENDED, _LAST_DEFINED, 0, type_=BigInteger)
)

_NAMED = Series.symbol == any_(bindparam("symbols", type_=ARRAY(Text)))
_HEADS = Direct(select(*(getattr(Series, name) for name in SeriesVersion._fields)).where(_NAMED))


def find_versions(session: Session, symbols: Iterable[str]) -> tuple[SeriesVersion, ...]:
    """Those that exist, sorted by symbol. One statement, so they never show half an upload."""
    rows = _HEADS.run(session, {"symbols": list(symbols)}).fetchall()
    return tuple(sorted(SeriesVersion.of(row) for row in rows))


def versions_at(
    session: Session, symbols: Iterable[str], revision: int
) -> tuple[SeriesVersion, ...]:
    """These series and all exchange rates, as they stood at `revision`, sorted by symbol."""
    rates = select(SeriesTerms.symbol).where(SeriesTerms.pair.is_not(None))
    wanted = select(func.unnest(bindparam("symbols", type_=ARRAY(Text)))).union(rates)
    terms = (
        select(SeriesTerms)
        .where(SeriesTerms.symbol.in_(wanted), SeriesTerms.revision <= revision)
        .ext(distinct_on(SeriesTerms.symbol))
        .order_by(SeriesTerms.symbol, SeriesTerms.revision.desc())
        .subquery()
    )
    priced = (Series.symbol == terms.c.symbol) & (Series.first_revision <= revision)
    query = (
        select(terms.c.symbol, func.coalesce(Series.id, 0))
        .add_columns(func.least(func.coalesce(Series.revision, terms.c.revision), revision))
        .add_columns(func.coalesce(Series.last, date.min))
        .add_columns(*(terms.c[name] for name in SeriesVersion._fields[4:]))
        .outerjoin_from(terms, Series, priced)
        .where(Series.id.is_not(None) | terms.c.proxy.is_not(None))
    )
    rows = session.connection().execute(query, {"symbols": list(symbols)}).all()
    return tuple(sorted(SeriesVersion.of(row) for row in rows))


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
    batches = _batches(session, behind, seen) if behind else {}
    # Most series of a market have the same days, and so share one array of them.
    calendars: dict[Hashable, tuple[DateArray, IntArray | None]] = {}
    for head in behind:
        earlier = [cached[head.id].series] if head.id in cached else []
        days, sent = batches.get(head.id, ((), ()))
        if (key := (*(id(one.dates) for one in earlier), days)) not in calendars:
            calendars[key] = _in_order([*(one.dates for one in earlier), DateColumn.read(days)])
        closes = [*(one.closes for one in earlier), FloatColumn.read(sent)]
        series = _series(*calendars[key], closes, head.changes, head.actions)
        cached[head.id] = _Loaded(head.revision, series)
        if head.id not in superseded:
            cache.put(("prices", head.id), cached[head.id])
    return {head.symbol: cached[head.id].series for head in heads}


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
) -> Mapping[int, Iterable[tuple[bytes, ...]]]:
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
    return _series(dates, rows, [batch.closes for batch in batches], changes, ())


def _in_order(batches: Sequence[DateArray]) -> tuple[DateArray, IntArray | None]:
    """The distinct dates, and the row of the last close of each; None if that is every row."""
    dates = np.concatenate(batches)
    if (np.diff(dates.view(np.int64)) > 0).all():
        return frozen(dates), None
    order = np.argsort(dates, kind="stable")
    rows = order[np.append(dates[order][1:] != dates[order][:-1], True)]
    return frozen(dates[rows]), rows


def _series(
    dates: DateArray,
    rows: IntArray | None,
    batches: Sequence[FloatArray],
    changes: Changes,
    actions: tuple[Action, ...],
) -> PriceSeries:
    closes = np.concatenate(batches)
    return PriceSeries(dates, frozen(closes if rows is None else closes[rows]), changes, actions)
