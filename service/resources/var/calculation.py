"""From inputs and forecasts to the figures of an answer. Nothing is stored here."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from service.resources.portfolios.books import Book
from service.resources.var.forecaster import Forecaster, MarketForecast
from service.resources.var.gathering import Gathered, gather
from service.resources.var.inputs import VarInputs
from service.resources.var.schemas import (
    Contribution,
    Coverage,
    GroupContribution,
    RiskAnswer,
    SeriesCoverageAnswer,
    WorstScenario,
)
from varcore.attribution import Attribution, attribute, worst_scenarios
from varcore.market.series import to_date
from varcore.notices import Notice, graded
from varcore.risk.lags import lag_notices
from varcore.risk.losses import LossDistribution


@dataclass(frozen=True)
class RiskResult:
    """Of the book after any trades. `values` are market values, cash included."""

    gathered: Gathered
    values: Mapping[str, float]
    losses: LossDistribution
    results: list[RiskAnswer]
    worst_scenarios: list[WorstScenario] | None
    coverage: Coverage
    notices: tuple[Notice, ...]

    @property
    def market(self) -> MarketForecast:
        return self.gathered.market

    @property
    def book(self) -> Book:
        return self.gathered.book


def measure(inputs: VarInputs, forecaster: Forecaster) -> RiskResult:
    return calculate(inputs, gather(inputs, forecaster))


def calculate(inputs: VarInputs, found: Gathered) -> RiskResult:
    """From plain values: it reads neither the database nor the settings."""
    book, market = found.book, found.market
    exposures = found.exposures(book)
    plain = not (found.riskless or market.valuation.point_values)
    values = exposures if plain else book.exposures(found.closes)
    losses = market.forecast.losses(exposures)
    results = [vars(losses.risk(level)).copy() for level in inputs.confidence]

    if inputs.trades:
        before = found.before.losses(found.exposures(found.held))
        for result in results:
            risk = before.risk(result["confidence"])
            result["incremental_var"] = result["var"] - risk.var
            result["incremental_es"] = result["es"] - risk.es
    if inputs.contributions:
        groups = _groups(found)
        attributions = attribute(market.forecast, exposures, inputs.confidence)
        for result, attribution in zip(results, attributions, strict=True):
            result.update(_contributions(result["var"], attribution, exposures, values, groups))

    notices = (*found.notices, *market.notices, *losses.notices)
    if market.unseen and not book.instruments:
        notices += lag_notices(market.unseen, exposures, inputs.horizon_days)
    series = [SeriesCoverageAnswer.model_validate(one) for one in market.coverage]
    return RiskResult(
        found,
        values,
        losses,
        [RiskAnswer(**one) for one in results],
        _worst(market, exposures, inputs.worst_scenarios),
        Coverage(filled_share=found.weights.filled_share, series=series),
        graded(notices, lambda: found.weights.shares),
    )


# By tag: the market value, and the exposures.
_Groups = dict[str | None, tuple[float, Mapping[str, float]]]


def _groups(found: Gathered) -> _Groups:
    members = defaultdict(list)
    for position in found.book.positions:
        members[position.group].append(position)
    groups: _Groups = {}
    for tag in sorted(members, key=lambda tag: (tag is None, tag)):
        part = Book(tuple(members[tag]), found.book.portfolio_value)
        groups[tag] = math.fsum(part.exposures(found.closes).values()), found.exposures(part)
    return groups


def _contributions(
    var: float,
    attribution: Attribution,
    exposures: Mapping[str, float],
    values: Mapping[str, float],
    groups: _Groups,
) -> dict[str, Any]:
    # The attribution lacks what is riskless, such as cash in the base currency.
    per_var, per_es, alone = (
        defaultdict(float, by_symbol)
        for by_symbol in (
            attribution.marginal_var,
            attribution.marginal_es,
            attribution.standalone_var,
        )
    )
    return {
        "contributions": [
            Contribution(
                symbol=symbol,
                value=value,
                var=exposures.get(symbol, 0) * per_var[symbol] + 0.0,
                es=exposures.get(symbol, 0) * per_es[symbol] + 0.0,
                marginal_var=per_var[symbol],
                standalone_var=alone[symbol],
            )
            for symbol, value in values.items()
        ],
        "groups": [
            GroupContribution(
                group=tag,
                value=value,
                var=math.fsum(exposure * per_var[symbol] for symbol, exposure in own.items()),
                es=math.fsum(exposure * per_es[symbol] for symbol, exposure in own.items()),
            )
            for tag, (value, own) in groups.items()
        ],
        "diversification_benefit": math.fsum(alone.values()) - var,
    }


def _worst(
    market: MarketForecast, exposures: Mapping[str, float], count: int
) -> list[WorstScenario] | None:
    if not count:
        return None
    return [
        WorstScenario(
            date=None if one.days_ago is None else to_date(market.dates[-1 - one.days_ago]),
            loss=one.loss,
            probability=one.probability,
            pnl_by_symbol=one.pnl_by_symbol,
        )
        for one in worst_scenarios(market.forecast, exposures, count)
    ]
