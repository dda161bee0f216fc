"""Maximum likelihood for a dependence stage."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from varcore.dependence.density import Tails
from varcore.dependence.survey import Survey
from varcore.dependence.two_stage import first_stage
from varcore.errors import FitFailedError
from varcore.notices import Notice, listed
from varcore.numerics.arrays import FloatArray
from varcore.numerics.inference import robust_standard_errors
from varcore.numerics.optimize import Constraints, Objective, Optimum, maximize


@dataclass(frozen=True)
class Found:
    """Named parameters. `standard_errors` is None where not asked for, or where none exist."""

    parameters: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] | None = None
    log_likelihood: float = 0.0
    notices: tuple[Notice, ...] = ()


def no_maximum(survey: Survey) -> FitFailedError:
    return FitFailedError(
        f"the joint likelihood of {listed(survey.sample.symbols)} has no maximum that could be "
        f"found from any start; check their prices for errors, or try a longer window or a "
        f"simpler model"
    )


def highest(
    survey: Survey, objective: Objective, starts: Iterable[FloatArray], constraints: Constraints
) -> Optimum:
    """The highest peak. Rounding does not get to choose between two climbs of the same one."""
    peaks = [peak for x in starts if (peak := maximize(objective, x, constraints)).converged]
    if not peaks:
        raise no_maximum(survey)
    top = max(peak.log_likelihood for peak in peaks)
    return next(peak for peak in peaks if peak.log_likelihood > top - 1e-6)


def summarize(
    survey: Survey,
    objective: Objective,
    optimum: Optimum,
    constraints: Constraints,
    names: Sequence[str],
    tails: Tails,
    *,
    report: Callable[[FloatArray], FloatArray] = lambda theta: theta,
    objective_of: Callable[[Survey], Objective] | None = None,
) -> Found:
    """`names` are those of the parameters that come before nu, once `report` has made them.

    `objective_of` builds `objective` from a survey, for two-stage errors.
    """

    def reported(theta: FloatArray) -> FloatArray:
        return tails.report(report(theta))

    def named(values: FloatArray) -> dict[str, float]:
        return dict(zip([*names, *tails.names], values.tolist(), strict=True))

    errors = None
    if survey.sample.standard_errors and optimum.x.size:
        added = (
            first_stage(survey, lambda one: objective_of(one)(optimum.x)[1])
            if objective_of
            else 0.0
        )
        errors = robust_standard_errors(objective, optimum.x, reported, added)
    return Found(
        named(reported(optimum.x)),
        None if errors is None else named(errors),
        optimum.log_likelihood,
        bound_notices(constraints.binding(optimum.x)),
    )


def bound_notices(bounds: Sequence[str]) -> tuple[Notice, ...]:
    message = (
        f"The best fit of the dependence has a parameter on its bound ({listed(bounds)}). The "
        f"forecast uses it as it is; standard errors are only a rough guide there."
    )
    return (Notice("parameter_on_bound", message),) if bounds else ()


def fit_tails(survey: Survey, tails: Tails, distances: FloatArray, width: int) -> Found:
    """nu alone. `distances` has a row of z' R^-1 z for each group of `width` series."""

    def objective(theta: FloatArray) -> tuple[float, FloatArray]:
        total, scores = tails.radial(theta, distances.ravel(), width)
        # Pooled within each day, so that the errors allow for dependence among the groups.
        return total / len(distances), scores.reshape(len(theta), *distances.shape).mean(axis=1)

    constraints = tails.constraints()
    optimum = highest(survey, objective, [tails.guess()], constraints)
    return summarize(survey, objective, optimum, constraints, (), tails)


def pooled_tails(survey: Survey, tails: Tails) -> Found:
    """nu from the series one at a time: each margin of a multivariate t has the same nu."""
    if not (survey.moving and tails.names):
        return Found()
    return fit_tails(survey, tails, np.square(survey.z[:, survey.moving].T), 1)


def distances_under(matrix: FloatArray, z: FloatArray) -> tuple[FloatArray, float]:
    """Each row's z' matrix^-1 z, and half the log determinant."""
    lower = np.linalg.cholesky(matrix)
    whitened = z @ np.linalg.inv(lower).T
    return (whitened**2).sum(axis=1), float(np.log(lower.diagonal()).sum())
