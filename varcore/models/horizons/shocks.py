"""Each family's standardised residuals, day after day, with shape (width, paths)."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import count

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from varcore.copulas.dcc import DccCopula
from varcore.copulas.fantazzini import Fantazzini
from varcore.copulas.model import CopulaModel
from varcore.copulas.tables import log_gamma_draws, student_cdf
from varcore.dependence.base import DependenceModel
from varcore.dependence.bekk import Bekk
from varcore.dependence.correlation import Constant, Exponential
from varcore.dependence.dcc import Dcc, Recursion
from varcore.dependence.gogarch import GoGarch
from varcore.dependence.harris import Harris
from varcore.dependence.historical import Historical
from varcore.dependence.hull_white import HullWhite
from varcore.dependence.joint import is_elliptical, open_unit
from varcore.dependence.matrices import normalized, root
from varcore.margins.margin import Margin, unit
from varcore.margins.paths import Innovations, MarginPaths
from varcore.models.horizons.covariances import (
    Covariance,
    Held,
    PathwiseBekk,
    PathwiseDcc,
    PathwiseEwma,
    Reverting,
)
from varcore.models.horizons.methods import MAX_PATHWISE_WIDTH, MAX_WHITENED_WIDTH
from varcore.numerics.arrays import FloatArray

Days = Iterator[FloatArray]
# The days of one block of paths. The caller steps the margins through each before the next.
Source = Callable[[np.random.Generator, MarginPaths], Days]
_Covariances = Callable[[MarginPaths], Covariance]


def source_of(model: DependenceModel, margins: Mapping[str, Margin]) -> Source:
    if isinstance(model, Historical):
        return _bootstrap(model.standardized, model.probabilities())
    if isinstance(model, HullWhite):
        return _recorrelated(model)
    if isinstance(model, GoGarch):
        return _factors(model)
    if isinstance(model, CopulaModel):
        return _copula(model, margins)
    assert isinstance(model, Constant | Exponential | Harris | Dcc | Bekk)
    return _joint(model, margins)


def _bootstrap(standardized: FloatArray, probabilities: FloatArray | None = None) -> Source:
    by_series = np.ascontiguousarray(standardized.T)

    def days(rng: np.random.Generator, block: MarginPaths) -> Days:
        while True:
            yield by_series.take(rng.choice(len(standardized), block.paths, p=probabilities), 1)

    return days


def _recorrelated(model: HullWhite) -> Source:
    """Past days with their own correlations taken out, and those expected on the day put in.

    Symmetric roots keep each residual with its own asset, whatever their order.
    """
    z, state = model.residuals / unit(model.volatilities), model.oldest
    if z.shape[1] > MAX_WHITENED_WIDTH:
        return _bootstrap(z)
    white = np.empty_like(z)
    for day in range(len(z)):
        white[day] = _power(normalized(state.matrix), -0.5) @ z[day]
        state = state.after(z[day : day + 1])
    past, first = _bootstrap(white), normalized(state.matrix)
    roots: list[FloatArray] = []

    def days(rng: np.random.Generator, block: MarginPaths) -> Days:
        for day, drawn in enumerate(past(rng, block)):
            if day == len(roots):
                share = (state.a + state.b) ** day
                roots.append(_power(share * first + (1 - share) * state.target, 0.5))
            yield roots[day] @ drawn

    return days


def _power(correlation: FloatArray, exponent: float) -> FloatArray:
    variances, directions = np.linalg.eigh(correlation)
    real = variances > 1e-10
    return np.asarray(directions[:, real] * variances[real] ** exponent @ directions[:, real].T)


def _factors(model: GoGarch) -> Source:
    innovations, mix = Innovations(model.factors), model.mix()

    def days(rng: np.random.Generator, block: MarginPaths) -> Days:
        factors = MarginPaths(model.factors, block.paths)
        for day in count():
            block.capped |= factors.capped.any(axis=0)
            moves = factors.step(innovations.quantiles(day, rng.random(factors.means.shape)))
            noise = rng.standard_normal((len(mix) - len(moves), block.paths))
            yield mix.T @ np.vstack([moves, noise])

    return days


def _joint(
    model: Constant | Exponential | Harris | Dcc | Bekk, margins: Mapping[str, Margin]
) -> Source:
    covariances, nu = _covariances(model, margins), model.joint.nu
    own = None if is_elliptical(model.joint.spec) else Innovations(list(margins.values()))
    location = model.location.reshape(-1, 1) if isinstance(model, Constant) else 0.0

    def days(rng: np.random.Generator, block: MarginPaths) -> Days:
        covariance = covariances(block)
        for day in count():
            z = _with_tails(covariance.draw(rng), nu, rng)
            if own:
                z = own.quantiles(day, student_cdf(nu, z) if nu else ndtr(z))
            elif nu:
                z = location + z * math.sqrt(1 - 2 / nu)
            covariance.observe(z)
            yield z

    return days


def _with_tails(normals: FloatArray, nu: float | None, rng: np.random.Generator) -> FloatArray:
    """As a multivariate t, not scaled to unit variance."""
    if nu:
        normals *= math.sqrt(nu / 2) * np.exp(-log_gamma_draws(rng, nu / 2, normals.shape[1]) / 2)
    return normals


def _covariances(
    model: Constant | Exponential | Harris | Dcc | Bekk, margins: Mapping[str, Margin]
) -> _Covariances:
    if isinstance(model, Bekk):
        return lambda block: PathwiseBekk(model, block.capped)
    if isinstance(model, Dcc):
        return _dcc(model.recursion, len(margins))
    if isinstance(model, Exponential) and len(margins) <= MAX_PATHWISE_WIDTH:
        rows = model.weighted()
        return lambda block: PathwiseEwma(rows.T @ rows, model.decay, block)
    factor = model.repaired(margins)[0] if isinstance(model, Harris) else model.factor
    if len(factor) > factor.shape[1]:
        factor = root(factor.T @ factor)
    return lambda block: Held(factor, block.paths)


def _dcc(recursion: Recursion, width: int) -> _Covariances:
    if width <= MAX_PATHWISE_WIDTH:
        return lambda block: PathwiseDcc(recursion, block.paths)
    first, target = root(normalized(recursion.matrix)), root(recursion.target)
    return lambda block: Reverting(
        Held(first, block.paths), Held(target, block.paths), recursion.a + recursion.b
    )


def _copula(model: CopulaModel, margins: Mapping[str, Margin]) -> Source:
    innovations, copula = Innovations(list(margins.values())), model.copula
    dcc = _dcc(copula.recursion, len(margins)) if isinstance(copula, DccCopula) else None

    def joined(rng: np.random.Generator, block: MarginPaths) -> Days:
        if isinstance(copula, DccCopula) and dcc:
            yield from _dcc_probabilities(dcc(block), copula.nu, rng)
        if isinstance(copula, Fantazzini):
            yield from _fantazzini_probabilities(copula, rng, block.paths)
        while True:
            yield copula.sample(rng, block.paths) if copula else np.empty((0, block.paths))

    def days(rng: np.random.Generator, block: MarginPaths) -> Days:
        probabilities = np.empty(block.means.shape)
        for day, drawn in enumerate(joined(rng, block)):
            probabilities[model.coordinates.joined[: len(drawn)]] = drawn
            yield innovations.quantiles(day, model.completed(probabilities, rng))

    return days


def _dcc_probabilities(covariance: Covariance, nu: float | None, rng: np.random.Generator) -> Days:
    while True:
        x = _with_tails(covariance.draw(rng), nu, rng)
        probabilities = student_cdf(nu, x) if nu else ndtr(x)
        covariance.observe(ndtri(open_unit(probabilities)) if nu else x)
        yield probabilities


def _fantazzini_probabilities(copula: Fantazzini, rng: np.random.Generator, paths: int) -> Days:
    gaps = np.full(paths, copula.gap)
    while True:
        rho, nu = copula.after(gaps)
        x = rng.standard_normal((2, paths))
        x[1] = rho * x[0] + np.sqrt((1 - rho) * (1 + rho)) * x[1]
        u = ndtr(x) if nu is None else stdtr(nu, x * np.sqrt(nu / rng.chisquare(nu, paths)))
        gaps = np.abs(u[0] - u[1])
        yield u
