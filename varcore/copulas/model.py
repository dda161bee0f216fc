"""Copulas as a dependence stage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Self

import numpy as np

from varcore.copulas.archimedean import FAMILIES
from varcore.copulas.archimedean_fit import fit_archimedean
from varcore.copulas.base import Copula
from varcore.copulas.coordinates import Coordinates
from varcore.copulas.dcc import MAX_FULL_DCC_WIDTH, DccCopula, fit_dcc
from varcore.copulas.elliptical import EllipticalCopula
from varcore.copulas.elliptical_fit import MAX_FULL_WIDTH, fit_elliptical
from varcore.copulas.factor import MAX_FACTOR_WIDTH, FactorCopula, fit_factors
from varcore.copulas.fantazzini import Fantazzini, fit_fantazzini
from varcore.copulas.scores import Scorer, outlier_notices
from varcore.dependence.base import DependenceEstimate, DependenceModel, Sample, Traits
from varcore.dependence.comovement import Comovement
from varcore.dependence.dcc import dcc_traits
from varcore.dependence.density import Tails
from varcore.dependence.joint import open_unit
from varcore.dependence.paths import Days, Source
from varcore.dependence.survey import Survey
from varcore.dependence.two_stage import with_nudges
from varcore.margins.estimation import shape_notices
from varcore.margins.margin import Margin, Shocks, unit
from varcore.margins.paths import Innovations, MarginPaths
from varcore.numerics.arrays import FloatArray, frozen
from varcore.risk.forecasts import Forecast, Scenarios
from varcore.risk.revaluation import Revaluation
from varcore.risk.simulation import path_count
from varcore.spec import Spec
from varcore.spec.copulas import CopulaDependence, StudentFamily

# Draws made at a time, so that a sampler's temporary arrays stay in the cache.
_BLOCK = 250_000


@dataclass(frozen=True, eq=False)
class CopulaModel(DependenceModel):
    """`copula` is None where fewer than two series are left to join."""

    spec: Spec
    coordinates: Coordinates
    copula: Copula | None
    scorer: Scorer

    @classmethod
    def max_assets(cls, spec: Spec) -> int:
        if _choices(spec).factors:
            return MAX_FACTOR_WIDTH
        return 1_000 if _choices(spec).dynamics == "constant" else 500

    @classmethod
    def traits(cls, spec: Spec, width: int) -> Traits:
        traits = Traits(simulates=True, probabilities=True)
        if _choices(spec).dynamics == "constant":
            return replace(traits, static=True)
        return dcc_traits(traits, width)

    @classmethod
    def seconds(cls, spec: Spec, width: int, n_days: int) -> float:
        choices, simulation = _choices(spec), 1e-7 * width * path_count(spec, width)[0]
        if choices.family.kind in FAMILIES or choices.factors:
            return 0.02 + 5e-6 * width * n_days + simulation
        # For each day of each asset, with nu to estimate; without it, about a quarter.
        if choices.dynamics == "constant":
            per_return = 2e-5 if width <= MAX_FULL_WIDTH else 4e-6
        else:
            per_return = 8e-5 if width <= MAX_FULL_DCC_WIDTH else 2.5e-5
        if not _tails(choices).names:
            per_return /= 4
        matrices = 5e-7 * width**2 + 1e-9 * width**3
        return 0.02 + per_return * width * n_days + matrices + simulation

    @classmethod
    def estimate(cls, spec: Spec, sample: Sample) -> DependenceEstimate:
        choices, n_days = _choices(spec), len(sample.shocks.residuals)
        scorer = Scorer.of(spec, choices, n_days)
        _, scores = scorer.filter(sample.shocks)
        coordinates = Coordinates.find(scores, sample)
        notices, joined = coordinates.notices(sample.symbols), coordinates.joined
        internals = {**coordinates.to_dict(), "observations": n_days}
        if len(joined) < 2:
            method = "Nothing to estimate: a copula joins two or more distinct, moving series."
            found = DependenceEstimate(log_likelihood=0.0, method=method)
        else:
            scores = np.ascontiguousarray(scores[:, joined])
            symbols = tuple(sample.symbols[column] for column in joined)
            shocks = Shocks(scores, np.ones_like(scores))
            nudges = partial(scorer.nudges, sample, joined, scores)
            own = with_nudges(replace(sample, symbols=symbols, shocks=shocks), nudges)
            found = _fit(choices, Survey(own))
            notices += found.notices + outlier_notices(scores, symbols)

        parameters = dict(found.parameters)
        errors = None if found.standard_errors is None else dict(found.standard_errors)
        for values, diagonal in ((parameters, 1.0), (errors or {}, 0.0)):
            if "correlation" in values:
                wide = coordinates.widen(values["correlation"], diagonal, signed=diagonal > 0)
                values["correlation"] = wide.tolist()
        if "loadings" in parameters:
            parameters["loadings"] = coordinates.rows(parameters["loadings"]).tolist()
        return replace(
            found,
            parameters=parameters,
            standard_errors=errors,
            # Twins have no joint density.
            log_likelihood=None if coordinates.twins else found.log_likelihood,
            notices=notices,
            internals={**found.internals, **internals},
        )

    @classmethod
    def at_start(cls, spec: Spec, estimate: DependenceEstimate, width: int) -> Self:
        choices, coordinates = _choices(spec), Coordinates.from_dict(estimate.internals, width)
        scorer = Scorer.of(spec, choices, estimate.internals["observations"])
        return cls(spec, coordinates, _copula(choices, estimate, coordinates), scorer)

    def filter(self, shocks: Shocks) -> Self:
        if self.copula is None or _choices(self.spec).dynamics == "constant":
            return self
        scorer, scores = self.scorer.filter(shocks)
        moved = self.copula.filter(scores[:, self.coordinates.joined])
        return replace(self, copula=moved, scorer=scorer)

    def forecast(self, margins: Mapping[str, Margin], revaluation: Revaluation) -> Forecast:
        paths, notices = path_count(self.spec, len(margins))
        draws = self._probabilities(paths)
        for row, margin in zip(draws, margins.values(), strict=True):
            scale = np.array(margin.volatility)
            if margin.estimate.spec.innovations.kind == "empirical":
                scale = unit(scale)
            row[:] = margin.mean + scale * margin.innovations().ppf(open_unit(row))
        notices += shape_notices(margins)
        gains = revaluation.gains(draws.T, out=draws.T)
        return Scenarios(revaluation.symbols, gains, simulated=True, notices=notices)

    def source(self, margins: Mapping[str, Margin]) -> Source:
        innovations, joined = Innovations(list(margins.values())), self.coordinates.joined

        def days(rng: np.random.Generator, block: MarginPaths) -> Days:
            probabilities = np.empty(block.means.shape)
            drawn = self.copula.days(rng, block) if self.copula else None
            for day in count():
                if drawn:
                    probabilities[joined] = next(drawn)
                yield innovations.quantiles(day, self._completed(probabilities, rng))

        return days

    def comovement(
        self, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
    ) -> Comovement:
        if self.copula is None:
            return Comovement(None, "A copula needs two or more distinct, moving series.")
        scores = self.scorer.filter(shocks)[1][:, self.coordinates.joined]
        return self.copula.comovement(scores, self.coordinates.picks(columns))

    def _probabilities(self, paths: int) -> FloatArray:
        """Shape (width, paths)."""
        rng, joined = np.random.default_rng(self.spec.seed), self.coordinates.joined
        draws = np.empty((self.coordinates.width, paths))
        if self.copula is not None:
            size = _BLOCK // len(joined)
            for first in range(0, paths, size):
                block = self.copula.sample(rng, min(size, paths - first))
                draws[joined, first : first + size] = block
        return self._completed(draws, rng)

    def _completed(self, draws: FloatArray, rng: np.random.Generator) -> FloatArray:
        """`draws`, with the rows that the copula does not describe filled in."""
        alone = list(self.coordinates.independent)
        if self.copula is None:
            alone += self.coordinates.joined
        for column in alone:
            draws[column] = rng.random(draws.shape[1])
        for column, leader, sign in self.coordinates.twins:
            draws[column] = draws[leader] if sign > 0 else 1 - draws[leader]
        return draws


def _choices(spec: Spec) -> CopulaDependence:
    assert isinstance(spec.dependence, CopulaDependence)
    return spec.dependence


def _tails(choices: CopulaDependence) -> Tails:
    family = choices.family
    return Tails(True, family.dof) if isinstance(family, StudentFamily) else Tails()


def _fit(choices: CopulaDependence, survey: Survey) -> DependenceEstimate:
    if choices.family.kind in FAMILIES:
        return fit_archimedean(choices.family.kind, survey)
    tails = _tails(choices)
    if choices.factors:
        return fit_factors(tails, choices.factors, survey)
    if choices.dynamics == "constant":
        return fit_elliptical(tails, survey)
    if choices.dynamics == "auto" and survey.width == 2:
        dynamics, found = "fantazzini", fit_fantazzini(tails, survey)
    else:
        dynamics, found = "dcc", fit_dcc(tails, survey)
    return replace(found, parameters={"dynamics": dynamics, **found.parameters})


def _copula(
    choices: CopulaDependence, estimate: DependenceEstimate, coordinates: Coordinates
) -> Copula | None:
    width, parameters = len(coordinates.joined), estimate.parameters
    if width < 2:
        return None
    if choices.family.kind in FAMILIES:
        return FAMILIES[choices.family.kind](parameters["theta"], width)
    if choices.factors:
        return FactorCopula.at_start(estimate, coordinates.joined)
    if parameters.get("dynamics") == "fantazzini":
        return Fantazzini.at_start(parameters)
    correlation = coordinates.narrow(parameters["correlation"])
    if parameters.get("dynamics") == "dcc":
        return DccCopula.at_start(parameters, correlation)
    return EllipticalCopula(frozen(correlation), parameters.get("nu"))
