"""The distribution ahead for a set of assets, from a spec or from a named model's fit."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeVar

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Key, Sized
from service.platform.context import Context
from service.platform.errors import CurrencyError, RequestError, TooHeavyError
from service.platform.settings import Settings, variable
from service.resources.models.samples import outdated_notices, prices_since_fit
from service.resources.models.store import estimates_of
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.books import Book
from service.resources.portfolios.factors import table_of
from service.resources.prices.market_data import MarketDataRef, held_series, quote_active
from service.resources.prices.reading import load
from service.resources.var.by_series import Outlook, is_separable, is_tidy, joined
from varcore import Fit, PriceSeries, Returns, Spec, estimate
from varcore.book.market_data import MarketData
from varcore.market.series import to_date
from varcore.market.table import AlignedPrices, SeriesCoverage
from varcore.models.estimation import (
    check_sample,
    check_width,
    estimation_seconds,
    extended,
)
from varcore.models.horizons import horizon_draws, horizon_method
from varcore.models.horizons.methods import sees_lags
from varcore.notices import Notice, listed
from varcore.numerics.arrays import DateArray
from varcore.risk.forecasts import Forecast, no_revaluation_error
from varcore.risk.valuation import Valuation
from varcore.spec.base import Calendar

_Found = TypeVar("_Found", bound=Sized)

_BYTES_PER_SYMBOL = 500  # its close, and its place in the cache key
_OUTDATED_EFFECT = "The forecast uses the new prices with the old parameters until it is refitted."


@dataclass(frozen=True, eq=False)
class MarketForecast:
    """Everything that an answer needs but the positions, so one serves many books.

    `splitting` has the series with splits, and `unseen` the returns whose lags the model ignores.
    """

    key: Hashable
    spec: Spec
    forecast: Forecast
    dates: DateArray
    as_of: date
    is_latest: bool
    valuation: Valuation
    observations: int
    quotes: MarketDataRef
    splitting: Mapping[str, PriceSeries]
    notices: tuple[Notice, ...]
    horizon_method: str | None = None
    coverage: tuple[SeriesCoverage, ...] = ()
    unseen: Returns | None = None

    @property
    def nbytes(self) -> int:
        returns = self.unseen.values.nbytes if self.unseen else 0
        symbols = _BYTES_PER_SYMBOL * len(self.valuation.closes)
        return self.forecast.nbytes + self.dates.nbytes + symbols + returns


@dataclass(frozen=True)
class _Apart:
    """Stands for a forecast under a key of its own: one for each book, or a dear one for all."""

    by_book: bool
    nbytes = 0


@dataclass(frozen=True)
class FitFacts:
    """What requests need of a successful fit, which never changes."""

    id: int
    as_of: date
    model: str
    follows_portfolio: bool
    symbols: frozenset[str]
    currency: str | None
    calendar: Calendar

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_SYMBOL * len(self.symbols)

    @staticmethod
    def of(session: Session, context: Context, fit_id: int) -> "FitFacts":
        def read() -> FitFacts:
            fit = session.get_one(ModelFit, fit_id)
            model, symbols = session.get_one(Model, fit.model_id), frozenset(fit.symbols)
            return FitFacts(
                fit.id,
                fit.as_of,
                model.name,
                model.symbols is None,
                symbols,
                fit.currency,
                model.spec["calendar"],
            )

        return context.cache.get_or_compute(("fit", fit_id), read)


@dataclass(frozen=True)
class Forecaster:
    """One model on the prices of one revision. With `afresh`, no cached forecast is used.

    With `exact`, the calendar `book` takes `as_of` for a day of its own, however little traded.
    """

    session: Session
    context: Context
    model: Spec | FitFacts
    revision: int
    as_of: date | None
    horizon: int
    confidences: Sequence[float]
    afresh: bool = False
    exact: bool = False

    def of(self, book: Book, traded: frozenset[str] = frozenset()) -> MarketForecast:
        """Of the factors of a resolved book. A named model may lack those that are `traded`."""
        if isinstance(self.model, Spec):
            return self._of_spec(self.model, book)
        return self._of_fit(self.model, book, traded)

    def days_of(self, book: Book, market: MarketForecast) -> DateArray:
        """Those that `book` has by itself, over the span of `market`."""
        if isinstance(self.model, FitFacts):
            return self.of(book.without(book.factors - self.model.symbols)).dates
        quotes = self._quote(book.factors, book.currency)
        if quotes.heads == market.quotes.heads and market.spec.calendar != "book":
            return market.dates
        if self._is_tidy(market.quotes):
            return market.dates

        def find() -> DateArray:
            data, spec = self.market_data(quotes, book), market.spec
            return table_of(book, data, spec, self.as_of, exact=self.exact).dates

        key = market.spec, quotes, book, self.as_of, self.exact
        return self.context.cache.get_or_compute(("days", key), find)

    def market_data(self, quotes: MarketDataRef, book: Book) -> MarketData:
        return quotes.market(self.session, self.context.cache, book.definitions)

    def _quote(self, symbols: frozenset[str], currency: str | None) -> MarketDataRef:
        return quote_active(self.session, self.context.cache, symbols, currency, self.revision)

    def _splitting(self, quotes: MarketDataRef) -> Mapping[str, PriceSeries]:
        heads = [head for head in quotes.heads if head.actions] if quotes.has_splits else []
        return load(self.session, self.context.cache, heads)

    def _is_tidy(self, quotes: MarketDataRef) -> bool:
        return is_tidy(self.session, self.context.cache, quotes)

    def _cached(
        self, key: Hashable, compute: Callable[[Key], _Found], *, cheap: bool = False
    ) -> _Found:
        # An explicit day after the last price is an error, so `as_of` is keyed as it was asked.
        whole = "forecast", key, self.as_of, self.exact, self.horizon
        if self.afresh:
            return compute(whole)
        return self.context.cache.get_or_compute(whole, lambda: compute(whole), cheap=cheap)

    def _market(self, key: Hashable, quotes: MarketDataRef, found: Outlook) -> MarketForecast:
        spec, dates, horizon = found.spec, found.dates, self.horizon
        return MarketForecast(
            key=key,
            spec=spec,
            forecast=found.forecast,
            horizon_method=horizon_method(spec, quotes.width, horizon) if horizon > 1 else None,
            dates=dates,
            as_of=to_date(dates[-1]),
            is_latest=found.is_latest,
            valuation=found.valuation,
            observations=min(found.observations, len(dates) - 1, spec.max_returns or len(dates)),
            quotes=quotes,
            splitting=self._splitting(quotes),
            notices=quotes.notices + found.notices,
        )

    def _forecast(
        self,
        key: Hashable,
        fit: Fit,
        table: AlignedPrices,
        quotes: MarketDataRef,
        *notices: Notice,
    ) -> MarketForecast:
        estimates, spec = fit.estimates, fit.estimates.spec
        found = Outlook(
            spec,
            fit.forecast(self.horizon),
            table.dates,
            table.is_latest,
            Valuation.of(table),
            estimates.observations,
            (*table.notices, *estimates.notices, *notices),
        )
        blind = self.horizon > 1 and not sees_lags(spec) and quotes.width > 1
        unseen = table.returns().last(spec.max_returns) if blind else None
        return replace(self._market(key, quotes, found), coverage=table.coverage, unseen=unseen)

    def _of_spec(self, spec: Spec, book: Book) -> MarketForecast:
        quotes = self._quote(book.factors, book.currency)
        separable = not book.nodes and is_separable(spec, quotes, self.horizon)

        def affordable(n_days: int) -> None:
            check_effort(self.context.settings, spec, quotes.width, n_days, self.horizon)

        def fitted(some: MarketDataRef) -> tuple[AlignedPrices, Fit]:
            data = self.market_data(some, book)
            table = table_of(book, data, spec, self.as_of, exact=self.exact)
            returns = table.returns()
            check_sample(spec, returns, data.prices, self.confidences)
            affordable(len(returns))
            exposures = None
            if spec.needs_book:
                if book.instruments:
                    raise no_revaluation_error()
                exposures = book.exposures(table.last_closes(), table.point_values())
            return table, estimate(spec, returns, exposures=exposures, standard_errors=False)

        def whole(key: Hashable) -> MarketForecast:
            table, fit = fitted(quotes)
            return self._forecast(key, fit, table, quotes)

        def for_any_book(key: Key) -> MarketForecast | _Apart:
            check_width(spec, quotes.width)
            if separable:
                if not self.afresh:  # Yesterday's is of no more use, and its memory is.
                    line = "last forecast", spec, book.factors, self.as_of, self.exact
                    self.context.cache.succeed(line, key)
                asked = None if self.afresh else (self.as_of, self.exact)
                session, cache = self.session, self.context.cache
                if found := joined(session, cache, spec, quotes, asked, fitted, affordable):
                    return self._market(key, quotes, found)
            fills = spec.calendar == "book" or bool(book.nodes)
            by_book = spec.needs_book or (fills and not self._is_tidy(quotes))
            return _Apart(by_book) if by_book or separable else whole(key)

        key = "spec", spec, quotes, bool(book.nodes)
        if isinstance(found := self._cached(key, for_any_book, cheap=separable), MarketForecast):
            return found
        market = self._cached((*key, book if found.by_book else None), whole)
        # A wide book's prices push this out, and finding it again would push out the forecast.
        self._cached(key, lambda _: found)
        return market

    def _of_fit(self, facts: FitFacts, book: Book, traded: frozenset[str]) -> MarketForecast:
        session, outside = self.session, book.factors - facts.symbols
        if outside:
            held_series(session, outside, book.currency, self.revision)
            if not outside <= traded:
                raise _not_covered(facts, outside - traded)
        quotes = self._quote(facts.symbols | outside, book.currency or facts.currency)
        if quotes.currency != facts.currency and (facts.currency or quotes.columns):
            raise CurrencyError(
                f"model {facts.model!r} was fitted to prices in "
                f"{facts.currency or 'their own units'}, not in {quotes.currency}; create a model "
                f'with "currency": "{quotes.currency}", or send a spec'
            )

        def compute(key: Hashable) -> MarketForecast:
            fit = session.get_one(ModelFit, facts.id)
            estimates, data = estimates_of(fit), self.market_data(quotes, book)
            spec = estimates.spec
            check_draws(self.context.settings, spec, quotes.width, self.horizon)
            table = prices_since_fit(session, fit, spec, data, self.as_of, exact=self.exact)
            returns = table.returns()
            if not outside:
                notices = outdated_notices(fit, spec, data, table, _OUTDATED_EFFECT)
                return self._forecast(key, estimates.run(returns), table, quotes, *notices)
            sample = returns[: max(int((table.dates <= np.datetime64(fit.as_of)).sum()) - 1, 0)]
            check_sample(spec, sample, data.prices, self.confidences)
            if (wider := extended(estimates, sample)) is None:
                raise _not_covered(facts, outside)
            message = (
                f"Model {facts.model} does not cover {listed(sorted(outside))}, which is added for "
                f"this answer; the other series keep their parameters."
            )
            filtered = wider.run(returns[len(sample) - wider.observations :])
            return self._forecast(
                key, filtered, table, quotes, Notice("model_extended", message, "info")
            )

        return self._cached(("fit", facts.id, quotes), compute)


class UncoveredError(RequestError):
    """A named model lacks some of a book's factors."""


def _not_covered(facts: FitFacts, outside: frozenset[str]) -> UncoveredError:
    cure = "refit it" if facts.follows_portfolio else "create a model that has them"
    # A portfolio's symbols are its own business, and the message may reach another desk.
    own = "" if facts.follows_portfolio else f": its symbols are {listed(sorted(facts.symbols))}"
    return UncoveredError(
        f"model {facts.model!r} does not cover {listed(sorted(outside))}{own}; {cure}, or send a "
        f"spec"
    )


def check_effort(settings: Settings, spec: Spec, width: int, n_days: int, horizon: int) -> None:
    """Refuse an estimate on demand that a request should not wait for."""
    check_draws(settings, spec, width, horizon)
    if (seconds := estimation_seconds(spec, width, n_days)) > settings.max_on_demand_seconds:
        raise TooHeavyError(
            f"estimating this spec on {width} assets would take about {seconds:.2g} s, and a "
            f"request may take {settings.max_on_demand_seconds:g} s; fit it as a named model with "
            f'POST /v1/models and send "model", or raise {variable("max_on_demand_seconds")}'
        )


def check_draws(settings: Settings, spec: Spec, width: int, horizon: int, books: int = 1) -> None:
    if (draws := books * horizon_draws(spec, width, horizon)) > settings.max_draws:
        raise TooHeavyError(
            f"paths x assets x horizon comes to {draws:,}, and the limit is "
            f"{settings.max_draws:,}; use fewer paths or a shorter horizon, or raise "
            f"{variable('max_draws')}"
        )
