"""A Gaussian or t copula whose correlations come from a few common factors.

    x[i] = loadings[i] . factors + own[i] noise[i],    own[i]^2 = 1 - |loadings[i]|^2

No matrix of all pairs is ever formed, so time and memory grow linearly with the assets. Factors
alone would unhedge two listings of one share, so a series' noise may be linked to that of one
other series, with the correlation that gives the pair its sample correlation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from varcore.copulas.base import OF_COPULA, Copula
from varcore.copulas.elliptical import log_density, neighbours_log_density, probabilities, quantiles
from varcore.copulas.elliptical_fit import inverse_nu_range
from varcore.copulas.scalar import maximize_scalar, scalar_standard_error
from varcore.dependence.base import DependenceEstimate
from varcore.dependence.comovement import CONSTANT, Comovement, every_day
from varcore.dependence.density import Tails
from varcore.dependence.fitting import bound_notices
from varcore.dependence.matrices import unit_columns
from varcore.dependence.survey import Survey
from varcore.dependence.two_stage import errors_method
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray, frozen

MAX_FACTOR_WIDTH = 5_000
_DAYS_PER_FACTOR = 10
# EM stops at this gain in log-likelihood. Where a factor comes to explain a series fully, it
# crawls, and the last of its gain changes no correlation that matters.
_TOLERANCE, _MAX_ROUNDS = 1e-3, 300
_MIN_OWN_VARIANCE = 1e-6
# Unlinked, a hedge of two series whose noises are this correlated has its variance overstated by
# half. In a short sample the bar is higher: this many standard errors.
_LINKED, _LINKED_ERRORS = 1 / 3, 5.5
# Close peers have much the same first loading, so each is sought among so many neighbours in it.
_NEIGHBOURS = 256

# A series, the one that its noise follows, and the correlation of the two noises.
Link = tuple[int, int, float]


@dataclass(frozen=True, eq=False)
class FactorCopula(Copula):
    """`loadings` has shape (width, factors). A series is linked before any other follows it."""

    loadings: FloatArray
    links: list[Link]
    nu: float | None

    @staticmethod
    def at_start(estimate: DependenceEstimate, joined: list[int]) -> "FactorCopula":
        loadings = frozen(np.array(estimate.parameters["loadings"])[joined])
        return FactorCopula(loadings, estimate.internals["links"], estimate.parameters.get("nu"))

    @cached_property
    def _own(self) -> FloatArray:
        return np.asarray(np.sqrt(1 - (self.loadings**2).sum(axis=1, keepdims=True)))

    def sample(self, rng: np.random.Generator, paths: int) -> FloatArray:
        x = rng.standard_normal((len(self.loadings), paths))
        for series, leader, r in self.links:
            x[series] = r * x[leader] + (1 - r * r) ** 0.5 * x[series]
        x *= self._own
        x += self.loadings @ rng.standard_normal((self.loadings.shape[1], paths))
        return probabilities(x, self.nu, rng)

    def comovement(self, scores: FloatArray, picks: FloatArray) -> Comovement:
        noise = picks * self._own
        for series, leader, r in reversed(self.links):
            noise[leader] += r * noise[series]
            noise[series] *= (1 - r * r) ** 0.5
        root = np.vstack([self.loadings.T @ picks, noise])
        return Comovement(every_day(root.T @ root, len(scores)), CONSTANT + OF_COPULA, nu=self.nu)

    def log_density(self, scores: FloatArray) -> FloatArray:
        """One value for each row of normal scores, by Woodbury's identity."""
        x = quantiles(scores, self.nu)
        white, loadings = self._whitened(x.T), self._whitened(self.loadings)
        lower = np.linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ loadings)
        common = np.linalg.solve(lower, loadings.T @ white)
        distance = np.einsum("it,it->t", white, white) - (common**2).sum(axis=0)
        log_determinant = 2 * np.log(self._own).sum() + 2 * np.log(lower.diagonal()).sum()
        log_determinant += sum(np.log1p(-r * r) for _, _, r in self.links)
        return log_density(x, distance, log_determinant, self.nu)

    def _whitened(self, rows: FloatArray) -> FloatArray:
        """In the units in which the noises are independent standard normals."""
        white = rows / self._own
        for series, leader, r in reversed(self.links):
            white[series] = (white[series] - r * white[leader]) / (1 - r * r) ** 0.5
        return white


def fit_factors(tails: Tails, most: int, survey: Survey) -> DependenceEstimate:
    width, x = survey.width, unit_columns(survey.z)
    count = min(most, (width + 1) // 2, survey.n_days // _DAYS_PER_FACTOR)
    loadings = _loadings(x, count, survey)
    copula = FactorCopula(loadings, _links(x, loadings), tails.fixed_nu)

    # The joint likelihood of a wide book mostly measures how much its assets scatter on one day,
    # and gives a nu of 30 to 50, where pairs give 10 and a long book's tail needs as little.
    def daily(inverse_nu: float, scores: FloatArray = survey.z) -> FloatArray:
        return neighbours_log_density(scores, 1 / inverse_nu)

    method = (
        f"{count} factors of the normal scores by maximum likelihood, without standard errors; "
        f"{len(copula.links)} close pairs keep their own correlation."
    )
    errors: Mapping[str, Any] | None = None
    notices: tuple[Notice, ...] = ()
    if tails.names:
        peak = maximize_scalar(survey, daily, np.linspace(*inverse_nu_range(tails), 5), 1e-6)
        copula, notices = (
            replace(copula, nu=1 / peak),
            bound_notices(tails.constraints().binding(np.array([peak]))),
        )
        method += f" nu is by composite likelihood over neighbouring pairs. {errors_method(survey)}"
        if survey.sample.standard_errors:
            error = scalar_standard_error(survey, daily, peak, room=peak)
            errors = {"nu": None if error is None else error / peak**2}
    if survey.is_wide:
        message = (
            f"{survey.n_days} returns are too few for all the correlations of {width} assets. The "
            f"copula takes them from {count} factors, which can misjudge a hedge within a sector."
        )
        notices += (Notice("covariance_shrunk", message, "info"),)
    free = width * count - count * (count - 1) // 2 + len(copula.links)
    links = [{"symbols": survey.names([i, j]), "correlation": r} for i, j, r in copula.links]
    return DependenceEstimate(
        parameters={"loadings": loadings, "links": links}
        | ({"nu": copula.nu} if copula.nu else {}),
        standard_errors=errors,
        log_likelihood=float(copula.log_density(survey.z).sum()),
        free_parameters=min(free, width * (width - 1) // 2) + len(tails.names),
        method=method,
        notices=notices,
        internals={"links": [list(link) for link in copula.links]},
    )


def _loadings(x: FloatArray, count: int, survey: Survey) -> FloatArray:
    """Factor analysis of the correlation x'x by EM (Rubin and Thayer), from its main components."""
    n_days, width = x.shape
    if n_days > width:
        x = np.asarray(np.linalg.qr(x, mode="r"))
    loadings = 0.9 * x.T @ np.linalg.eigh(x @ x.T)[1][:, : -count - 1 : -1]
    own, identity, reached = 1 - (loadings**2).sum(axis=1), np.eye(count), -np.inf
    for _ in range(_MAX_ROUNDS):
        survey.sample.checkpoint()
        weighted = loadings / own[:, None]
        uncertainty = np.linalg.inv(identity + loadings.T @ weighted)
        projected = x @ weighted
        factors = projected @ uncertainty
        misfit = (1 / own + np.log(own)).sum() - (projected * factors).sum()
        value = -n_days / 2 * (misfit - np.linalg.slogdet(uncertainty)[1])
        if value - reached < _TOLERANCE:
            break
        reached, cross = value, x.T @ factors
        # Taking the factors' own covariance out at each round (Liu, Rubin and Wu) is much faster.
        loadings = cross @ np.linalg.inv(np.linalg.cholesky(uncertainty + factors.T @ factors)).T
        own = np.maximum(1 - (loadings**2).sum(axis=1), _MIN_OWN_VARIANCE)
    # Any rotation fits as well. In this one the first explains most, and each is mainly positive.
    loadings = loadings @ np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    sizes = np.sqrt((loadings**2).sum(axis=1, keepdims=True) / (1 - _MIN_OWN_VARIANCE))
    return np.asarray(loadings * np.copysign(1, loadings.sum(axis=0)) / np.maximum(sizes, 1))


def _links(x: FloatArray, loadings: FloatArray) -> list[Link]:
    """Each series' closest peer among those before it, where the factors miss much of the pair."""
    order, links = np.argsort(-np.abs(loadings[:, 0])), []
    own, bar = np.sqrt(1 - (loadings**2).sum(axis=1)), max(_LINKED, _LINKED_ERRORS / len(x) ** 0.5)
    for first in range(0, len(order), _NEIGHBOURS):
        start, end = max(first - _NEIGHBOURS, 0), first + _NEIGHBOURS
        rows, peers = order[first:end], order[start:end]
        missed = x[:, rows].T @ x[:, peers] - loadings[rows] @ loadings[peers].T
        noises = np.tril(missed / np.outer(own[rows], own[peers]), first - start - 1)
        for series, row in zip(rows.tolist(), noises.clip(-1 + 1e-9, 1 - 1e-9), strict=True):
            if abs(row[best := np.abs(row).argmax()]) > bar:
                links.append((series, int(peers[best]), float(row[best])))
    return links
