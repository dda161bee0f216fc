"""Standard errors of maximum-likelihood estimates."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from varcore.numerics.arrays import FloatArray
from varcore.numerics.optimize import Objective


def jacobian(
    function: Callable[[FloatArray], FloatArray], x: FloatArray, steps: FloatArray
) -> FloatArray:
    """Central differences, with shape (n_outputs, n_inputs)."""
    moves = zip(np.diag(steps), steps, strict=True)
    return np.column_stack(
        [(function(x + move) - function(x - move)) / (2 * step) for move, step in moves]
    )


def robust_standard_errors(
    objective: Objective,
    x: FloatArray,
    report: Callable[[FloatArray], FloatArray],
    first_stage: FloatArray | float = 0.0,
) -> FloatArray | None:
    """Sandwich errors (Bollerslev and Wooldridge) of `report(x)`, by the delta method.

    None where the likelihood does not curve down in every direction, so that none exist.
    `first_stage` is each day's effect on the scores through what was estimated earlier.
    """
    _, scores = objective(x)
    outer = scores @ scores.T
    if not (outer.diagonal() > 0).all():
        return None
    # Steps of a small share of each parameter's own uncertainty.
    scale = 1 / np.sqrt(outer.diagonal())
    steps = 1e-4 * scale
    hessian = jacobian(lambda point: objective(point)[1].sum(axis=1), x, steps)
    information = -(hessian + hessian.T) / 2 * np.outer(scale, scale)
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < 1e-9:
        return None
    influence = (jacobian(report, x, steps) * scale) @ np.linalg.inv(information) * scale
    errors: FloatArray = np.sqrt(((influence @ (scores + first_stage)) ** 2).sum(axis=1))
    return errors


def p_values(parameters: Any, errors: Any) -> Any:
    """Two-sided, of each parameter being 0. In the shape of `errors`, which are JSON values."""
    if isinstance(errors, Mapping):
        return {name: p_values(parameters[name], error) for name, error in errors.items()}
    if isinstance(errors, list):
        return [p_values(*pair) for pair in zip(parameters, errors, strict=True)]
    return math.erfc(abs(parameters / errors) / math.sqrt(2)) if errors else None
