"""Reading prices, as they stand or as they stood at a revision."""

import difflib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Protocol

import numpy as np
from sqlalchemy import ARRAY, BigInteger, Text, any_, bindparam, func, select
from sqlalchemy.orm import Session

from service.cache import Cache
from service.errors import UnknownSymbolError
from service.prices.tables import PriceBatch, Series
from varcore import PriceSeries
from varcore.arrays import DateArray, FloatArray
from varcore.notices import listed


class Head(NamedTuple):
    """A series at a revision, without its prices."""

    symbol: str
    id: int
    revision: int
    last: date


class Closes(Protocol):
    @property
    def dates(self) -> DateArray: ...

    @property
    def closes(self) -> FloatArray: ...


@dataclass(frozen=True)
class _Loaded:
    revision: int
    series: PriceSeries

    @property
    def nbytes(self) -> int:
        return 2 * self.series.closes.nbytes


_HEADS = select(Series.symbol, Series.id, Series.revision, Series.last).where(
    Series.symbol == any_(bindparam("symbols", type_=ARRAY(Text)))
)


def find_heads(session: Session, symbols: Iterable[str]) -> tuple[Head, ...]:
    """Those that exist, sorted by symbol. One statement, so they never show half an upload."""
    rows = session.connection().execute(_HEADS, {"symbols": list(symbols)})
    return tuple(sorted(Head(*row) for row in rows))


def require_heads(session: Session, symbols: Iterable[str]) -> tuple[Head, ...]:
    wanted = set(symbols)
    heads = find_heads(session, wanted)
    if unknown := sorted(wanted - {head.symbol for head in heads}):
        raise UnknownSymbolError(unknown_symbols_message(session, unknown))
    return heads


def unknown_symbols_message(session: Session, unknown: Sequence[str]) -> str:
    known = {symbol.upper(): symbol for symbol in session.scalars(select(Series.symbol))}
    close = difflib.get_close_matches(unknown[0].upper(), known, n=1, cutoff=0.75)
    hint = f" (did you mean {known[close[0]]}?)" if close else ""
    return (
        f"unknown symbol {listed(unknown)}{hint}; register its prices with POST /v1/prices, or "
        f"see GET /v1/series"
    )


def revision_of(heads: Iterable[Head]) -> int:
    """Uploads commit in the order of their revisions, so the highest pins all of `heads`."""
    return max(head.revision for head in heads)


def load_pinned(
    session: Session, cache: Cache, symbols: Iterable[str], revision: int
) -> dict[str, PriceSeries]:
    heads = require_heads(session, symbols)
    pinned = [head._replace(revision=min(head.revision, revision)) for head in heads]
    return load(session, cache, pinned)


def load(session: Session, cache: Cache, heads: Sequence[Head]) -> dict[str, PriceSeries]:
    """Fetches only the batches that this process has not seen yet."""
    cached: dict[int, _Loaded] = {}
    superseded = set()
    for head in heads:
        if (found := cache.get(("prices", head.id))) is None:
            continue
        if found.revision <= head.revision:
            cached[head.id] = found
        else:
            superseded.add(head.id)
    seen = {head.id: cached[head.id].revision if head.id in cached else 0 for head in heads}
    behind = [head for head in heads if seen[head.id] < head.revision]
    batches = _batches(session, behind, seen) if behind else {}
    for head in behind:
        earlier = [cached[head.id].series] if head.id in cached else []
        cached[head.id] = _Loaded(head.revision, merged([*earlier, *batches.get(head.id, [])]))
        if head.id not in superseded:
            cache.put(("prices", head.id), cached[head.id])
    return {head.symbol: cached[head.id].series for head in heads}


def _batches(
    session: Session, heads: Sequence[Head], seen: Mapping[int, int]
) -> Mapping[int, list[Closes]]:
    columns = zip(*((head.id, seen[head.id], head.revision) for head in heads), strict=True)
    arrays = [bindparam(None, list(column), ARRAY(BigInteger)) for column in columns]
    wanted = func.unnest(*arrays).table_valued("id", "after", "until").render_derived()
    rows = session.execute(
        select(PriceBatch.series_id, PriceBatch.dates, PriceBatch.closes)
        .join(wanted, PriceBatch.series_id == wanted.c.id)
        .where(PriceBatch.revision > wanted.c.after, PriceBatch.revision <= wanted.c.until)
        .order_by(PriceBatch.revision)
    )
    batches: dict[int, list[Closes]] = defaultdict(list)
    for row in rows:
        batches[row.series_id].append(row)
    return batches


def merged(batches: Sequence[Closes]) -> PriceSeries:
    """Where several batches have a date, the last one wins."""
    dates = np.concatenate([batch.dates for batch in batches])
    closes = np.concatenate([batch.closes for batch in batches])
    order = np.argsort(dates, kind="stable")
    last_of_day = order[np.append(dates[order][1:] != dates[order][:-1], True)]
    return PriceSeries(dates[last_of_day], closes[last_of_day])
