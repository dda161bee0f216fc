"""Maximum likelihood under linear constraints.

A quasi-Newton method whose curvature starts from the outer product of the scores, which near the
optimum is already close to the Hessian. Every trial point is feasible.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from varcore.numerics.arrays import FloatArray
from varcore.numerics.compiled import MATRIX, VECTOR, compiled
from varcore.numerics.quadratic import move_model, outer_product

# Parameters -> the log-likelihood, and its scores with shape (n_parameters, n_observations).
Objective = Callable[[FloatArray], tuple[float, FloatArray]]

# Log-likelihood points that the next step promises. 1e-10 is 1e-5 of a standard error.
_TOLERANCE = 1e-10
# Where rounding or a kink stops the search, this much promise still counts as the optimum.
_STALL_TOLERANCE = 1e-4
# While steps promise more than this, the curvature changes faster than updates can learn it.
_FAR, _MAX_FAR_ITERATIONS = 5.0, 10
_MAX_STRETCH = 3.0
_MAX_ITERATIONS = 300
# A climb that comes within two standard errors of a known peak, from below, will end on it.
_SQUARED_REACH = 4.0
_MAX_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Constraints:
    """`matrix @ x >= bounds`; `labels` says what it means for each row to bind."""

    matrix: FloatArray
    bounds: FloatArray
    labels: tuple[str, ...]

    @staticmethod
    def of(size: int, rows: Sequence[tuple[Sequence[float], float, str]] = ()) -> "Constraints":
        return Constraints(
            np.array([row[0] for row in rows], dtype=float).reshape(len(rows), size),
            np.array([row[1] for row in rows], dtype=float),
            tuple(row[2] for row in rows),
        )

    @staticmethod
    def within(name: str, limit: float, *, label: str | None = None) -> "Constraints":
        """One parameter, between -limit and limit."""
        labels = {side: label or f"at {-side * limit:g}" for side in (1.0, -1.0)}
        return Constraints.of(1, [([side], -limit, f"{name} {labels[side]}") for side in labels])

    @staticmethod
    def stack(blocks: Sequence["Constraints"]) -> "Constraints":
        """The constraints on a vector that joins the blocks' parameters end to end."""
        matrix = np.zeros(np.sum([block.matrix.shape for block in blocks], axis=0))
        row = column = 0
        for block in blocks:
            height, width = block.matrix.shape
            matrix[row : row + height, column : column + width] = block.matrix
            row, column = row + height, column + width
        labels = tuple(label for block in blocks for label in block.labels)
        return Constraints(matrix, np.concatenate([block.bounds for block in blocks]), labels)

    def slack(self, x: FloatArray) -> FloatArray:
        return self.matrix @ x - self.bounds

    def binding(self, x: FloatArray) -> tuple[str, ...]:
        rows = zip(self.labels, self.slack(x).tolist(), strict=True)
        return tuple(dict.fromkeys(label for label, slack in rows if slack < 1e-9))


@dataclass(frozen=True, eq=False)
class Optimum:
    x: FloatArray
    log_likelihood: float
    converged: bool


def maximize(
    objective: Objective,
    start: FloatArray,
    constraints: Constraints,
    *,
    give_up: Callable[[FloatArray, float], bool] | None = None,
    at_start: tuple[float, FloatArray] | None = None,
    stretch: bool = False,
) -> Optimum:
    """Climb from a feasible `start` to the nearest maximum.

    `give_up` sees each point reached and its value, and may end the climb unconverged.
    `at_start` is the objective there, if the caller already has it.
    With `stretch`, far steps grow for as long as they fall short. That suits a density whose tails
    are much thinner than the data's: its scores overstate its curvature several times.
    """
    x = np.ascontiguousarray(start, float)
    value, scores = at_start or objective(x)
    if not math.isfinite(value) or not x.size:
        return Optimum(x, value, converged=math.isfinite(value))
    matrix, bounds = (
        np.ascontiguousarray(one, float) for one in (constraints.matrix, constraints.bounds)
    )
    model, fresh, share = np.empty((len(x) + 3, len(x))), True, 1.0
    step = model[-1]
    for iteration in range(_MAX_ITERATIONS):
        promise = move_model(model, x, np.ascontiguousarray(scores), fresh * share, matrix, bounds)
        if share < 1 and constraints.binding(x + step):
            # On a bound a parameter can lose its meaning, and the climb would not come back.
            share = 1.0
            promise = move_model(model, x, np.ascontiguousarray(scores), share, matrix, bounds)
        found = None
        # Updated curvature can be wrong enough to promise nothing, so fresh curvature confirms.
        if (_TOLERANCE * 100 if fresh else _TOLERANCE) < promise < math.inf:
            found = _line_search(objective, x, value, step, promise)
        if found is None:
            if fresh and share == 1:
                return Optimum(x, value, converged=abs(promise) < _STALL_TOLERANCE)
            fresh, share = True, 1.0
            continue
        gain = found[1] - value
        x, value, scores = found
        if give_up is not None and give_up(x, value):
            break
        fresh = promise > _FAR and iteration < _MAX_FAR_ITERATIONS
        if stretch:
            # The parabola through both points has this much of the curvature that was assumed.
            met = max(2 * (1 - gain / promise), 1 / _MAX_STRETCH)
            share = min(share * met, 1.0) if fresh else 1.0
    return Optimum(x, value, converged=False)


def arrival(objective: Objective, peak: Optimum) -> Callable[[FloatArray, float], bool]:
    """A `give_up` for climbs that are bound to end on `peak`."""
    scores = np.ascontiguousarray(objective(peak.x)[1])
    # Without the ridge, all of a direction that the data leave open would count as near.
    information = outer_product(scores) + np.eye(len(scores)) / _MAX_ERROR**2

    def arriving(x: FloatArray, value: float) -> bool:
        squared = _squared_distance(information, x, peak.x)
        # On the peak's own slope the drop is about half the squared distance.
        return squared < _SQUARED_REACH and peak.log_likelihood - value > squared / 8 - 1e-6

    return arriving


@compiled(MATRIX, VECTOR, VECTOR)
def _squared_distance(information: FloatArray, x: FloatArray, y: FloatArray) -> float:
    total = 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            total += information[i, j] * (x[i] - y[i]) * (x[j] - y[j])
    return total


def _line_search(
    objective: Objective, x: FloatArray, value: float, step: FloatArray, slope: float
) -> tuple[FloatArray, float, FloatArray] | None:
    length = 1.0
    for _ in range(25):
        trial = x + step if length == 1 else x + length * step
        trial_value, scores = objective(trial)
        gain = trial_value - value
        if math.isfinite(gain) and gain > 1e-4 * length * slope:
            return trial, trial_value, scores
        # Towards the top of the parabola through both points.
        peak = 0.5 / (1 - gain / (length * slope)) if math.isfinite(gain) else 0.1
        length *= min(max(peak, 0.1), 0.5)
        if length * slope < 1e-13:
            break
    return None
