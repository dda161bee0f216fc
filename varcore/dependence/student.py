"""The multivariate t by maximum likelihood: mean, covariance and degrees of freedom together."""

import math
from functools import partial

import numpy as np

from varcore.dependence.base import DependenceEstimate
from varcore.dependence.density import Tails
from varcore.dependence.fitting import distances_under, highest, no_maximum, summarize
from varcore.dependence.matrices import normalized
from varcore.dependence.survey import Survey
from varcore.numerics.arrays import FloatArray
from varcore.numerics.optimize import Constraints

_MAX_ROUNDS = 500
_METHOD = (
    "Maximum likelihood of the mean, covariance and nu together; they replace the margins' sample "
    "moments. The sandwich error of nu allows for the others, and takes the days as independent."
)


def estimate_student(survey: Survey, tails: Tails, *, centred: bool) -> DependenceEstimate:
    """Alternate between reweighting the days and fitting nu and the overall size (ECME).

    The weights come from the core series and apply to all, so twins stay twins. With `centred`
    the mean is held at zero.
    """
    z, width = survey.z[:, survey.core], len(survey.core)
    constraints = Constraints.stack([Constraints.of(1), tails.constraints()])
    theta, weights = np.append(0.0, tails.guess()), np.full(survey.n_days, 1 / survey.n_days)
    for _ in range(_MAX_ROUNDS):
        survey.sample.checkpoint()
        location, shape = _weighted_moments(z, weights, centred)
        try:
            distances, log_root = distances_under(shape, z - location)
        except np.linalg.LinAlgError:
            raise no_maximum(survey) from None
        objective = partial(_size_and_tails, tails, distances, width)
        optimum = highest(survey, objective, [theta], constraints)
        theta = optimum.x
        nu = tails.nu(theta)
        assert nu is not None
        updated = 1 / (nu - 2 + distances * math.exp(-theta[0]))
        updated /= updated.sum()
        if np.abs(updated / weights - 1).max() < 1e-8:
            break
        weights = updated
    else:
        raise no_maximum(survey)

    location, shape = _weighted_moments(survey.z, weights, centred)
    scale = np.sqrt(shape.diagonal() * math.exp(theta[0]))
    # A flat series had no say in the weights, and keeps its sample moments.
    flat = np.setdiff1d(np.arange(survey.width), survey.moving)
    location[flat], scale[flat] = 0.0, 1.0
    found = summarize(survey, objective, optimum, constraints, ["size"], tails)
    volatilities = survey.sample.shocks.volatilities[0]
    means = np.array([one.parameters.get("mu", 0.0) for one in survey.sample.margins.values()])
    errors = found.standard_errors if tails.names else None
    return DependenceEstimate(
        parameters={
            "mu": (means + location * volatilities).tolist(),
            "volatility": (scale * volatilities).tolist(),
            "correlation": normalized(shape).tolist(),
            **{name: found.parameters[name] for name in tails.names},
        },
        standard_errors={"nu": errors["nu"]} if errors else None,
        log_likelihood=survey.added_log_likelihood(found.log_likelihood - len(z) * log_root),
        free_parameters=width * (width - 1) // 2 + len(tails.names),
        method=_METHOD,
        notices=survey.redundancy_notices() + found.notices,
        internals={"location": location.tolist(), "scale": scale.tolist()},
    )


def _weighted_moments(
    z: FloatArray, weights: FloatArray, centred: bool
) -> tuple[FloatArray, FloatArray]:
    location = np.zeros(z.shape[1]) if centred else weights @ z
    rows = (z - location) * np.sqrt(weights)[:, None]
    return location, rows.T @ rows


def _size_and_tails(
    tails: Tails, distances: FloatArray, width: int, theta: FloatArray
) -> tuple[float, FloatArray]:
    """The likelihood when the covariance is exp(theta[0]) times the one behind `distances`."""
    nu, scaled = tails.nu(theta), distances * math.exp(-np.clip(theta[0], -50, 50))
    assert nu is not None
    total, by_tails = tails.radial(theta, scaled, width)
    by_size = ((nu + width) * scaled / (nu - 2 + scaled) - width) / 2
    return total - len(scaled) * width * theta[0] / 2, np.vstack([by_size, by_tails])
