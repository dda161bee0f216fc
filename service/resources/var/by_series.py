"""Forecasts that are put together from one column for each series, which is cached by itself.

Where series share their days and a model treats each alone, a book never seen before then costs
about what a repeated one does.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache, Sized
from service.resources.prices.market_data import MarketDataRef
from service.resources.prices.reading import SeriesVersion, load
from varcore import Estimates, Fit, Spec
from varcore.margins.margin import MarginEstimate
from varcore.market.checks import jump_notices
from varcore.market.panel import are_tidy
from varcore.market.table import AlignedPrices
from varcore.models.adaptive.book import AdaptiveScenarios
from varcore.models.adaptive.series import flat_notices
from varcore.notices import Notice
from varcore.numerics.arrays import DateArray, FloatArray
from varcore.numerics.columns import Columns
from varcore.risk.forecasts import Forecast, Scenarios
from varcore.risk.revaluation import Revaluation
from varcore.risk.valuation import Valuation

# Series are estimated so many at a time, which bounds the memory of a wide book's first request.
_AT_ONCE = 64

_Value = TypeVar("_Value", bound=Sized)


@dataclass(frozen=True)
class _Days:
    regular: int | None
    nbytes = 0


@dataclass(frozen=True, eq=False)
class Shared:
    """What series with the same days have in common under one spec."""

    dates: DateArray
    is_latest: bool
    observations: int
    probabilities: FloatArray | None
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class _Column:
    shared: Shared
    gains: FloatArray
    close: float
    margin: MarginEstimate | None
    jumps: bool
    flat: bool

    @property
    def nbytes(self) -> int:
        return self.gains.nbytes


@dataclass(frozen=True, eq=False)
class Joined:
    shared: Shared
    forecast: Forecast
    valuation: Valuation
    notices: tuple[Notice, ...]


def is_tidy(session: Session, cache: Cache, quotes: MarketDataRef) -> bool:
    """Whether every book on these series has the same days, with none to fill."""

    def find(missing: Sequence[SeriesVersion]) -> list[_Days]:
        return [_Days(one.regular_days) for one in load(session, cache, missing).values()]

    def shared() -> _Days:
        heads = quotes.heads + tuple(one for one in quotes.proxies if one not in quotes.heads)
        if not all(head.id for head in heads):
            return _Days(None)
        each = _each(cache, "days of series", (), heads, find, 1000)
        return each[0] if are_tidy(one.regular for one in each) else _Days(None)

    return cache.get_or_compute(("shared days", quotes), shared).regular is not None


def is_separable(spec: Spec, quotes: MarketDataRef, horizon: int) -> bool:
    alone = spec.dependence.kind in ("adaptive", "historical", "age-weighted")
    return alone and horizon == 1 and not (quotes.columns or quotes.proxies)


def joined(
    session: Session,
    cache: Cache,
    spec: Spec,
    quotes: MarketDataRef,
    asked: Hashable | None,
    fit: Callable[[MarketDataRef], tuple[AlignedPrices, Fit]],
) -> Joined:
    """`fit` estimates some of the series. It depends on `asked`; with None nothing is cached."""

    def find(missing: Sequence[SeriesVersion]) -> list[_Column]:
        return _columns(*fit(replace(quotes, heads=tuple(missing))))

    heads = quotes.heads
    # As text, which is hashed once however many keys hold it.
    key = None if asked is None else repr((spec.model_dump_json(), asked))
    columns = _each(cache, "forecast of series", key, heads, find, _AT_ONCE)
    symbols, shared = tuple([head.symbol for head in heads]), columns[0].shared
    absolute = frozenset([head.symbol for head in heads if head.changes == "absolute"])
    gains = Columns([one.gains for one in columns])
    flat = flat_notices([name for name, one in zip(symbols, columns, strict=True) if one.flat])
    forecast: Forecast = AdaptiveScenarios(Revaluation(symbols, absolute), gains, flat)
    margins = {}
    if spec.dependence.kind != "adaptive":
        # In rows, as a joint estimate has them, so that sums round alike.
        forecast = Scenarios(
            symbols, np.ascontiguousarray(gains), probabilities=shared.probabilities
        )
        margins = {
            symbol: one.margin for symbol, one in zip(symbols, columns, strict=True) if one.margin
        }
    suspects = [head for head, one in zip(heads, columns, strict=True) if one.jumps]
    window = shared.dates[-(spec.max_returns or len(shared.dates)) - 1 :]
    notices = (
        *shared.notices,
        *jump_notices(load(session, cache, suspects), window),
        *Estimates(spec, symbols, shared.observations, margins).notices,
    )
    closes = dict(zip(symbols, [one.close for one in columns], strict=True))
    return Joined(shared, forecast, Valuation(closes, dict.fromkeys(absolute, 1.0)), notices)


def _columns(table: AlignedPrices, fit: Fit) -> list[_Column]:
    forecast, found = fit.forecast(), fit.estimates
    assert isinstance(forecast, AdaptiveScenarios | Scenarios)
    general = tuple(one for one in table.notices if not one.symbols)
    weights = forecast.probabilities if isinstance(forecast, Scenarios) else None
    shared = Shared(table.dates, table.is_latest, found.observations, weights, general)
    suspects, closes = {name for one in table.notices for name in one.symbols}, table.last_closes()
    flat = {name for one in forecast.notices for name in one.symbols}
    return [
        _Column(
            shared,
            gains.copy(),
            closes[name],
            found.margins.get(name),
            name in suspects,
            name in flat,
        )
        for name, gains in zip(table.symbols, np.asarray(forecast.gains).T, strict=True)
    ]


def _each(
    cache: Cache,
    kind: str,
    key: Hashable | None,
    heads: Sequence[SeriesVersion],
    find: Callable[[Sequence[SeriesVersion]], Sequence[_Value]],
    size: int,
) -> list[_Value]:
    keys = [(kind, key, head.id, head.revision) for head in heads]
    found = [None] * len(keys) if key is None else cache.get_many(keys)
    missing = [place for place, one in enumerate(found) if one is None]
    for first in range(0, len(missing), size):
        places = missing[first : first + size]
        for place, value in zip(places, find([heads[place] for place in places]), strict=True):
            found[place] = value
            if key is not None:
                cache.put(keys[place], value)
    return cast(list[_Value], found)
