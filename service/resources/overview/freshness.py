"""What has overtaken a stored forecast."""

from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.resources.portfolios.factors import resolved
from service.resources.portfolios.holdings import Holding, Tree, pinned_holding
from service.resources.prices.tables import Series
from service.resources.var.tables import StoredForecast
from varcore import VarError
from varcore.notices import Notice, listed


class Freshness:
    """For one request."""

    def __init__(self, session: Session, cache: Cache, revision: int) -> None:
        self._session, self._cache, self._revision = session, cache, revision
        heads = session.execute(select(Series.symbol, Series.last, Series.revision))
        self._series = {one.symbol: one for one in heads}

    def of(
        self, forecast: StoredForecast, tree: Tree, newest: Holding, *, kept_up: bool
    ) -> Iterator[Notice]:
        """With `kept_up`, the routine has seen every change, and redone it if that mattered."""
        used = pinned_holding(self._session, self._cache, forecast.version_ids, self._revision).book
        if forecast.version_ids != tree.version_ids and not used.holds_as(newest.book):
            yield Notice("newer_positions", "Newer positions are stored, which the VaR leaves out.")
        with suppress(RequestError, VarError):
            used = resolved(self._session, self._cache, used, self._revision)
        symbols = sorted({*used.factors, *forecast.answer["exchange_rates"]} & self._series.keys())
        heads = [self._series[symbol] for symbol in symbols]
        later = sorted(one.last for one in heads if one.last > forecast.as_of)
        changed = [one.symbol for one in heads if one.revision > forecast.answer["price_revision"]]
        if later and 2 * len(later) >= len(heads):
            message = f"The VaR is as of {forecast.as_of}, but prices run to {later[-1]}."
            yield Notice("newer_prices", message)
        elif changed and not kept_up:
            message = f"The data of {listed(changed, limit=5)} changed after the VaR was computed."
            yield Notice("changed_prices", message)
