"""The prices that a stored fit runs on, and whether they are still those it was fitted to."""

import hashlib
from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
from sqlalchemy.orm import Session

from service.platform.database.base import Document
from service.platform.errors import ConflictError
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.books import Book
from varcore import PriceSeries, Spec, align
from varcore.book.market_data import MarketData
from varcore.market.table import AlignedPrices
from varcore.notices import Notice


def calendar_terms(book: Book, market: MarketData, day: date) -> Document:
    """What a fit keeps of its book, so that its calendar stays the one that it was fitted on."""
    return {"gross": book.sizes(market, day), "nodes": sorted(book.nodes)}


def fit_table(
    fit: ModelFit, spec: Spec, market: MarketData, as_of: date | None, *, exact: bool = False
) -> AlignedPrices:
    terms = fit.sizes or {}
    return align(
        market.prices,
        calendar=spec.calendar,
        as_of=as_of,
        start=None if spec.dependence.kind == "adaptive" else fit.start,
        conversions=market.conversions,
        sizes=terms.get("gross"),
        exact=exact,
        optional=terms.get("nodes", ()),
        reported=None if spec.sample_returns else spec.max_returns,
    )


def prices_since_fit(
    session: Session,
    fit: ModelFit,
    spec: Spec,
    market: MarketData,
    as_of: date | None,
    *,
    exact: bool = False,
) -> AlignedPrices:
    """From the fit's first day on the prices as they stand, so a correction counts at once."""
    if not _fills(fit, spec):
        _check_reach(session, fit, {name: market.prices[name] for name in _own(fit, market)})
    prices = fit_table(fit, spec, market, as_of, exact=exact)
    if prices.as_of < fit.as_of:  # The fit ended on carried prices.
        return fit_table(fit, spec, market, fit.as_of, exact=True)
    return prices


def _fills(fit: ModelFit, spec: Spec) -> bool:
    return spec.calendar == "book" or bool(fit.sizes and fit.sizes["nodes"])


def _own(fit: ModelFit, market: MarketData) -> set[str]:
    """The series behind the fit's own symbols."""
    conversions = [market.conversions[name] for name in fit.symbols if market.conversions]
    return {leg for one in conversions for leg in one.times + one.over} | (
        market.prices.keys() & set(fit.symbols)
    )


def outdated_notices(
    fit: ModelFit, spec: Spec, market: MarketData, prices: AlignedPrices, effect: str
) -> list[Notice]:
    """`effect` is a sentence on what changed prices mean for the caller's answer."""
    estimated = spec.dependence.kind != "adaptive"
    if not estimated or sample_digest(fit, spec, market, prices) == fit.sample_digest:
        return []
    message = f"Prices up to {fit.as_of} have changed since the model was fitted. {effect}"
    return [Notice("fit_outdated", message)]


def sample_digest(fit: ModelFit, spec: Spec, market: MarketData, prices: AlignedPrices) -> str:
    """Changes when a price of the fit's sample is corrected or filled in, or an action is."""
    days = np.array([fit.start, fit.as_of + timedelta(days=1)], dtype="datetime64[D]")
    if _fills(fit, spec):  # Later prices can move such a table's days, so it goes by the series.
        own = (market.prices[name] for name in sorted(_own(fit, market)))
        closes = np.concatenate([one.adjusted[slice(*one.dates.searchsorted(days))] for one in own])
    else:
        closes = prices.adjusted[prices.dates < days[1]]
    return hashlib.sha256(closes.astype("<f8").tobytes()).hexdigest()


def _check_reach(session: Session, fit: ModelFit, series: Mapping[str, PriceSeries]) -> None:
    """An exchange rate with a short history can take the place of those that the fit used."""
    latest = max(series, key=lambda symbol: series[symbol].first)
    if (first := series[latest].first) > fit.start:
        model = session.get_one(Model, fit.model_id).name
        raise ConflictError(
            f"the sample of model {model!r} begins on {fit.start}, but it now needs {latest}, "
            f"which is priced from {first} on; add its older prices, retire it, or refit the model"
        )
