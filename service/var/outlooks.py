"""The next day's distribution for a set of assets, from a spec or from a named model's fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy.orm import Session

from service.context import Context
from service.errors import RequestError, TooHeavyError
from service.models.fitting import sample_digest
from service.models.store import estimates_of
from service.models.tables import Model, ModelFit
from service.portfolios.books import Book
from service.prices.reading import Head, load, require_heads, revision_of
from varcore import Fit, Spec, align, estimate
from varcore.estimation import check_history, check_width, estimation_seconds
from varcore.fits import PORTFOLIO
from varcore.forecasts import Forecast
from varcore.notices import Notice, listed
from varcore.prices import AlignedPrices

_BYTES_PER_SYMBOL = 500  # its close, and its place in the cache key


@dataclass(frozen=True)
class Outlook:
    """Everything that an answer needs but the positions, so one serves every book."""

    spec: Spec
    forecast: Forecast
    as_of: date
    closes: Mapping[str, float]
    observations: int
    price_revision: int
    notices: tuple[Notice, ...]

    @staticmethod
    def of(fit: Fit, prices: AlignedPrices, heads: Sequence[Head], *notices: Notice) -> "Outlook":
        return Outlook(
            spec=fit.estimates.spec,
            forecast=fit.forecast(),
            as_of=prices.as_of,
            closes=prices.last_closes(),
            observations=fit.estimates.observations,
            price_revision=revision_of(heads),
            notices=(*prices.notices, *fit.estimates.notices, *notices),
        )

    @property
    def nbytes(self) -> int:
        return self.forecast.nbytes + _BYTES_PER_SYMBOL * len(self.closes)


def outlook_of_spec(
    session: Session,
    context: Context,
    spec: Spec,
    book: Book,
    as_of: date | None,
    confidences: Sequence[float],
) -> Outlook:
    heads = require_heads(session, book.symbols)
    check_width(spec, len(heads))

    def compute() -> Outlook:
        series = load(session, context.cache, heads)
        prices = align(series, calendar=spec.calendar, as_of=as_of, window=spec.max_returns)
        returns = prices.returns()
        check_history(spec, returns, confidences)
        seconds = estimation_seconds(spec, len(heads), len(returns))
        if seconds > (limit := context.settings.max_on_demand_seconds):
            raise TooHeavyError(
                f"estimating this spec on {len(heads)} assets would take about {seconds:.2g} s, "
                f"and a request may take {limit:g} s; fit it as a named model with POST "
                f'/v1/models, then send "model"'
            )
        exposures = book.exposures(prices.last_closes())
        fit = estimate(spec, returns, exposures=exposures, standard_errors=False)
        return Outlook.of(fit, prices, heads)

    estimated_for = book if spec.dependence.kind == PORTFOLIO else None
    # An explicit day after the last price is an error, so `as_of` is keyed as it was asked.
    return context.cache.get_or_compute(("spec", spec, heads, as_of, estimated_for), compute)


def outlook_of_model(
    session: Session, context: Context, model: Model, fit: ModelFit, book: Book, as_of: date | None
) -> Outlook:
    if outside := sorted(book.symbols.difference(fit.symbols)):
        require_heads(session, outside)
        cure = "refit it" if model.symbols is None else "create a model that has them"
        raise RequestError(
            f"model {model.name!r} does not cover {listed(outside)}: its symbols are "
            f"{listed(fit.symbols)}; {cure}, or send a spec"
        )
    heads = require_heads(session, fit.symbols)

    def compute() -> Outlook:
        estimates = estimates_of(fit)
        series, calendar = load(session, context.cache, heads), estimates.spec.calendar
        # From the fit's first day on the prices as they now stand, so a correction counts at once.
        prices = align(series, calendar=calendar, as_of=as_of, start=fit.start)
        if prices.as_of < fit.as_of:  # The fit ended on carried prices.
            prices = align(series, calendar=calendar, as_of=fit.as_of, start=fit.start)
        notices = []
        if sample_digest(prices, fit.as_of) != fit.sample_digest:
            message = (
                f"Prices up to {fit.as_of} have changed since the model was fitted. The forecast "
                f"uses the new prices with the old parameters until the model is refitted."
            )
            notices.append(Notice("fit_outdated", message))
        return Outlook.of(estimates.run(prices.returns()), prices, heads, *notices)

    return context.cache.get_or_compute(("fit", fit.id, heads, as_of), compute)
