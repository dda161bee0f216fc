"""Azzalini and Capitanio's multivariate skew-t, with mean 0 and a given covariance R.

A multivariate t of scale R is kept where eta'x exceeds a noise of its own, and mirrored
elsewhere. That skews the one book `eta`, and every other as far as it moves with that one. The
result is then centred, and stretched along that book until its covariance is R again. Unlike a
skew of each asset's own, this needs no root of R, so the order of the assets does not matter.

With p = eta'z, v = eta'R eta and k = nu / (nu - 2), the skewed book has mean m v and variance
s^2 v before it is standardised, where m = E|t| / sqrt(1 + v) and s^2 = k - m^2 v.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from varcore.dependence.base import DependenceEstimate
from varcore.dependence.density import Tails
from varcore.dependence.fitting import Found, highest, summarize
from varcore.dependence.survey import Survey
from varcore.numerics.arrays import FloatArray
from varcore.numerics.optimize import Constraints

# The likelihood is nearly flat beyond this, where the skewed book is all but a folded t.
_MAX_SKEW = 10.0
_STEP = 1e-5
DAYS_PER_SKEW = 10


def skewed(
    normals: FloatArray,
    eta: FloatArray,
    leaning: FloatArray,
    nu: float,
    mixing: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """From `normals` of covariance R, with shape (width, paths), which it overwrites.

    `leaning` is R eta, in one column or one for each path. `mixing` turns a normal into a t.
    """
    p = eta @ normals
    mixing = mixing * np.copysign(1.0, p - rng.standard_normal(len(p)))
    m, s = _moments(eta @ leaning, nu)
    root_k = math.sqrt(nu / (nu - 2))
    normals *= mixing / root_k
    shifts = (p * mixing * m / (root_k * (s + root_k)) - 1) * m / s
    for row, lean in zip(normals, leaning, strict=True):
        row += lean * shifts
    return normals


def _moments(v: FloatArray, nu: float) -> tuple[FloatArray, FloatArray]:
    size = math.sqrt(nu / math.pi) * math.exp(math.lgamma((nu - 1) / 2) - math.lgamma(nu / 2))
    m = size / np.sqrt(1 + v)
    return m, np.sqrt(nu / (nu - 2) - m * m * v)


def log_density(
    p: FloatArray, v: FloatArray, distance: FloatArray, nu: float, width: int
) -> FloatArray:
    """At `distance` = z'R^-1 z, and without the determinant of R."""
    (m, s), k, power = _moments(v, nu), nu / (nu - 2), (nu + width) / 2
    q = k * distance + m * (m * (v - p * p) + 2 * s * p)
    kept = stdtr(nu + width, (m * v + s * p) * np.sqrt((nu + width) / (nu + q)))
    constant = math.lgamma(power) - math.lgamma(nu / 2) - width / 2 * math.log(math.pi * nu)
    constant += math.log(2) + (width - 1) / 2 * math.log(k)
    return np.asarray(constant - power * np.log1p(q / nu) + np.log(s * np.maximum(kept, 1e-300)))


@dataclass(frozen=True, eq=False)
class SkewLikelihood:
    """Of eta and 1/nu, for `z` of shape (n_days, width) with these daily covariances."""

    z: FloatArray
    matrices: FloatArray
    distances: FloatArray
    tails: Tails

    @staticmethod
    def of(z: FloatArray, matrices: FloatArray, tails: Tails) -> "SkewLikelihood":
        distances = np.einsum("ti,ti->t", z, np.linalg.solve(matrices, z[:, :, None])[:, :, 0])
        return SkewLikelihood(z, matrices, distances, tails)

    def __call__(self, theta: FloatArray) -> tuple[float, FloatArray]:
        width, nu = self.z.shape[1], self.tails.nu(theta)
        assert nu is not None
        eta = theta[:width]
        p, leaning = self.z @ eta, self.matrices @ eta
        v = leaning @ eta

        def at(by_p: float = 0.0, by_v: float = 0.0, by_inverse_nu: float = 0.0) -> FloatArray:
            dof = 1 / (1 / nu + by_inverse_nu)
            return log_density(p + by_p, v + by_v, self.distances, dof, width)

        def slope(name: str) -> FloatArray:
            return (at(**{name: _STEP}) - at(**{name: -_STEP})) / (2 * _STEP)

        by_eta = slope("by_p") * self.z.T + 2 * slope("by_v") * leaning.T
        by_tails = [slope("by_inverse_nu") for _ in self.tails.names]
        return float(at().sum()), np.vstack([by_eta, *by_tails])


def with_skew(
    symmetric: DependenceEstimate, survey: Survey, tails: Tails, matrices: FloatArray | None
) -> DependenceEstimate:
    """Add the skew to a fit under the t. `matrices` are the core's daily covariances, if known."""
    eta, errors, log_likelihood = np.zeros(survey.width), np.zeros(survey.width), None
    if not survey.moving:
        parameters = {"nu": tails.nu(tails.guess()), **symmetric.parameters}
        return replace(symmetric, parameters=parameters | {"skew": eta.tolist()})
    if matrices is None:
        held = Tails(True, symmetric.parameters.get("nu", tails.fixed_nu))
        z = survey.z[:, survey.moving]
        _, sizes, directions = np.linalg.svd(z, full_matrices=False)
        columns, basis = survey.moving, directions[:1].T * math.sqrt(len(z)) / sizes[0]
        found = _fit(survey, z, np.ones((len(z), 1, 1)), basis, held)
        how = "is along the first principal component, and is fitted to that alone with nu held"
    else:
        z, columns = survey.z[:, survey.core], survey.core
        variances, directions = np.linalg.eigh(matrices.mean(axis=0))
        # In this basis the likelihood curves alike in all directions.
        basis = directions / np.sqrt(variances) @ directions.T
        found = _fit(survey, z, basis @ matrices @ basis, basis, tails)
        volume = float(np.linalg.slogdet(matrices)[1].sum()) / 2
        log_likelihood = survey.added_log_likelihood(found.log_likelihood - volume)
        how = "and nu then maximise the joint likelihood"

    def split(values: dict[str, float], skew: FloatArray) -> dict[str, float | list[float]]:
        skew[columns] = [values[str(i)] for i in range(len(columns))]
        return {"skew": skew.tolist()} | {name: values[name] for name in {"nu"} & values.keys()}

    known = {**(symmetric.standard_errors or {})}
    if matrices is not None:
        known.pop("nu", None)
    if found.standard_errors:
        known |= split(found.standard_errors, errors)
    return replace(
        symmetric,
        parameters={**symmetric.parameters, **split(found.parameters, eta)},
        standard_errors=known or None,
        log_likelihood=log_likelihood,
        free_parameters=symmetric.free_parameters + basis.shape[1],
        method=f"{symmetric.method} That is under a symmetric t. The skew {how}; those errors "
        f"take all else as known.",
        notices=tuple(dict.fromkeys(symmetric.notices + found.notices)),
    )


def _fit(
    survey: Survey, z: FloatArray, matrices: FloatArray, basis: FloatArray, tails: Tails
) -> Found:
    """`matrices` are the covariances of z @ `basis`. The skews are named by their column of z."""
    x, count = z @ basis, basis.shape[1]
    likelihood = SkewLikelihood.of(x, matrices, tails)
    limits = [Constraints.within("skew", _MAX_SKEW, label="at its limit")] * count
    constraints = Constraints.stack([*limits, tails.constraints()])
    # With thin tails the likelihood is flat at no skew, so the climb starts on the likely side.
    side = np.sqrt(likelihood.distances) @ x - np.sqrt(likelihood.distances).mean() * x.sum(axis=0)
    side /= np.linalg.norm(side) or 1.0
    peak = highest(survey, likelihood, [np.append(0.7 * side, tails.guess())], constraints)
    names = [str(i) for i in range(len(basis))]
    return summarize(
        survey,
        likelihood,
        peak,
        constraints,
        names,
        tails,
        report=lambda theta: np.append(basis @ theta[:count], theta[count:]),
    )
