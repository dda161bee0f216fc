"""The distribution ahead for a set of assets, from a spec or from a named model's fit."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy.orm import Session

from service.platform.context import Context
from service.platform.errors import CurrencyError, RequestError, TooHeavyError
from service.platform.settings import Settings, variable
from service.resources.models.samples import outdated_notices, prices_since_fit
from service.resources.models.store import estimates_of
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.books import Book
from service.resources.prices.market_data import MarketDataRef, held_series, quote_active
from varcore import Fit, Spec, estimate
from varcore.market.alignment import AlignedPrices
from varcore.models.estimation import check_history, check_width, estimation_seconds
from varcore.models.horizons import horizon_draws, horizon_method
from varcore.notices import Notice, listed
from varcore.numerics.arrays import DateArray
from varcore.risk.forecasts import Forecast

_BYTES_PER_SYMBOL = 500  # its close, and its place in the cache key
_OUTDATED_EFFECT = "The forecast uses the new prices with the old parameters until it is refitted."


@dataclass(frozen=True)
class MarketForecast:
    """Everything that an answer needs but the positions, so one serves every book."""

    spec: Spec
    forecast: Forecast
    horizon_method: str | None
    dates: DateArray
    as_of: date
    closes: Mapping[str, float]
    point_values: Mapping[str, float]
    observations: int
    quotes: MarketDataRef
    notices: tuple[Notice, ...]

    @staticmethod
    def of(
        fit: Fit, prices: AlignedPrices, quotes: MarketDataRef, horizon: int, *notices: Notice
    ) -> "MarketForecast":
        spec = fit.estimates.spec
        return MarketForecast(
            spec=spec,
            forecast=fit.forecast(horizon),
            horizon_method=horizon_method(spec, quotes.width, horizon) if horizon > 1 else None,
            dates=prices.dates,
            as_of=prices.as_of,
            closes=prices.last_closes(),
            point_values=prices.point_values(),
            observations=min(fit.estimates.observations, len(prices.dates) - 1),
            quotes=quotes,
            notices=(*quotes.notices, *prices.notices, *fit.estimates.notices, *notices),
        )

    @property
    def nbytes(self) -> int:
        return self.forecast.nbytes + self.dates.nbytes + _BYTES_PER_SYMBOL * len(self.closes)


@dataclass(frozen=True)
class FitFacts:
    """What requests need of a successful fit, which never changes."""

    id: int
    as_of: date
    model: str
    follows_portfolio: bool
    symbols: frozenset[str]
    currency: str | None

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_SYMBOL * len(self.symbols)

    @staticmethod
    def of(session: Session, context: Context, fit_id: int) -> "FitFacts":
        def read() -> FitFacts:
            fit = session.get_one(ModelFit, fit_id)
            model, symbols = session.get_one(Model, fit.model_id), frozenset(fit.symbols)
            return FitFacts(
                fit.id, fit.as_of, model.name, model.symbols is None, symbols, fit.currency
            )

        return context.cache.get_or_compute(("fit", fit_id), read)


@dataclass(frozen=True)
class Forecaster:
    """One model on the prices of one revision. With `afresh`, no cached forecast is used."""

    session: Session
    context: Context
    model: Spec | FitFacts
    revision: int
    as_of: date | None
    horizon: int
    confidences: Sequence[float]
    afresh: bool = False

    def of(self, book: Book, symbols: frozenset[str]) -> MarketForecast:
        """For `symbols`, which include those of `book`."""
        if isinstance(self.model, Spec):
            return self._of_spec(self.model, book, symbols)
        return self._of_fit(self.model, book.currency, symbols)

    def _quote(self, symbols: frozenset[str], currency: str | None) -> MarketDataRef:
        return quote_active(self.session, self.context.cache, symbols, currency, self.revision)

    def _cached(self, key: Hashable, compute: Callable[[], MarketForecast]) -> MarketForecast:
        if self.afresh:
            return compute()
        # An explicit day after the last price is an error, so `as_of` is keyed as it was asked.
        return self.context.cache.get_or_compute(
            ("forecast", key, self.as_of, self.horizon), compute
        )

    def _of_spec(self, spec: Spec, book: Book, symbols: frozenset[str]) -> MarketForecast:
        quotes = self._quote(symbols, book.currency)

        def compute() -> MarketForecast:
            check_width(spec, quotes.width)
            prices = quotes.aligned(
                self.session,
                self.context.cache,
                spec.calendar,
                as_of=self.as_of,
                window=spec.max_returns,
            )
            returns = prices.returns()
            check_history(spec, returns, self.confidences)
            check_effort(self.context.settings, spec, quotes.width, len(returns), self.horizon)
            exposures = book.exposures(prices.last_closes(), prices.point_values())
            fit = estimate(spec, returns, exposures=exposures, standard_errors=False)
            return MarketForecast.of(fit, prices, quotes, self.horizon)

        estimated_for = book if spec.needs_book else None
        return self._cached(("spec", spec, quotes, estimated_for), compute)

    def _of_fit(
        self, facts: FitFacts, currency: str | None, symbols: frozenset[str]
    ) -> MarketForecast:
        session, cache = self.session, self.context.cache
        if not symbols <= facts.symbols:
            outside = sorted(symbols - facts.symbols)
            held_series(session, outside, currency, self.revision)
            cure = "refit it" if facts.follows_portfolio else "create a model that has them"
            raise RequestError(
                f"model {facts.model!r} does not cover {listed(outside)}: its symbols are "
                f"{listed(sorted(facts.symbols))}; {cure}, or send a spec"
            )
        quotes = self._quote(facts.symbols, currency or facts.currency)
        if quotes.currency != facts.currency and (facts.currency or quotes.columns):
            raise CurrencyError(
                f"model {facts.model!r} was fitted to prices in "
                f"{facts.currency or 'their own units'}, not in {quotes.currency}; create a model "
                f'with "currency": "{quotes.currency}", or send a spec'
            )

        def compute() -> MarketForecast:
            fit = session.get_one(ModelFit, facts.id)
            estimates = estimates_of(fit)
            check_draws(self.context.settings, estimates.spec, quotes.width, self.horizon)
            prices = prices_since_fit(session, cache, fit, estimates.spec, quotes, self.as_of)
            notices = outdated_notices(fit, prices, _OUTDATED_EFFECT)
            filtered = estimates.run(prices.returns())
            return MarketForecast.of(filtered, prices, quotes, self.horizon, *notices)

        return self._cached(("fit", facts.id, quotes), compute)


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
