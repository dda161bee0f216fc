"""The recursion that both DCC models and the scalar BEKK share:

X[t] = (1 - a - b) S + a news[t-1] + b X[t-1],    X[0] = S
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from varcore.dependence.density import Tails, packed, targeted_sweep
from varcore.dependence.fitting import Found, no_maximum, summarize
from varcore.dependence.survey import Survey
from varcore.numerics.arrays import FloatArray
from varcore.numerics.optimize import Constraints, Optimum, arrival, maximize

# The likelihood can have a peak of long memory and another of short.
_STARTS = np.array([(0.02, 0.95), (0.004, 0.993), (0.05, 0.4)])
_MAX_PERSISTENCE = 1 - 1e-6
_MIN_ROOM = 1e-6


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

    # Any after a and b weigh further news, and share a's room: all of them sum to under 1.
    names: ClassVar[tuple[str, ...]] = ("a", "b")
    limit: ClassVar[str] = "a + b at 1"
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
    survey: Survey,
    likelihood: TargetedLikelihood,
    previous: FloatArray | None = None,
    likelihood_of: Callable[[Survey], TargetedLikelihood] | None = None,
) -> Found:
    """`previous`, an earlier (a, b) and nu, takes the place of the start that is nearest to it."""
    tails, names = likelihood.tails, likelihood.names
    news = [0, *range(2, len(names))]
    further = np.zeros(len(names) - 2)
    starts = [np.concatenate([start, further, tails.guess()]) for start in _STARTS]
    if previous is not None and previous[0] > 0:
        nearest = np.abs(np.log((1 - _STARTS[:, 1]) / (1 - previous[1]))).argmin()
        del starts[nearest]
        starts.insert(0, np.insert(tails.report(previous), 2, further))
    optimum = _highest(likelihood, starts, news)
    if optimum is None:
        raise no_maximum(survey)
    # Without news, b has no effect and would stay wherever the search left it.
    own = optimum.x[: len(names)]
    own[:] = np.maximum(own, 0) if own[news].max() > 1e-9 else 0.0
    rows = [
        (row.tolist(), 0.0, f"{name} at 0")
        for row, name in zip(np.eye(len(names)), names, strict=True)
    ]
    rows.append(([-1.0] * len(names), -_MAX_PERSISTENCE, likelihood.limit))
    constraints = Constraints.stack([Constraints.of(len(names), rows), tails.constraints()])
    return summarize(
        survey, likelihood, optimum, constraints, names, tails, objective_of=likelihood_of
    )


def _highest(
    likelihood: TargetedLikelihood, starts: list[FloatArray], news: list[int]
) -> Optimum | None:
    def objective(x: FloatArray) -> tuple[float, FloatArray]:
        theta = _restored(x, news)
        value, scores = likelihood(theta)
        room = math.exp(x[1])
        scores[1] = theta[news] @ scores[news] - room * scores[1]
        scores[news] *= room
        return value, scores

    size = len(likelihood.names)
    box = Constraints.stack([_box(size, news), likelihood.tails.constraints()])
    best, arriving = None, None
    for start in starts:
        x = _straightened(start, news)
        if best is not None:
            x[size:] = best.x[size:]
        peak = maximize(objective, x, box, give_up=arriving, stretch=True)
        # Rounding does not get to choose between two climbs of the same peak.
        if peak.converged and (best is None or peak.log_likelihood > best.log_likelihood + 1e-6):
            best, arriving = peak, arrival(objective, peak)
    return best and replace(best, x=_restored(best.x, news))


def _straightened(theta: FloatArray, news: list[int]) -> FloatArray:
    """a as a share of the room that b leaves it, and the log of that room.

    In a and b themselves the likelihood has a sharply bent ridge, along which a climb crawls.
    """
    x, room = theta.copy(), max(_MAX_PERSISTENCE - theta[1], _MIN_ROOM)
    x[news], x[1] = np.minimum(theta[news] / room, 1.0), math.log(room)
    return x


def _restored(x: FloatArray, news: list[int]) -> FloatArray:
    theta, room = x.copy(), math.exp(x[1])
    theta[news], theta[1] = x[news] * room, _MAX_PERSISTENCE - room
    return theta


def _box(size: int, news: list[int]) -> Constraints:
    """The region in the coordinates of `_straightened`."""
    unit = np.eye(size)
    matrix = np.array([*unit[news], -unit[news].sum(axis=0), -unit[1], unit[1]])
    bounds = [0.0] * len(news) + [-1.0, -math.log(_MAX_PERSISTENCE), math.log(_MIN_ROOM)]
    return Constraints(matrix, np.array(bounds), ("",) * len(bounds))
