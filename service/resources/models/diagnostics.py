"""A named model's volatilities, correlations and residuals over time."""

import datetime
import math
from typing import Literal

from pydantic import Field
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.web.fields import Answer, Date, Input, NoticeAnswer, Symbol, notice_answers
from service.resources.models.samples import outdated_notices, prices_since_fit
from service.resources.models.schemas import FitReference
from service.resources.models.store import estimates_of, require_fit
from service.resources.models.tables import Model
from service.resources.prices.market_data import latest_revision, quote
from varcore.diagnostics import diagnose
from varcore.numerics.arrays import FloatArray

_MAX_SYMBOLS, _DEFAULT_SYMBOLS = 8, 4


class DiagnosticsQuery(Input):
    symbol: list[Symbol] = Field(
        [],
        max_length=_MAX_SYMBOLS,
        description=f"Repeat it for each. The default is the model's first {_DEFAULT_SYMBOLS}.",
    )
    as_of: Date | None = Field(
        None, description="The last day, which also chooses the fit. The default is the latest."
    )


class QuantilePoints(Answer):
    reference: Literal["model", "normal"] = Field(description="Whose quantiles `expected` are.")
    method: str
    expected: list[float]
    observed: list[float]


class SeriesDiagnostics(Answer):
    symbol: str = Field(description="`portfolio` for a portfolio-level model.")
    changes: Literal["log", "absolute"] = Field(description="Fractions, or units of price.")
    returns: list[float]
    volatility: list[float | None] = Field(
        description="Daily, as known at the close before. Null while a window fills."
    )
    qq: QuantilePoints | None = Field(description="Null if the series did not move.")


class PairCorrelation(Answer):
    symbols: tuple[str, str]
    correlation: list[float | None] = Field(description="Null while a window fills.")


class ModelDiagnostics(Answer):
    """Up to `fit.as_of` the parameters have seen the returns, so these are not forecasts."""

    fit: FitReference
    dates: list[datetime.date] = Field(description="From the first return of the fit's sample.")
    series: list[SeriesDiagnostics]
    correlations: list[PairCorrelation]
    correlation_method: str = Field(description="What they are, or why there are none.")
    average_correlation: list[float | None] | None = Field(
        None, description="Over all pairs of `averaged_symbols`; null if the model has none."
    )
    averaged_symbols: list[str] = Field(
        [], description="All that move, or an even sample of a wide book's."
    )
    copula_nu: list[float] | None = Field(None, description="A t copula's degrees of freedom.")
    warnings: list[NoticeAnswer]


def model_diagnostics(
    session: Session, cache: Cache, model: Model, query: DiagnosticsQuery
) -> ModelDiagnostics:
    fit = require_fit(session, model, query.as_of)
    estimates = estimates_of(fit)
    quotes = quote(session, cache, frozenset(fit.symbols), fit.currency, latest_revision(session))
    market = quotes.market(session, cache)
    prices = prices_since_fit(session, fit, estimates.spec, market, query.as_of)
    effect = "These figures use the new prices with the old parameters."
    notices = [
        *quotes.notices,
        *prices.notices,
        *outdated_notices(fit, estimates.spec, market, prices, effect),
    ]
    symbols = list(dict.fromkeys(query.symbol or estimates.symbols[:_DEFAULT_SYMBOLS]))
    found = diagnose(estimates, prices.returns(), symbols)
    average = found.average_correlation
    return ModelDiagnostics(
        fit=FitReference.model_validate(fit),
        dates=prices.dates[1:].tolist(),
        series=[
            SeriesDiagnostics(
                symbol=symbol,
                changes="absolute" if symbol in prices.absolute else "log",
                returns=one.returns.tolist(),
                volatility=_nullable(one.volatilities),
                qq=QuantilePoints.model_validate(one.quantiles) if one.quantiles else None,
            )
            for symbol, one in found.series.items()
        ],
        correlations=[
            PairCorrelation(symbols=pair, correlation=_nullable(values))
            for pair, values in found.correlations.items()
        ],
        correlation_method=found.correlation_method,
        average_correlation=None if average is None else _nullable(average),
        averaged_symbols=list(found.averaged),
        copula_nu=None if found.copula_nu is None else found.copula_nu.tolist(),
        warnings=notice_answers(notices),
    )


def _nullable(values: FloatArray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
