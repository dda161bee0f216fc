"""The supervisors' tests: the traffic light, and FRTB's desk and P&L attribution tests."""

from collections.abc import Set
from datetime import date

import numpy as np
import scipy  # Loads `scipy.stats`, which is slow to import, on first use.
from scipy import special

from varcore.backtesting.days import History
from varcore.backtesting.report import DeskLevel, DeskTest, PnlAttribution, TrafficLight, Zone

YEAR = 250

# For 4 exceptions or fewer, then 5 to 9, then 10 or more.
_PLUS_FACTORS = (0.0, 0.40, 0.50, 0.65, 0.75, 0.85, 1.0)
_MULTIPLIERS = (1.50, 1.70, 1.76, 1.83, 1.88, 1.92, 2.0)
_DESK_LIMITS = ((0.975, 30), (0.99, 12))


def _step(exceptions: int) -> int:
    return min(max(exceptions - 4, 0), 6)


def plus_factor(exceptions: int) -> float:
    return _PLUS_FACTORS[_step(exceptions)]


def traffic_light(exceptions: int, days: int, tail: float, horizon_days: int = 1) -> TrafficLight:
    probability = float(special.bdtr(exceptions, days, tail))
    zone: Zone = "red" if probability >= 0.9999 else "amber" if probability >= 0.95 else "green"
    if not exceptions:
        zone = "green"  # On a handful of days, even none has a probability above 95%.
    if (days, tail, horizon_days) != (YEAR, 0.01, 1):
        reason = f"The plus factor and the multiplier are defined for {YEAR} days at 0.99 only."
        return TrafficLight(zone=zone, cumulative_probability=probability, reason=reason)
    return TrafficLight(
        zone=zone,
        cumulative_probability=probability,
        plus_factor=plus_factor(exceptions),
        multiplier=_MULTIPLIERS[_step(exceptions)],
    )


def desk_test(history: History, missing_dates: Set[date]) -> DeskTest:
    """A day that lacks the forecast or the P&L to compare counts as an exception."""
    if history.horizon_days > 1:
        reason = "The desk test is for one-day forecasts."
        return DeskTest(observations=0, levels=[], passed=None, reason=reason)
    window = set(sorted(missing_dates | set(history.dates[-YEAR:]))[-YEAR:])
    days = len(window)
    first_row = len(history) - len(window - missing_dates)
    has_hypothetical = not np.isnan(history.hypothetical_pnl[first_row:]).all()
    levels = {}
    for confidence, limit in _DESK_LIMITS:
        if (level := history.level(confidence)) is None:
            continue
        level = level.where(level.rows >= first_row)
        actual = days - int(np.sum(~level.hits))
        hypothetical = days - int(np.sum(-history.hypothetical_pnl[level.rows] <= level.var))
        levels[confidence] = DeskLevel(
            confidence=confidence,
            limit=limit,
            exceptions=max(actual, hypothetical) if has_hypothetical else actual,
            actual=actual,
            hypothetical=hypothetical if has_hypothetical else None,
            missing=days - len(level),
        )
    complete = days == YEAR and len(levels) == len(_DESK_LIMITS)
    failed = any(level.exceptions > level.limit for level in levels.values())
    test = DeskTest(
        observations=days,
        levels=list(levels.values()),
        passed=False if failed else complete or None,
        reason=None if complete else f"The whole test needs {YEAR} days at both 0.975 and 0.99.",
    )
    if days < YEAR or 0.99 not in levels:
        return test
    light = traffic_light(levels[0.99].exceptions, YEAR, 0.01)
    return test.model_copy(update=light.model_dump(include={"zone", "plus_factor", "multiplier"}))


def pnl_attribution(history: History) -> PnlAttribution:
    rows = np.flatnonzero(~np.isnan(history.hypothetical_pnl))[-YEAR:]
    if not (days := len(rows)):
        return PnlAttribution(observations=0, reason="No day has a hypothetical P&L.")
    pair = np.array([history.pnl[rows], history.hypothetical_pnl[rows]])
    # In whole days, so that a distance of exactly 0.12 is not rounded over the threshold.
    below = [np.searchsorted(np.sort(series), pair, side="right") for series in pair]
    ks = int(np.abs(below[0] - below[1]).max()) / days
    if (pair.min(axis=1) == pair.max(axis=1)).any():
        reason = "A rank correlation needs both kinds of P&L to vary."
        return PnlAttribution(observations=days, ks=ks, reason=reason)
    spearman = float(np.corrcoef(scipy.stats.rankdata(pair, axis=1))[0, 1])
    zone: Zone = "green" if spearman > 0.80 and ks < 0.09 else "amber"
    if spearman < 0.70 or ks > 0.12:
        zone = "red"
    return PnlAttribution(observations=days, spearman=spearman, ks=ks, zone=zone)
