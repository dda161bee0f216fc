"""Estimating an Archimedean copula, and saying where one parameter cannot describe the book."""

import math

import numpy as np
from scipy.special import bdtrc, ndtri

from varcore.copulas.archimedean import FAMILIES
from varcore.copulas.scalar import maximize_scalar, scalar_standard_error
from varcore.dependence.base import DependenceEstimate
from varcore.dependence.fitting import bound_notices
from varcore.dependence.survey import Survey
from varcore.dependence.two_stage import errors_method
from varcore.notices import Notice
from varcore.numerics.arrays import FloatArray

# A spread of correlations that changes the risk of a pair by about a tenth.
_UNEVEN = 0.3
# The check of the tails simulates this many paths of at most this many series.
_CHECK_PATHS, _CHECK_WIDTH = 20_000, 40


def fit_archimedean(kind: str, survey: Survey) -> DependenceEstimate:
    family, scores, width = FAMILIES[kind], survey.z, survey.width
    low, high = family.bounds(width)

    def daily(theta: float, scores: FloatArray = scores) -> FloatArray:
        return family(theta, width).log_density(scores)

    # Even steps near independence, and proportional ones far from it.
    ends = np.arcsinh(np.array([low, high]) - family.independence)
    grid = family.independence + np.sinh(np.linspace(ends[0], ends[1], 12))
    grid[[0, -1]] = low, high
    theta = maximize_scalar(survey, daily, grid)
    notices = _misfit_notices(kind, scores, survey.sample.symbols, negative_allowed=low < 0)
    notices += _tail_notices(kind, theta, scores)
    error = None
    if theta in (low, high):
        at_independence = abs(theta) < high
        where = f"{family.independence:g}, independence" if at_independence else f"{theta:g}"
        notices += bound_notices([f"theta at {where}"])
    elif survey.sample.standard_errors:
        error = scalar_standard_error(survey, daily, theta, room=theta - low)
    return DependenceEstimate(
        parameters={"theta": theta},
        standard_errors=None if error is None else {"theta": error},
        log_likelihood=float(daily(theta).sum()),
        free_parameters=1,
        method=f"Maximum likelihood. {errors_method(survey)}",
        notices=notices,
    )


def _misfit_notices(
    kind: str, scores: FloatArray, symbols: tuple[str, ...], *, negative_allowed: bool
) -> tuple[Notice, ...]:
    first, second = np.triu_indices(len(symbols), 1)
    correlations = np.asarray(np.corrcoef(scores.T))[first, second]
    # How far chance alone moves the most extreme of this many correlations.
    noise = (2 + math.sqrt(2 * math.log(len(correlations)))) / math.sqrt(len(scores))

    def pair(k: np.intp) -> str:
        return f"{symbols[first[k]]} and {symbols[second[k]]} (correlation {correlations[k]:.2f})"

    name, cure = kind.capitalize(), "A Gaussian or t copula has a correlation for each pair."
    if correlations.min() < -noise and not negative_allowed:
        message = (
            f"The {name} copula cannot express the negative dependence of "
            f"{pair(correlations.argmin())}: it overstates the risk of holding both, and "
            f"understates that of being long one and short the other. {cure}"
        )
        return (Notice("negative_dependence", message),)
    if np.ptp(correlations) > max(_UNEVEN, 2 * noise):
        message = (
            f"The {name} copula gives all pairs the same dependence, but they range from "
            f"{pair(correlations.argmin())} to {pair(correlations.argmax())}. {cure}"
        )
        return (Notice("uneven_dependence", message),)
    return ()


def _tail_notices(kind: str, theta: float, scores: FloatArray) -> tuple[Notice, ...]:
    """In its weak tail a family treats assets as nearly independent, which can halve a VaR."""
    n_days, width = len(scores), min(scores.shape[1], _CHECK_WIDTH)
    draws = FAMILIES[kind](theta, width).sample(np.random.default_rng(0), _CHECK_PATHS)
    simulated = ndtri(draws.clip(1e-16, 1 - 1e-16)).sum(axis=0)
    observed = scores[:, :width].sum(axis=1)
    faults = []
    for sign, moves, book in ((1, "falls", "long"), (-1, "rises", "short")):
        for level in (0.01, 0.05):
            count = int((sign * observed < np.quantile(sign * simulated, level)).sum())
            if count > 1.5 * level * n_days and bdtrc(count - 1, n_days, level) < 1e-3:
                faults.append(
                    f"Joint {moves} that it expects on {level:.0%} of days came on "
                    f"{count / n_days:.1%}, so it understates the risk of a {book} book."
                )
                break
    message = f"The {kind.capitalize()} copula does not fit its own sample. {' '.join(faults)}"
    return (Notice("joint_tail_understated", f"{message} Try a t copula."),) if faults else ()
