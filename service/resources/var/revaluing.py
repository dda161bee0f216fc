"""A book's instruments, added to the forecast of their risk factors.

Those held and those that a trade brings are priced and cached apart, so that a pre-trade check
finds the held ones priced, along with what they make in each scenario.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from service.resources.portfolios.books import Book
from service.resources.prices.market_data import quote
from service.resources.var.forecaster import Forecaster, MarketForecast
from service.resources.var.inputs import VarInputs
from varcore import Spec
from varcore.book.instruments.definitions import Instrument
from varcore.book.market_data import risk_factors
from varcore.models.horizons import horizon_draws
from varcore.numerics.arrays import FloatArray
from varcore.risk.instruments import Instruments, Trade, check_valuations

# As a share of the book's gross exposure.
_SMALL_TRADE = 0.05


def check_size(forecaster: Forecaster, book: Book) -> None:
    """Before anything is estimated, where the spec alone says how many paths there will be."""
    if not (book.instruments and isinstance(spec := forecaster.model, Spec)):
        return
    width, horizon = len(book.factors), forecaster.horizon
    for one in spec.members if spec.combine else [spec]:
        if one.dependence.kind != "adaptive":
            paths = horizon_draws(one, width, horizon) // (width * horizon)
            check_valuations(len(book.instruments), paths)


def sets_scenarios(forecaster: Forecaster, before: Book, book: Book) -> Book:
    """`book`, or the one `before` its trades if they are small and bring no new risk factor.

    Where days are filled, the scenarios depend a little on the sizes of the positions, so that any
    trade would otherwise have every instrument priced again.
    """
    trades = Book(book.positions[len(before.positions) :], book.portfolio_value)
    if not (trades.positions and before.instruments and book.factors == before.factors):
        return book
    session, cache = forecaster.session, forecaster.context.cache
    quotes = quote(session, cache, book.factors, book.currency, forecaster.revision)
    market = forecaster.market_data(quotes, book)
    day = forecaster.as_of or market.last

    def gross(one: Book) -> FloatArray:
        return np.array(sum(one.sizes(market, day).values()))

    held = cache.get_or_compute(("gross", before, quotes, day), lambda: gross(before))
    small = gross(trades) <= _SMALL_TRADE * held and before.nodes.isdisjoint(trades.symbols)
    return before if small else book


def revalued(
    forecaster: Forecaster, market: MarketForecast, inputs: VarInputs, before: Book, book: Book
) -> MarketForecast:
    """`book` is `before` with the trades. Both are resolved."""
    if not book.instruments:
        return market
    valuation, held = market.valuation, before.instruments
    if held:
        valuation = valuation.holding(_priced(forecaster, market, before, held, before.needs))
    if new := {symbol: one for symbol, one in book.instruments.items() if symbol not in held}:
        needs = risk_factors(new, book.definitions, book.currency)
        valuation = valuation.holding(_priced(forecaster, market, book, new, needs))
    trade = None
    # Contributions and the worst scenarios need every instrument priced in any case.
    if inputs.trades and not (inputs.contributions or inputs.worst_scenarios):
        both = (valuation.exposures(one.positions, one.weight_scale) for one in (before, book))
        trade = Trade(next(both), next(both), min(inputs.confidence))
    forecast = valuation.forecast(
        market.forecast,
        forecaster.horizon,
        market.spec.seed,
        time_decay=inputs.time_decay,
        trade=trade,
    )
    notices = (*market.notices, *valuation.scenario_notices)
    return replace(market, forecast=forecast, valuation=valuation, notices=notices)


def _priced(
    forecaster: Forecaster,
    market: MarketForecast,
    book: Book,
    instruments: Mapping[str, Instrument],
    needs: frozenset[str],
) -> Instruments:
    session, cache = forecaster.session, forecaster.context.cache
    quotes = quote(session, cache, needs, market.quotes.currency, forecaster.revision)

    def price() -> Instruments:
        return Instruments(instruments, forecaster.market_data(quotes, book), market.as_of)

    if forecaster.afresh:
        return price()
    key = "priced", tuple(instruments.items()), book.definitions, quotes, market.as_of
    return cache.get_or_compute(key, price)
