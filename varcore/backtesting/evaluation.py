"""From days of forecasts and P&L to a report."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import get_args

import numpy as np

from varcore.backtesting import basel, coverage, scores, shortfall, timing
from varcore.backtesting.capital import capital
from varcore.backtesting.days import Day, History, Level
from varcore.backtesting.periods import bonferroni, interleaved, overlapping_tests, without_overlap
from varcore.backtesting.report import (
    SIGNIFICANCE,
    ExceptionCount,
    GrowingSample,
    LevelReport,
    LevelTests,
    Report,
    ReportWarning,
    SampleLevel,
    Zone,
)

_MAX_GROWING_SAMPLES = 40
_LOW_POWER = 0.5


def evaluate(days: Sequence[Day], *, missing_dates: Sequence[date] = ()) -> Report:
    """Every statistic on `days`, which may come in any order and carry different levels.

    `missing_dates` had P&L but no forecast. Like days with no forecasts, they count as exceptions
    in the FRTB desk test and nowhere else. Periods that overlap get only the tests that stay valid.
    """
    if len(apart := without_overlap(days)) < len(days):
        return _of_overlapping(days, evaluate(apart))
    everything = History.of(days)
    forecast = [day for day in days if day.forecasts]
    history = everything if len(forecast) == len(days) else History.of(forecast)
    missing = {*missing_dates, *everything.dates} - set(history.dates)
    # A figure that overflows is reported as null, with that reason.
    with np.errstate(all="ignore"):
        report = Report(
            observations=len(history),
            start=min(history.dates, default=None),
            end=max(history.dates, default=None),
            levels=[_level_report(level, history) for level in history.levels],
            multilevel=coverage.multilevel(history.levels),
            variance_errors=scores.variance_errors(history),
            growing_samples=list(_growing_samples(history)),
            frtb=basel.desk_test(history, missing),
            pnl_attribution=basel.pnl_attribution(everything),
            horizon_days=history.horizon_days,
            warnings=[],
        )
    found = [
        *_input_warnings(history, len(missing)),
        *_sample_warnings(report),
        *_desk_warnings(report),
    ]
    warnings = [ReportWarning(code=code, message=message) for code, message in found]
    return report.model_copy(update={"warnings": warnings})


def _of_overlapping(days: Sequence[Day], apart: Report) -> Report:
    history = History.of(days)
    samples, levels = interleaved(days, history.horizon_days), []
    with np.errstate(all="ignore"):
        for own in apart.levels:
            level = history.level(own.confidence)
            assert level is not None
            reason = f"The zone is that of the {own.observations} periods in `non_overlapping`."
            levels.append(
                LevelReport(
                    **dict(_count(level)),
                    power=own.power,
                    tests=overlapping_tests(samples, level.confidence),
                    traffic_light=own.traffic_light.model_copy(update={"reason": reason}),
                    losses=scores.loss_scores(level),
                )
            )
        changed = {
            "observations": len(history),
            "end": history.dates[-1],
            "levels": levels,
            "multilevel": bonferroni([coverage.multilevel(one.levels) for one in samples]),
            "variance_errors": scores.variance_errors(history),
            "growing_samples": [],
            "non_overlapping": apart,
            "capital": capital(sorted(days, key=lambda day: day.date)),
        }
    return apart.model_copy(update=changed)


def counted(count: int, horizon_days: int) -> str:
    noun = "day" if horizon_days == 1 else f"separate {horizon_days}-day period"
    return f"one {noun}" if count == 1 else f"{count} {noun}s"


def low_power(
    confidence: float, days: int, power: float, horizon_days: int = 1
) -> Iterator[tuple[str, str]]:
    """The code and message of a warning, if a pass on so few days would mislead."""
    if power < _LOW_POWER:
        sample = counted(days, horizon_days) + (" gives" if days == 1 else " give")
        message = (
            f"At {confidence}, {sample} the tests little power: Kupiec's would catch a "
            f"model with twice the right exception rate only {power:.0%} of the time, so a pass "
            f"says little."
        )
        yield "low_power", message


def _count(level: Level) -> ExceptionCount:
    return ExceptionCount(
        confidence=level.confidence,
        observations=len(level),
        exceptions=int(level.hits.sum()),
        expected=float(f"{len(level) * level.tail:.15g}"),  # 3.74, not 3.7400000000000002
    )


def _sample_level(level: Level, horizon_days: int) -> SampleLevel:
    count = _count(level)
    return SampleLevel(
        **dict(count),
        tests=coverage.coverage_tests(level.hits, level.tail),
        traffic_light=basel.traffic_light(count.exceptions, len(level), level.tail, horizon_days),
    )


def _level_report(level: Level, history: History) -> LevelReport:
    basics, hits, tail = _sample_level(level, history.horizon_days), level.hits, level.tail
    depth, clustering = shortfall.du_escanciano(history.probability[level.rows], tail)
    tests = LevelTests(
        **dict(basics.tests),
        binomial=coverage.binomial(hits, tail),
        first_failure=timing.first_failure(hits, tail),
        time_between_failures=timing.time_between_failures(hits, tail),
        duration=timing.duration(hits),
        dynamic_quantile=timing.dynamic_quantile(level),
        acerbi_szekely_z1=shortfall.acerbi_szekely_z1(level),
        acerbi_szekely_z2=shortfall.acerbi_szekely_z2(level),
        mcneil_frey=shortfall.mcneil_frey(level, history.variance),
        du_escanciano=depth,
        du_escanciano_conditional=clustering,
    )
    return LevelReport(
        **dict(basics) | {"tests": tests},
        kupiec_accepts=[
            coverage.kupiec_range(len(level), tail, one) for one in (SIGNIFICANCE, 0.01)
        ],
        power=coverage.kupiec_power(len(level), tail),
        losses=scores.loss_scores(level),
    )


def _growing_samples(history: History) -> Iterator[GrowingSample]:
    step = basel.YEAR * max(math.ceil(len(history) / basel.YEAR / _MAX_GROWING_SAMPLES), 1)
    for size in range(step, len(history) + 1, step):
        levels = [one.where(one.rows < size) for one in history.levels if one.rows[0] < size]
        yield GrowingSample(
            observations=size,
            end=history.dates[size - 1],
            levels=[_sample_level(level, history.horizon_days) for level in levels],
            multilevel=coverage.multilevel(levels),
        )


def _input_warnings(history: History, missing: int) -> Iterator[tuple[str, str]]:
    if missing:
        message = (
            f"{missing} days have P&L but no forecast. The FRTB desk test counts those in its "
            f"window as exceptions; the other tests leave them out."
        )
        yield "missing_forecasts", message
    for level in history.levels:
        at, days = f"At {level.confidence},", len(level)
        if days < len(history):
            message = f"{at} only {days} of {len(history)} days have a forecast and are tested."
            yield "partial_level", message
        if 0 < (count := np.sum(~np.isnan(level.es))) < days:
            yield "partial_es", f"{at} the ES statistics use the {count} of {days} days with an ES."
        if count := np.sum(level.es < level.var):
            yield "es_below_var", f"{at} ES is below VaR on {count} days, which no model can give."
        if count := np.sum((level.var == 0) & (level.loss == 0)):
            message = (
                f"{at} VaR and P&L are both 0 on {count} of {days} days. Such days cannot be "
                f"exceptions, and make the model look safer; test only the days with positions."
            )
            yield "empty_days", message
        if (count := np.sum(level.var < 0)) > days / 2:
            message = f"{at} VaR is negative on {count} of {days} days; send a loss as positive."
            yield "negative_var", message
    for lower, upper in pairwise(history.levels):
        _, in_lower, in_upper = np.intersect1d(lower.rows, upper.rows, return_indices=True)
        if count := np.sum(upper.var[in_upper] < lower.var[in_lower]):
            message = (
                f"VaR at {upper.confidence} is below VaR at {lower.confidence} on {count} days, "
                f"which no model can give."
            )
            yield "crossed_levels", message
    recent = history.hypothetical_pnl[-basel.YEAR :]
    if 0 < (count := np.isnan(recent).sum()) < len(recent):
        message = (
            f"{count} of the latest {len(recent)} days have no hypothetical P&L. The FRTB desk "
            f"test counts each as an exception."
        )
        yield "missing_hypothetical_pnl", message
    elif count and (known := np.flatnonzero(~np.isnan(history.hypothetical_pnl))).size:
        message = (
            f"No hypothetical P&L has been sent since {history.dates[known[-1]]}. The attribution "
            f"test is that old, and the FRTB desk test sees actual P&L alone."
        )
        yield "missing_hypothetical_pnl", message


def _sample_warnings(report: Report) -> Iterator[tuple[str, str]]:
    if not report.observations:
        yield "no_observations", "No day has both a forecast and a P&L, so nothing was tested."
    for level in report.levels:
        yield from low_power(level.confidence, level.observations, level.power, report.horizon_days)
    if 0 < (days := report.pnl_attribution.observations) < basel.YEAR:
        message = (
            f"The P&L attribution thresholds are meant for {basel.YEAR} days; on {days}, the zone "
            f"is only a rough guide."
        )
        yield "short_attribution_sample", message


def _desk_warnings(report: Report) -> Iterator[tuple[str, str]]:
    """A reader of the traffic light alone must not miss a worse verdict of the supervisors'."""
    desk, order = report.frtb, get_args(Zone)
    for level in desk.levels:
        counted = f"{level.exceptions} exceptions at {level.confidence}"
        counted += f" in the latest {desk.observations} days"
        if level.exceptions > level.actual:
            counted += ", on hypothetical P&L"
        if level.missing:
            counted += f", {level.missing} of them days without a forecast"
        if level.exceptions > level.limit:
            yield (
                "desk_test_failed",
                f"The FRTB desk test fails: {counted}; the limit is {level.limit}.",
            )
        light = next(one for one in report.levels if one.confidence == level.confidence)
        zone = light.traffic_light.zone
        if level.confidence == 0.99 and desk.zone and order.index(desk.zone) > order.index(zone):
            yield (
                "basel_zone_worse",
                f"The traffic light is {zone}, but the Basel zone is {desk.zone}: {counted}.",
            )
