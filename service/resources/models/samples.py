"""The prices that a stored fit runs on, and whether they are still those it was fitted to."""

import hashlib
from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import ConflictError
from service.resources.models.tables import Model, ModelFit
from service.resources.prices.market_data import MarketDataRef
from varcore import PriceSeries, Spec
from varcore.market.alignment import AlignedPrices
from varcore.notices import Notice


def prices_since_fit(
    session: Session,
    cache: Cache,
    fit: ModelFit,
    spec: Spec,
    quotes: MarketDataRef,
    as_of: date | None,
) -> AlignedPrices:
    """From the fit's first day on the prices as they stand, so a correction counts at once."""
    _check_reach(session, fit, quotes.load(session, cache))
    prices = quotes.aligned(session, cache, spec.calendar, as_of=as_of, start=fit.start)
    if prices.as_of < fit.as_of:  # The fit ended on carried prices.
        return quotes.aligned(session, cache, spec.calendar, as_of=fit.as_of, start=fit.start)
    return prices


def outdated_notices(fit: ModelFit, prices: AlignedPrices, effect: str) -> list[Notice]:
    """`effect` is a sentence on what changed prices mean for the caller's answer."""
    if sample_digest(prices, fit.as_of) == fit.sample_digest:
        return []
    message = f"Prices up to {fit.as_of} have changed since the model was fitted. {effect}"
    return [Notice("fit_outdated", message)]


def sample_digest(prices: AlignedPrices, until: date) -> str:
    """Changes when a price up to `until` is corrected or filled in."""
    closes = prices.closes[prices.dates <= np.datetime64(until)]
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
