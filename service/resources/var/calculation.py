"""From inputs and forecasts to the figures of an answer. Nothing is stored here."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from service.resources.portfolios.books import Book
from service.resources.portfolios.relevance import relevant
from service.resources.var.forecaster import Forecaster, MarketForecast, UncoveredError
from service.resources.var.gathering import Gathered, gather
from service.resources.var.inputs import VarInputs
from service.resources.var.schemas import (
    Contribution,
    Coverage,
    RiskAnswer,
    SeriesCoverageAnswer,
    WorstScenario,
)
from varcore import Spec
from varcore.attribution import Attribution, attribute, worst_scenarios
from varcore.market.checks import filled_notice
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


def measure_any(
    inputs: VarInputs, forecaster: Forecaster, spec: Spec
) -> tuple[RiskResult, tuple[Notice, ...]]:
    """For a book that nobody chose the model for. `spec` is that of the forecaster's model."""
    try:
        return measure(inputs, forecaster), ()
    except UncoveredError:
        message = (
            "The named model does not cover all that is compared here, so its spec is estimated "
            "afresh for the figures that need it."
        )
        return measure(inputs, replace(forecaster, model=spec)), (Notice("reestimated", message),)


def calculate(inputs: VarInputs, found: Gathered) -> RiskResult:
    """From plain values: it reads neither the database nor the settings."""
    book, market = found.book, found.market
    exposures = found.exposures(book)
    plain = not (found.riskless or market.valuation.point_values)
    values = exposures if plain else book.exposures(found.closes)
    losses = market.forecast.losses(exposures)
    results = [vars(losses.risk(level)).copy() for level in inputs.confidence]

    notices = tuple(relevant(book, (*found.notices, *market.notices, *losses.notices)))

    if inputs.trades:
        before = found.before.losses(found.exposures(found.held))
        for result in results:
            risk = before.risk(result["confidence"])
            result["incremental_var"] = result["var"] - risk.var
            result["incremental_es"] = result["es"] - risk.es
    if inputs.contributions:
        groups = _groups(found, inputs.group_by)
        members = {name: _Part(found, part) for name, part in found.members.items()}
        notices += _tag_notices(groups, inputs.group_by)
        attributions = attribute(market.forecast, exposures, inputs.confidence)
        for result, attribution in zip(results, attributions, strict=True):
            result.update(_contributions(result["var"], attribution, exposures, values))
            result["groups"] = [
                {"group": tag, **one.share(attribution)} for tag, one in groups.items()
            ]
            result["members"] = [
                {"portfolio": name, **one.share(attribution)} for name, one in members.items()
            ] or None

    if market.unseen and not book.instruments:
        notices += lag_notices(market.unseen, exposures, inputs.horizon_days)
    filled = found.weights.filled
    # A named model's table was graded for the book of its fit.
    notices = tuple(
        filled_notice(market.coverage, filled) if one.code == "series_filled" else one
        for one in notices
    )
    series = [SeriesCoverageAnswer.model_validate(one) for one in market.coverage]
    return RiskResult(
        found,
        values,
        losses,
        [RiskAnswer(**one) for one in results],
        _worst(market, exposures, inputs.worst_scenarios),
        Coverage(filled_share=sum(filled.values()), series=series),
        graded(notices, lambda: found.weights.shares),
    )


class _Part:
    """Some of a book's positions, on the scenarios of them all."""

    def __init__(self, found: Gathered, book: Book) -> None:
        self._value = math.fsum(book.exposures(found.closes).values())
        self._exposures = found.exposures(book)
        at_risk = any(self._exposures.values())
        self._alone = found.market.forecast.losses(self._exposures) if at_risk else None

    def share(self, attribution: Attribution) -> dict[str, float]:
        def total(marginals: Mapping[str, float]) -> float:
            return math.fsum(size * marginals[symbol] for symbol, size in self._exposures.items())

        return {
            "value": self._value,
            "var": total(attribution.marginal_var),
            "es": total(attribution.marginal_es),
            "standalone_var": self._alone.risk(attribution.confidence).var if self._alone else 0.0,
        }


def _groups(found: Gathered, tag: str | None) -> dict[str | None, _Part]:
    members = defaultdict(list)
    for one in found.book.positions:
        members[(one.tags or {}).get(tag) if tag else one.group].append(one)
    return {
        name: _Part(found, Book(tuple(members[name]), found.book.portfolio_value))
        for name in sorted(members, key=lambda name: (name is None, name))
    }


def _tag_notices(groups: Collection[str | None], tag: str | None) -> tuple[Notice, ...]:
    if tag is None or any(groups):
        return ()
    return (Notice("tag_unused", f"No position has the tag {tag!r}, so all are in one group."),)


def _contributions(
    var: float,
    attribution: Attribution,
    exposures: Mapping[str, float],
    values: Mapping[str, float],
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
