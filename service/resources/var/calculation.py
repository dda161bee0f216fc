"""From inputs and forecasts to the figures of an answer. Nothing is stored here."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from service.resources.portfolios.books import Book
from service.resources.portfolios.cash import base_cash
from service.resources.var.forecaster import Forecaster, MarketForecast, check_draws
from service.resources.var.inputs import VarInputs
from service.resources.var.schemas import Contribution, GroupContribution, RiskAnswer, WorstScenario
from varcore.attribution import Attribution, attribute, worst_scenarios
from varcore.market.series import to_date
from varcore.risk.losses import LossDistribution


@dataclass(frozen=True)
class RiskResult:
    """Of the book after any trades. `values` are market values, cash included."""

    market: MarketForecast
    book: Book
    values: Mapping[str, float]
    losses: LossDistribution
    results: list[RiskAnswer]
    worst_scenarios: list[WorstScenario] | None


def measure(inputs: VarInputs, forecaster: Forecaster) -> RiskResult:
    book = inputs.book.after(inputs.trades) if inputs.trades else inputs.book
    cash = base_cash(forecaster.session, book, forecaster.revision)
    at_risk = book.without(cash)
    market = forecaster.of(at_risk, at_risk.symbols)
    closes = {**market.closes, cash: 1.0} if cash else market.closes
    exposures = at_risk.exposures(closes, market.point_values)
    values = book.exposures(closes) if cash or market.point_values else exposures
    losses = market.forecast.losses(exposures)
    results = [vars(losses.risk(level)).copy() for level in inputs.confidence]

    if inputs.trades:
        # On the assets of both books, so that both meet the same scenarios.
        held = inputs.book.without(cash)
        forecast = forecaster.of(held, at_risk.symbols).forecast
        before = forecast.losses(held.exposures(closes, market.point_values))
        for result in results:
            risk = before.risk(result["confidence"])
            result["incremental_var"] = result["var"] - risk.var
            result["incremental_es"] = result["es"] - risk.es
    if inputs.contributions:
        if market.spec.needs_book:  # Each position's standalone VaR is simulated anew.
            width = len(exposures)
            check_draws(
                forecaster.context.settings, market.spec, 1, forecaster.horizon, books=width
            )
        groups = _groups(book, closes, market.point_values)
        attributions = attribute(market.forecast, exposures, inputs.confidence)
        for result, attribution in zip(results, attributions, strict=True):
            result.update(_contributions(result["var"], attribution, exposures, values, groups))
    worst = _worst(market, exposures, inputs.worst_scenarios)
    return RiskResult(market, book, values, losses, [RiskAnswer(**one) for one in results], worst)


# By tag: the market value, and the exposures.
_Groups = dict[str | None, tuple[float, Mapping[str, float]]]


def _groups(book: Book, closes: Mapping[str, float], points: Mapping[str, float]) -> _Groups:
    members = defaultdict(list)
    for position in book.positions:
        members[position.group].append(position)
    groups: _Groups = {}
    for tag in sorted(members, key=lambda tag: (tag is None, tag)):
        part = Book(tuple(members[tag]), book.portfolio_value)
        groups[tag] = math.fsum(part.exposures(closes).values()), part.exposures(closes, points)
    return groups


def _contributions(
    var: float,
    attribution: Attribution,
    exposures: Mapping[str, float],
    values: Mapping[str, float],
    groups: _Groups,
) -> dict[str, Any]:
    # Cash in the base currency is the one symbol that the attribution lacks.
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
