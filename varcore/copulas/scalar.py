"""Maximising likelihoods of one parameter, given as one log density for each day."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from varcore.dependence.fitting import no_maximum
from varcore.dependence.survey import Survey
from varcore.dependence.two_stage import first_stage
from varcore.numerics.arrays import FloatArray


def maximize_scalar(
    survey: Survey, daily: Callable[[float], FloatArray], grid: FloatArray, tolerance: float = 1e-8
) -> float:
    """The best point between the ends of `grid`; exactly an end, if that is best."""

    def cost(x: float) -> float:
        survey.sample.checkpoint()
        return -float(daily(x).sum())

    costs = np.array([cost(x) for x in grid.tolist()])
    if not np.isfinite(costs).all():
        raise no_maximum(survey)
    best = int(costs.argmin())
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(cost, bounds=bracket, method="bounded", options={"xatol": tolerance})
    return float(found.x if found.fun < costs[best] - 1e-9 else grid[best])


def scalar_standard_error(
    survey: Survey, daily: Callable[[float, FloatArray], FloatArray], x: float, *, room: float
) -> float | None:
    """At a maximum that lies `room` above its lower bound. `daily` also takes the normal scores."""
    step = min(1e-4 * max(abs(x), 1), room / 2)

    def scores(one: Survey) -> FloatArray:
        return (daily(x + step, one.z) - daily(x - step, one.z))[None] / (2 * step)

    below, at, above = (daily(x + move, survey.z) for move in (-step, 0, step))
    curvature = float((2 * at - below - above).sum()) / step**2
    spread = float(np.linalg.norm((above - below) / (2 * step) + first_stage(survey, scores)))
    return spread / curvature if curvature > 0 else None
