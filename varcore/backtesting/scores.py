"""Loss functions: what a forecast's misses cost."""

import math
from collections.abc import Callable

import numpy as np

from varcore.backtesting.days import History, Level
from varcore.backtesting.report import OVERFLOW, LossScores, VarianceErrors, finite
from varcore.backtesting.shortfall import NO_ES
from varcore.numerics.arrays import BoolArray, FloatArray


def pinball(level: Level) -> FloatArray:
    """The quantile loss of each day."""
    return np.asarray((level.hits - level.tail) * (level.loss - level.var))


def _terms(level: Level) -> dict[str, FloatArray | str]:
    """What each day adds to each loss, or why there is none. For `rmse` it is to the square."""
    hits, excess = level.hits, level.loss - level.var
    return {
        "lopez": np.where(hits, 1 + excess**2, 0.0),
        "blanco_ihle": np.where(hits, excess / level.var, 0.0)
        if (level.var[hits] > 0).all()
        else "VaR is not positive on the day of an exception.",
        "qps": 2 * (hits - level.tail) ** 2,
        "rmse": "Every day is an exception."
        if hits.all()
        else np.where(hits, 0.0, excess**2) / np.mean(~hits),
        "pinball": pinball(level),
        "fz0": _fz0(level),
    }


def daily_losses(level: Level, history: History) -> dict[str, FloatArray | str]:
    """Every loss of a report, on each day of `level`."""
    errors, names = _variance_errors(history)[0][level.rows], ("variance_mae", "variance_rmse")
    if np.isnan(history.variance[level.rows]).any():
        return _terms(level) | dict.fromkeys(names, "Some days have no forecast variance.")
    errors = np.where(history.gross_value[level.rows] == 0, 0.0, errors)
    return _terms(level) | dict(zip(names, (np.abs(errors), errors**2), strict=True))


def loss_scores(level: Level) -> LossScores:
    terms = _terms(level) | {"fz0": _fz0(level.where(~np.isnan(level.es)))}
    totals: dict[str, Callable[[FloatArray], float]] = {
        "lopez": np.sum,
        "blanco_ihle": np.sum,
        "rmse": lambda x: np.sqrt(x.mean()),
    }
    scores = {
        name: daily if isinstance(daily, str) else totals.get(name, np.mean)(daily)
        for name, daily in terms.items()
    }
    reasons = {
        name: score if isinstance(score, str) else OVERFLOW
        for name, score in scores.items()
        if isinstance(score, str) or not math.isfinite(score)
    }
    reason = " ".join(f"{name}: {why}" for name, why in reasons.items()) or None
    return LossScores.model_validate(scores | dict.fromkeys(reasons) | {"reason": reason})


def _variance_errors(history: History) -> tuple[FloatArray, BoolArray, bool]:
    """Each day's; which days have one; and whether they are in money."""
    # A day with no position has no return to forecast.
    known = ~np.isnan(history.variance) & (history.gross_value != 0)
    in_money = bool(np.isnan(history.gross_value[known]).any())
    errors = (history.variance - history.pnl**2) / (1 if in_money else history.gross_value**2)
    return errors, known, in_money


def variance_errors(history: History) -> VarianceErrors:
    errors, known, in_money = _variance_errors(history)
    if not len(errors := errors[known]):
        return VarianceErrors(observations=0, reason="No day has a forecast variance.")
    mae, rmse = finite(np.abs(errors).mean()), finite(_root_mean_square(errors))
    return VarianceErrors(
        observations=len(errors),
        unit="money" if in_money else "return",
        mae=mae,
        rmse=rmse,
        reason=OVERFLOW if mae is None or rmse is None else None,
    )


def _fz0(level: Level) -> FloatArray | str:
    """The loss of Patton, Ziegel and Chen (2019), or why there is none."""
    if np.isnan(level.es).all():
        return NO_ES
    if not (level.es > 0).all():
        return "ES is not positive on every day."
    beyond = np.maximum(level.loss - level.var, 0) / level.tail
    return np.asarray((beyond + level.var) / level.es + np.log(level.es) - 1)


def _root_mean_square(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(values**2)))
