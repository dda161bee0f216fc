"""Forecasts that are put together from one column for each series, which is cached by itself.

Where series share their days and a model treats each alone, a book never seen before then costs
about what a repeated one does.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache, Key, Sized
from service.resources.prices.market_data import MarketDataRef
from service.resources.prices.reading import READ_AT_ONCE, SeriesVersion, load
from varcore import Estimates, Fit, PriceSeries, Spec, VarError
from varcore.margins.margin import MarginEstimate
from varcore.market.checks import GradedJumps, graded_jumps, notices_of_jumps
from varcore.market.panel import are_tidy
from varcore.market.series import regular_days
from varcore.market.table import AlignedPrices
from varcore.models.adaptive.book import AdaptiveScenarios
from varcore.models.adaptive.series import SeriesFilter, series_notices
from varcore.models.registry import traits_of
from varcore.notices import Notice
from varcore.numerics.arrays import DateArray, FloatArray
from varcore.numerics.columns import Column, Columns
from varcore.risk.forecasts import Forecast, Scenarios
from varcore.risk.revaluation import Revaluation
from varcore.risk.valuation import Valuation

# This bounds the memory of a wide book's first request.
_FITTED_AT_ONCE = 32

_Value = TypeVar("_Value", bound=Sized)
_Heads = Sequence[SeriesVersion]


@dataclass(eq=False, slots=True)
class _Days:
    regular: int | None
    nbytes = 0


@dataclass(frozen=True, eq=False)
class _Shared:
    """What series with the same days have in common under one spec."""

    dates: DateArray
    is_latest: bool
    observations: int
    notices: tuple[Notice, ...]
    probabilities: FloatArray | None

    @property
    def nbytes(self) -> int:
        return self.dates.nbytes


@dataclass(eq=False, slots=True)
class _Column:
    shared: _Shared
    gains: Column
    close: float
    margin: MarginEstimate | None
    jumps: GradedJumps
    code: str | None

    @property
    def nbytes(self) -> int:
        return self.gains.values.nbytes


@dataclass(frozen=True, eq=False)
class Outlook:
    """A forecast, and what an answer needs of the table of prices behind it."""

    spec: Spec
    forecast: Forecast
    dates: DateArray
    is_latest: bool
    valuation: Valuation
    observations: int
    notices: tuple[Notice, ...]


def is_tidy(session: Session, cache: Cache, quotes: MarketDataRef) -> bool:
    """Whether every book on these series has the same days, with none to fill."""

    def shared() -> _Days:
        heads = quotes.heads + tuple(one for one in quotes.proxies if one not in quotes.heads)
        found = _days(session, cache, heads)
        return _Days(found.pop() if are_tidy(found) else None)

    return cache.get_or_compute(("shared days", quotes), shared).regular is not None


def _days(session: Session, cache: Cache, heads: _Heads) -> set[int | None]:
    def find(missing: _Heads) -> list[_Days]:
        return list(map(_Days, regular_days(load(session, cache, missing).values())))

    if not all(head.id for head in heads):
        return {None}
    return {one.regular for one in _each(cache, ("days of series",), heads, find, READ_AT_ONCE)}


def is_separable(spec: Spec, quotes: MarketDataRef, horizon: int) -> bool:
    plain = horizon == 1 and not (spec.combine or quotes.columns or quotes.proxies)
    # Carried prices are reported for the book as a whole.
    return plain and spec.calendar != "weekdays" and traits_of(spec).separable


def joined(
    session: Session,
    cache: Cache,
    spec: Spec,
    quotes: MarketDataRef,
    asked: Hashable | None,
    fit: Callable[[MarketDataRef], tuple[AlignedPrices, Fit]],
    check_effort: Callable[[int], None],
) -> Outlook | None:
    """None where the book has to be taken as a whole, if only to word an error.

    `fit` estimates some of the series. It depends on `asked`; with None no forecast is cached.
    `check_effort` may refuse to filter so many days.
    """

    def fitted(some: _Heads) -> tuple[_Shared, Forecast, Mapping[str, MarginEstimate]]:
        table, found = fit(replace(quotes, heads=tuple(some)))
        forecast, estimates = found.forecast(), found.estimates
        general = tuple(one for one in table.notices if not one.symbols)
        weights = forecast.probabilities if isinstance(forecast, Scenarios) else None
        shared = _Shared(table.dates, table.is_latest, estimates.observations, general, weights)
        return shared, forecast, estimates.margins

    def of_days() -> _Shared:
        if key is None:
            return columns[0].shared if columns else fitted(quotes.heads[:1])[0]
        own = "shared by series", key, frozenset(days)
        return cache.get_or_compute(own, lambda: fitted(quotes.heads[:1])[0])

    def find(missing: _Heads) -> list[_Column]:
        prices = load(session, cache, missing)
        # This calendar keeps all the days of such series, and a filter needs no table of them.
        if spec.calendar == "book" and traits_of(spec).moves_volatility:
            shared = of_days()
            check_effort(n_days := len(shared.dates) - 1)
            series = SeriesFilter.of_prices(prices, n_days, spec.max_returns)
            return _columns(spec, prices, shared, series.next_day(), {})
        return _columns(spec, prices, *fitted(missing))

    # As text, which is hashed once however many keys hold it.
    key = None if asked is None else ("forecast of series", repr((spec.model_dump_json(), asked)))
    known: _Days | None = cache.get(("shared days", quotes))
    days, columns = {known.regular} if known else set[int | None](), list[_Column]()
    # Each lot is estimated before the next can push its prices from the cache.
    for first in range(0, len(quotes.heads), READ_AT_ONCE):
        heads = quotes.heads[first : first + READ_AT_ONCE]
        if not are_tidy(days := days if known else days | _days(session, cache, heads)):
            return None
        try:
            columns += _each(cache, key, heads, find, _FITTED_AT_ONCE)
        except VarError:
            return None
    if any(one.code == "stale_series" for one in columns[0].shared.notices):  # It names them all.
        return None
    return _outlook(spec, quotes.heads, columns)


def _outlook(spec: Spec, heads: _Heads, columns: Sequence[_Column]) -> Outlook:
    symbols, shared = tuple([head.symbol for head in heads]), columns[0].shared
    named = dict(zip(symbols, columns, strict=True))
    absolute = frozenset([head.symbol for head in heads if head.changes == "absolute"])
    gains = Columns([one.gains for one in columns])
    forecast: Forecast
    if traits_of(spec).moves_volatility:
        own = series_notices({name: one.code for name, one in named.items() if one.code})
        forecast = AdaptiveScenarios(Revaluation(symbols, absolute), gains, own)
    else:  # In rows, as a joint estimate has them, so that sums round alike.
        forecast = Scenarios(
            symbols, np.ascontiguousarray(gains), probabilities=shared.probabilities
        )
    margins = {name: one.margin for name, one in named.items() if one.margin}
    notices = (
        *shared.notices,
        *notices_of_jumps({name: one.jumps for name, one in named.items() if one.jumps}),
        *Estimates(spec, symbols, shared.observations, margins).notices,
    )
    closes = {name: one.close for name, one in named.items()}
    valuation = Valuation(closes, dict.fromkeys(absolute, 1.0))
    return Outlook(
        spec, forecast, shared.dates, shared.is_latest, valuation, shared.observations, notices
    )


def _columns(
    spec: Spec,
    prices: Mapping[str, PriceSeries],
    shared: _Shared,
    forecast: Forecast,
    margins: Mapping[str, MarginEstimate],
) -> list[_Column]:
    assert isinstance(forecast, AdaptiveScenarios | Scenarios)
    codes = {name: one.code for one in forecast.notices for name in one.symbols}
    ends = shared.dates[[-len(forecast.gains) - 1, -1]]
    first, last = (prices[forecast.symbols[0]].dates.searchsorted(ends, "right") - 1).tolist()
    window = shared.dates[-(spec.max_returns or len(shared.dates)) - 1 :]
    return [
        _Column(
            shared,
            Column(gains),
            float(prices[name].closes[last]),
            margins.get(name),
            graded_jumps(prices[name], window) if prices[name].may_jump(first, last) else (),
            codes.get(name),
        )
        for name, gains in zip(forecast.symbols, np.asarray(forecast.gains).T, strict=True)
    ]


@dataclass(eq=False, slots=True)
class _Revised:
    revision: int
    value: Any

    @property
    def nbytes(self) -> int:
        return int(self.value.nbytes)


def _each(
    cache: Cache,
    key: Key | None,
    heads: _Heads,
    find: Callable[[_Heads], Sequence[_Value]],
    size: int,
) -> list[_Value]:
    """A value for each series. A new revision's takes the place of the last one's."""
    keys = [(*key, head.id) for head in heads] if key else []
    found: list[Any] = cache.get_many(keys) if key else [None] * len(heads)
    pairs = enumerate(zip(found, heads, strict=True))
    missing = [place for place, (one, head) in pairs if not one or one.revision != head.revision]
    for first in range(0, len(missing), size):
        places = missing[first : first + size]
        for place, value in zip(places, find([heads[place] for place in places]), strict=True):
            found[place] = _Revised(heads[place].revision, value)
        if key:
            cache.put_many({keys[place]: found[place] for place in places})
    return [one.value for one in found]
