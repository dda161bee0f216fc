"""Which of several models forecast the same P&L best."""

import datetime
import math
from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from varcore.backtesting import basel, coverage
from varcore.backtesting.days import Day, History, Level, horizon_of
from varcore.backtesting.evaluation import counted, low_power
from varcore.backtesting.pairs import (
    MIN_DAYS,
    TOO_FEW_DAYS,
    PairComparison,
    diebold_mariano,
    every_pair,
)
from varcore.backtesting.periods import interleaved, overlapping_tests, without_overlap
from varcore.backtesting.report import (
    OVERFLOW,
    CoverageTests,
    Explained,
    HypothesisTest,
    ReportWarning,
    Section,
)
from varcore.backtesting.scores import daily_losses, pinball
from varcore.errors import InvalidInputError
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray

_SET_SIZE = 0.10
_PREFERRED_CONFIDENCE = 0.99


class SetMembership(Explained):
    """Hansen, Lunde and Nason's 90% model confidence set, on pinball loss alone."""

    p_value: float | None = None
    included: bool | None = Field(
        default=None, description="Whether the model may be the one with the lowest loss."
    )


class RankedModel(Section):
    rank: int = Field(description="Those that pass coverage come first, each group by `pinball`.")
    label: str
    exceptions: int
    tests: CoverageTests
    passes_coverage: bool = Field(description="Neither Kupiec nor conditional coverage rejects.")
    pinball: float = Field(description="Mean quantile loss, in money.")
    diebold_mariano: HypothesisTest = Field(
        description="Of equal pinball loss with the first model; positive if this one's is higher."
    )
    confidence_set: SetMembership


class LevelComparison(Section):
    confidence: float
    observations: int = Field(description="Shared days on which every model has this level.")
    power: float = Field(description="As in a report.")
    ranking: list[RankedModel]
    pairs: list[PairComparison] = Field(default=[], description="Every two, in the order given.")


class Comparison(Section):
    """Models compared on the days that they all forecast, or on periods that do not overlap."""

    observations: int = Field(description="Days that every model has, with the same P&L.")
    horizon_days: int = Field(default=1, description="Above 1, each day is a period so long.")
    levels: list[LevelComparison] = Field(description="By rising confidence.")
    best: str | None = Field(
        description="The first model at 0.99, or else at the highest level, whether or not it "
        "passes coverage. Null when there is nothing to compare."
    )
    recommendation: str = Field(description="One sentence on which model to use, and why.")
    warnings: list[ReportWarning]


def compare(results: Mapping[str, Sequence[Day]]) -> Comparison:
    """Rank the labelled models: first by passing the coverage tests, then by pinball loss."""
    horizon = horizon_of([day for days in results.values() for day in days])
    histories = {label: History.of(days) for label, days in results.items()}
    with np.errstate(all="ignore"):
        shared, found = _shared_dates(histories)
        for days in results.values():
            shared = {day.date for day in without_overlap([d for d in days if d.date in shared])}
        confidences = {one.confidence for history in histories.values() for one in history.levels}
        levels = [
            _compare_level(by_label, histories)
            for confidence in sorted(confidences)
            if (by_label := _shared_level(histories, shared, confidence))
        ]
    for level in levels:
        found += low_power(level.confidence, level.observations, level.power, horizon)
    headline = max(
        levels,
        key=lambda one: (one.confidence == _PREFERRED_CONFIDENCE, one.confidence),
        default=None,
    )
    return Comparison(
        observations=len(shared),
        horizon_days=horizon,
        levels=levels,
        best=headline.ranking[0].label if headline else None,
        recommendation=_recommendation(headline, _reservations(headline, levels, results), horizon)
        if headline
        else "No model can be recommended: they share no day with forecasts at the same level.",
        warnings=[ReportWarning(code=code, message=message) for code, message in found],
    )


def _shared_dates(
    histories: Mapping[str, History],
) -> tuple[set[datetime.date], list[tuple[str, str]]]:
    """On different calendars one date can end P&L over different spans, which do not compare."""
    pnl = [dict(zip(one.dates, one.pnl.tolist(), strict=True)) for one in histories.values()]
    every = {day for one in pnl for day in one}
    common = every.intersection(*pnl)
    shared = {day for day in common if all(math.isclose(one[day], pnl[0][day]) for one in pnl)}
    warnings = []
    if count := len(every - common):
        warnings.append(("days_not_shared", f"{count} days that some model lacks are left out."))
    if count := len(common - shared):
        message = f"{count} days on which the models' P&L differs are left out; use one calendar."
        warnings.append(("pnl_differs", message))
    return shared, warnings


def _shared_level(
    histories: Mapping[str, History], shared: set[datetime.date], confidence: float
) -> dict[str, Level]:
    levels, dates = {}, {}
    for label, history in histories.items():
        if (level := history.level(confidence)) is None:
            return {}
        levels[label], dates[label] = level, [history.dates[row] for row in level.rows]
    if not (kept := shared.intersection(*dates.values())):
        return {}
    return {
        label: level.where(np.array([day in kept for day in dates[label]]))
        for label, level in levels.items()
    }


def _compare_level(
    by_label: Mapping[str, Level], histories: Mapping[str, History]
) -> LevelComparison:
    labels, levels = list(by_label), list(by_label.values())
    losses = np.array([pinball(level) for level in levels])
    if not np.isfinite(means := losses.mean(axis=1)).all():
        raise InvalidInputError(OVERFLOW)
    losses /= losses.max() or 1.0
    tests = [coverage.coverage_tests(level.hits, level.tail) for level in levels]
    fails = [bool(one.kupiec.reject or one.conditional_coverage.reject) for one in tests]
    order = sorted(range(len(levels)), key=lambda model: (fails[model], means[model]))
    memberships = _confidence_set(losses)
    ranking = [
        RankedModel(
            rank=rank,
            label=labels[model],
            exceptions=int(levels[model].hits.sum()),
            tests=tests[model],
            passes_coverage=not fails[model],
            pinball=means[model],
            diebold_mariano=diebold_mariano(losses[model] - losses[order[0]])
            if rank > 1
            else HypothesisTest(reason="The others are tested against this model."),
            confidence_set=memberships[model],
        )
        for rank, model in enumerate(order, start=1)
    ]
    days, confidence, tail = len(levels[0]), levels[0].confidence, levels[0].tail
    power = coverage.kupiec_power(days, tail)
    pairs = every_pair({name: daily_losses(one, histories[name]) for name, one in by_label.items()})
    return LevelComparison(
        confidence=confidence, observations=days, power=power, ranking=ranking, pairs=pairs
    )


def _confidence_set(losses: FloatArray) -> list[SetMembership]:
    """For `losses` of shape (n_models, n_days), scaled to at most 1."""
    if losses.shape[1] < MIN_DAYS:
        return [SetMembership(reason=TOO_FEW_DAYS)] * len(losses)
    # The test divides by the spread between two models, so twins enter it as one.
    twins = [int((np.abs(losses - own).max(axis=1) < 1e-12).argmax()) for own in losses]
    distinct, p_values = sorted(set(twins)), [1.0]
    if len(distinct) > 1:
        from arch.bootstrap import MCS  # Slow to import, and only needed here.

        procedure = MCS(losses[distinct].T, size=_SET_SIZE, seed=0)
        procedure.compute()
        p_values = procedure.pvalues["Pvalue"].sort_index().tolist()
    own_p_values = (p_values[distinct.index(twin)] for twin in twins)
    return [SetMembership(p_value=p, included=p > _SET_SIZE) for p in own_p_values]


def _reservations(
    headline: LevelComparison,
    levels: Sequence[LevelComparison],
    results: Mapping[str, Sequence[Day]],
) -> list[str]:
    """What speaks against the first model beyond the tests that ranked it."""
    best, found = headline.ranking[0].label, []
    if failed := [
        str(level.confidence)
        for level in levels
        for one in level.ranking
        if one.label == best and not one.passes_coverage
    ]:
        found.append(f"it fails coverage at {listed(failed)}")
    if (horizon := horizon_of(days := results[best])) > 1:
        # The ranking sees only one of the ways to lay the periods end to end.
        with np.errstate(all="ignore"):
            tests = overlapping_tests(interleaved(days, horizon), headline.confidence)
        if tests.kupiec.reject:
            found.append("Kupiec's test rejects it on all the overlapping periods")
        return found
    desk = basel.desk_test(History.of(days), set())
    if desk.zone not in (None, "green"):
        found.append(f"its Basel zone on the latest {basel.YEAR} days is {desk.zone}")
    if desk.passed is False:
        found.append("it fails the FRTB desk test")
    return found


def _recommendation(level: LevelComparison, reservations: Sequence[str], horizon: int) -> str:
    best, *others = level.ranking
    where = f"at {level.confidence} over {counted(level.observations, horizon)}"
    rivals = [one for one in others if one.passes_coverage]
    if not best.passes_coverage:
        sentence = (
            f"No model passes the coverage tests {where}, so none can be relied on as it stands, "
            f"though {best.label} has the lowest pinball loss"
        )
    elif not rivals:
        sentence = f"Use {best.label}: it is the only model that passes the coverage tests {where}"
    else:
        sentence = (
            f"Use {best.label}: it has the lowest pinball loss of the {len(rivals) + 1} models "
            f"that pass the coverage tests {where}"
        )
        if close := [one.label for one in rivals if not one.diebold_mariano.reject]:
            sentence += f", though its lead over {listed(close)} could be chance"
        else:
            sentence += ", by a significant margin"
    if best.passes_coverage and reservations:
        sentence += f"; but {', and '.join(reservations)}"
    if any(low_power(level.confidence, level.observations, level.power)):
        sentence += f"; so few {'days' if horizon == 1 else 'periods'} make this weak evidence"
    return sentence + "."
