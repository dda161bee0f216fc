"""The recursion that both DCC models and the scalar BEKK share:

X[t] = (1 - a - b) S + a news[t-1] + b X[t-1],    X[0] = S
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from varcore.dependence.density import Tails, packed, targeted_sweep
from varcore.dependence.fitting import Found, no_maximum, summarize
from varcore.dependence.survey import Survey
from varcore.numerics.arrays import FloatArray
from varcore.numerics.optimize import Constraints, Optimum, arrival, maximize

# The likelihood can have a peak of long memory and another of short.
_STARTS = np.array([(0.02, 0.95), (0.004, 0.993), (0.05, 0.4)])
_MAX_PERSISTENCE = 1 - 1e-6
_CONSTRAINTS = Constraints.of(
    2,
    [((1, 0), 0.0, "a at 0"), ((0, 1), 0.0, "b at 0"), ((-1, -1), -_MAX_PERSISTENCE, "a + b at 1")],
)
# The same region, in the coordinates of `_straightened`.
_MIN_ROOM = 1e-6
_BOX = Constraints.of(
    2,
    [
        ((1, 0), 0.0, "a at 0"),
        ((-1, 0), -1.0, "a + b at 1"),
        ((0, -1), -math.log(_MAX_PERSISTENCE), "b at 0"),
        ((0, 1), math.log(_MIN_ROOM), "b at 1"),
    ],
)


@dataclass(frozen=True, eq=False)
class Group:
    """Series that enter a likelihood together. Matrices are packed; the last axis is the day."""

    z: FloatArray
    target: FloatArray
    surprises: FloatArray

    @staticmethod
    def of(z: FloatArray, target: FloatArray, news: FloatArray) -> "Group":
        column = packed(target)[:, None]
        return Group(np.ascontiguousarray(z), column, np.ascontiguousarray(news - column))


@dataclass(frozen=True, eq=False)
class TargetedLikelihood:
    """Of (a, b) and 1/nu, averaged over `groups`. With `normalize`, X stands for a correlation."""

    groups: Sequence[Group]
    tails: Tails
    normalize: bool
    checkpoint: Callable[[], None] = lambda: None

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        self.checkpoint()
        nu = self.tails.nu(theta)
        shared = (theta[0], theta[1], 1 / nu if nu else 0.0, self.normalize)
        total, scores = 0.0, np.zeros((len(theta), self.groups[0].z.shape[1]))
        for group in self.groups:
            swept = targeted_sweep(group.surprises, group.target, group.z, *shared)
            value, by_dynamics, by_tails = self.tails.total(theta, len(group.z), *swept)
            total += value
            scores[:2] += by_dynamics
            scores[2:] += by_tails
        return total / len(self.groups), scores / len(self.groups)


def fit_targeted(
    survey: Survey, likelihood: TargetedLikelihood, previous: FloatArray | None = None
) -> Found:
    """`previous`, an earlier (a, b) and nu, takes the place of the start that is nearest to it."""
    tails = likelihood.tails
    starts = [np.append(start, tails.guess()) for start in _STARTS]
    if previous is not None and previous[0] > 0:
        nearest = np.abs(np.log((1 - _STARTS[:, 1]) / (1 - previous[1]))).argmin()
        del starts[nearest]
        starts.insert(0, tails.report(previous))
    constraints = Constraints.stack([_CONSTRAINTS, tails.constraints()])
    optimum = _highest(likelihood, starts)
    if optimum is None:
        raise no_maximum(survey)
    # Without a, b has no effect and would stay wherever the search left it.
    optimum.x[:2] = np.maximum(optimum.x[:2], 0) if optimum.x[0] > 1e-9 else 0.0
    return summarize(survey, likelihood, optimum, constraints, "ab", tails)


def _highest(likelihood: TargetedLikelihood, starts: list[FloatArray]) -> Optimum | None:
    def objective(x: FloatArray) -> tuple[float, FloatArray]:
        theta = _restored(x)
        value, scores = likelihood(theta)
        room = math.exp(x[1])
        scores[:2] = room * scores[0], theta[0] * scores[0] - room * scores[1]
        return value, scores

    box = Constraints.stack([_BOX, likelihood.tails.constraints()])
    best, arriving = None, None
    for start in map(_straightened, starts):
        if best is not None:
            start[2:] = best.x[2:]
        peak = maximize(objective, start, box, give_up=arriving)
        # Rounding does not get to choose between two climbs of the same peak.
        if peak.converged and (best is None or peak.log_likelihood > best.log_likelihood + 1e-6):
            best, arriving = peak, arrival(objective, peak)
    return best and replace(best, x=_restored(best.x))


def _straightened(theta: FloatArray) -> FloatArray:
    """a as a share of the room that b leaves it, and the log of that room.

    In a and b themselves the likelihood has a sharply bent ridge, along which a climb crawls.
    """
    room = max(_MAX_PERSISTENCE - theta[1], _MIN_ROOM)
    return np.array([min(theta[0] / room, 1.0), math.log(room), *theta[2:]])


def _restored(x: FloatArray) -> FloatArray:
    room = math.exp(x[1])
    return np.array([x[0] * room, _MAX_PERSISTENCE - room, *x[2:]])
