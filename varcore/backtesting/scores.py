"""Loss functions: what a forecast's misses cost."""

import math

import numpy as np

from varcore.backtesting.days import History, Level
from varcore.backtesting.report import OVERFLOW, LossScores, VarianceErrors, finite
from varcore.backtesting.shortfall import NO_ES
from varcore.numerics.arrays import FloatArray


def pinball(level: Level) -> FloatArray:
    """The quantile loss of each day."""
    return np.asarray((level.hits - level.tail) * (level.loss - level.var))


def loss_scores(level: Level) -> LossScores:
    hits, excess = level.hits, level.loss - level.var
    scores = {
        "lopez": np.sum(1 + excess[hits] ** 2),
        "blanco_ihle": np.sum(excess[hits] / level.var[hits])
        if (level.var[hits] > 0).all()
        else "VaR is not positive on the day of an exception.",
        "qps": 2 * np.mean((hits - level.tail) ** 2),
        "rmse": "Every day is an exception." if hits.all() else _root_mean_square(excess[~hits]),
        "pinball": pinball(level).mean(),
        "fz0": _fz0(level.where(~np.isnan(level.es))),
    }
    reasons = {
        name: score if isinstance(score, str) else OVERFLOW
        for name, score in scores.items()
        if isinstance(score, str) or not math.isfinite(score)
    }
    reason = " ".join(f"{name}: {why}" for name, why in reasons.items()) or None
    return LossScores.model_validate(scores | dict.fromkeys(reasons) | {"reason": reason})


def variance_errors(history: History) -> VarianceErrors:
    # A day with no position has no return to forecast.
    known = ~np.isnan(history.variance) & (history.gross_value != 0)
    if not known.any():
        return VarianceErrors(observations=0, reason="No day has a forecast variance.")
    gross = history.gross_value[known]
    in_money = np.isnan(gross).any()
    errors = (history.variance[known] - history.pnl[known] ** 2) / (1 if in_money else gross**2)
    mae, rmse = finite(np.abs(errors).mean()), finite(_root_mean_square(errors))
    return VarianceErrors(
        observations=len(errors),
        unit="money" if in_money else "return",
        mae=mae,
        rmse=rmse,
        reason=OVERFLOW if mae is None or rmse is None else None,
    )


def _fz0(level: Level) -> float | str:
    """The mean loss of Patton, Ziegel and Chen (2019), or why there is none."""
    if not len(level):
        return NO_ES
    if (level.es <= 0).any():
        return "ES is not positive on every day."
    beyond = np.maximum(level.loss - level.var, 0) / level.tail
    return float(np.mean((beyond + level.var) / level.es + np.log(level.es) - 1))


def _root_mean_square(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(values**2)))
