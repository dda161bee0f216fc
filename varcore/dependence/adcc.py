"""Asymmetric DCC, the scalar form of Cappiello, Engle and Sheppard:

    Q[t] = (1 - a - b) S + a z z' + g (n n' - N) + b Q[t-1],    n = min(z, 0) on the day before

N is the sample mean of n n'. Q stays positive definite while a + b + delta g < 1, where delta is
the largest eigenvalue of S^-1 N; so the likelihood's third parameter is delta g.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import eigh

from varcore.dependence.base import DependenceEstimate, Sample
from varcore.dependence.dcc import Dcc, PathwiseDcc, Recursion
from varcore.dependence.density import Tails, accumulated, packed, products
from varcore.dependence.joint import Joint, tails_of
from varcore.dependence.survey import Survey
from varcore.dependence.targeted import TargetedLikelihood
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen
from varcore.spec import Spec

# Lets S be singular in the directions in which N is too, as with twins.
_RIDGE = 1e-9
# Beyond this g would be under 0.001 whatever the data say. It is usually about 0.6.
_MAX_DELTA = 1000.0
_SYMMETRIC = Notice(
    "model_simplified",
    "This is a symmetric DCC, with g at 0: some series are all but combinations of others, such "
    "as a rate and its inverse, and a response to falls alone would break that relation.",
)


@dataclass(frozen=True, eq=False)
class AsymmetricRecursion(Recursion):
    g: float
    falls: FloatArray

    def after(self, z: FloatArray) -> Self:
        fading = self.b ** np.arange(len(z))[::-1]
        n, symmetric = np.minimum(z, 0.0), super().after(z)
        extra = self.g * ((n.T * fading) @ n - fading.sum() * self.falls)
        return replace(symmetric, matrix=frozen(symmetric.matrix + extra))

    def among(self, columns: list[int]) -> Self:
        return replace(super().among(columns), falls=self.falls[np.ix_(columns, columns)])

    def pathwise(self, paths: int) -> PathwiseDcc:
        return _Pathwise(self, paths)


class _Pathwise(PathwiseDcc):
    def __init__(self, recursion: AsymmetricRecursion, paths: int) -> None:
        super().__init__(recursion, paths)
        self._g = recursion.g
        self._intercept = self._intercept - self._g * recursion.falls[:, :, None]

    def observe(self, z: FloatArray) -> None:
        super().observe(z)
        n = np.minimum(z, 0.0)
        self._matrices += self._g * n[:, None] * n


@dataclass(frozen=True, eq=False)
class AsymmetricLikelihood(TargetedLikelihood):
    """Of (a, b, delta g) and 1/nu. `falls` holds each group's packed n n' - N, over delta."""

    names: ClassVar[tuple[str, ...]] = ("a", "b", "g")
    limit: ClassVar[str] = "a + b + delta g at 1"
    falls: Sequence[FloatArray] = ()

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        self.checkpoint()
        total, scores = 0.0, np.zeros((len(theta), self.groups[0].z.shape[1]))
        for group, falls in zip(self.groups, self.falls, strict=True):
            decays = np.full(len(falls), theta[1])
            by_a, by_g = accumulated(group.surprises, decays), accumulated(falls, decays)
            matrices = theta[0] * by_a
            matrices += theta[2] * by_g
            by_b = accumulated(matrices, decays)
            matrices += group.target
            value, slopes, by_tails = self.tails.joint(theta, matrices, group.z, normalize=True)
            total += value
            scores[:3] += [np.einsum("ct,ct->t", slopes, by) for by in (by_a, by_b, by_g)]
            scores[3:] += by_tails
        return total / len(self.groups), scores / len(self.groups)


@dataclass(frozen=True, eq=False)
class AsymmetricDcc(Dcc):
    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        return 500

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        return 2 * super().seconds(spec, width, n_days)

    @classmethod
    def estimate_covariance(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        survey = Survey(sample)
        n = np.minimum(survey.z, 0.0)
        falls = n.T @ n / survey.n_days
        ridged = survey.target()[0] + _RIDGE * np.eye(survey.width)
        delta = max(float(eigh(falls, ridged, eigvals_only=True)[-1]), 1 / _MAX_DELTA)
        if delta > _MAX_DELTA:
            found = super().estimate_covariance(spec, sample)
            found = replace(found, notices=(*found.notices, _SYMMETRIC))
        else:
            tails = tails_of(spec)
            found = cls.fit(
                spec, sample, lambda one, groups: _likelihood(one, groups, tails, delta)
            )
        errors = found.standard_errors
        if errors and "g" in errors:
            errors = {**errors, "g": errors["g"] / delta}
        return replace(
            found,
            parameters={**found.parameters, "g": found.parameters.get("g", 0.0) / delta},
            standard_errors=errors,
            internals={"falls": falls.tolist()},
        )

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        symmetric = vars(Recursion.at_start(spec, estimate))
        falls = frozen(np.array(estimate.internals["falls"]))
        recursion = AsymmetricRecursion(**symmetric, g=estimate.parameters["g"], falls=falls)
        return cls(Joint.of(spec, estimate), recursion)


def _likelihood(
    survey: Survey, groups: list[list[int]], tails: Tails, delta: float
) -> AsymmetricLikelihood:
    symmetric, falls = Dcc.likelihood(survey, groups, tails), []
    for group in symmetric.groups:
        n = np.minimum(group.z, 0.0)
        falls.append((products(n) - packed(n @ n.T / survey.n_days)[:, None]) / delta)
    return AsymmetricLikelihood(**vars(symmetric), falls=falls)
