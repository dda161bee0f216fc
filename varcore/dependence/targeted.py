"""The recursion that both DCC models and the scalar BEKK share:

X[t] = (1 - a - b) S + a news[t-1] + b X[t-1],    X[0] = S
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from varcore.arrays import FloatArray
from varcore.dependence.density import Tails, accumulated, packed
from varcore.dependence.fitting import Found, highest, summarize
from varcore.dependence.survey import Survey
from varcore.optimize import Constraints

# The likelihood can have a peak of long memory and another of short.
_STARTS = np.array([(0.02, 0.95), (0.004, 0.993), (0.05, 0.4)])
_CONSTRAINTS = Constraints.of(
    2, [((1, 0), 0.0, "a at 0"), ((0, 1), 0.0, "b at 0"), ((-1, -1), -1 + 1e-6, "a + b at 1")]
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
        a, decays = theta[0], np.full(len(self.groups[0].target), theta[1])
        total, scores = 0.0, np.zeros((len(theta), self.groups[0].z.shape[1]))
        for group in self.groups:
            by_a = accumulated(group.surprises, decays)
            matrices = a * by_a
            matrices += group.target
            value, slopes, by_tails = self.tails.joint(
                theta, matrices, group.z, normalize=self.normalize
            )
            total += value
            scores[0] += np.einsum("ct,ct->t", slopes, by_a)
            scores[1] += a * np.einsum("ct,ct->t", slopes, accumulated(by_a, decays))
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
        starts[nearest] = tails.report(previous)
    constraints = Constraints.stack([_CONSTRAINTS, tails.constraints()])
    optimum = highest(survey, likelihood, starts, constraints)
    # Without a, b has no effect and would stay wherever the search left it.
    optimum.x[:2] = np.maximum(optimum.x[:2], 0) if optimum.x[0] > 1e-9 else 0.0
    return summarize(survey, likelihood, optimum, constraints, "ab", tails)
